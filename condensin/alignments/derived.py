"""What follows from a read's alignment, and so needn't be stored: the MD tag, and numbers that predict other tags."""

from typing import NamedTuple

from condensin.alignments.consensus import CARET, LONGEST_DELETION
from condensin.codecs.bases.nucleotides import LETTERS
from condensin.codecs.placement.mismatches import Mismatches
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import prefetch
from condensin.core.arrays import PAD, Array, Bytes, Record
from condensin.core.guards import need_room
from condensin.core.text import append_byte, append_number
from condensin.index.keys import key_at
from condensin.interchange.sam.records import (
    ALIGNING,
    DELETION,
    INSERTION,
    aligned_span,
    is_in,
    read_span,
    reference_span,
)
from condensin.reference.window import Window, read_window

MD_STEP = 11
"""The most bytes of a number in MD and the letter after it."""
MAX_FEATURE = 1 << 31


class Context(NamedTuple):
    """What tags are derived and predicted from."""

    places: Array
    cigars: Array
    bases: Bytes
    qualities: Bytes
    lists: Mismatches
    window: Window


@helper
def append_md(out: Bytes, at: int, context: Context, detail: Record, row: int) -> int:
    """Write an aligned read's MD value. Returns its end, or -1 if a deletion is too long to have been stored."""
    places, cigars, bases, _, lists, window = context
    place = places[row]
    listed = lists.bounds[row]
    last = lists.bounds[row + 1]
    need_room(at + MD_STEP * (last - listed + 1) <= len(out) - PAD)
    offset = 0
    key = key_at(place.contig, place.start)
    run = 0
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count):
        span = cigars[k] >> 4
        if is_in(ALIGNING, cigars[k]):
            done = offset
            while listed < last and lists.offsets[listed] < offset + span:
                here = lists.offsets[listed]
                expected = (bases[place.base_at + here] ^ lists.changes[listed]) & 15
                at = append_number(out, at, run + here - done)
                at = append_byte(out, at, LETTERS[expected])
                listed = listed + 1
                done = here + 1
                run = 0
            run += offset + span - done
        elif cigars[k] & 15 == DELETION:
            if span > LONGEST_DELETION:
                return -1
            need_room(at + span + MD_STEP * (last - listed + 2) <= len(out) - PAD)
            at = append_number(out, at, run)
            at = append_byte(out, at, CARET)
            run = 0
            read_window(window, 0, key, span, out, at)
            for deleted in range(at, at + span):
                out[deleted] = LETTERS[out[deleted] & 15]
            at += span
        offset += read_span(cigars[k])
        key += reference_span(cigars[k])
    return append_number(out, at, run)


@inline
def alignment_features(place: Record, cigars: Array, lists: Mismatches, row: int) -> tuple[int, int]:
    """The edit distance, as NM has it, and the number of aligned bases."""
    edits = lists.bounds[row + 1] - lists.bounds[row]
    aligned = 0
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count):
        if INSERTION <= cigars[k] & 15 <= DELETION:
            edits += cigars[k] >> 4
        aligned += aligned_span(cigars[k])
    return min(edits, MAX_FEATURE), min(aligned, MAX_FEATURE)


@inline
def prefetch_qualities(place: Record, qualities: Bytes, lists: Mismatches, row: int) -> None:
    """Ask for what `mismatch_quality` will read first of a row that is soon to come."""
    if lists.bounds[row] < lists.bounds[row + 1]:
        prefetch(qualities, place.base_at + lists.offsets[lists.bounds[row]])


@inline
def mismatch_quality(place: Record, qualities: Bytes, lists: Mismatches, row: int) -> int:
    """The sum of the qualities of the mismatches, as UQ has it."""
    if not place.has_qualities:
        return 0
    total = 0
    for k in range(lists.bounds[row], lists.bounds[row + 1]):
        total += qualities[place.base_at + lists.offsets[k]]
    return min(total, MAX_FEATURE)
