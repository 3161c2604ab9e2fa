"""Codes a batch of alignments into the blocks of its groups."""

from typing import Any, NamedTuple

import numpy as np

from condensin.alignments import bases, mates, names, placement, ranking, tags
from condensin.alignments.bases import Loose, Method
from condensin.alignments.pileup import Flags
from condensin.alignments.reference import ReferenceBuilder
from condensin.alignments.remapping import Remapper
from condensin.alignments.tag_rules import Context
from condensin.codecs.bases.matches import new_matcher
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.entropy.events import Events, estimate, record
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.entropy.training import gamma_bits
from condensin.codecs.fields.field_planning import REPLAN_EVERY
from condensin.codecs.ids import Codec
from condensin.codecs.placement import mismatches, starts
from condensin.codecs.placement.mismatches import Mismatches
from condensin.codecs.qualities.quality_model import REVERSED, SECOND_MATE, Reads
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints
from condensin.core.pipeline import Job
from condensin.interchange.sam.records import REVERSE, SECOND, Records
from condensin.kind.fields import FieldGroup
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks
from condensin.kind.qualities import QualityEncoder
from condensin.kind.sections import join_sections

PLACEMENT = "placement"
DETAILS = "details"
QUALITIES = "qualities"
SECTIONS = ("mates", "names", "bases", "tags")
REMAPPED_SECTIONS = (*SECTIONS[:2], "detached", "runs", "pieces", *SECTIONS[2:])
BLOCK_WORK = {"fast": 200_000, "default": 200_000, "max": 2_000_000}
TRIAL_ROWS = 6000
RANKING_MARGIN = 1.15
"""Mismatches by quality cost the qualities their true bases as context, and a query of bases the qualities."""
NO_FLAGS = Flags(np.zeros(0, np.int64), np.zeros(0, np.uint8))


@kernel
def _list_qualities(places: Array, reads: Reads) -> None:
    for row in range(len(places)):
        place = places[row]
        reads.starts[row] = place.base_at
        reads.lengths[row] = place.length * place.has_qualities
        reads.flags[row] = SECOND_MATE * (place.flag & SECOND != 0) | REVERSED * (place.flag & REVERSE != 0)


def quality_reads(places: Array) -> Reads:
    reads = Reads(np.empty(len(places), np.int64), np.empty(len(places), np.int64), np.empty(len(places), np.uint8))
    _list_qualities(places, reads)
    return reads


def _events(
    records: Records, bounds: Ints, full: Mismatches, loose: Loose, is_binned: bool, method: Method
) -> tuple[Events, Events]:
    """The events of the placement group and of the bases section, which REG bins tie together."""
    places = records.places
    blocks = len(bounds) - 1
    rows = int(bounds[-1] - bounds[0])
    lists, flags = bases.split_by_pileup(records, bounds, full) if method.uses_pileup else (full, NO_FLAGS)
    if method.form == mismatches.BY_QUALITY:
        lists = ranking.renumber(places, records.qualities, full, True)
    starts.classify(places, lists if is_binned else None)
    order = starts.bin_order(places[: bounds[-1]], bounds) if is_binned else np.zeros(0, np.int64)
    work = np.empty(2 * starts.BINS + 2 * int(np.diff(bounds).max()), np.int64)
    ranks = mismatches.ranks_of(method.pairs)
    size, operations = (int(places[name][: bounds[-1]].sum()) for name in ("length", "cigar_count"))
    return (
        record(
            blocks,
            8 * rows + 2 * operations,
            placement.put_placement,
            bounds,
            places,
            records.cigars,
            order,
            work,
        ),
        record(
            blocks,
            2 * rows + size // 2,
            bases.put_bases,
            bounds,
            records,
            method,
            ranks,
            lists,
            flags,
            loose,
        ),
    )


class Encoded(NamedTuple):
    groups: list[GroupBlocks]
    tag_keys: list[int]
    placed: dict[str, int]
    """How many bases the mapper put on each reference."""


class AlignmentEncoder:
    def __init__(self, options: PackOptions, reference: ReferenceBuilder, remapper: Remapper | None) -> None:
        self._options = options
        self._reference = reference
        self._remapper = remapper
        self._uses_matches = options.profile == "max" or bool(options.chosen("bases", [Codec.BASES_MIXED]))
        plain = (name for name in (PLACEMENT, *REMAPPED_SECTIONS) if name not in ("names", "tags"))
        self._streams = {name: StreamEncoder(options.stream_codecs, options.zstd_level) for name in plain}
        self._names = FieldGroup(options, "names")
        self._tags = FieldGroup(options, "tags")
        self._qualities = QualityEncoder(options)
        self._choice: tuple[bool, Method] | None = None

    def _choose(self, records: Records, bounds: Ints, full: Mismatches, loose: Loose) -> tuple[bool, Method]:
        """Whether starts go into REG bins, and how mismatches are coded, by size on the batch's first blocks."""
        options = self._options
        is_fast = self._options.profile == "fast"
        sample = bounds[: max(2, bounds.searchsorted(TRIAL_ROWS))]
        binnings = [codec == Codec.REG for codec in options.chosen("start", (Codec.GAPS, Codec.REG))]
        binnings = binnings or ([True] if is_fast else [False, True])
        forms = options.chosen("mismatches", mismatches.FORMS)
        by_quality = Method(mismatches.BY_QUALITY, False, np.zeros(0, np.int64))
        pileups = (
            [True]
            if options.chosen("mismatches", [Codec.MISMATCH_PILEUP])
            else [False]
            if is_fast or forms
            else [False, True]
        )
        pairs = mismatches.rank_pairs(records.places, full)
        methods = [
            Method(int(form), pileups[0], pairs[: len(pairs) * (form == Codec.MISMATCH_RANKED)])
            for form in forms or mismatches.FORMS
        ]

        def best(choices: list[tuple[bool, Method]], margin: float = 1.0) -> tuple[bool, Method]:
            """The first choice, unless another is smaller by the margin."""
            if len(choices) == 1:
                return choices[0]
            measure = gamma_bits if is_fast else estimate
            sizes = [
                sum(measure(events.values) for events in _events(records, sample, full, loose, *choice))
                for choice in choices
            ]
            return choices[int(np.argmin(np.multiply(sizes, [1 / margin] + [1] * (len(sizes) - 1))))]

        _, method = best([(binnings[0], method) for method in methods])
        _, method = best([(binnings[0], method._replace(uses_pileup=pileup)) for pileup in pileups], 1.02)
        if options.chosen("mismatches", [Codec.MISMATCH_QUALITY]):
            method = by_quality
        elif options.profile == "max" and not options.chosen("mismatches", tuple(Codec)):
            _, method = best([(binnings[0], method), (binnings[0], by_quality)], RANKING_MARGIN)
        return best([(is_binned, method) for is_binned in binnings])

    def encode(self, job: Job, records: Records) -> Encoded:
        bounds = placement.cut_blocks(records.places, records.details, BLOCK_WORK[self._options.profile])
        rows = np.diff(bounds)
        usage = Usage()
        links = mates.link_names(records, bounds)
        window, consensus = self._reference.window(records)
        full = bases.find_mismatches(records, window)
        remapped = self._remapper.remap(records, full, bounds) if self._remapper else None
        full = bases.find_mismatches(records, window) if remapped else full
        matcher = new_matcher(int(records.places["length"].sum()), self._uses_matches)
        loose = Loose(remapped.given if remapped else np.zeros(0, np.uint8), matcher)
        usage.add("bases", 0, [Codec.BASES_MIXED] * self._uses_matches + [Codec.MAPPED] * bool(remapped))
        with job.turn(self):
            if self._choice is None or job.number % REPLAN_EVERY == 0:
                self._choice = self._choose(records, bounds, full, loose)
            is_binned, method = self._choice
        draft = records.bases
        if method.form == mismatches.BY_QUALITY:
            draft = draft.copy()
            ranking.toggle_changes(records.places, full, draft)
        reads = quality_reads(records.places)
        qualities = job.aside(lambda: self._qualities.encode(job, records.qualities, reads, bounds, draft))

        def code(section: str, streams: Any, events: Events) -> Blocks:
            return self._streams[section].encode(job, streams, events)

        placed, based = _events(records, bounds, full, loose, is_binned, method)
        first = code(PLACEMENT, placement.STREAMS, placed)
        first.index = placement.summarise(records.places, bounds) | {
            "codec": np.full(len(rows), Codec.REG if is_binned else Codec.GAPS)
        }
        usage.add("start", 0, [Codec.REG if is_binned else Codec.GAPS])
        usage.add("mismatches", 0, [Codec(method.form)] + [Codec.MISMATCH_PILEUP] * method.uses_pileup)
        linked = record(
            len(rows),
            4 * len(links),
            mates.put_mates,
            bounds,
            records.places,
            records.details,
            links,
        )
        sections = {"mates": code("mates", mates.STREAMS, linked)}
        sections["names"], name_arrays = self._names.code(job, names.FIELDS, names.name_items(records, bounds))
        if remapped:
            sections |= {name: code(name, *section) for name, section in remapped.sections.items()}
        sections["bases"] = code("bases", bases.STREAMS, based)
        del placed, based, linked
        context = Context(records.places, records.cigars, records.bases, records.qualities, full, window)
        keys, items = tags.tag_items(records, context, bounds)
        sections["tags"], tag_arrays = self._tags.code(job, tags.fields_of(keys), items)

        details = join_sections(sections)
        details.usage.merge(usage)
        head = {"tags": keys, "mismatches": method.form, "pileup": method.uses_pileup, "matches": self._uses_matches}
        details.shared["schema"] = pack_bundle(head, {"pairs": method.pairs} | name_arrays | tag_arrays)
        details.index |= self._reference.name_pages(job, consensus, len(rows))
        # A run of the placement group's blocks must have one of each model in the other groups too.
        first.index["batch"] = np.full(len(rows), job.number)
        groups = [consensus] if consensus else []
        groups.append(GroupBlocks(PLACEMENT, rows, first))
        groups.append(GroupBlocks(DETAILS, rows, details))
        groups.append(GroupBlocks(QUALITIES, rows, qualities()))
        return Encoded(groups, keys, remapped.tally if remapped else {})
