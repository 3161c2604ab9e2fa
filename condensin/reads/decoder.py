"""Decodes a run of raw reads, reading and decoding only what is asked for."""

from collections.abc import Callable
from enum import Flag, auto

import numpy as np

from condensin.codecs.bases import letters, order_k, path
from condensin.codecs.bases.letters import Alphabet
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import FieldCoder, FieldSet
from condensin.codecs.ids import Codec
from condensin.core.arrays import (
    MAX_DECODED,
    Array,
    Bytes,
    Ints,
    claimed,
    offsets_of,
    padded,
    sums_between,
    with_room,
)
from condensin.core.errors import UnsupportedArchiveError
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable, Part
from condensin.index.regions import overlaps
from condensin.index.selection import Run
from condensin.interchange.fastq.fastq import READ, Batch
from condensin.kind.fields import open_fields
from condensin.kind.qualities import decode_qualities, needs_bases
from condensin.kind.sections import load_shared, open_streams, split_sections
from condensin.reads import bases, names
from condensin.reads.bases import Paths, ReadBlocks
from condensin.reads.choosing import MAX_GRAPH_SLOTS
from condensin.reads.encoder import NAMES, QUALITIES, quality_reads, stretches_of
from condensin.reads.facts import ReadFacts
from condensin.reads.plain import expand_letters
from condensin.reference import pieces
from condensin.reference.facts import LayoutFacts
from condensin.reference.flat import FlatReference, reference_of
from condensin.reference.pages import Outside
from condensin.reference.placing import Mapping, read_mapping

BYTE = range(256)
ALPHABET_HEAD = ((BYTE, BYTE, BYTE, BYTE), BYTE, range(-1, 256))
"""The four letters, the tied letter, and the tied quality or -1."""
CLASS_COUNTS = [4**order for order in range(order_k.MAX_ORDER + 1)]
RUN_BYTES = 24
NO_TIE = -1
UNKNOWN_CODEC = "the bases have a codec that this release lacks; upgrade condensin"


class Need(Flag):
    NAMES = auto()
    BASES = auto()
    QUALITIES = auto()
    ALL = NAMES | BASES | QUALITIES


def _alphabet(bundle: Bundle) -> Alphabet:
    four, letter, quality = bundle.checked_head(ALPHABET_HEAD)
    return Alphabet(np.array(four, np.uint8), int(letter), int(quality))


def _classes(bundle: Bundle) -> Bytes:
    classes = bundle.bytes("classes")
    sound(len(classes) in CLASS_COUNTS, "its model of bases has an impossible size")
    return classes


def _name_fields(bundle: Bundle) -> FieldSet:
    return FieldSet.load(names.FIELDS, bundle, "names")


class Decoder:
    """Each section is decoded when something first needs it. `reads` is filled in as they are."""

    def __init__(self, run: Run, mates: int, outside: Callable[[Part], Outside]) -> None:
        self._run = run
        self._table = run.table
        self._mates = mates
        self._outside = outside
        self._rows = offsets_of(run.table["rows"])
        self._bounds = self._rows * mates
        self.reads = claimed(self._bounds[-1], READ)[: self._bounds[-1]]
        self.reads.view(np.uint8)[:] = 0
        self._blocks = ReadBlocks(self.reads, self._bounds, mates)
        self._method = run.table.first("method.codec") if "method.codec" in run.table.names else None
        self._mapping: Mapping | None = None
        self._size = -1

    def _lengths(self) -> None:
        """Read the blocks of bases and decode their first section, unless that has been done."""
        if self._size >= 0:
            return
        self._sections = split_sections(self._table, self._run.part.read(self._table)[0], bases.SECTIONS)
        reader = open_streams(self._table, self._sections["lengths"], "lengths.model", lambda: letters.STREAMS)

        def attempt(room: int) -> Ints:
            runs = np.empty((room, 3), np.int64)
            self._size, count = bases.get_lengths(reader.record, self._blocks, runs)
            return runs[:count]

        self._runs = with_room(len(self.reads), attempt, MAX_DECODED // RUN_BYTES)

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
        sound(path.SHORTEST_HEAD <= k <= path.LONGEST_HEAD, "its heads have an impossible length")
        heads = np.empty(self._rows[-1], np.int64)
        copies = np.empty(self._rows[-1], np.uint8)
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
        placed = found[found["is_aligned"] > 0]
        owners = placed["read"] // self._mates
        lows = reference_of(self._run.part).layout.region_keys(placed["position"])
        is_wanted = np.isin(rows, owners[overlaps(keys, lows, lows + placed["length"])])
        if keys.unplaced:
            is_wanted |= ~np.isin(rows, owners)
        return rows[is_wanted]

    def _load_reference(self, positions: Array, lengths: Array) -> FlatReference:
        part = self._run.part
        reference_of(part).load(part, positions, lengths, lambda keys, sizes: self._outside(part)(keys, sizes))
        return reference_of(part)

    def _graph(self, k: int) -> path.Graph:
        part = self._run.part
        if part.facts(LayoutFacts).layout is None:
            return bases.empty_graph(k)
        if ("graph", k) not in part.kept:
            layout = reference_of(part).layout
            sound(path.graph_slots(layout.size) <= 2 * MAX_GRAPH_SLOTS, "its graph is past the limit")
            packed = self._load_reference(layout.starts[:1], layout.starts[-1:]).packed
            part.kept["graph", k] = path.build_graph(packed, layout.starts, layout.lengths, k)
        return part.kept["graph", k]

    def _fill_paths(self, codes: Bytes, stop: int) -> None:
        spans = self._sections["loose"]
        k, heads, copies = self.heads()
        most = int(sums_between(self.reads["length"], self._bounds).max())
        paths = Paths(self._graph(k), path.new_uses(most), k, heads, copies)
        coder = bases.range_coder(spans.data, spans.ends[-1])
        bases.get_tails(coder, spans, self._blocks, stop, codes, paths)

    def _fill_mapped(self, codes: Bytes) -> None:
        mapping = self._pieces()
        found = mapping.pieces
        is_placed = found["is_aligned"] > 0
        reference = self._load_reference(found["position"][is_placed], found["length"][is_placed])
        pieces.fill_pieces(reference.packed, found, mapping.lists, codes)
        loose = np.flatnonzero(~is_placed)
        self._fill_loose(codes, stretches_of(found[loose]), loose.searchsorted(mapping.bounds))

    def _fill_loose(self, codes: Bytes, stretches: Array, bounds: Ints) -> None:
        table = self._table
        spans = self._sections["loose"]
        codec = table.first("loose.codec")
        if codec not in bases.LOOSE_CODECS:
            raise UnsupportedArchiveError(UNKNOWN_CODEC)
        if codec == Codec.TWO_BIT:
            bases.unpack_loose(spans, bounds, stretches, codes)
        else:
            reader = open_streams(table, spans, "loose.model", lambda: bases.LOOSE_STREAMS)
            matcher = new_matcher(self._size, codec == Codec.BASES_MIXED)
            classes = load_shared(table, "loose.classes", _classes)
            bases.get_loose(reader.record, bounds, stretches, classes, matcher, codes)

    def _codes(self, qualities: Bytes, tied_quality: int, stop: int) -> Bytes:
        """The codes of at least the rows before `stop`."""
        codes = claimed(self._size)
        letters.mark_unknown(codes, self._size, self._runs, qualities, tied_quality)
        if self._method is None:
            self._fill_loose(codes, stretches_of(self.reads), self._bounds)
        elif self._method == Codec.MAPPED:
            self._fill_mapped(codes)
        elif self._method == Codec.PATH:
            self._fill_paths(codes, stop)
        else:
            raise UnsupportedArchiveError(UNKNOWN_CODEC)
        return codes

    def _names(self, table: BlockTable, stop: int) -> Bytes:
        fields = load_shared(table, "schema", _name_fields)
        reader = open_fields(table, fields)

        def attempt(room: int) -> Bytes:
            out = padded(room)
            coder = FieldCoder(fields)
            names.get_names(reader.record, coder.state, coder.fields, self._blocks, stop, out)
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
        if self._method is None and self._table.first("loose.codec") == Codec.ZSTD:
            sound(not self._run.part.container.facts(ReadFacts).qualities, "reads with qualities have plain letters")
            return Batch(self.reads, text, expand_letters(self._sections["loose"], self.reads, self._bounds), qualities)
        alphabet = load_shared(self._table, "alphabet", _alphabet)
        with_qualities = self._run.part.container.facts(ReadFacts).qualities and (
            Need.QUALITIES in need or alphabet.tied_quality >= 0
        )
        table = self._table.beside(QUALITIES) if with_qualities else None
        bases_first = table is not None and needs_bases(table)
        if bases_first:
            codes = self._codes(qualities, NO_TIE, len(self.reads))
        if table is not None:
            qualities = claimed(self._size)
            (spans,) = self._run.part.read(table)
            decode_qualities(table, spans, quality_reads(self.reads, self._mates), self._bounds, codes, qualities)
        if Need.BASES in need:
            if not bases_first:
                codes = self._codes(qualities, NO_TIE if table is None else alphabet.tied_quality, stop)
            spelt = padded(self._size)
            letters.to_letters(codes[: self._size], self._runs, alphabet, spelt)
        return Batch(self.reads, text, spelt, qualities)
