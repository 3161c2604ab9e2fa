"""Codes a batch of alignments into the blocks of its groups."""

from typing import Any, NamedTuple

import numpy as np

from condensin.alignments import bases, mates, names, placement, placement_lanes, ranking, repeats, tags
from condensin.alignments.bases import Listed, Loose, Method
from condensin.alignments.derived import Context
from condensin.alignments.guides import WORDS, Choosing, Series, SeriesEncoder, Sources
from condensin.alignments.pileup import Flags
from condensin.alignments.reference import ReferenceBuilder
from condensin.alignments.remapping import Remapper
from condensin.alignments.tag_columns import Batch, ColumnEncoder
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.entropy.events import Events, estimate, record
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.entropy.training import gamma_bits
from condensin.codecs.features import REPEATS, TABLES
from condensin.codecs.fields.field_planning import REPLAN_EVERY
from condensin.codecs.ids import Codec
from condensin.codecs.placement import mismatches, starts
from condensin.codecs.placement.mismatches import Mismatches
from condensin.codecs.qualities.quality_model import REVERSED, SECOND_MATE, Reads
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints
from condensin.core.pipeline import Job
from condensin.interchange.sam.records import REVERSE, SECOND, STRING, Records
from condensin.kind.fields import FieldGroup
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks
from condensin.kind.qualities import BY_PROFILE, QualityEncoder
from condensin.kind.sections import join_sections

PLACEMENT = "placement"
DETAILS = "details"
QUALITIES = "qualities"
SECTIONS = ("mates", "names", "bases", "tags")
REMAPPED_SECTIONS = (*SECTIONS[:2], "detached", "runs", "pieces", *SECTIONS[2:])
REPEATED = "repeats"
"""This section follows those, if a batch has it, and then come the columns of tags."""
LONG_READ = 500
LONG_READ_GUIDES = Choosing((WORDS,), margin=1.025)
"""The qualities of long reads may lean on their bases, though a query for them then decodes those too."""
BLOCK_WORK = {"fast": 200_000, "default": 200_000, "max": 2_000_000}
TRIAL_ROWS = 6000
PILEUP_MARGIN = 1.02
"""The pileup takes time to decode, so it must save something."""
RANKING_MARGIN = 1.15
"""Mismatches by quality cost the qualities their true bases as context, and a query of bases the qualities."""
START_CODECS = (Codec.GAPS, Codec.REG, Codec.PLACEMENT_LANES)
PLACEMENT_COLUMNS = ("contig", "start", "flag", "mapq")
NO_FLAGS = Flags(np.zeros(0, np.int64), np.zeros(0, np.uint8))
NO_PAIRS = np.zeros(0, np.int64)


class Choice(NamedTuple):
    is_binned: bool
    """Whether starts go into REG bins."""
    method: Method
    shapes: Ints | None = None
    """Those that have numbers, if placement goes on lanes."""

    @property
    def start_codec(self) -> Codec:
        if self.shapes is not None:
            return Codec.PLACEMENT_LANES
        return Codec.REG if self.is_binned else Codec.GAPS


class Compared(NamedTuple):
    """A batch, and how its bases relate to the reference."""

    records: Records
    mismatches: Mismatches
    loose: Loose


@kernel
def _list_qualities(places: Array, reads: Reads) -> None:
    """Fill `reads` with where each row's qualities lie, and with its mate and strand."""
    for row in range(len(places)):
        place = places[row]
        reads.starts[row] = place.base_at
        reads.lengths[row] = place.length if place.has_qualities else 0
        mate = SECOND_MATE if place.flag & SECOND else 0
        strand = REVERSED if place.flag & REVERSE else 0
        reads.flags[row] = mate | strand


def quality_reads(places: Array, sources: Ints | None = None) -> Reads:
    """Rows that have `sources` have no qualities of their own."""
    reads = Reads(np.empty(len(places), np.int64), np.empty(len(places), np.int64), np.empty(len(places), np.uint8))
    _list_qualities(places, reads)
    if sources is not None:
        reads.lengths[sources >= 0] = 0
    return reads


def _listed(batch: Compared, bounds: Ints, method: Method) -> Listed:
    records = batch.records
    lists = batch.mismatches
    flags = NO_FLAGS
    if method.uses_pileup:
        lists, flags = bases.split_by_pileup(records, bounds, lists)
    elif method.form == mismatches.BY_QUALITY:
        lists = ranking.renumber(records.places, records.qualities, lists, True)
    return Listed(lists, flags, mismatches.ranks_of(method.pairs))


def _events(batch: Compared, bounds: Ints, choice: Choice) -> tuple[Events, Events]:
    """The events of the placement group and of the bases section, which REG bins tie together."""
    records = batch.records
    places = records.places
    blocks = len(bounds) - 1
    rows = int(bounds[-1])
    listed = _listed(batch, bounds, choice.method)
    starts.classify(places, listed.lists if choice.is_binned else None)
    order = starts.bin_order(places[:rows], bounds) if choice.is_binned else np.zeros(0, np.int64)
    work = np.empty(2 * starts.BINS + 2 * int(np.diff(bounds).max()), np.int64)

    guess = 8 * rows + 2 * int(places["cigar_count"][:rows].sum())
    placed = record(blocks, guess, placement.put_placement, bounds, places, records.cigars, order, work)
    guess = 2 * rows + int(places["length"][:rows].sum()) // 2
    based = record(blocks, guess, bases.put_bases, bounds, records, choice.method, listed, batch.loose)
    return placed, based


def _binnings(options: PackOptions) -> list[bool]:
    """The values of `is_binned` that the options leave open."""
    if forced := options.chosen("start", START_CODECS):
        return [codec == Codec.REG for codec in forced]
    return [True] if options.profile == "fast" else [False, True]


def _pileups(options: PackOptions) -> list[bool]:
    """The values of `uses_pileup` that the options leave open."""
    if options.chosen("mismatches", [Codec.MISMATCH_PILEUP]):
        return [True]
    if options.profile == "fast" or options.chosen("mismatches", mismatches.FORMS):
        return [False]
    return [False, True]


def _methods(options: PackOptions, batch: Compared, uses_pileup: bool) -> list[Method]:
    """A method for each form that the options leave open."""
    pairs = mismatches.rank_pairs(batch.records.places, batch.mismatches)
    forms = options.chosen("mismatches", mismatches.FORMS) or mismatches.FORMS
    return [Method(int(form), uses_pileup, pairs if form == Codec.MISMATCH_RANKED else NO_PAIRS) for form in forms]


def _choose(options: PackOptions, batch: Compared, bounds: Ints) -> Choice:
    """Settle the form, then the pileup, then ranking by quality and then the bins, by size on the first blocks."""
    sample = bounds[: max(2, bounds.searchsorted(TRIAL_ROWS))]
    measure = gamma_bits if options.profile == "fast" else estimate
    binnings = _binnings(options)
    pileups = _pileups(options)

    def best(choices: list[Choice], margin: float = 1.0) -> Choice:
        """The first choice, unless another is smaller by the margin."""
        if len(choices) == 1:
            return choices[0]
        sizes = [sum(measure(events.values) for events in _events(batch, sample, choice)) for choice in choices]
        sizes[0] *= 1 / margin
        return choices[int(np.argmin(sizes))]

    def best_method(methods: list[Method], margin: float = 1.0) -> Method:
        return best([Choice(binnings[0], method) for method in methods], margin).method

    method = best_method(_methods(options, batch, pileups[0]))
    method = best_method([method._replace(uses_pileup=pileup) for pileup in pileups], PILEUP_MARGIN)
    by_quality = Method(mismatches.BY_QUALITY, False, NO_PAIRS)
    if options.chosen("mismatches", [Codec.MISMATCH_QUALITY]):
        method = by_quality
    elif options.profile == "max" and not options.chosen("mismatches", tuple(Codec)):
        method = best_method([method, by_quality], RANKING_MARGIN)
    return _with_lanes(options, batch, bounds, best([Choice(is_binned, method) for is_binned in binnings]))


def _with_lanes(options: PackOptions, batch: Compared, bounds: Ints, choice: Choice) -> Choice:
    """Placement goes on lanes if that is asked for, or costs little in a large batch."""
    records = batch.records
    is_forced = Codec.PLACEMENT_LANES in options.chosen("start", START_CODECS)
    is_free = options.profile == "default" and not any(options.chosen(name, tuple(Codec)) for name in PLACEMENT_COLUMNS)
    if not is_forced and not (is_free and len(records.places) >= placement_lanes.LEAST_ROWS):
        return choice
    shapes = placement_lanes.commonest_shapes(records, bounds)
    if is_forced:
        return Choice(False, choice.method, shapes)
    if choice.is_binned:
        return choice
    plain = _events(batch, bounds, choice)[0]
    return choice._replace(
        shapes=shapes if placement_lanes.are_affordable(options, records, bounds, shapes, plain) else None
    )


class Encoded(NamedTuple):
    groups: list[GroupBlocks]
    tag_keys: list[int]
    placed: dict[str, int]
    """How many bases the mapper put on each reference."""
    pieces: Array | None
    used: tuple[Ints, Ints]
    """The keys and lengths of what its reads cover of the FASTA files."""


class AlignmentEncoder:
    def __init__(self, options: PackOptions, reference: ReferenceBuilder, remapper: Remapper | None) -> None:
        self._options = options
        self._reference = reference
        self._remapper = remapper
        self._uses_matches = options.profile == "max" or bool(options.chosen("bases", [Codec.BASES_MIXED]))
        plain = (name for name in (PLACEMENT, *REMAPPED_SECTIONS, REPEATED) if name not in ("names", "tags"))
        self._streams = {name: StreamEncoder(options.stream_codecs, options.zstd_level) for name in plain}
        self._lanes = placement_lanes.LaneEncoder(options)
        self._names = FieldGroup(options, "names")
        self._tags = FieldGroup(options, "tags")
        self._columns = ColumnEncoder(options)
        self._qualities = QualityEncoder(options)
        may_guide = options.profile == "default" and not options.chosen(QUALITIES, BY_PROFILE.values())
        self._long_qualities = SeriesEncoder(options, QUALITIES, LONG_READ_GUIDES) if may_guide else None
        self._choice: Choice | None = None

    def _choice_for(self, job: Job, batch: Compared, bounds: Ints) -> Choice:
        """The last batch's choice, unless it is time to choose again."""
        with job.turn(self):
            if self._choice is None or job.number % REPLAN_EVERY == 0:
                self._choice = _choose(self._options, batch, bounds)
            return self._choice

    def _usage(self, start_codec: Codec, method: Method, is_remapped: bool) -> Usage:
        """The codecs that `info` should list, though their bytes are counted with their streams."""
        usage = Usage().add("bases", 0).add("start", 0, [start_codec]).add("mismatches", 0, [Codec(method.form)])
        if self._uses_matches:
            usage.add("bases", 0, [Codec.BASES_MIXED])
        if is_remapped:
            usage.add("bases", 0, [Codec.MAPPED])
        if method.uses_pileup:
            usage.add("mismatches", 0, [Codec.MISMATCH_PILEUP])
        return usage

    def _code_qualities(self, job: Job, series: Series, sources: Sources, bounds: Ints) -> Blocks:
        lengths = series.reads.lengths
        if self._long_qualities and lengths.sum() > LONG_READ * np.count_nonzero(lengths):
            return self._long_qualities.encode(job, series, sources, bounds)
        return self._qualities.encode(job, series.values, series.reads, bounds, sources.bases)

    def encode(self, job: Job, records: Records) -> Encoded:
        bounds = placement.cut_blocks(records.places, records.details, BLOCK_WORK[self._options.profile])
        rows = np.diff(bounds)
        links = mates.link_names(records, bounds)
        window, consensus, used = self._reference.window(records)
        full = bases.find_mismatches(records, window)
        remapped = self._remapper.remap(records, full, bounds) if self._remapper else None
        if remapped:  # the reads that it took count as unaligned
            full = bases.find_mismatches(records, window)
        matcher = new_matcher(int(records.places["length"].sum()), self._uses_matches)
        is_fast = self._options.profile == "fast"
        repeated = None if is_fast else repeats.find_sources(records, links)
        given = remapped.given if remapped else np.zeros(0 if repeated is None else len(records.bases), np.uint8)
        if repeated is not None:
            repeats.mark_given(records.places, repeated, given)
        batch = Compared(records, full, Loose(given, matcher))
        choice = self._choice_for(job, batch, bounds)
        method = choice.method
        start_codec = choice.start_codec
        draft = records.bases
        if method.form == mismatches.BY_QUALITY:
            draft = draft.copy()
            ranking.toggle_changes(records.places, full, draft)
        reads = quality_reads(records.places, repeated)
        sources = Sources(records.places, records.bases, records.qualities, full)
        series = Series(records.qualities, reads)
        qualities = job.aside(lambda: self._code_qualities(job, series, sources._replace(bases=draft), bounds))
        named = job.aside(lambda: self._names.code(job, names.FIELDS, names.name_items(records, bounds)))

        def code(section: str, streams: Any, events: Events) -> Blocks:
            return self._streams[section].encode(job, streams, events)

        placed, based = _events(batch, bounds, choice)
        if choice.shapes is None:
            first = code(PLACEMENT, placement.STREAMS, placed)
        else:
            first = self._lanes.encode(job, records, bounds, choice.shapes)
        first.index |= placement.summarise(records.places, bounds)
        first.index["codec"] = np.full(len(rows), start_codec)
        linked = record(len(rows), 4 * len(links), mates.put_mates, bounds, records.places, records.details, links)
        mate_blocks = code("mates", mates.STREAMS, linked)
        sections = {name: code(name, *section) for name, section in remapped.sections.items()} if remapped else {}
        sections["bases"] = code("bases", bases.STREAMS, based)
        del placed, based, linked
        context = Context(records.places, records.cigars, records.bases, records.qualities, full, window)
        columns, held, column_sections = self._columns.encode(job, Batch(records, sources, reads, bounds))
        keys, items = tags.tag_items(records, context, bounds, held, uses_tables=not is_fast)
        sections["tags"], tag_arrays = self._tags.code(job, tags.fields_of(keys), items)
        if tags.has_tables(keys):
            sections["tags"].needs.add(TABLES)
        if repeated is not None:
            listed = record(len(rows), len(links), repeats.put_sources, bounds, records.places, repeated)
            sections[REPEATED] = code(REPEATED, repeats.STREAMS, listed)
            sections[REPEATED].needs.add(REPEATS)
        name_blocks, name_arrays = named()

        details = join_sections({"mates": mate_blocks, "names": name_blocks} | sections | column_sections)
        details.usage.merge(self._usage(start_codec, method, remapped is not None))
        head = {"tags": keys, "mismatches": method.form, "pileup": method.uses_pileup, "matches": self._uses_matches}
        head |= {"columns": columns} if columns else {}
        details.shared["schema"] = pack_bundle(head, {"pairs": method.pairs} | name_arrays | tag_arrays)
        details.index |= self._reference.name_pages(job, consensus, len(rows))
        # A run of the placement group's blocks must have one of each model in the other groups too.
        first.index["batch"] = np.full(len(rows), job.number)
        groups = [consensus] if consensus else []
        groups.append(GroupBlocks(PLACEMENT, rows, first))
        groups.append(GroupBlocks(DETAILS, rows, details))
        groups.append(GroupBlocks(QUALITIES, rows, qualities()))
        groups[-1].blocks.needs |= details.needs & {REPEATS}
        stored = [key & ~255 | STRING if key & 255 in tags.TABLE_TYPES else key for key in keys]
        tally, pieces = (remapped.tally, remapped.pieces) if remapped else ({}, None)
        return Encoded(groups, stored + [column.key for column in columns], tally, pieces, used)
