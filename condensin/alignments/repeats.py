"""Secondary and supplementary alignments that repeat the bases and qualities of their primary, in the same block.

Such a record names its *source*, and then has no qualities and no loose bases. Hard clips say which part it repeats.
"""

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, open_block
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import fill, unzigzag, zigzag
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import require
from condensin.interchange.sam.records import HARD_CLIP, REVERSE, SECOND, SECONDARY, SUPPLEMENTARY, Records

STREAMS = ("repeats source",)
NOT_PRIMARY = SECONDARY | SUPPLEMENTARY
MOST_STEPS = 64
"""How many records of the same name are looked through."""
LEAST_SHARE = 400
"""A batch has the section only if one base in this many is a repeat."""


@inline
def _may_repeat(place: Record) -> bool:
    return place.flag & NOT_PRIMARY != 0 and place.length > 0


@inline
def _clipped(place: Record, cigars: Array) -> int:
    """How many of the first bases that were sequenced a record lacks."""
    if not place.cigar_count:
        return 0
    cigar = cigars[place.cigar_at + (place.cigar_count - 1 if place.flag & REVERSE else 0)]
    return cigar >> 4 if cigar & 15 == HARD_CLIP else 0


@helper
def _overlay(place: Record, source: Record, cigars: Array) -> tuple[int, int]:
    """Where the source has a record's first base, and the step to its next. The step is 0 if it can't have them all."""
    offset = _clipped(place, cigars) - _clipped(source, cigars)
    is_whole = 0 <= offset <= source.length - place.length and place.has_qualities <= source.has_qualities
    if not is_whole or source.flag & NOT_PRIMARY:
        return 0, 0
    first = offset + place.length - 1 if place.flag & REVERSE else offset
    at = source.base_at + (source.length - 1 - first if source.flag & REVERSE else first)
    return at, -1 if (place.flag ^ source.flag) & REVERSE else 1


@inline
def _on_strand(code: int, step: int) -> int:
    return code ^ 3 if step < 0 and code < UNKNOWN else code


@helper
def _is_repeat(records: Records, place: Record, source: Record) -> bool:
    at, step = _overlay(place, source, records.cigars)
    if not step or (place.flag ^ source.flag) & SECOND:
        return False
    for own in range(place.base_at, place.base_at + place.length):
        if records.bases[own] != _on_strand(records.bases[at], step):
            return False
        if place.has_qualities and records.qualities[own] != records.qualities[at]:
            return False
        at += step
    return True


@kernel
def _find(records: Records, links: Array, sources: Ints) -> int:
    """Fill in the sources, and return how many bases they give. `links` lead to the next record of each name."""
    total = 0
    for row in range(len(sources)):
        place = records.places[row]
        if _may_repeat(place):
            other = row
            for _ in range(MOST_STEPS):
                if 0 <= records.details[other].partner < other:
                    other = records.details[other].partner
            for _ in range(2 * MOST_STEPS):
                if _is_repeat(records, place, records.places[other]):
                    sources[row] = other
                    total += place.length
                    break
                if not links[other]:
                    break
                other += links[other]
    return total


def find_sources(records: Records, links: Array) -> Ints | None:
    """Each row's source or -1; or None if repeats are too few to matter."""
    sources = np.full(len(links), -1)
    return sources if LEAST_SHARE * _find(records, links, sources) > records.places["length"].sum() else None


@kernel
def put_sources(recorder: Record, ends: Ints, bounds: Ints, places: Array, sources: Ints) -> None:
    """Record for each record that could be a repeat how far away its source is, or 0."""
    for block in range(len(bounds) - 1):
        for row in range(bounds[block], bounds[block + 1]):
            if _may_repeat(places[row]):
                put(recorder, 0, 0, zigzag(sources[row] - row) if sources[row] >= 0 else 0)
        ends[block + 1] = recorder.count


@kernel
def get_sources(reader: Record, bounds: Ints, places: Array, cigars: Array, sources: Ints) -> None:
    """Fill in the sources, which start as -1."""
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        for row in range(bounds[block], bounds[block + 1]):
            source = row + unzigzag(get(reader, 0, 0)) if _may_repeat(places[row]) else row
            if source != row:
                require(bounds[block] <= source < bounds[block + 1])
                require(_overlay(places[row], places[source], cigars)[1] != 0)
                sources[row] = source


@kernel
def mark_given(places: Array, sources: Ints, given: Bytes) -> None:
    """Keep the bases of repeats out of the loose ones."""
    for row in range(len(sources)):
        if sources[row] >= 0:
            fill(given, places[row].base_at, places[row].length, 1)


@kernel
def copy_repeats(places: Array, cigars: Array, sources: Ints, are_bases: bool, values: Bytes) -> None:
    """Fill in the bases or the qualities of the repeats among as many rows as there are `sources`."""
    for row in range(len(sources)):
        place = places[row]
        if sources[row] >= 0 and (are_bases or place.has_qualities):
            at, step = _overlay(place, places[sources[row]], cigars)
            for own in range(place.base_at, place.base_at + place.length):
                values[own] = _on_strand(values[at], step) if are_bases else values[at]
                at += step
