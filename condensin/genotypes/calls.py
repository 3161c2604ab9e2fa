"""The groups of calls, one for each tile of samples: how batches are coded into them."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.calls.calls import (
    HAPLOID,
    MAX_PLOIDY,
    NO_CALLS,
    ORDERED,
    TILE_SAMPLES,
    Calls,
)
from condensin.codecs.calls.neighbour import new_planned
from condensin.codecs.entropy.events import Events, estimate, record
from condensin.codecs.entropy.integer_codes import BITS
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.ids import Codec
from condensin.codecs.qualities.quality_model import Reads
from condensin.core.arrays import (
    Array,
    Bytes,
    Ints,
    address,
    cut_by_weight,
    offsets_of,
    padded,
    padded_copy,
)
from condensin.core.pipeline import Job
from condensin.genotypes import heads, tiles
from condensin.genotypes.facts import FIELD_TILE, LANE_NEIGHBOURS
from condensin.genotypes.heads import Heads
from condensin.genotypes.tiles import USE_LISTS, USE_NEIGHBOUR, USE_PBWT, USE_PLAIN
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks
from condensin.kind.qualities import QualityEncoder
from condensin.kind.sections import join_sections

SECTIONS = ("heads", "runs", "streams", "plain", "lanes")
SAME = ("heads.model", "runs.codec", "runs.model", "streams.model")
USES = {Codec.SPEEDGENE: USE_PLAIN, Codec.PBWT: USE_PBWT | USE_LISTS, Codec.NEIGHBOUR: USE_NEIGHBOUR}
FORM_CODECS = (Codec.SPEEDGENE,) * 4 + (Codec.PBWT,) * 2 + (Codec.NEIGHBOUR,) * 2
TILE_BESIDE_FIELDS = 2560
"""FORMAT fields are predicted from the calls, so one subject's fields cost a tile of these, whatever the cohort."""
PHASED_ROWS = {"fast": 1024, "default": 8192, "max": 65536}
UNPHASED_ROWS = {"fast": 1024, "default": 1024, "max": 8192}
"""The PBWT needs long blocks to find its order. Nothing else gains much from them, and queries lose."""
NARROW = 64
"""With so few samples, a model of whole variants may beat the best form of each, so lists alone are tried too."""
TOKEN_BITS = 2
"""About what a token of the PBWT takes in a narrow cohort."""
SMALL_COHORT = 4096
"""Up to so many samples, the order is found soon enough for blocks of half the length, which keep more threads busy."""


def tile_width(samples: int, has_fields: bool = False) -> int:
    """Tiles are of nearly equal width, in whole words, or in whole tiles of FORMAT fields if there are any."""
    count = max(1, -(-samples // (TILE_BESIDE_FIELDS if has_fields else TILE_SAMPLES)))
    step = FIELD_TILE if has_fields and count > 1 else 64
    return max(64, -(-samples // (step * count)) * step)


def tile_ranges(samples: int, width: int) -> list[range]:
    return [range(first, min(first + width, samples)) for first in range(0, samples, width)]


def least_ploidy(styles: Bytes, exceptions: Array, samples: int) -> int:
    """Of some rows of calls. A row that has none counts as haploid."""
    has_regular_calls = np.bincount(exceptions["row"], minlength=len(styles)) < samples
    by_style = np.where(styles[has_regular_calls] >= HAPLOID, 1, 2)
    return int(min(by_style.min(initial=MAX_PLOIDY), exceptions["count"].min(initial=MAX_PLOIDY)))


def join_calls(pieces: Sequence[Calls]) -> Calls:
    exceptions = np.concatenate([piece.exceptions for piece in pieces])
    counts = [len(piece.exceptions) for piece in pieces]
    exceptions["row"] += np.repeat(offsets_of([len(piece.styles) for piece in pieces])[:-1], counts)
    exceptions["first"] += np.repeat(offsets_of([len(piece.alleles) for piece in pieces])[:-1], counts)
    styles, planes, _, alleles = (np.concatenate(arrays) for arrays in zip(*pieces, strict=True))
    return Calls(styles, planes, exceptions, alleles)


def tile_planes(planes: Ints, tile: range) -> Ints:
    return np.ascontiguousarray(planes[:, :, tile.start // 64 : -(-tile.stop // 64)])


def as_bases(strings: Reads, is_needed: bool) -> Bytes:
    """What the adaptive quality codec takes for the bases under the tokens: how many runs their variant has."""
    return padded_copy(np.repeat(np.minimum(strings.flags >> 2, 7), strings.lengths) if is_needed else b"")


class _Put(NamedTuple):
    """A tile's calls, each variant in the form that was chosen for it."""

    heads: Heads
    head_events: Events
    tokens: Bytes
    events: Events
    plain: Blocks
    lanes: Blocks

    def bits(self) -> float:
        coded = estimate(self.head_events.values) + estimate(self.events.values)
        tokens = heads.used_strings(self.heads).lengths.sum()
        return float(coded + TOKEN_BITS * tokens + 8 * (self.plain.sizes.sum() + self.lanes.sizes.sum()))


class CallEncoder:
    def __init__(self, options: PackOptions, samples: int, width: int) -> None:
        self._options = options
        self._tiles = tile_ranges(samples, width)
        self._heads = [StreamEncoder(options.stream_codecs, options.zstd_level) for _ in self._tiles]
        self._streams = [StreamEncoder(options.stream_codecs, options.zstd_level) for _ in self._tiles]
        self._runs = [QualityEncoder(options, "GT") for _ in self._tiles]
        forced = sum(USES[codec] for codec in set(options.chosen("GT", USES)))
        self._allowed = forced or (USE_PLAIN if options.profile == "fast" else sum(USES.values()))
        counts = np.arange(min(samples, width) + 1)
        self._logs = counts * np.log2(np.maximum(counts, 1))
        self._may_list = not forced and options.profile != "fast" and samples <= NARROW

    def encode(self, job: Job, calls: Calls) -> Iterator[GroupBlocks]:
        is_phased = 2 * np.count_nonzero(calls.styles <= ORDERED) > len(calls.styles)
        most = (PHASED_ROWS if is_phased else UNPHASED_ROWS)[self._options.profile]
        if is_phased and self._options.profile == "default" and self._tiles[-1].stop <= SMALL_COHORT:
            most = -(-len(calls.styles) // -(-2 * len(calls.styles) // most))
        if not is_phased and self._may_list:
            most *= max(1, min(8, NARROW // self._tiles[-1].stop))
        bounds = cut_by_weight(np.ones(len(calls.styles), np.int64), most)
        for number, tile in enumerate(self._tiles):
            exceptions = calls.exceptions[
                (calls.exceptions["sample"] >= tile.start) & (calls.exceptions["sample"] < tile.stop)
            ]
            exceptions["sample"] -= tile.start
            own = Calls(calls.styles, tile_planes(calls.planes, tile), exceptions, calls.alleles)
            yield GroupBlocks(f"calls{number}", np.diff(bounds), self._encode_tile(job, number, own, bounds))

    def _put(self, samples: int, calls: Calls, bounds: Ints, allowed: int) -> _Put:
        plain_bounds, lane_bounds = np.zeros((2, len(bounds)), np.int64)
        found = heads.new_heads(bounds)
        buffers: list[Bytes] = []

        def emit(recorder: Any, ends: Ints) -> None:
            room = int(recorder["capacity"])
            buffers[:] = padded(room), padded(room), padded(room)
            plain = np.array([(address(buffers[0]), room, 0, 8 * room)], BITS)[0]
            work = tiles.new_work(samples)
            tile = tiles.Tile(calls, bounds, samples, allowed, self._logs, new_planned(np.diff(bounds).max()))
            written = tiles.Written(found, buffers[1][:room], plain_bounds, buffers[2], lane_bounds)
            tiles.put_tile(recorder, ends, tile, work, plain, written)

        blocks = len(bounds) - 1
        events = record(blocks, calls.planes.nbytes + 8 * len(calls.styles) + 4 * len(calls.alleles), emit)
        listed = record(blocks, 2 * len(calls.styles), heads.put_heads, bounds, found)
        plain = Blocks(buffers[0], np.diff(plain_bounds), Usage().add("GT", int(plain_bounds[-1])))
        lanes = Blocks(buffers[2], np.diff(lane_bounds), Usage().add("GT", int(lane_bounds[-1])))
        return _Put(found, listed, buffers[1], events, plain, lanes)

    def _encode_tile(self, job: Job, number: int, calls: Calls, bounds: Ints) -> Blocks:
        samples = len(self._tiles[number])
        put = self._put(samples, calls, bounds, self._allowed)
        if self._may_list:
            put = min(put, self._put(samples, calls, bounds, USE_LISTS), key=_Put.bits)
        forms = np.unique(put.heads.values[: bounds[-1]][calls.styles != NO_CALLS] & heads.FORM_MASK)
        put.plain.usage.add("GT", 0, [FORM_CODECS[form] for form in forms])
        if put.lanes.sizes.any():
            put.lanes.needs.add(LANE_NEIGHBOURS)
        strings = heads.used_strings(put.heads)
        runs = self._runs[number]
        sections = (
            self._heads[number].encode(job, heads.STREAMS, put.head_events),
            runs.encode(job, put.tokens, strings, put.heads.bounds, as_bases(strings, runs.uses_bases)),
            self._streams[number].encode(job, tiles.STREAMS, put.events),
            put.plain,
            put.lanes,
        )
        return join_sections(dict(zip(SECTIONS, sections, strict=True)))
