"""Decodes a run of raw reads, reading and decoding only what is asked for."""

from collections.abc import Callable
from enum import Flag, auto

import numpy as np

from condensin.codecs.bases import letters, order_k, path
from condensin.codecs.bases.letters import Alphabet
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.range_coder import CODER
from condensin.codecs.fields.fields import FieldCoder, FieldSet
from condensin.codecs.ids import Codec
from condensin.core.arrays import (
    MAX_DECODED,
    Array,
    Bytes,
    Ints,
    address,
    claimed,
    offsets_of,
    padded,
    sums_between,
    with_room,
)
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError
from condensin.format.reader import BlockTable, Part
from condensin.index.regions import POSITION_BITS, overlaps
from condensin.index.selection import Run
from condensin.interchange.fastq.fastq import READ, Batch
from condensin.kind.fields import open_fields
from condensin.kind.qualities import decode_qualities, needs_bases
from condensin.kind.sections import load_shared, open_streams, split_sections
from condensin.reads import bases, names
from condensin.reads.bases import Paths
from condensin.reads.choosing import MAX_GRAPH_SLOTS
from condensin.reads.encoder import NAMES, QUALITIES, quality_reads, stretches_of
from condensin.reads.kind import ReadFacts
from condensin.reference import pieces
from condensin.reference.facts import LayoutFacts
from condensin.reference.flat import FlatReference, reference_of
from condensin.reference.pages import Outside
from condensin.reference.placing import Mapping, read_mapping


class Need(Flag):
    NAMES = auto()
    BASES = auto()
    QUALITIES = auto()
    ALL = NAMES | BASES | QUALITIES


def _alphabet(bundle: Bundle) -> Alphabet:
    four, letter, quality = bundle.head
    return Alphabet(np.array(four, np.uint8).reshape(4), int(letter) & 255, int(quality))


def _classes(bundle: Bundle) -> Bytes:
    classes = bundle.bytes("classes")
    if len(classes) not in (4**order for order in range(order_k.MAX_ORDER + 1)):
        raise DamagedArchiveError("its model of bases has an impossible size")
    return classes


def _name_fields(bundle: Bundle) -> FieldSet:
    return FieldSet.load(names.FIELDS, bundle, "names")


class Decoder:
    def __init__(self, run: Run, mates: int, outside: Callable[[Part], Outside]) -> None:
        self._run = run
        self._table = run.table
        self._mates = mates
        self._outside = outside
        self._rows = offsets_of(run.table["rows"])
        self._bounds = self._rows * mates
        self.reads = claimed(self._bounds[-1], READ)[: self._bounds[-1]]
        self.reads.view(np.uint8)[:] = 0
        self._method = run.table.first("method.codec") if "method.codec" in run.table.names else None
        self._mapping: Mapping | None = None
        self._size = -1

    def _lengths(self) -> None:
        if self._size >= 0:
            return
        self._sections = split_sections(self._table, self._run.part.read(self._table)[0], bases.SECTIONS)
        reader = open_streams(self._table, self._sections["lengths"], "lengths.model", lambda: letters.STREAMS)

        def attempt(room: int) -> Ints:
            runs = np.empty((room, 3), np.int64)
            self._size, count = bases.get_lengths(reader.record, self._bounds, self.reads, self._mates, runs)
            return runs[:count]

        self._runs = with_room(len(self.reads), attempt, MAX_DECODED // 24)

    def _pieces(self) -> Mapping:
        self._lengths()
        if self._mapping is None:
            reader = open_streams(self._table, self._sections["method"], "method.model", lambda: pieces.STREAMS)
            layout = reference_of(self._run.part).layout
            anchoring = self._table.first("anchoring")
            self._mapping = read_mapping(reader.record, layout, self.reads, self._bounds, self._mates, anchoring)
        return self._mapping

    def heads(self) -> tuple[int, Ints, Bytes]:
        """For `path`: k, each row's head, and whether it is a copy of the row before."""
        self._lengths()
        k = self._table.first("method.k")
        heads = np.empty(self._rows[-1], np.int64)
        copies = np.empty(self._rows[-1], np.uint8)
        if not path.SHORTEST_HEAD <= k <= path.LONGEST_HEAD:
            raise DamagedArchiveError("its heads have an impossible length")
        reader = open_streams(self._table, self._sections["method"], "method.model", lambda: path.STREAMS)
        bases.get_heads(reader.record, self._rows, k, np.zeros(k, np.int64), heads, copies)
        return k, heads, copies

    def pick(self, run: Run) -> Ints:
        """The rows that a run of these blocks selects. A row meets a region if any piece of it does."""
        rows = run.candidates()
        keys = run.keys
        if keys is None:
            return rows
        found = self._pieces().pieces
        starts = reference_of(self._run.part).layout.starts
        found = found[found["is_aligned"] > 0]
        contigs = starts.searchsorted(found["position"], "right") - 1
        owners = found["read"] // self._mates
        lows = (contigs << POSITION_BITS) + found["position"] - starts[contigs] + 1
        return rows[
            np.isin(rows, owners[overlaps(keys, lows, lows + found["length"])])
            | (keys.unplaced & ~np.isin(rows, owners))
        ]

    def _load_reference(self, positions: Array, lengths: Array) -> FlatReference:
        part = self._run.part
        reference_of(part).load(part, positions, lengths, lambda keys, sizes: self._outside(part)(keys, sizes))
        return reference_of(part)

    def _graph(self, k: int) -> path.Graph:
        part = self._run.part
        if part.facts(LayoutFacts).layout is None:
            return path.build_graph(padded(0), self._rows[:0], self._rows[:0], k)
        if ("graph", k) not in part.kept:
            layout = reference_of(part).layout
            if path.graph_slots(layout.size) > 2 * MAX_GRAPH_SLOTS:
                raise DamagedArchiveError("its graph is past the limit")
            packed = self._load_reference(layout.starts[:1], layout.starts[-1:]).packed
            part.kept["graph", k] = path.build_graph(packed, layout.starts, layout.lengths, k)
        return part.kept["graph", k]

    def _codes(self, qualities: Bytes, tied_quality: int, stop: int) -> Bytes:
        table = self._table
        codes = claimed(self._size)
        spans = self._sections["loose"]
        letters.mark_unknown(codes, self._size, self._runs, qualities, tied_quality)
        if self._method == Codec.PATH:
            k, heads, copies = self.heads()
            most = int(sums_between(self.reads["length"], self._bounds).max())
            coder = np.zeros(1, CODER)[0]
            coder["data"] = address(spans.data)
            coder["data_size"] = spans.ends[-1]
            bases.get_tails(
                coder,
                spans[1:],
                self._rows,
                stop,
                self.reads,
                self._mates,
                codes,
                Paths(self._graph(k), path.new_uses(most), k, heads, copies),
            )
            return codes
        stretches = stretches_of(self.reads)
        bounds = self._bounds
        if self._method == Codec.MAPPED:
            found, lists, edges, *_ = self._pieces()
            placed = found["is_aligned"] > 0
            loose = np.flatnonzero(found["is_aligned"] == 0)
            reference = self._load_reference(found["position"][placed], found["length"][placed])
            pieces.fill_pieces(reference.packed, found, lists, codes)
            stretches = stretches_of(found[loose])
            bounds = loose.searchsorted(edges)
        if self._method not in (None, Codec.MAPPED) or table.first("loose.codec") not in bases.LOOSE_CODECS:
            raise UnsupportedArchiveError("the bases have a codec that this release lacks; upgrade condensin")
        if table.first("loose.codec") == Codec.TWO_BIT:
            bases.unpack_loose(tuple(spans), bounds, stretches, codes)  # type: ignore[arg-type]
        else:
            reader = open_streams(table, spans, "loose.model", lambda: bases.LOOSE_STREAMS)
            matcher = new_matcher(self._size, table.first("loose.codec") == Codec.BASES_MIXED)
            bases.get_loose(
                reader.record, bounds, stretches, load_shared(table, "loose.classes", _classes), matcher, codes
            )
        return codes

    def _names(self, table: BlockTable, stop: int) -> Bytes:
        fields = load_shared(table, "schema", _name_fields)
        reader = open_fields(table, fields)

        def attempt(room: int) -> Bytes:
            out = padded(room)
            coder = FieldCoder(fields)
            names.get_names(reader.record, coder.state, coder.fields, self._bounds, stop, self.reads, self._mates, out)
            return out

        return with_room(128 * stop + 8 * int(table["size"].sum()), attempt, MAX_DECODED)

    def batch(self, need: Need, stop: int) -> Batch:
        """The reads, with what is needed of the rows before `stop`."""
        text = spelt = qualities = codes = padded(0)
        if Need.NAMES in need and stop:
            text = self._names(self._table.beside(NAMES), stop * self._mates)
        if not stop or need in Need.NAMES:
            return Batch(self.reads, text, spelt, qualities)
        self._lengths()
        alphabet = load_shared(self._table, "alphabet", _alphabet)
        with_qualities = self._run.part.container.facts(ReadFacts).qualities and (
            Need.QUALITIES in need or alphabet.tied_quality >= 0
        )
        table = self._table.beside(QUALITIES) if with_qualities else None
        bases_first = table is not None and needs_bases(table)
        if bases_first:
            codes = self._codes(qualities, -1, len(self.reads))
        if table is not None:
            qualities = claimed(self._size)
            decode_qualities(
                table,
                self._run.part.read(table)[0],
                quality_reads(self.reads, self._mates),
                self._bounds,
                codes,
                qualities,
            )
        if Need.BASES in need:
            codes = (
                codes
                if bases_first
                else self._codes(qualities, alphabet.tied_quality if table is not None else -1, stop)
            )
            spelt = padded(self._size)
            letters.to_letters(codes[: self._size], self._runs, alphabet, spelt)
        return Batch(self.reads, text, spelt, qualities)
