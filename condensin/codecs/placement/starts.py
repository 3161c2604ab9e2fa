"""Where the reads of a block start: as plain gaps, or in the REG bins of Daily et al. (2010).

A bin holds the reads of one contig, strand and mismatch class, in order of position, as gaps. Where reads pile up, a
bin lists each start once with a count. The bins give every read's strand and class for nothing, but lose the order of
the rows. In a sorted block only ties need settling, and rows that are in the bins' own order need nothing. In any
other block, each row names its entry.

`reads` is an array of any record with `contig`, `start`, `flag` and `mismatch_class`.
"""

import numpy as np

from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline
from condensin.codecs.placement.mismatches import CLASSES, REVERSE, Mismatches
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, unzigzag, zigzag
from condensin.core.arrays import Array, Ints, Record
from condensin.core.guards import require

STREAMS = ("start layout", "contig step", "start first", "start gap", "start count", "start order")
LAYOUT, CONTIG, FIRST, GAP, COUNT, ORDER = range(len(STREAMS))
IS_SORTED, RUN, BIN_SIZE = range(3)
"""Contexts of the LAYOUT stream."""
ANY_ORDER, SORTED, IN_BINS = range(3)
BINS = 2 * CLASSES
UNSIGNED = 0xFFFFFFFF
"""Contigs are ordered as unsigned numbers, which puts -1 last."""


@inline
def _bin(read: Record) -> int:
    return 2 * read.mismatch_class + (read.flag & REVERSE != 0)


def classify(reads: Array, lists: Mismatches | None) -> None:
    """Set each read's mismatch class for REG bins, or clear it for gaps."""
    reads["mismatch_class"] = -1 if lists is None else np.minimum(np.diff(lists.bounds), CLASSES - 1)


def bin_order(reads: Array, bounds: Ints) -> Ints:
    """The rows by block, contig, bin and start."""
    blocks = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
    bins = 2 * reads["mismatch_class"] + (reads["flag"] & REVERSE != 0)
    groups = (blocks << 32 | reads["contig"].astype(np.uint32)) * BINS + bins
    order = np.argsort(groups, kind="stable")
    is_rising = (np.diff(reads["start"][order].astype(np.int64)) >= 0) | (np.diff(groups[order]) > 0)
    return order if is_rising.all() else np.lexsort((reads["start"], groups))


@inline
def _checked(value: int) -> int:
    require(-(1 << 31) <= value < 1 << 31)
    return value


@helper
def _is_sorted(reads: Array, by_contig_too: bool) -> bool:
    """Whether the starts rise within each run of one contig, and, if asked, the contigs rise too."""
    for row in range(1, len(reads)):
        step = (reads[row].contig & UNSIGNED) - (reads[row - 1].contig & UNSIGNED)
        if (step == 0 and reads[row].start < reads[row - 1].start) or (step < 0 and by_contig_too):
            return False
    return True


@inline
def _gap_context(mean: int, gap: int) -> int:
    return 1 + 3 * min(bit_length(mean >> 2), 20) + min(gap, 2)


@inline
def _next_mean(mean: int, gap: int) -> int:
    """About eight times the recent gaps, each capped so that one jump doesn't swamp the rest."""
    return mean + min(gap, 4 * mean + 64) - (mean >> 3)


@inline
def _bin_gap_context(entries: int, piles: int) -> int:
    """These come after all of `_gap_context`'s."""
    return 64 + 16 * piles + min(bit_length(entries), 15)


@helper
def put_gaps(recorder: Record, stream: int, reads: Array) -> None:
    """Record each run of one contig: the contig, the run's length, its first start and the gaps."""
    is_sorted = _is_sorted(reads, False)
    put(recorder, stream + LAYOUT, IS_SORTED, 1 if is_sorted else 0)
    first = 0
    contig = 0
    mean = 0
    gap = 0
    while first < len(reads):
        last = first + 1
        while last < len(reads) and reads[last].contig == reads[first].contig:
            last += 1
        put(recorder, stream + CONTIG, min(first, 1), zigzag(reads[first].contig - contig))
        put(recorder, stream + LAYOUT, RUN, 0 if last == len(reads) else last - first)
        put(recorder, stream + FIRST, 0, zigzag(reads[first].start))
        for row in range(first + 1, last):
            context = _gap_context(mean, gap)
            gap = reads[row].start - reads[row - 1].start
            if not is_sorted:
                gap = zigzag(gap)
            put(recorder, stream + GAP, context if is_sorted else 0, gap)
            mean = _next_mean(mean, gap)
        contig = reads[first].contig
        first = last


@helper
def get_gaps(reader: Record, stream: int, reads: Array) -> None:
    """The reverse of `put_gaps`. It also clears each read's flag and mismatch class."""
    is_sorted = get(reader, stream + LAYOUT, IS_SORTED)
    first = 0
    contig = 0
    mean = 0
    gap = 0
    while first < len(reads):
        contig = _checked(contig + unzigzag(get(reader, stream + CONTIG, min(first, 1))))
        run = get(reader, stream + LAYOUT, RUN)
        last = first + run if run else len(reads)
        require(last <= len(reads))
        start = unzigzag(get(reader, stream + FIRST, 0))
        for row in range(first, last):
            if row > first:
                gap = get_inline(reader, stream + GAP, _gap_context(mean, gap) if is_sorted else 0)
                start += gap if is_sorted else unzigzag(gap)
                mean = _next_mean(mean, gap)
            read = reads[row]
            read.contig = contig
            read.start = _checked(start)
            read.flag = 0
            read.mismatch_class = -1
        first = last


@inline
def _tied(starts: Ints, cursors: Ints) -> int:
    """A bit for each bin whose next entry has the least start. `cursors` has each bin's next entry, then its end."""
    least = 1 << 40
    tied = 0
    for number in range(BINS):
        if cursors[number] < cursors[BINS + number]:
            start = starts[cursors[number]]
            tied = (tied if start >= least else 0) | (start <= least) << number
            least = min(least, start)
    return tied


@helper
def _put_bin(recorder: Record, stream: int, number: int, starts: Ints, origin: int) -> None:
    """Record one bin's rising starts, as piles with counts if fewer than half of them are distinct."""
    distinct = 0
    for k in range(len(starts)):
        distinct += k == 0 or starts[k] != starts[k - 1]
    piles = 1 if 2 * distinct < len(starts) else 0
    entries = distinct if piles else len(starts)
    put(recorder, stream + LAYOUT, BIN_SIZE + number, 2 * entries + piles)
    context = _bin_gap_context(entries, piles)
    k = 0
    while k < len(starts):
        count = 1
        while piles and k + count < len(starts) and starts[k + count] == starts[k]:
            count += 1
        put(recorder, stream + GAP, context, starts[k] - origin)
        if piles:
            put(recorder, stream + COUNT, number, count - 1)
        origin = starts[k] + piles
        k += count


@helper
def put_bins(recorder: Record, stream: int, reads: Array, order: Ints, first_row: int, work: Ints) -> None:
    """`order` is this block's piece of `bin_order`. `work` has room for 2 * BINS + 2 * len(reads) numbers."""
    cursors = work[: 2 * BINS]
    starts = work[2 * BINS :]
    entries = work[2 * BINS + len(reads) :]
    arrangement = IN_BINS
    for row in range(len(reads)):
        if order[row] != first_row + row:
            arrangement = ANY_ORDER
    if arrangement == ANY_ORDER and _is_sorted(reads, True):
        arrangement = SORTED
    put(recorder, stream + LAYOUT, IS_SORTED, arrangement)
    at = 0
    contig = 0
    while at < len(reads):
        first = at
        origin = 1 << 31
        put(recorder, stream + CONTIG, min(at, 1), zigzag(reads[order[at] - first_row].contig - contig))
        contig = reads[order[at] - first_row].contig
        for number in range(BINS):
            cursors[number] = at
            while at < len(reads):
                read = reads[order[at] - first_row]
                if read.contig != contig or _bin(read) != number:
                    break
                starts[at] = read.start
                entries[order[at] - first_row] = at
                origin = min(origin, read.start)
                at += 1
            cursors[BINS + number] = at
        put(recorder, stream + FIRST, 0, zigzag(origin))
        for number in range(BINS):
            _put_bin(recorder, stream, number, starts[cursors[number] : cursors[BINS + number]], origin)
        if arrangement == SORTED:
            _put_ties(recorder, stream, reads[first:at], starts, cursors)
    if arrangement == ANY_ORDER:
        for row in range(len(reads)):
            put(recorder, stream + ORDER, 0, entries[row])


@inline
def _put_ties(recorder: Record, stream: int, reads: Array, starts: Ints, cursors: Ints) -> None:
    """Merge one contig's bins by start, and record which bin is next wherever several tie."""
    for row in range(len(reads)):
        tied = _tied(starts, cursors)
        number = _bin(reads[row])
        if tied & (tied - 1):
            put(recorder, stream + ORDER, tied, _rank(tied, number))
        cursors[number] += 1


@inline
def _rank(tied: int, number: int) -> int:
    """How many of the tied bins come before this one."""
    rank = 0
    for lower in range(number):
        rank += tied >> lower & 1
    return rank


@inline
def _set(read: Record, label: int, start: int) -> None:
    """A label is the contig * BINS + the bin."""
    read.contig = label >> 3
    read.start = start
    read.flag = REVERSE * (label & 1)
    read.mismatch_class = label >> 1 & 3


@inline
def _merge_bins(reader: Record, stream: int, reads: Array, starts: Ints, labels: Ints, cursors: Ints) -> None:
    """The reverse of `_put_ties`: fill in one contig's reads from its bins."""
    for row in range(len(reads)):
        tied = _tied(starts, cursors)
        if tied & (tied - 1):
            rank = get(reader, stream + ORDER, tied)
            for _ in range(min(rank, BINS)):
                tied &= tied - 1
        require(tied != 0)
        number = bit_length(tied & -tied) - 1
        _set(reads[row], labels[cursors[number]], starts[cursors[number]])
        cursors[number] += 1


@helper
def get_bins(reader: Record, stream: int, reads: Array, work: Ints) -> None:
    """The reverse of `put_bins`, which also gives each read its strand and mismatch class."""
    cursors = work[: 2 * BINS]
    starts = work[2 * BINS :]
    labels = work[2 * BINS + len(reads) :]
    arrangement = get(reader, stream + LAYOUT, IS_SORTED)
    at = 0
    contig = 0
    while at < len(reads):
        first = at
        contig = _checked(contig + unzigzag(get(reader, stream + CONTIG, min(at, 1))))
        origin = unzigzag(get(reader, stream + FIRST, 0))
        for number in range(BINS):
            cursors[number] = at
            start = origin
            size = get(reader, stream + LAYOUT, BIN_SIZE + number)
            piles = size & 1
            context = _bin_gap_context(size >> 1, piles)
            for _ in range(size >> 1):
                start = _checked(start + get(reader, stream + GAP, context))
                count = 1 + get(reader, stream + COUNT, number) if piles else 1
                require(at + count <= len(reads))
                for entry in range(at, at + count):
                    starts[entry] = start
                    labels[entry] = contig * BINS + number
                at += count
                start += piles
            cursors[BINS + number] = at
        require(at > first)
        if arrangement == SORTED:
            _merge_bins(reader, stream, reads[first:at], starts, labels, cursors)
    if arrangement == SORTED:
        return
    for row in range(len(reads)):
        entry = row if arrangement == IN_BINS else get(reader, stream + ORDER, 0)
        require(entry < len(reads))
        _set(reads[row], labels[entry], starts[entry])
