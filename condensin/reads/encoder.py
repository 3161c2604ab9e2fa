"""Codes a batch of raw reads into the blocks of its groups."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases import letters, order_k, path
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.entropy.events import estimate, record
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.fields.field_planning import REPLAN_EVERY
from condensin.codecs.ids import Codec
from condensin.codecs.qualities.quality_model import Reads
from condensin.core.arrays import Array, Bytes, Ints, cut_by_weight, padded, struct, sums_between
from condensin.core.errors import InputError
from condensin.core.pipeline import Job
from condensin.index.regions import NO_KEY
from condensin.interchange.fastq.fastq import Batch
from condensin.kind.fields import FieldGroup
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks
from condensin.kind.qualities import QualityEncoder
from condensin.kind.sections import join_sections
from condensin.reads import bases, names, plain
from condensin.reads.bases import Paths, ReadBlocks
from condensin.reference import pieces
from condensin.reference.flat import FlatReference
from condensin.reference.mapper import Index, map_reads
from condensin.reference.placing import mapping_events

BASES = "bases"
NAMES = "titles"
QUALITIES = "qualities"
BLOCK_WORK = {"fast": 400_000, "default": 400_000, "max": 4_000_000}
PATH_WORK = 4_000_000
"""Each block of `path` learns its edges anew, so it is larger."""
PLAIN_WORK = {"fast": 1_000_000, "default": 8_000_000, "max": 16_000_000}
"""Plain letters decode quickly, and gain from every similar sequence in their block."""
ROW_WORK = 50
PLAIN_CLASSES = 1 << 8
"""The size of the model that has learnt nothing, against which a learnt one is tried."""
CLASSES_LEVEL = 9
"""Of zstd."""
STRETCH = struct("base_at length", np.int32)


class Method(NamedTuple):
    """How the bases of a whole part are coded. Without `mapper` or `graph`, it is by context alone."""

    reference: FlatReference | None = None
    mapper: Index | None = None
    graph: path.Graph | None = None
    is_plain: bool = False
    """Whether the letters go to zstd as they are."""


def quality_reads(reads: Array, mates: int) -> Reads:
    return Reads(
        reads["base_at"].astype(np.int64),
        reads["length"].astype(np.int64),
        (np.arange(len(reads)) % mates).astype(np.uint8),
    )


def stretches_of(rows: Array) -> Array:
    found = np.empty(len(rows), STRETCH)
    found["base_at"] = rows["base_at"]
    found["length"] = rows["length"]
    return found


def _join_bases(sections: dict[str, Blocks], index: dict[str, Ints], alphabet: letters.Alphabet) -> Blocks:
    based = join_sections(sections)
    based.index |= index
    based.shared["alphabet"] = pack_bundle([alphabet.letters.tolist(), alphabet.tied_letter, alphabet.tied_quality], {})
    return based


class Encoded(NamedTuple):
    groups: list[GroupBlocks]
    pieces: Array | None = None
    """What the mapper made of the reads."""


class ReadEncoder:
    def __init__(self, options: PackOptions, method: Method, mates: int) -> None:
        self._options = options
        self._method = method
        self._mates = mates
        self._streams = {name: StreamEncoder(options.stream_codecs, options.zstd_level) for name in bases.SECTIONS}
        self._names = FieldGroup(options, "names", options.text_level if method.is_plain else None)
        self._qualities = QualityEncoder(options)
        forced = options.chosen(BASES, bases.LOOSE_CODECS)
        self._uses_matches = forced[0] == Codec.BASES_MIXED if forced else options.profile == "max"
        self._classes: tuple[Bytes, bytes] | None = None
        self.anchoring = int(Codec.REG) if options.reorder and method.mapper else 0

    def cut(self, reads: Array) -> tuple[Ints, Ints]:
        """The bounds of the blocks, in rows, and their work."""
        work = (reads["length"] + ROW_WORK).reshape(-1, self._mates).sum(axis=1)
        budget = BLOCK_WORK[self._options.profile]
        if self._method.graph is not None:
            budget = max(budget, PATH_WORK)
        if self._method.is_plain:
            budget = PLAIN_WORK[self._options.profile]
        rows = cut_by_weight(work, budget)
        return rows, sums_between(work, rows)

    def encode(self, job: Job, batch: Batch, rows: Ints, work: Ints, has_qualities: bool) -> Encoded:
        mates = self._mates
        bounds = rows * self._mates
        size = int(batch.reads["length"].sum())
        if self._method.is_plain:
            return self._encode_plain(job, batch, rows, work)
        may_tie = has_qualities and not self._qualities.uses_bases
        alphabet = letters.choose_alphabet(batch.letters, batch.qualities if may_tie else None, size)
        codes = letters.to_codes(batch.letters, size, alphabet)

        def qualities() -> Blocks:
            return self._qualities.encode(job, batch.qualities, quality_reads(batch.reads, mates), bounds, codes)

        # Coding paths fills in the unknown codes, and the qualities must see them as a decoder will.
        coded_qualities = job.aside(qualities) if has_qualities and self._method.graph is None else qualities
        named = self._names.encode(job, names.FIELDS, names.name_items(batch, mates, rows))
        blocks = ReadBlocks(batch.reads, bounds, mates)
        guess = 3 * len(batch.reads)
        events = record(len(work), guess, bases.put_lengths, blocks, batch.letters, alphabet, alphabet.codes)
        sections = {"lengths": self._streams["lengths"].encode(job, letters.STREAMS, events)}
        index = {"work": work, "batch": np.full(len(work), job.number)}
        found = None
        if self._method.graph is not None:
            sections |= self._paths(job, batch, codes, rows, index)
        elif self._method.mapper is not None:
            mapped, found = self._mapped(job, batch.reads, codes, bounds, index)
            sections |= mapped
        else:
            sections |= {
                "method": Blocks(padded(0), np.zeros_like(work), Usage()),
                "loose": self._loose(job, stretches_of(batch.reads), codes, bounds),
            }
        based = _join_bases(sections, index, alphabet)
        groups = [GroupBlocks(BASES, np.diff(rows), based), GroupBlocks(NAMES, np.diff(rows), named)]
        if has_qualities:
            groups.append(GroupBlocks(QUALITIES, np.diff(rows), coded_qualities()))
        return Encoded(groups, found)

    def _encode_plain(self, job: Job, batch: Batch, rows: Ints, work: Ints) -> Encoded:
        """The section `lengths` is that of reads with no other letters than the alphabet's."""
        bounds = rows * self._mates
        compressed = job.aside(
            lambda: plain.compress_letters(batch.letters, batch.reads, bounds, self._options.profile)
        )
        named = self._names.encode(job, names.FIELDS, names.name_items(batch, self._mates, rows))
        usual = np.full(len(batch.letters), ord("A"), np.uint8)
        alphabet = letters.choose_alphabet(usual, None, 1)
        blocks = ReadBlocks(batch.reads, bounds, self._mates)
        events = record(len(work), 3 * len(batch.reads), bases.put_lengths, blocks, usual, alphabet, alphabet.codes)
        sections = {
            "lengths": self._streams["lengths"].encode(job, letters.STREAMS, events),
            "method": Blocks(padded(0), np.zeros_like(work), Usage()),
            "loose": compressed(),
        }
        based = _join_bases(sections, {"work": work, "batch": np.full(len(work), job.number)}, alphabet)
        return Encoded([GroupBlocks(BASES, np.diff(rows), based), GroupBlocks(NAMES, np.diff(rows), named)])

    def _learn(self, stretches: Array, codes: Bytes) -> tuple[Bytes, bytes]:
        """The order-k model, or no classes if packing is about as small."""
        options = self._options
        size = int(stretches["length"].sum())
        forced = options.chosen(BASES, bases.LOOSE_CODECS)
        if not size or forced == [Codec.TWO_BIT] or (options.profile == "fast" and not forced):
            return bases.NO_CLASSES, b""
        step = (16 + size // 4_000_000) | 1  # odd, so that both mates are held out
        held_out = stretches[::step].copy()
        taught = np.delete(stretches, slice(None, None, step))
        one_block = np.array([0, len(held_out)])
        trials = []
        for classes in (np.zeros(PLAIN_CLASSES, np.uint8), order_k.learn_classes(codes, taught)):
            events = record(1, size // 8, bases.put_loose, one_block, held_out, classes, new_matcher(0, False), codes)
            packed = pack_bundle(None, {"classes": classes}, CLASSES_LEVEL)
            # Both are shares of what the bases take packed, at two bits each.
            bases_share = estimate(events.values) / (2 * len(events.values) + 1)
            model_share = 4 * len(packed) / size
            trials.append((bases_share + model_share, classes, packed))
        share, classes, packed = min(trials, key=lambda trial: trial[0])
        if forced or options.profile == "max" or share < order_k.WORTHWHILE:
            return classes, packed
        return bases.NO_CLASSES, b""

    def _loose(self, job: Job, stretches: Array, codes: Bytes, bounds: Ints) -> Blocks:
        """The section `loose` for some stretches, which `bounds` cuts into blocks."""
        size = int(stretches["length"].sum())
        count = len(bounds) - 1
        with job.turn(self):
            if self._classes is None or job.number % REPLAN_EVERY == 0:
                self._classes = self._learn(stretches, codes)
            classes, packed = self._classes
        if len(classes):
            codec = Codec.BASES_MIXED if self._uses_matches else Codec.ORDER_K
            matcher = new_matcher(size, self._uses_matches)
            events = record(count, size, bases.put_loose, bounds, stretches, classes, matcher, codes)
            blocks = self._streams["loose"].encode(job, bases.LOOSE_STREAMS, events)
            blocks.shared["classes"] = packed
        else:
            codec = Codec.TWO_BIT
            blocks = Blocks(np.zeros_like(padded(size // 4 + count)), np.empty(count, np.int64), Usage())
            bases.pack_loose(bounds, stretches, codes, blocks.data, blocks.sizes)
            blocks.usage.add(BASES, int(blocks.sizes.sum()))
            blocks.index = dict.fromkeys(("model", "classes"), np.full(count, -1))
        blocks.index["codec"] = np.full(count, int(codec))
        blocks.usage.add(BASES, 0, [codec])
        return blocks

    def _mapped(
        self, job: Job, reads: Array, codes: Bytes, bounds: Ints, index: dict[str, Ints]
    ) -> tuple[dict[str, Blocks], Array]:
        """The sections `method` and `loose` of mapped reads, and their pieces.

        `index` gets the columns that region queries need.
        """
        reference = self._method.reference
        mates = self._mates
        count = len(bounds) - 1
        assert reference is not None and self._method.mapper is not None
        layout = reference.layout
        found, lists = map_reads(self._method.mapper, codes, reads, mates)
        events = mapping_events(layout, found, lists, bounds, mates, self.anchoring)
        edges = found["read"].searchsorted(bounds)
        blocks = self._streams["method"].encode(job, pieces.STREAMS, events)
        blocks.usage.add(BASES, 0, [Codec.MAPPED]).add("mismatches", 0, [Codec.MISMATCH_START])
        if self.anchoring:
            blocks.usage.add("start", 0, [Codec(self.anchoring)])

        placed = found[found["is_aligned"] > 0]
        loose = np.flatnonzero(found["is_aligned"] == 0)
        keys = layout.region_keys(placed["position"])
        owners = bounds.searchsorted(placed["read"], "right") - 1
        index |= {
            "low": np.full(count, NO_KEY),
            "high": np.zeros(count, np.int64),
            "unplaced": np.ones(count, np.int64),
            "anchoring": np.full(count, self.anchoring),
        }
        np.minimum.at(index["low"], owners, keys)
        np.maximum.at(index["high"], owners, keys + placed["length"])
        blocks.index["codec"] = np.full(count, int(Codec.MAPPED))
        return {
            "method": blocks,
            "loose": self._loose(job, stretches_of(found[loose]), codes, loose.searchsorted(edges)),
        }, found

    def _paths(self, job: Job, batch: Batch, codes: Bytes, rows: Ints, index: dict[str, Ints]) -> dict[str, Blocks]:
        """The sections `method` and `loose` of paths. `index` gets the range of each block's heads."""
        reads = batch.reads
        assert self._method.graph is not None
        k = self._options.head_length
        count = len(rows) - 1
        sizes = sums_between(reads["length"], rows * self._mates)
        if sizes.max() > path.MAX_BLOCK_BASES:
            raise InputError(
                f"--bases path takes reads of up to {path.MAX_BLOCK_BASES // 2:,} bases; use another method"
            )
        paths = Paths(
            self._method.graph,
            path.new_uses(int(sizes.max())),
            k,
            np.empty(rows[-1], np.int64),
            np.empty(rows[-1], np.uint8),
        )
        path.head_keys(reads, self._mates, batch.letters, k, paths.heads)
        room = 4 * int(sizes.sum()) + 8 * count
        edges = np.zeros(count + 1, np.int64)
        data = padded(room)
        coder = bases.range_coder(data, room)
        blocks = ReadBlocks(reads, rows * self._mates, self._mates)
        events = record(count, (k + 1) * int(rows[-1]), bases.put_paths, blocks, codes, paths, coder, edges)
        heads = self._streams["method"].encode(job, path.STREAMS, events)
        heads.index |= {"codec": np.full(count, int(Codec.PATH)), "k": np.full(count, k)}
        index |= {"low": paths.heads[rows[:-1]], "high": paths.heads[rows[1:] - 1] + 1}
        return {
            "method": heads,
            "loose": Blocks(data, np.diff(edges), Usage().add(BASES, int(edges[-1]), [Codec.PATH])),
        }
