"""Which stretches of the reference a batch covers, and a reference for them made from the reads themselves.

Where a read has an MD tag, it votes for the bases that the tag gives. The consensus is then the aligner's own
reference, and MD and NM can be derived from it.
"""

import numpy as np

from condensin.codecs.bases.nucleotides import CODES
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy
from condensin.core.arrays import MAX_DECODED, Array, Bytes, Ints, Record, offsets_of, padded, with_room
from condensin.core.guards import need_room
from condensin.core.text import ZERO, is_digit
from condensin.index.keys import count_up_to, key_at
from condensin.interchange.sam.records import (
    ALIGNING,
    DELETION,
    STRING,
    TAG_HEAD,
    Records,
    aligned_cigar_end,
    find_tag,
    is_in,
    key_of_tag,
    read_span,
    reference_span,
)
from condensin.reference.window import Window, merge_spans, without_unknown

LONGEST_DELETION = 256
"""The bases of a longer deletion aren't stored for its sake."""
MOST_LEAD = 200
"""Where a base's lead in votes stops growing, so that it fits a byte."""
MD = key_of_tag("MD")
CARET = ord("^")


@inline
def is_covered(cigar: int) -> bool:
    """Whether the reference under an operation is stored."""
    return is_in(ALIGNING, cigar) or (cigar & 15 == DELETION and cigar >> 4 <= LONGEST_DELETION)


@kernel
def _spans(places: Array, cigars: Array, keys: Ints, ends: Ints) -> int:
    """List the stretches that the reads cover, joining each to the last if it starts within it. Returns their count."""
    count = 0
    for row in range(len(places)):
        place = places[row]
        key = key_at(place.contig, place.start)
        for k in range(place.cigar_at, aligned_cigar_end(place)):
            span = reference_span(cigars[k])
            if span and is_covered(cigars[k]):
                if count and keys[count - 1] <= key <= ends[count - 1]:
                    ends[count - 1] = max(ends[count - 1], key + span)
                else:
                    need_room(count < len(keys))
                    keys[count] = key
                    ends[count] = key + span
                    count += 1
            key += span
    return count


def covered_spans(places: Array, cigars: Array) -> tuple[Ints, Ints]:
    """The keys and lengths of the disjoint stretches that the aligned reads cover."""

    def attempt(size: int) -> tuple[Ints, Ints]:
        keys, ends = np.empty((2, size), np.int64)
        count = _spans(places, cigars, keys, ends)
        return merge_spans(keys[:count], ends[:count] - keys[:count])

    return with_room(len(places), attempt, MAX_DECODED // 16)


@helper
def _apply_md(ballot: Bytes, size: int, tags: Bytes, at: int) -> None:
    """Put the bases that an MD tag names into a read that is laid out along its stretches of the reference."""
    place = 0
    run = 0
    while tags[at] and place + run < size:
        if is_digit(tags[at]):
            run = 10 * run + tags[at] - ZERO
        elif tags[at] != CARET:
            ballot[place + run] = CODES[tags[at]]
            place = place + run + 1
            run = 0
        at += 1


@inline
def _count_votes(leaders: Bytes, leads: Bytes, ballot: Bytes) -> None:
    """The majority vote of Boyer and Moore, which needs one candidate and one count at each position."""
    for k in range(len(ballot)):
        agrees = (leaders[k] == ballot[k]) | (leads[k] == 0)
        leaders[k] = ballot[k] if leads[k] == 0 else leaders[k]
        leads[k] = min(leads[k] + 1, MOST_LEAD) if agrees else leads[k] - 1


@helper
def _fill_ballot(place: Record, cigars: Array, bases: Bytes, ballot: Bytes) -> tuple[int, bool]:
    """Lay a read out along what it covers. Returns the size of that, and whether an MD tag would line up with it."""
    size = 0
    at = place.base_at
    lines_up = True
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count):
        span = cigars[k] >> 4
        if is_covered(cigars[k]):
            need_room(size + span <= len(ballot))
            if is_in(ALIGNING, cigars[k]):
                copy(ballot, size, bases, at, span)
            else:
                for deleted in range(size, size + span):
                    ballot[deleted] = 0
            size += span
        elif cigars[k] & 15 == DELETION:
            lines_up = False
        at += read_span(cigars[k])
    return size, lines_up


@kernel
def _vote(records: Records, voting: Array, window: Window, leads: Bytes, ballot: Bytes) -> None:
    """Leave in the window the base that leads at each position, and in `leads` by how much. `ballot` is scratch."""
    cigars = records.cigars
    for row in range(len(records.places)):
        place = records.places[row]
        if not place.is_aligned or not voting[place.contig]:
            continue
        size, lines_up = _fill_ballot(place, cigars, records.bases, ballot)
        tag = find_tag(records.tags, records.details[row], MD) if lines_up else -1
        has_md = tag >= 0 and records.tags[tag + 2] == STRING
        if has_md:
            _apply_md(ballot, size, records.tags, tag + TAG_HEAD)
        key = key_at(place.contig, place.start)
        done = 0
        for k in range(place.cigar_at, place.cigar_at + place.cigar_count):
            span = reference_span(cigars[k])
            if span and is_covered(cigars[k]):
                if has_md or is_in(ALIGNING, cigars[k]):
                    stretch = count_up_to(window.keys, key) - 1
                    at = window.offsets[stretch] + key - window.keys[stretch]
                    _count_votes(window.bases[at : at + span], leads[at : at + span], ballot[done : done + span])
                done += span
            key += span


def build_consensus(records: Records, voting: Array, keys: Ints, lengths: Ints) -> Window:
    """A reference for the given stretches, which are all that the reads cover of the contigs marked in `voting`."""
    offsets = offsets_of(lengths)

    def attempt(size: int) -> Window:
        window = Window(keys, offsets, np.zeros_like(padded(offsets[-1])))
        _vote(records, voting, window, np.zeros_like(window.bases), padded(size))
        return without_unknown(window)

    return with_room(2 * int(records.places["length"].max()) + 4096, attempt)
