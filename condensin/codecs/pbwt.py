"""The run-length positional Burrows-Wheeler transform (Durbin 2014), for phased variants.

The tile's haplotypes are kept in an order in which those that have lately had the same alleles are neighbours. In that
order the carriers of a variant's minor allele fall into few runs, and the runs are coded. A common variant then moves
its carriers, keeping their order, to the end. A rare one leaves the order as it is, which costs nothing to decode.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.calls import state_word
from condensin.codecs.events import put
from condensin.codecs.stream_decoder import get_inline, get_wide
from condensin.core.arrays import Array, Ints, Record
from condensin.core.kernels import helper, inline, require
from condensin.core.machine import bit_length, copy, fill, trailing_zeros

PARTS = ("runs", "skip", "run")
RUNS, SKIP, RUN = range(len(PARTS))


class Ordering(NamedTuple):
    orders: Array
    """Two rows, of which `current[0]` names the one in use. A haplotype is 2 * sample + 0 or 1."""
    current: Ints
    ranks: Array
    """For the encoder, each haplotype's place. For a decoder of few samples, the places of theirs."""
    runs: Array
    """The start and the end of each run of the variant in hand."""
    marks: Ints


def new_ordering(samples: int) -> Ordering:
    size = 2 * samples
    arrays = np.empty(size, np.uint16), np.empty(size + 2, np.int32), np.empty(size // 64 + 2, np.int64)
    return Ordering(np.empty((2, size), np.uint16), np.zeros(1, np.int64), *arrays)


@helper
def reset_order(ordering: Ordering) -> None:
    order = ordering.orders[ordering.current[0]]
    for haplotype in range(len(order)):
        order[haplotype], ordering.ranks[haplotype] = haplotype, haplotype


@helper
def find_runs(ordering: Ordering, planes: Ints, samples: int, common: int) -> int:
    """Fill `runs` with those of the allele that the state `common` lacks, and return their number."""
    marks, count, carry = ordering.marks, 0, 0
    fill(marks, 0, len(marks), 0)
    for word in range((samples + 63) >> 6):
        others = ~state_word(planes, word, common, 64 * word + 64) & (
            -1 if samples - 64 * word >= 64 else (1 << (samples & 63)) - 1
        )
        for side in range(2 if others else 0):
            carriers = (planes[side, word] ^ -(common & 1)) & others
            while carriers:
                rank = ordering.ranks[2 * (64 * word + trailing_zeros(carriers)) + side]
                marks[rank >> 6] |= 1 << (rank & 63)
                carriers &= carriers - 1
    for word in range(len(marks)):
        edges, carry = marks[word] ^ (marks[word] << 1 | carry), marks[word] >> 63 & 1
        while edges:
            ordering.runs[count] = 64 * word + trailing_zeros(edges)
            count, edges = count + 1, edges & (edges - 1)
    return count >> 1


@helper
def move_carriers(ordering: Ordering, count: int) -> None:
    old, new, runs = ordering.orders[ordering.current[0]], ordering.orders[1 - ordering.current[0]], ordering.runs
    at, start = 0, 0
    for run in range(count + 1):
        end = runs[2 * run] if run < count else len(old)
        copy(new, at, old, start, end - start)
        at, start = at + end - start, runs[2 * run + 1] if run < count else end
    for run in range(count):
        copy(new, at, old, runs[2 * run], runs[2 * run + 1] - runs[2 * run])
        at += runs[2 * run + 1] - runs[2 * run]
    ordering.current[0] = 1 - ordering.current[0]


@helper
def renumber(ordering: Ordering) -> None:
    order, ranks = ordering.orders[ordering.current[0]], ordering.ranks
    for rank in range(len(order)):
        ranks[order[rank]] = rank


@inline
def follow_rank(ordering: Ordering, count: int, rank: int) -> tuple[bool, int]:
    """Whether the haplotype at this place is a carrier, and its place once the carriers have moved."""
    before, total, is_carrier = 0, 0, False
    for run in range(count):
        start, end = ordering.runs[2 * run], ordering.runs[2 * run + 1]
        before, total = before + max(0, min(rank, end) - start), total + end - start
        is_carrier |= start <= rank < end
    return is_carrier, ordering.orders.shape[1] - total + before if is_carrier else rank - before


# Neither context depends on the value just before it, so the processor can look up a table before that is decoded.
@inline
def _skip_context(room: int, left: int, skip: int, moves: int) -> int:
    share = max(0, bit_length(room) - bit_length(left))
    return ((share * 2 + moves) * 2 + (left == 1)) * 6 + min(bit_length(skip) + 1 >> 1, 5)


@inline
def _run_context(count: int, length: int, moves: int) -> int:
    return (min(bit_length(count), 7) * 2 + moves) * 8 + min(bit_length(length), 7)


@helper
def put_runs(recorder: Record, stream: int, ordering: Ordering, count: int, moves: int, age: int) -> None:
    """`age` is how many variants of the block have moved the order."""
    put(recorder, stream + RUNS, 2 * bit_length(age) + moves, count)
    end, skip, length = 0, 1 << 16, 0
    for run in range(count):
        context = _skip_context(
            ordering.orders.shape[1] - (ordering.runs[2 * run - 2] if run else 0), count - run, skip, moves
        )
        skip = ordering.runs[2 * run] - end - (run > 0)
        put(recorder, stream + SKIP, context, skip)
        context, end = _run_context(count, length, moves), ordering.runs[2 * run + 1]
        length = end - ordering.runs[2 * run]
        put(recorder, stream + RUN, context, length - 1)


@inline
def get_runs(reader: Record, stream: int, runs: Array, size: int, moves: int, age: int) -> int:
    count = get_inline(reader, stream + RUNS, 2 * bit_length(age) + moves)
    start, skip, length = 0, 1 << 16, 0
    for run in range(count):
        skip = get_wide(reader, stream + SKIP, _skip_context(size - start, count - run, skip, moves))
        start += length + skip + (run > 0)
        length = get_inline(reader, stream + RUN, _run_context(count, length, moves)) + 1
        require(start + length <= size)
        runs[2 * run], runs[2 * run + 1] = start, start + length
    return count
