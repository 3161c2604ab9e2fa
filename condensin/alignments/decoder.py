"""Decodes a run of alignment blocks, reading and decoding only what is asked for."""

from collections.abc import Callable, Collection
from enum import Flag, auto
from typing import NamedTuple

import numpy as np

from condensin.alignments import (
    bases,
    mates,
    names,
    placement,
    placement_lanes,
    ranking,
    remapping,
    repeats,
    tag_columns,
    tags,
)
from condensin.alignments.consensus import covered_spans
from condensin.alignments.derived import Context
from condensin.alignments.encoder import DETAILS, QUALITIES, REMAPPED_SECTIONS, REPEATED, SECTIONS, quality_reads
from condensin.alignments.guides import UNGUIDED, WORDS, Series, Sources, decode_series, guide_of
from condensin.alignments.reference import CONSENSUS, GIVEN
from condensin.alignments.tags import Held
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.blocks import Spans
from condensin.codecs.bundle import Bundle
from condensin.codecs.fields.fields import FieldCoder, FieldSet
from condensin.codecs.ids import Codec
from condensin.codecs.placement import mismatches, starts
from condensin.codecs.placement.mismatches import Mismatches
from condensin.core.arrays import MAX_DECODED, Array, Bytes, Ints, claimed, offsets_of, padded, with_room
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError, UsageError
from condensin.core.shapes import INT64, check_shape, sound
from condensin.format.reader import BlockTable, Part, join_tables
from condensin.index.regions import KeyRanges, overlaps
from condensin.index.selection import FEW_BLOCKS, Run, matching_pages
from condensin.interchange.sam.records import DETAIL, PLACE, Records
from condensin.kind.qualities import needs_bases
from condensin.kind.sections import load_shared, open_streams, split_sections
from condensin.reference import pieces
from condensin.reference.flat import reference_of
from condensin.reference.pages import Outside, decode_pages
from condensin.reference.placing import read_mapping
from condensin.reference.window import Window, empty_window, join_windows

NO_RANGES = KeyRanges(np.zeros(0, np.int64), np.zeros(0, np.int64), False)
NO_BYTES = padded(0)
NO_MISMATCHES = mismatches.new_mismatches(0, 0)
NO_SPANS = Spans(NO_BYTES, np.zeros(0, np.int64), np.zeros(0, np.int64))
NO_DETAILS = np.zeros(0, DETAIL)
SCHEMA_HEAD = {"pileup": bool, "matches": bool, "tags": [range(1 << 24)]}
"""What a schema has besides `mismatches`, if that is a codec that this release knows."""
MAX_CONSENSUS_PAGES = 1 << 20
"""Of one batch."""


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
        form = bundle.checked_head({"mismatches": INT64})["mismatches"]
        if form not in (*mismatches.FORMS, mismatches.BY_QUALITY):
            raise UnsupportedArchiveError(f"the mismatches have codec {form}; upgrade condensin")
        head = bundle.checked_head(SCHEMA_HEAD)
        self.method = bases.Method(form, head["pileup"], bundle.ints("pairs"))
        self.is_ranked = self.method.form == mismatches.BY_QUALITY
        if self.is_ranked and self.method.uses_pileup:
            raise DamagedArchiveError("mismatches by quality can't have a pileup")
        self.uses_matches = head["matches"]
        keys = [int(key) for key in head["tags"]]
        self.names = FieldSet.load(names.FIELDS, bundle, "names")
        self.tags = FieldSet.load(tags.fields_of(keys), bundle, "tags")
        self.registry = tags.registry_of(tuple(keys))
        check_shape(head.get("columns", []), tag_columns.HEAD, "a schema's columns of tags")
        self.columns = tag_columns.load_columns(head.get("columns", []))
        used = np.concatenate([self.tags.table[name] for name in ("base", "context", "second_context")]) >> 1
        self.tags_need_qualities = bool(np.isin(used, [tags.MISMATCH_QUALITY, tags.QUALITIES]).any())


class Plan(NamedTuple):
    """What must be decoded to meet a need, given what the blocks' codecs predict from."""

    mates: bool
    names: bool
    mismatches: bool
    bases: bool
    qualities: bool
    tags: bool
    columns: list[int]
    """The numbers of the columns of tags."""
    whole_blocks: bool
    """Whether the bases of every read are needed, as the context of the qualities or of a column."""


def _plan(need: Need, names: Collection[str] | None, schema: Schema, table: BlockTable, qualities: BlockTable) -> Plan:
    """`names` are those of the tags that are needed, if not all are."""
    with_names = Need.NAMES in need
    with_tags = Need.TAGS in need
    columns = [n for n, own in enumerate(schema.columns) if with_tags and (names is None or own.name in names)]
    for_columns = tag_columns.needs_of(table, schema.columns, columns)
    with_bases = Need.BASES in need or for_columns.bases
    with_qualities = Need.QUALITIES in need or for_columns.qualities or (with_tags and schema.tags_need_qualities)
    with_qualities |= schema.is_ranked and (with_tags or with_bases)
    whole_blocks = for_columns.bases or (with_qualities and needs_bases(qualities))
    with_bases |= whole_blocks
    with_mates = with_tags or with_names or Need.MATES in need
    with_mismatches = with_bases or with_tags
    return Plan(with_mates, with_names, with_mismatches, with_bases, with_qualities, with_tags, columns, whole_blocks)


def _consensus_pages(details: BlockTable) -> BlockTable:
    """The pages of the batch that some blocks belong to, if it has any."""
    group = details.group.part.group(CONSENSUS)
    first = details.first("consensus.first")
    count = details.first("consensus.count")
    sound(0 < count <= MAX_CONSENSUS_PAGES and 0 <= first <= group.blocks - count, "it lacks pages of its consensus")
    return group.table(np.arange(first, first + count))


def _lies_within(table: BlockTable, keys: KeyRanges) -> bool:
    """Whether every row of many blocks is sure to meet the ranges."""
    if len(table) < FEW_BLOCKS or len(keys.lows) != 1 or table["unplaced"].any():
        return False
    return bool(table["low"].min() >= keys.lows[0] and table["high"].max() <= keys.highs[0])


def pick(run: Run, places: Array, filters: Filters) -> Ints:
    """The rows that a run selects and the filters pass."""
    rows = np.arange(len(places)) if run.picked is None else run.picked.copy()
    by_region = run.keys is not None and not _lies_within(run.table, run.keys)
    if not by_region and not any(filters):
        return rows
    count = placement.pick_rows(places, rows, run.keys or NO_RANGES, by_region, *filters.checked())
    return rows[:count]


class _Fetched(NamedTuple):
    sections: dict[str, Spans]
    qualities: Spans
    window: Window
    repeated: Ints | None
    """Each row's source, if the batch has repeats."""
    reach: int
    """The rows before this need their bases."""


class Decoder:
    """Decodes a run's placement at once, into `places` and `cigars`, and the rest when `records` asks for it."""

    def __init__(self, run: Run, contigs: int, outside: Callable[[Part | None], Outside]) -> None:
        self._run = run
        self._contigs = contigs
        self._outside = outside
        self._bounds = offsets_of(run.table["rows"])
        table = run.table
        count = int(self._bounds[-1])
        codec = table.first("codec")
        if codec not in (Codec.GAPS, Codec.REG, Codec.PLACEMENT_LANES):
            raise UnsupportedArchiveError(f"the starts have codec {codec}; upgrade condensin")
        spans = run.part.read(table)[0]
        self.places = claimed(count, PLACE)[:count]
        series = None
        if codec == Codec.PLACEMENT_LANES:
            reader, series = placement_lanes.open_lanes(table, spans, self._bounds)
        else:
            reader = open_streams(table, spans, "model", lambda: placement.STREAMS)
        is_binned = codec == Codec.REG
        work = np.empty(2 * (starts.BINS + count) if is_binned else 0, np.int64)

        def attempt(size: int) -> int:
            self.cigars = padded(size, np.uint32)
            if series:
                return placement_lanes.get_rows(reader.record, self._bounds, series, contigs, self.places, self.cigars)
            return placement.get_placement(
                reader.record, self._bounds, is_binned, contigs, self.places, self.cigars, work
            )

        self._total = with_room(2 * count + 2 * sum(table["size"].tolist()), attempt, MAX_DECODED // 4)

    def _reference_pages(self, details: BlockTable, stop: int) -> list[BlockTable]:
        """The pages that the rows before `stop` lie on: at most a table of the given reference and one of consensus."""
        keys, lengths = covered_spans(self.places[:stop], self.cigars)
        if not len(keys):
            return []
        ranges = KeyRanges(keys, keys + lengths, False)
        tables = []
        given = self._run.part.group(GIVEN)
        if given.blocks and (pages := list(matching_pages(given, range(given.rows), None, ranges))):
            tables.append(join_tables(pages))
        if details.first("consensus.count"):
            own = _consensus_pages(details)
            tables.append(own.take(overlaps(ranges, own["low"], own["high"]).nonzero()[0]))
        return [table for table in tables if len(table)]

    def _window(self, tables: list[BlockTable], spans: list[Spans]) -> Window:
        def outside(keys: Ints, lengths: Ints) -> Window:
            return self._outside(None)(keys, lengths)

        return join_windows([decode_pages(table, span, outside) for table, span in zip(tables, spans, strict=True)])

    def _sections(self, table: BlockTable, spans: Spans, schema: Schema) -> dict[str, Spans]:
        order = [*(REMAPPED_SECTIONS if "pieces.size" in table.names else SECTIONS)]
        order += [REPEATED] * (f"{REPEATED}.model" in table.names) + tag_columns.section_names(schema.columns)
        return split_sections(table, spans, order)

    def _repeats(self, table: BlockTable, sections: dict[str, Spans]) -> Ints:
        sources = np.full(len(self.places), -1)
        reader = open_streams(table, sections[REPEATED], f"{REPEATED}.model", lambda: repeats.STREAMS)
        repeats.get_sources(reader.record, self._bounds, self.places, self.cigars, sources)
        return sources

    def _read(self, plan: Plan, table: BlockTable, qualities: BlockTable, schema: Schema, stop: int) -> _Fetched:
        """All blocks are asked for together, unless repeats first have to say how far the bases must reach."""
        part = self._run.part
        sections = {}
        repeated = None
        reach = len(self.places) if plan.whole_blocks else stop
        if f"{REPEATED}.model" in table.names and (plan.mismatches or plan.qualities):
            sections = self._sections(table, part.read(table)[0], schema)
            repeated = self._repeats(table, sections)
            reach = max(reach, int(repeated[:stop].max()) + 1)
        pages = self._reference_pages(table, reach) if plan.bases else []
        with_details = (plan.mates or plan.mismatches) and not sections
        spans = part.read(*pages, *[table] * with_details, *[qualities] * plan.qualities)
        if with_details:
            sections = self._sections(table, spans[len(pages)], schema)
        window = self._window(pages, spans[: len(pages)]) if pages else empty_window()
        return _Fetched(sections, spans[-1] if plan.qualities else NO_SPANS, window, repeated, reach)

    def _bases(self, table: BlockTable, fetched: _Fetched, schema: Schema, plan: Plan) -> tuple[Bytes, Mismatches]:
        sections = fetched.sections
        given = self._given_bases(table, sections, plan.bases) if "pieces" in sections else NO_BYTES[:0]
        if fetched.repeated is not None:
            given = given if len(given) else np.zeros_like(claimed(self._total))
            repeats.mark_given(self.places, fetched.repeated, given)
        loose = bases.Loose(given, new_matcher(self._total, schema.uses_matches))
        placed = bases.Placed(self._bounds, fetched.reach, self.places, self.cigars)
        reader = open_streams(table, sections["bases"], "bases.model", lambda: bases.STREAMS)
        return bases.decode_bases(reader.record, placed, schema.method, fetched.window, loose, self._total)

    def records(self, need: Need, stop: int, tag_names: Collection[str] | None = None) -> Records:
        """The records, with what is needed of the rows before `stop`. Bulky tags not in `tag_names` may be left out."""
        places = self.places
        cigars = self.cigars
        bounds = self._bounds
        details = NO_DETAILS
        text = codes = qualities = tag_bytes = NO_BYTES
        lists = NO_MISMATCHES
        if not need or not stop:
            return Records(places, cigars, codes, qualities, details, text, tag_bytes)
        table = self._run.table.beside(DETAILS)
        quality_table = self._run.table.beside(QUALITIES)
        schema = load_shared(table, "schema", Schema)
        plan = _plan(need, tag_names, schema, table, quality_table)
        fetched = self._read(plan, table, quality_table, schema, stop)
        sections, quality_spans, window, repeated, reach = fetched

        if plan.mates:
            details = np.empty(len(places), DETAIL)
            reader = open_streams(table, sections["mates"], "mates.model", lambda: mates.STREAMS)
            mates.get_mates(reader.record, bounds, stop, self._contigs, places, details)
        if plan.names:
            text = self._names(table, sections["names"], schema, details, stop)
        if plan.mismatches:
            codes, lists = self._bases(table, fetched, schema, plan)
        if plan.qualities:
            qualities = claimed(self._total)
            series = Series(qualities, quality_reads(places, repeated))
            sound(guide_of(quality_table).source in (UNGUIDED, WORDS), "its qualities have an impossible guide")
            decode_series(quality_table, quality_spans, series, Sources(places, codes, NO_BYTES, lists), bounds)
            if repeated is not None:
                repeats.copy_repeats(places, cigars, repeated, False, qualities)
        if plan.mismatches and schema.is_ranked:
            lists = ranking.renumber(places[:reach], qualities, lists, False)
            ranking.toggle_changes(places[:reach], lists, codes)
        if plan.bases and repeated is not None:
            repeats.copy_repeats(places, cigars, repeated[: reach if plan.whole_blocks else stop], True, codes)
        if plan.tags:
            held = tag_columns.NOTHING_HELD
            if plan.columns:
                sources = Sources(places, codes, qualities, lists)
                opened = tag_columns.Opened(table, sections, sources, quality_reads(places), bounds)
                held = tag_columns.decode_columns(opened, schema.columns, plan.columns, stop)
            context = Context(places, cigars, codes, qualities, lists, window)
            tag_bytes = self._tags(table, sections["tags"], schema, context, held, details, stop)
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
        run_bounds = runs["row"].searchsorted(self._bounds)
        found, lists, *_ = read_mapping(reader.record, reference.layout, runs, run_bounds, mates=1, anchoring=0)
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
        self, table: BlockTable, spans: Spans, schema: Schema, context: Context, held: Held, details: Array, stop: int
    ) -> Bytes:
        reader = open_streams(table, spans, "tags.model", lambda: schema.tags.streams, table.first("schema"))

        def attempt(size: int) -> Bytes:
            out = padded(size)
            coder = FieldCoder(schema.tags, context.qualities)
            source = tags.TagSource(reader.record, coder.state, coder.fields, schema.registry, held)
            tags.get_tags(source, self._bounds, stop, context, schema.tags_need_qualities, details, out)
            return out

        return with_room(400 * stop + 2 * len(spans.data) + len(held.text), attempt, MAX_DECODED)
