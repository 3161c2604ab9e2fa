"""Decodes a run of alignment blocks, reading and decoding only what is asked for."""

from collections.abc import Callable
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from condensin.alignments import bases, mates, names, placement, ranking, remapping, tags
from condensin.alignments.consensus import covered_spans
from condensin.alignments.encoder import DETAILS, QUALITIES, REMAPPED_SECTIONS, SECTIONS, quality_reads
from condensin.alignments.reference import CONSENSUS, GIVEN
from condensin.alignments.tag_rules import Context
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.blocks import Spans
from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import FieldCoder, FieldSet
from condensin.codecs.ids import Codec
from condensin.codecs.placement import mismatches, starts
from condensin.core.arrays import MAX_DECODED, Array, Bytes, Ints, claimed, offsets_of, padded, with_room
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError, UsageError
from condensin.format.reader import BlockTable, Part, join_tables
from condensin.index.regions import KeyRanges, overlaps
from condensin.index.selection import Run, matching_pages
from condensin.interchange.sam.records import DETAIL, PLACE, Records
from condensin.kind.qualities import decode_qualities, needs_bases
from condensin.kind.sections import load_shared, open_streams, split_sections
from condensin.reference import pieces
from condensin.reference.flat import reference_of
from condensin.reference.pages import Outside, decode_pages
from condensin.reference.placing import read_mapping
from condensin.reference.window import Window, empty_window, join_windows

NO_RANGES = KeyRanges(np.zeros(0, np.int64), np.zeros(0, np.int64), False)
NO_BYTES = padded(0)
NO_DETAILS = np.zeros(0, DETAIL)


class Need(Flag):
    PLACEMENT = 0
    MATES = auto()
    NAMES = auto()
    BASES = auto()
    QUALITIES = auto()
    TAGS = auto()
    """All but a derived MD, which also needs BASES."""
    ALL = MATES | NAMES | BASES | QUALITIES | TAGS


class Filters(NamedTuple):
    min_mapq: int = 0
    require_flags: int = 0
    exclude_flags: int = 0

    def checked(self) -> "Filters":
        for name, value in zip(self._fields, self, strict=True):
            if not isinstance(value, int | np.integer) or not 0 <= value <= 0xFFFF:
                raise UsageError(f"{name} must be an integer from 0 to 65535, not {value!r}")
        return Filters(*map(int, self))


class Schema:
    """A batch's tags, dictionaries and choices of method."""

    def __init__(self, bundle: Bundle) -> None:
        head = bundle.head
        if head["mismatches"] not in (*mismatches.FORMS, mismatches.BY_QUALITY):
            raise UnsupportedArchiveError(f"the mismatches have codec {head['mismatches']}; upgrade condensin")
        self.method = bases.Method(int(head["mismatches"]), bool(head["pileup"]), bundle.ints("pairs"))
        self.is_ranked = self.method.form == mismatches.BY_QUALITY
        if self.is_ranked and self.method.uses_pileup:
            raise DamagedArchiveError("mismatches by quality can't have a pileup")
        self.uses_matches = bool(head["matches"])
        keys = [int(key) & 0xFFFFFF for key in head["tags"]]
        self.names = FieldSet.load(names.FIELDS, bundle, "names")
        self.tags = FieldSet.load(tags.fields_of(keys), bundle, "tags")
        self.registry = tags.registry_of(keys)
        used = np.concatenate([self.tags.table[name] for name in ("base", "context", "second_context")]) >> 1
        self.tags_need_qualities = bool(np.isin(used, [tags.MISMATCH_QUALITY, tags.QUALITIES]).any())


def pick(run: Run, places: Array, filters: Filters) -> Ints:
    """The rows that a run selects and the filters pass."""
    rows = np.arange(len(places)) if run.picked is None else run.picked.copy()
    if run.keys is None and not any(filters):
        return rows
    return rows[: placement.pick_rows(places, rows, run.keys or NO_RANGES, run.keys is not None, *filters.checked())]


class Decoder:
    def __init__(self, run: Run, contigs: int, outside: Callable[[Part | None], Outside]) -> None:
        self._run = run
        self._contigs = contigs
        self._outside = outside
        self._bounds = offsets_of(run.table["rows"])
        table = run.table
        count = int(self._bounds[-1])
        if table.first("codec") not in (Codec.GAPS, Codec.REG):
            raise UnsupportedArchiveError(f"the starts have codec {table.first('codec')}; upgrade condensin")
        is_binned = table.first("codec") == Codec.REG
        reader = open_streams(table, run.part.read(table)[0], "model", lambda: placement.STREAMS)
        self.places = claimed(count, PLACE)[:count]
        work = np.empty(2 * (starts.BINS + count) * is_binned, np.int64)

        def attempt(size: int) -> int:
            self.cigars = padded(size, np.uint32)
            return placement.get_placement(
                reader.record, self._bounds, is_binned, contigs, self.places, self.cigars, work
            )

        self._total = with_room(2 * count + 2 * sum(table["size"].tolist()), attempt, MAX_DECODED // 4)

    def _reference_pages(self, details: BlockTable, stop: int) -> list[BlockTable]:
        keys, lengths = covered_spans(self.places[:stop], self.cigars)
        ranges = KeyRanges(keys, keys + lengths, False)
        part = self._run.part
        tables = []
        if len(keys) and part.group(GIVEN).blocks:
            tables += list(matching_pages(part.group(GIVEN), range(part.group(GIVEN).rows), None, ranges))
        tables = [join_tables(tables)] if tables else []
        if len(keys) and (count := details.first("consensus.count")):
            own = part.group(CONSENSUS).table(details.first("consensus.first") + np.arange(min(count, 1 << 20)))
            tables.append(own.take(overlaps(ranges, own["low"], own["high"]).nonzero()[0]))
        return [table for table in tables if len(table)]

    def _window(self, tables: list[BlockTable], spans: list[Spans]) -> Window:
        def outside(keys: Ints, lengths: Ints) -> Window:
            return self._outside(None)(keys, lengths)

        return join_windows([decode_pages(table, span, outside) for table, span in zip(tables, spans, strict=True)])

    def records(self, need: Need, stop: int) -> Records:
        """The records, with what is needed of the rows before `stop`."""
        places = self.places
        cigars = self.cigars
        bounds = self._bounds
        details = NO_DETAILS
        text = NO_BYTES
        codes = NO_BYTES
        qualities = NO_BYTES
        tag_bytes = NO_BYTES
        if not need or not stop:
            return Records(places, cigars, codes, qualities, details, text, tag_bytes)
        table = self._run.table.beside(DETAILS)
        quality_table = self._run.table.beside(QUALITIES)
        schema = load_shared(table, "schema", Schema)
        with_tags = Need.TAGS in need
        with_bases = Need.BASES in need
        with_qualities = Need.QUALITIES in need or (with_tags and schema.tags_need_qualities)
        with_qualities |= schema.is_ranked and (with_tags or with_bases)
        bases_first = with_qualities and needs_bases(quality_table)  # those of a block's every read
        with_reference = with_bases or bases_first
        reach = len(places) if bases_first else stop
        with_details = with_reference or need != Need.QUALITIES
        pages = self._reference_pages(table, reach) if with_reference else []
        spans = self._run.part.read(*pages, *[table] * with_details, *[quality_table] * with_qualities)
        window = self._window(pages, spans[: len(pages)]) if pages else empty_window()
        is_remapped = "pieces.size" in table.names
        order = REMAPPED_SECTIONS if is_remapped else SECTIONS
        sections = split_sections(table, spans[len(pages)], order) if with_details else {}

        if with_tags or Need.MATES in need or Need.NAMES in need:
            details = np.empty(len(places), DETAIL)
            reader = open_streams(table, sections["mates"], "mates.model", lambda: mates.STREAMS)
            mates.get_mates(reader.record, bounds, stop, self._contigs, places, details)
        if Need.NAMES in need:
            text = self._names(table, sections["names"], schema, details, stop)
        if with_reference or with_tags:
            given = self._given_bases(table, sections, with_reference) if is_remapped else NO_BYTES[:0]
            loose = bases.Loose(given, new_matcher(self._total, schema.uses_matches))
            reader = open_streams(table, sections["bases"], "bases.model", lambda: bases.STREAMS)
            codes, lists = bases.decode_bases(
                reader.record, bounds, reach, places, cigars, schema.method, window, loose, self._total
            )
        if with_qualities:
            qualities = claimed(self._total)
            decode_qualities(quality_table, spans[-1], quality_reads(places), bounds, codes, qualities)
        if schema.is_ranked and (with_reference or with_tags):
            lists = ranking.renumber(places[:reach], qualities, lists, False)
            ranking.toggle_changes(places[:reach], lists, codes)
        if with_tags:
            context = Context(places, cigars, codes, qualities, lists, window)
            tag_bytes = self._tags(table, sections["tags"], schema, context, details, stop)
        return Records(places, cigars, codes, qualities, details, text, tag_bytes)

    def _given_bases(self, table: BlockTable, sections: dict[str, Spans], with_reference: bool) -> Bytes:
        """Detach reads, and work out the bases that the mapper's pieces give."""

        def marks(section: str, stream: int, bounds: Ints) -> Ints:
            reader = open_streams(table, sections[section], f"{section}.model", lambda: remapping.STREAMS)
            return remapping.get_marks(reader.record, stream, bounds)

        self.places["is_aligned"][marks("detached", remapping.DETACHED, self._bounds)] = 0
        part = self._run.part
        runs = remapping.long_runs(self.places, self.cigars)
        runs = runs[marks("runs", remapping.HAS_PIECES, runs["row"].searchsorted(self._bounds))]
        reference = reference_of(part, remapping.GROUP)
        reader = open_streams(table, sections["pieces"], "pieces.model", lambda: pieces.STREAMS)
        found, lists, *_ = read_mapping(
            reader.record, reference.layout, runs, runs["row"].searchsorted(self._bounds), 1, 0
        )
        placed = found[found["is_aligned"] > 0]
        codes = np.zeros_like(claimed(self._total))
        if with_reference:
            reference.load(part, placed["position"], placed["length"], lambda *spans: self._outside(part)(*spans))
        pieces.fill_pieces(reference.packed, found, lists, codes)
        return remapping.given_bases(found, codes, self._total)

    def _names(self, table: BlockTable, spans: Spans, schema: Schema, details: Array, stop: int) -> Bytes:
        reader = open_streams(table, spans, "names.model", lambda: schema.names.streams)

        def attempt(size: int) -> Bytes:
            out = padded(size)
            coder = FieldCoder(schema.names)
            names.get_names(reader.record, coder.state, coder.fields, self._bounds, stop, details, out)
            return out

        return with_room(64 * stop, attempt, MAX_DECODED)

    def _tags(
        self, table: BlockTable, spans: Spans, schema: Schema, context: Context, details: Array, stop: int
    ) -> Bytes:
        reader = open_streams(table, spans, "tags.model", lambda: schema.tags.streams, table.first("schema"))

        def attempt(size: int) -> Bytes:
            out = padded(size)
            coder = FieldCoder(schema.tags, context.qualities)
            tags.get_tags(
                reader.record, coder.state, coder.fields, schema.registry, self._bounds, stop, context,
                schema.tags_need_qualities, details, out,
            )  # fmt: skip
            return out

        return with_room(400 * stop + 2 * len(spans.data), attempt, MAX_DECODED)
