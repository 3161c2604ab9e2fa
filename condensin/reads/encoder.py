"""Codes a batch of raw reads into the blocks of its groups."""

from typing import Any, NamedTuple

import numpy as np

from condensin.codecs import letters, order_k, path, starts
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.events import estimate, record
from condensin.codecs.field_planning import REPLAN_EVERY, FieldEncoder
from condensin.codecs.ids import Codec
from condensin.codecs.mismatches import CLASSES, Mismatches
from condensin.codecs.quality_model import Reads
from condensin.codecs.range_coder import CODER
from condensin.codecs.stream_encoder import StreamEncoder
from condensin.core.arrays import Array, Bytes, Ints, address, cut_by_weight, padded, struct, sums_between
from condensin.core.pipeline import Job
from condensin.index.regions import NO_KEY, POSITION_BITS
from condensin.interchange.fastq import Batch
from condensin.kind.options import PackOptions
from condensin.kind.packing import Coded
from condensin.kind.qualities import QualityEncoder
from condensin.kind.sections import join_sections
from condensin.reads import bases, names, pieces
from condensin.reads.bases import Mapping, Paths
from condensin.reads.pieces import ANCHOR_ROW, Placing
from condensin.reference.flat import FlatReference
from condensin.reference.mapper import LEVELS, Index, map_reads

BASES, NAMES, QUALITIES = "bases", "names", "qualities"
BLOCK_WORK = {"fast": 400_000, "default": 400_000, "max": 4_000_000}
PATH_WORK = 4_000_000
"""Each block of `path` learns its edges anew, so it is larger."""
ROW_WORK = 50
STRETCH = struct("base_at length", np.int32)


class Method(NamedTuple):
    """How the bases of a whole part are coded. Without `index` or `graph`, it is by context alone."""

    reference: FlatReference | None = None
    index: Index | None = None
    graph: path.Graph | None = None


def quality_reads(reads: Array, mates: int) -> Reads:
    return Reads(
        reads["base_at"].astype(np.int64),
        reads["length"].astype(np.int64),
        (np.arange(len(reads)) % mates).astype(np.uint8),
    )


def stretches_of(rows: Array) -> Array:
    found = np.empty(len(rows), STRETCH)
    found["base_at"], found["length"] = rows["base_at"], rows["length"]
    return found


def find_anchors(found: Array, mates: int) -> Ints:
    """The number of each row's first placed piece, for the rows that have one."""
    placed = np.flatnonzero(found["is_aligned"])
    return placed[np.diff(found["read"][placed] // mates, prepend=-1) > 0]


def anchor_rows(found: Array, lists: Mismatches, anchors: Ints, contig_starts: Ints) -> Array:
    rows, positions = np.empty(len(anchors), ANCHOR_ROW), found["position"][anchors]
    rows["contig"] = contig_starts.searchsorted(positions, "right") - 1
    rows["start"], rows["flag"] = positions - contig_starts[rows["contig"]], found["flag"][anchors]
    rows["mismatch_class"] = np.minimum(np.diff(lists.bounds)[anchors], CLASSES - 1)
    return rows


class ReadEncoder:
    def __init__(self, options: PackOptions, method: Method, mates: int) -> None:
        self._options, self._method, self._mates = options, method, mates
        self._streams = {
            name: StreamEncoder(options.stream_codecs, options.zstd_level) for name in (NAMES, *bases.SECTIONS)
        }
        self._names, self._qualities = FieldEncoder(plain=options.profile == "fast"), QualityEncoder(options)
        self._classes: tuple[Bytes, bytes] | None = None
        self.placed: dict[str, int] = {}
        """How many bases lie on each reference at each level of halving."""
        self.anchoring = int(Codec.REG) if options.reorder and method.index else 0

    def cut(self, reads: Array) -> tuple[Ints, Ints]:
        """The bounds of the blocks, in rows, and their work."""
        work = (reads["length"] + ROW_WORK).reshape(-1, self._mates).sum(axis=1)
        rows = cut_by_weight(work, max(BLOCK_WORK[self._options.profile], PATH_WORK * (self._method.graph is not None)))
        return rows, sums_between(work, rows)

    def encode(self, job: Job, batch: Batch, rows: Ints, work: Ints, has_qualities: bool, coded: Coded) -> None:
        mates, bounds, size = self._mates, rows * self._mates, int(batch.reads["length"].sum())
        may_tie = has_qualities and not self._qualities.uses_bases
        alphabet = letters.choose_alphabet(batch.letters, batch.qualities if may_tie else None, size)
        codes, usage = letters.to_codes(batch.letters, size, alphabet), Usage()

        fields, events = self._names.encode(job, names.FIELDS, names.name_items(batch, mates, rows), usage)
        named = self._streams[NAMES].encode(job, fields.streams, events)
        named.shared["schema"] = pack_bundle(None, fields.arrays("names"))
        named.usage.merge(usage)
        events = record(
            len(work),
            3 * len(batch.reads),
            lambda *out: bases.put_lengths(*out, bounds, batch.reads, mates, batch.letters, alphabet, alphabet.codes),
        )
        sections = {"lengths": self._streams["lengths"].encode(job, letters.STREAMS, events)}
        index = {"work": work, "batch": np.full(len(work), job.number), "anchoring": np.full(len(work), self.anchoring)}
        if self._method.graph is not None:
            sections |= self._paths(job, batch, codes, rows, index)
        elif self._method.index is not None:
            sections |= self._mapped(job, batch.reads, codes, bounds, index, coded)
        else:
            sections |= {
                "method": Blocks(padded(0), 0 * work, Usage()),
                "loose": self._loose(job, stretches_of(batch.reads), codes, bounds),
            }
        based = join_sections(sections)
        based.index |= index
        based.shared["alphabet"] = pack_bundle(
            [alphabet.letters.tolist(), alphabet.tied_letter, alphabet.tied_quality], {}
        )
        coded.groups += [(BASES, np.diff(rows), based), (NAMES, np.diff(rows), named)]
        if has_qualities:
            coded.groups.append(
                (
                    QUALITIES,
                    np.diff(rows),
                    self._qualities.encode(job, batch.qualities, quality_reads(batch.reads, mates), bounds, codes),
                )
            )

    def _learn(self, stretches: Array, codes: Bytes) -> tuple[Bytes, bytes]:
        """The order-k model, or no classes if packing is about as small."""
        options, size = self._options, int(stretches["length"].sum())
        forced = options.chosen(BASES, (Codec.TWO_BIT, Codec.ORDER_K))
        if not size or forced == [Codec.TWO_BIT] or (options.profile == "fast" and not forced):
            return bases.NO_CLASSES, b""
        held_out = stretches[:: 16 + size // 4_000_000 | 1].copy()
        taught = np.delete(stretches, slice(None, None, 16 + size // 4_000_000 | 1))
        sizes = []
        for classes in (np.zeros(1 << 8, np.uint8), order_k.learn_classes(codes, taught)):
            events = record(
                1,
                size // 8,
                lambda *out, classes=classes: bases.put_loose(
                    *out, np.array([0, len(held_out)]), held_out, classes, codes
                ),
            )  # type: ignore[misc]
            packed = pack_bundle(None, {"classes": classes}, 9)
            sizes.append(
                (estimate(events.values) / (2 * len(events.values) + 1) + 4 * len(packed) / size, classes, packed)
            )
        share, classes, packed = min(sizes, key=lambda trial: trial[0])
        return (
            (classes, packed)
            if forced or options.profile == "max" or share < order_k.WORTHWHILE
            else (bases.NO_CLASSES, b"")
        )

    def _loose(self, job: Job, stretches: Array, codes: Bytes, bounds: Ints) -> Blocks:
        size, count = int(stretches["length"].sum()), len(bounds) - 1
        with job.turn(self):
            if self._classes is None or job.number % REPLAN_EVERY == 0:
                self._classes = self._learn(stretches, codes)
            classes, packed = self._classes
        if len(classes):
            events = record(count, size, lambda *out: bases.put_loose(*out, bounds, stretches, classes, codes))
            blocks = self._streams["loose"].encode(job, bases.LOOSE_STREAMS, events)
            blocks.shared["classes"] = packed
        else:
            blocks = Blocks(np.zeros_like(padded(size // 4 + count)), np.empty(count, np.int64), Usage())
            bases.pack_loose(bounds, stretches, codes, blocks.data, blocks.sizes)
            blocks.usage.add(BASES, int(blocks.sizes.sum()))
            blocks.index = dict.fromkeys(("model", "classes"), np.full(count, -1))
        codec = Codec.ORDER_K if len(classes) else Codec.TWO_BIT
        blocks.index["codec"] = np.full(count, int(codec))
        blocks.usage.add(BASES, 0, [codec])
        return blocks

    def _mapped(
        self, job: Job, reads: Array, codes: Bytes, bounds: Ints, index: dict[str, Ints], coded: Coded
    ) -> dict[str, Blocks]:
        reference, mates, count = self._method.reference, self._mates, len(bounds) - 1
        assert reference is not None and self._method.index is not None
        layout, (found, lists) = reference.layout, map_reads(self._method.index, codes, reads, mates)
        anchors = find_anchors(found, mates)[: None if self.anchoring else 0]
        rows, edges = anchor_rows(found, lists, anchors, layout.starts), found["read"].searchsorted(bounds)
        mapping = Mapping(found, lists, edges, rows, anchors.searchsorted(edges))
        if self.anchoring == Codec.REG:
            found["mismatch_class"][anchors] = rows["mismatch_class"]
        order, work = starts.bin_order(rows, mapping.anchor_bounds), np.empty(2 * (starts.BINS + len(rows)), np.int64)
        placing = Placing(layout.size, layout.starts, self.anchoring)
        events = record(
            count,
            6 * len(found) + 2 * int(lists.bounds[-1]),
            lambda *out: bases.put_mapping(*out, placing, mapping, mates, order, work),
        )
        blocks = self._streams["method"].encode(job, pieces.STREAMS, events)
        blocks.usage.add(BASES, 0, [Codec.MAPPED]).add("mismatches", 0, [Codec.MISMATCH_START])
        if self.anchoring:
            blocks.usage.add("start", 0, [Codec(self.anchoring)])

        placed, loose = found[found["is_aligned"] > 0], np.flatnonzero(found["is_aligned"] == 0)
        reference.mark_used(placed["position"], placed["length"])
        contigs = layout.starts.searchsorted(placed["position"], "right") - 1
        keys, owners = (
            (contigs << POSITION_BITS) + placed["position"] - layout.starts[contigs] + 1,
            bounds.searchsorted(placed["read"], "right") - 1,
        )
        index |= {
            "low": np.full(count, NO_KEY),
            "high": np.zeros(count, np.int64),
            "unplaced": np.ones(count, np.int64),
        }
        np.minimum.at(index["low"], owners, keys)
        np.maximum.at(index["high"], owners, keys + placed["length"])
        totals = np.bincount(layout.owners[contigs] * LEVELS + placed["level"], placed["length"])
        tally = {
            f"{layout.files[k // LEVELS]}, halved {k % LEVELS} times": int(total)
            for k, total in enumerate(totals)
            if total
        }
        tally["not placed"] = int(found["length"][loose].sum())
        coded.before_writing.append(
            lambda _: self.placed.update({name: self.placed.get(name, 0) + n for name, n in tally.items()})
        )
        blocks.index["codec"] = np.full(count, int(Codec.MAPPED))
        return {
            "method": blocks,
            "loose": self._loose(job, stretches_of(found[loose]), codes, loose.searchsorted(edges)),
        }

    def _paths(self, job: Job, batch: Batch, codes: Bytes, rows: Ints, index: dict[str, Ints]) -> dict[str, Blocks]:
        reads = batch.reads
        assert self._method.graph is not None
        k, count, sizes = self._options.head_length, len(rows) - 1, sums_between(reads["length"], rows * self._mates)
        paths = Paths(
            self._method.graph,
            path.new_uses(int(sizes.max())),
            k,
            np.empty(rows[-1], np.int64),
            np.empty(rows[-1], np.uint8),
        )
        path.head_keys(reads, self._mates, batch.letters, k, paths.heads)
        room, edges = 4 * int(sizes.sum()) + 8 * count, np.zeros(count + 1, np.int64)
        data, coder = padded(room), np.zeros(1, CODER)[0]
        coder["data"], coder["data_size"] = address(data), room

        def emit(*out: Any) -> None:
            bases.put_paths(*out, rows, reads, self._mates, codes, paths, coder, edges)

        heads = self._streams["method"].encode(job, path.STREAMS, record(count, (k + 1) * int(rows[-1]), emit))
        heads.index |= {"codec": np.full(count, int(Codec.PATH)), "k": np.full(count, k)}
        index |= {"low": paths.heads[rows[:-1]], "high": paths.heads[rows[1:] - 1] + 1}
        return {
            "method": heads,
            "loose": Blocks(data, np.diff(edges), Usage().add(BASES, int(edges[-1]), [Codec.PATH])),
        }
