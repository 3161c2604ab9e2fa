"""The placement group: all that a region query or a coverage scan needs of a read.

A block has the starts, and then for each read its flag, mapping quality, length and CIGAR. Most CIGARs are the last
one again, or one M as long as the block's longest short read so far; the others are spelt out.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline, open_block
from condensin.codecs.placement import starts
from condensin.codecs.placement.mismatches import REVERSE
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length
from condensin.compiling.vectors import LANES
from condensin.core.arrays import MAX_RECORD, PAD, Array, Ints, Record, struct
from condensin.core.guards import need_room, require
from condensin.index.keys import key_span, meets
from condensin.index.regions import NO_KEY, KeyRanges
from condensin.interchange.sam.records import (
    MATCH,
    SOFT_CLIP,
    TAKES_READ,
    UNMAPPED,
    is_in,
    measure,
    read_span,
    set_extent,
)

STREAMS = (*starts.STREAMS, "flag low", "flag high", "mapq value", "cigar read", "cigar operation", "cigar length")
FLAG, FORM, MAPQ, LENGTH, OPERATION, SPAN = range(len(starts.STREAMS), len(STREAMS))
PLAIN, REPEATED, SPELT, LOOSE = range(4)
"""The forms of a CIGAR. A SPELT one takes up just the read, so an operation can say that it takes the rest."""
END = 16
"""Follows a CIGAR's last operation."""
LOOSE_ROOM = 1 << 60
"""What is left of the read, for a CIGAR that needn't fit it: more than any CIGAR can take."""
MAX_OPERATIONS = 1 << 27
"""In a run of blocks, counting a shared CIGAR for each of its reads."""
ROW_WORK = 50
"""What a row costs apart from its bases, in bases."""
SUMMARY = struct("low high unplaced work")
MAX_BLOCK_ROWS = 1 << 17
PILE_WIDTH = 1500
PILE_GROWTH = 12
"""A block whose reads all start within PILE_WIDTH bases may have this many times the usual work."""
SPARSE_WIDTH = 30_000
SPARSE_SHRINKING = 4
"""A block whose reads start SPARSE_WIDTH bases apart has so many times less work, unless it has only FEW_ROWS."""
FEW_ROWS = 4 * LANES
LARGE_BUDGET = 1 << 20
"""Blocks with this much work neither grow nor shrink."""
USUAL_TAG_BYTES = 100
"""ROW_WORK covers this many."""
SHORT_READ = 1024
"""Only a read that is shorter than this can set the usual length."""
NO_OPERATION = 7
"""In a context, stands for the operations before the first."""


@inline
def _most_work(first: Record, place: Record, rows: int, budget: int) -> int:
    """For a sorted block. No query can ask for a small part of a pile, and most ask for little of a wide stretch."""
    if budget >= LARGE_BUDGET or first.contig < 0:
        return budget
    width = place.start - first.start if place.contig == first.contig else SPARSE_WIDTH
    if width < PILE_WIDTH:
        return PILE_GROWTH * budget
    return budget // SPARSE_SHRINKING if width >= SPARSE_WIDTH and rows >= FEW_ROWS else budget


@kernel
def _cut(places: Array, details: Array, budget: int, bounds: Ints) -> int:
    """Put in `bounds` blocks of about `budget` work, and return their count. A small last one joins the one before."""
    count = 0
    work = 0
    first = 0
    is_sorted = True
    for row in range(len(places)):
        place = places[row]
        previous = places[max(row - 1, first)]
        is_sorted &= place.contig > previous.contig or (
            place.contig == previous.contig and place.start >= previous.start
        )
        most_work = _most_work(places[first], place, row - first, budget) if is_sorted else budget
        # Where reads are of one length, every lane of the qualities then starts with a read, and so knows its history.
        fills_lanes = (row - first) % LANES == 0 or row - first < FEW_ROWS
        if (work >= most_work and fills_lanes) or row - first >= MAX_BLOCK_ROWS:
            count = count + 1
            work = 0
            first = row
            is_sorted = True
            bounds[count] = row
        work += ROW_WORK + place.length + place.cigar_count + (max(0, details[row].tags_size - USUAL_TAG_BYTES) >> 1)
    if count == 0 or 4 * work >= budget:
        count += 1
    bounds[count] = len(places)
    return count


def cut_blocks(places: Array, details: Array, budget: int) -> Ints:
    bounds = np.zeros(len(places) + 2, np.int64)
    return bounds[: _cut(places, details, budget, bounds) + 1].copy()


@kernel
def _summarise(places: Array, bounds: Ints, summaries: Array) -> None:
    """Fill each block's SUMMARY, which starts as zeros."""
    for block in range(len(summaries)):
        summary = summaries[block]
        summary.low = NO_KEY
        for row in range(bounds[block], bounds[block + 1]):
            place = places[row]
            summary.work += ROW_WORK + place.length
            summary.unplaced |= place.contig < 0
            if place.contig >= 0:
                low, high = key_span(place.contig, place.start, place.end)
                summary.low = min(summary.low, low)
                summary.high = max(summary.high, high)


def summarise(places: Array, bounds: Ints) -> dict[str, Ints]:
    """The index columns of each block."""
    summaries = np.zeros(len(bounds) - 1, SUMMARY)
    _summarise(places, bounds, summaries)
    return {name: summaries[name] for name in SUMMARY.names or ()}


@inline
def _flag_context(place: Record, previous: Record, is_binned: bool) -> int:
    """Reads that start together are often duplicates or mates, so there the last flag tells much."""
    context = 2 + (previous.flag & 255) if place.start == previous.start else (previous.flag >> 2) & 1
    return 3 * context + (1 + (place.flag & REVERSE != 0) if is_binned else 0)


@inline
def _form_context(low: int, together: bool, last_form: int) -> int:
    return ((last_form & 63) * 2 + together) * 8 + (low >> 4 & 1) + (low >> 1 & 2) + (low >> 4 & 4)


@inline
def _mapq_context(place: Record, previous: Record, form: int) -> int:
    return (previous.mapq * 4 + (form & 3)) * 4 + (place.flag & UNMAPPED != 0) + 2 * (place.flag >> 8 & 1)


@inline
def _operation_context(last: int, before: int, done: int, left: int, flag: int) -> int:
    return (((last & 7) * 8 + (before & 7)) * 4 + min(done, 3)) * 16 + min(bit_length(left), 7) * 2 + (flag >> 4 & 1)


@inline
def _span_context(operation: int, last: int, done: int, flag: int) -> int:
    context = ((operation * 8 + (last & 7)) * 2 + min(done, 1)) * 4
    if operation == SOFT_CLIP:
        context += (flag >> 4 & 1) + (flag >> 5 & 2)  # the strand, and whether it is the first mate
    return context


@inline
def usual_after(place: Record, usual: int) -> int:
    """For a read whose CIGAR is spelt out."""
    return max(place.length, usual) if place.length < SHORT_READ else usual


@helper
def _cigar_form(place: Record, previous: Record, usual: int, is_first: bool, cigars: Array) -> int:
    """The shortest form that a read's CIGAR can take."""
    if place.cigar_count == 1 and cigars[place.cigar_at] == usual << 4 | MATCH and place.length == usual:
        return PLAIN
    same = not is_first and place.cigar_count == previous.cigar_count and place.length == previous.length
    taken = 0
    for k in range(place.cigar_count):
        cigar = cigars[place.cigar_at + k]
        same = same and cigar == cigars[previous.cigar_at + k]
        taken += read_span(cigar)
    if same:
        return REPEATED
    return SPELT if taken == place.length > 0 else LOOSE


@inline
def form_of(place: Record, previous: Record, usual: int, is_first: bool, cigars: Array) -> int:
    """The form of its CIGAR, whether it has qualities, and the high byte of its flag."""
    return _cigar_form(place, previous, usual, is_first, cigars) | place.has_qualities << 2 | place.flag >> 8 << 3


@helper
def put_cigar(recorder: Record, place: Record, usual: int, form: int, cigars: Array) -> None:
    put(recorder, LENGTH, form, 0 if place.length == usual else 1 + place.length)
    last = NO_OPERATION
    before = NO_OPERATION
    left = place.length if form == SPELT else LOOSE_ROOM
    for k in range(place.cigar_count):
        cigar = cigars[place.cigar_at + k]
        operation = cigar & 15
        span = cigar >> 4
        is_rest = is_in(TAKES_READ, cigar) and span == left > 0
        put(recorder, OPERATION, _operation_context(last, before, k, left, place.flag), operation * 2 + is_rest)
        if not is_rest:
            put(recorder, SPAN, _span_context(operation, last, k, place.flag), span)
        before = last
        last = operation
        left -= read_span(cigar)
    put(recorder, OPERATION, _operation_context(last, before, place.cigar_count, left, place.flag), END * 2)


@helper
def get_cigar(reader: Record, place: Record, usual: int, form: int, cigars: Array) -> None:
    length = get(reader, LENGTH, form)
    require(length <= MAX_RECORD)
    place.length = length - 1 if length else usual
    last = NO_OPERATION
    before = NO_OPERATION
    left = place.length if form == SPELT else LOOSE_ROOM
    count = 0
    while True:
        code = get(reader, OPERATION, _operation_context(last, before, count, left, place.flag))
        operation = code >> 1
        if operation >= END:
            break
        span = left if code & 1 else get(reader, SPAN, _span_context(operation, last, count, place.flag))
        need_room(place.cigar_at + count < len(cigars) - PAD)
        cigars[place.cigar_at + count] = span << 4 | operation
        before = last
        last = operation
        if is_in(TAKES_READ, operation):
            left -= span
        count = count + 1
        require(span < 1 << 28 and left >= 0)
    place.cigar_count = count


@kernel
def put_placement(
    recorder: Record, ends: Ints, bounds: Ints, places: Array, cigars: Array, order: Ints, work: Ints
) -> None:
    """Record each block's events. `order` is the batch's `bin_order`, or empty for plain gaps."""
    is_binned = len(order) > 0
    for block in range(len(bounds) - 1):
        first = bounds[block]
        last = bounds[block + 1]
        if is_binned:
            starts.put_bins(recorder, 0, places[first:last], order[first:last], first, work)
        else:
            starts.put_gaps(recorder, 0, places[first:last])
        usual = 0
        form = 0
        for row in range(first, last):
            place = places[row]
            previous = places[max(row - 1, first)]
            low = place.flag & 255
            context = _flag_context(place, previous, is_binned) if row > first else 0
            put(recorder, FLAG, context, low & ~REVERSE if is_binned else low)  # a bin gives the strand
            context = _form_context(low, place.start == previous.start, form)
            form = form_of(place, previous, usual, row == first, cigars)
            put(recorder, FORM, context, form)
            put(recorder, MAPQ, _mapq_context(place, previous, form) if row > first else 0, place.mapq)
            if form & 3 >= SPELT:
                put_cigar(recorder, place, usual, form & 3, cigars)
                usual = usual_after(place, usual)
        ends[block + 1] = recorder.count


class Totals(NamedTuple):
    """What a decoder carries from row to row."""

    usual: int
    """The length of a PLAIN read."""
    cigar_at: int
    base_at: int
    operations: int


@inline
def at_block_start(totals: Totals) -> Totals:
    return Totals(0, totals.cigar_at, totals.base_at, totals.operations)


@inline
def apply_form(place: Record, form: int) -> None:
    """The flag must have its low byte."""
    place.flag |= (form >> 3 & 255) << 8
    place.has_qualities = form >> 2 & 1


@inline
def finish_row(reader: Record, place: Record, previous: Record, form: int, totals: Totals, cigars: Array) -> Totals:
    """Give a row that has its start and flag its CIGAR, and all that follows from that."""
    usual, cigar_at, base_at, operations = totals
    place.cigar_at = cigar_at
    place.base_at = base_at
    if form & 3 == PLAIN:
        need_room(cigar_at < len(cigars) - PAD)
        place.length = usual
        place.cigar_count = 1
        cigars[cigar_at] = usual << 4 | MATCH
        set_extent(place, usual, usual)
    else:
        if form & 3 == REPEATED:
            place.length = previous.length
            place.cigar_at = previous.cigar_at
            place.cigar_count = previous.cigar_count
        else:
            get_cigar(reader, place, usual, form & 3, cigars)
            usual = usual_after(place, usual)
        require(operations + place.cigar_count <= MAX_OPERATIONS)
        measure(place, cigars)
    require(base_at + place.length < 1 << 30 and place.has_qualities <= place.length)
    cigar_end = max(cigar_at, place.cigar_at + place.cigar_count)
    return Totals(usual, cigar_end, base_at + place.length, operations + place.cigar_count)


@kernel
def get_placement(
    reader: Record, bounds: Ints, is_binned: bool, contigs: int, places: Array, cigars: Array, work: Ints
) -> int:
    """Fill `places` and `cigars`, and return the number of bases. Reads with the same CIGAR may share it."""
    totals = Totals(0, 0, 0, 0)
    for block in range(len(bounds) - 1):
        first = bounds[block]
        last = bounds[block + 1]
        open_block(reader, block)
        if is_binned:
            starts.get_bins(reader, 0, places[first:last], work)
        else:
            starts.get_gaps(reader, 0, places[first:last])
        totals = at_block_start(totals)
        form = 0
        for row in range(first, last):
            place = places[row]
            previous = places[max(row - 1, first)]
            context = _flag_context(place, previous, is_binned) if row > first else 0
            low = get_inline(reader, FLAG, context) & 255 | place.flag
            form = get_inline(reader, FORM, _form_context(low, place.start == previous.start, form))
            place.flag = low
            apply_form(place, form)
            place.mapq = get_inline(reader, MAPQ, _mapq_context(place, previous, form) if row > first else 0)
            require(row > first or form & 3 != REPEATED)
            totals = finish_row(reader, place, previous, form, totals, cigars)
            require(-1 <= place.contig < contigs)
    require(totals.operations <= MAX_OPERATIONS)
    return totals.base_at


@kernel
def pick_rows(
    places: Array, rows: Ints, ranges: KeyRanges, by_region: bool, mapq: int, wanted: int, unwanted: int
) -> int:
    """Keep those of `rows` that meet the ranges and pass the filters. Returns how many there are."""
    count = 0
    for k in range(len(rows)):
        place = places[rows[k]]
        if place.mapq >= mapq and place.flag & wanted == wanted and not place.flag & unwanted:
            rows[count] = rows[k]
            if not by_region or meets(ranges, place.contig, place.start, place.end):
                count += 1
    return count
