"""Where reads differ from the reference, in the three forms of Daily et al. (2010).

Offsets are coded as gaps from the start of the read as it was sequenced, or from its end; or each offset is joined to
its change, and the pair is coded by its rank in frequency. A change is the read's code XOR the reference's, so the
lists decode without the reference.

`reads` is an array of any record with `length`, `flag`, `is_aligned` and `mismatch_class`.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, divide
from condensin.core.arrays import Array, Bytes, Ints, Record, padded
from condensin.core.guards import need_room, require

STREAMS = ("mismatches count", "mismatches offset", "mismatches change")
COUNT, OFFSET, CHANGE = range(len(STREAMS))
FORMS = (Codec.MISMATCH_START, Codec.MISMATCH_END, Codec.MISMATCH_RANKED)
FROM_START = int(Codec.MISMATCH_START)
FROM_END = int(Codec.MISMATCH_END)
RANKED = int(Codec.MISMATCH_RANKED)
BY_QUALITY = int(Codec.MISMATCH_QUALITY)
"""Coded as FROM_START is, but the lists hold ranks, which no strand turns round. `alignments.ranking` makes them."""
CLASSES = 4
"""REG bins tell reads with 0, 1, 2, and 3 or more mismatches apart. Without them, `mismatch_class` is -1."""
REVERSE = 16
MAX_RANKS = 4096
RANKED_OFFSETS = 1024
CHANGE_BITS = 4
CHANGES = 1 << CHANGE_BITS
"""A pair is offset * CHANGES + change."""


class Mismatches(NamedTuple):
    """For each read, its mismatches in rising order of offset."""

    bounds: Ints
    offsets: Array
    changes: Bytes


class Coding(NamedTuple):
    form: int
    turned: int
    """The bits of the flag that mean that a read's offsets count against the order in which it was sequenced."""
    pairs: Ints
    """For the RANKED form, the pairs in order of rank."""


def new_mismatches(reads: int, room: int) -> Mismatches:
    bounds = np.empty(reads + 1, np.int64)
    bounds[0] = 0
    return Mismatches(bounds, padded(room, np.int32), padded(room))


def rank_pairs(reads: Array, lists: Mismatches) -> Ints:
    """The commonest pairs, commonest first."""
    owners = np.repeat(np.arange(len(reads)), np.diff(lists.bounds))
    offsets = lists.offsets[: len(owners)]
    offsets = np.where(reads["flag"][owners] & REVERSE, reads["length"][owners] - 1 - offsets, offsets)
    pairs = offsets * CHANGES + lists.changes[: len(owners)]
    counts = np.bincount(pairs[offsets < RANKED_OFFSETS])
    return np.argsort(-counts, kind="stable")[: min(MAX_RANKS, np.count_nonzero(counts > 1))]


def ranks_of(pairs: Ints) -> Ints:
    """For each pair of a low offset, the value that codes it. A pair without a rank is coded after all the ranks."""
    ranks = np.arange(CHANGES * RANKED_OFFSETS) + len(pairs)
    ranks[pairs] = np.arange(len(pairs))
    return ranks


@inline
def _count_context(read: Record, previous: int) -> int:
    return (bit_length(read.length) * 2 + (read.mismatch_class >= 0)) * 8 + min(bit_length(previous), 7)


@inline
def _gap_context(left: int, room: int, is_first: bool) -> int:
    """The room for each mismatch that is left, in half octaves, says how large a gap to expect."""
    share = divide(room * 2, left) | 2
    width = bit_length(share)
    return ((2 * width + (share >> (width - 2) & 1)) * 4 + min(left, 4) - 1) * 2 + is_first


@helper
def put_mismatches(
    recorder: Record, stream: int, coding: Coding, ranks: Ints, reads: Array, lists: Mismatches, rows: range
) -> None:
    """Record the lists of the aligned reads among `rows`. `ranks` is what `ranks_of` makes of the pairs."""
    form, turned, pairs = coding
    count = 0
    for row in rows:
        read = reads[row]
        first = lists.bounds[row]
        if not read.is_aligned:
            continue
        previous = count
        count = lists.bounds[row + 1] - first
        if not 0 <= read.mismatch_class < CLASSES - 1:
            put(recorder, stream + COUNT, _count_context(read, previous), count - max(0, read.mismatch_class))
        backwards = (read.flag & turned != 0) != (form == FROM_END)
        done = 0
        change = 0
        for k in range(count):
            at = first + (count - 1 - k if backwards else k)
            offset = read.length - 1 - lists.offsets[at] if backwards else lists.offsets[at]
            if form == RANKED:
                pair = offset * CHANGES + lists.changes[at]
                put(recorder, stream + OFFSET, 0, ranks[pair] if pair < len(ranks) else len(pairs) + pair)
            else:
                gap = offset - done
                put(recorder, stream + OFFSET, _gap_context(count - k, read.length - done, k == 0), gap)
                put(recorder, stream + CHANGE, min(gap, 1) + 2 * change, lists.changes[at])
            done = offset + 1
            change = lists.changes[at]


@helper
def get_mismatches(reader: Record, stream: int, coding: Coding, reads: Array, lists: Mismatches, rows: range) -> None:
    """The reverse of `put_mismatches`. The lists are filled from `lists.bounds[rows.start]` on."""
    form, turned, pairs = coding
    count = 0
    for row in rows:
        read = reads[row]
        first = lists.bounds[row]
        lists.bounds[row + 1] = first
        if not read.is_aligned:
            continue
        if 0 <= read.mismatch_class < CLASSES - 1:
            count = read.mismatch_class
        else:
            count = get(reader, stream + COUNT, _count_context(read, count)) + max(0, read.mismatch_class)
        require(count <= read.length)
        need_room(first + count <= len(lists.offsets))
        backwards = (read.flag & turned != 0) != (form == FROM_END)
        done = 0
        change = 0
        for k in range(count):
            if form == RANKED:
                rank = get(reader, stream + OFFSET, 0)
                pair = pairs[rank] if rank < len(pairs) else rank - len(pairs)
                offset = pair >> CHANGE_BITS
                change = pair & (CHANGES - 1)
            else:
                gap = get(reader, stream + OFFSET, _gap_context(count - k, read.length - done, k == 0))
                offset = done + gap
                change = get(reader, stream + CHANGE, min(gap, 1) + 2 * change)
            require(done <= offset < read.length and 0 < change < CHANGES)
            at = first + (count - 1 - k if backwards else k)
            lists.offsets[at] = read.length - 1 - offset if backwards else offset
            lists.changes[at] = change
            done = offset + 1
        lists.bounds[row + 1] = first + count
