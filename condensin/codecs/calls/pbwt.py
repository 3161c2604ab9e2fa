"""The run-length positional Burrows-Wheeler transform (Durbin 2014), for phased variants.

The tile's haplotypes are kept in an order in which those that have lately had the same alleles are neighbours. In that
order the carriers of a variant's minor allele fall into few runs, and the runs are coded. A common variant then moves
its carriers, keeping their order, to the end. A rare one leaves the order as it is, which costs nothing to decode.

A variant's runs are two strings of tokens: for the skips before them, and for their lengths. The quality codecs take
those as reads, so a block's runs decode on 32 lanes. The bits that a token leaves open go into a bit string.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import state_word
from condensin.codecs.entropy.integer_codes import bits_at, write_bits
from condensin.codecs.qualities.quality_model import Reads
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, copy, fill, shift_down, trailing_zeros
from condensin.compiling.vectors import LANES, select
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import need_room, require

TOKEN_MASK = 127
_TOKENS = np.arange(TOKEN_MASK + 1)
EXTRA_BITS = np.maximum(_TOKENS // 8 - 1, 0)
LEAST_VALUES = (_TOKENS - 8 * EXTRA_BITS) << EXTRA_BITS
"""A value below 16 is its own token. A larger one has a token for its first four bits."""
MOST_COUNT_BITS = 15


class Ordering(NamedTuple):
    order: Array
    """Padded. A haplotype is 2 * sample + 0 or 1."""
    carriers: Array
    ranks: Array
    """For the encoder, each haplotype's place. For a decoder of few samples, the places of theirs."""
    runs: Array
    """The start and the end of each run of the variant in hand."""
    before: Array
    """For a decoder, how many carriers the runs before each have, and then how many there are in all."""
    marks: Ints
    """For the encoder, a bit for each place in the order that holds a carrier."""


def new_ordering(samples: int) -> Ordering:
    size = 2 * samples
    return Ordering(
        order=np.empty(size + LANES, np.uint16),
        carriers=np.empty(size + LANES, np.uint16),
        ranks=np.empty(size, np.uint16),
        runs=np.empty(size + 2, np.int32),
        before=np.empty(size + 2, np.int32),
        marks=np.empty(size // 64 + 2, np.int64),
    )


@helper
def reset_order(ordering: Ordering) -> None:
    order = ordering.order
    for haplotype in range(len(ordering.ranks)):
        order[haplotype] = haplotype
        ordering.ranks[haplotype] = haplotype


@helper
def find_runs(ordering: Ordering, planes: Ints, samples: int, common: int) -> int:
    """Fill `runs` with those of the allele that the state `common` lacks, and return their number."""
    marks = ordering.marks
    count = 0
    carry = 0
    fill(marks, 0, len(marks), 0)
    for word in range((samples + 63) >> 6):
        inside = -1 if samples - 64 * word >= 64 else (1 << (samples & 63)) - 1
        others = ~state_word(planes, word, common, 64 * word + 64) & inside
        if not others:
            continue
        for side in range(2):
            carriers = (planes[side, word] ^ -(common & 1)) & others
            while carriers:
                rank = ordering.ranks[2 * (64 * word + trailing_zeros(carriers)) + side]
                marks[rank >> 6] |= 1 << (rank & 63)
                carriers &= carriers - 1
    for word in range(len(marks)):
        edges = marks[word] ^ (marks[word] << 1 | carry)
        carry = marks[word] >> 63 & 1
        while edges:
            ordering.runs[count] = 64 * word + trailing_zeros(edges)
            count += 1
            edges = edges & (edges - 1)
    return count >> 1


@inline
def _append(new: Array, at: int, old: Array, start: int, end: int) -> int:
    """Most pieces are a few haplotypes, for which a call to copy them would take longer than the copy."""
    copy(new, at, old, start, LANES)
    for done in range(LANES, end - start, LANES):
        copy(new, at + done, old, start + done, LANES)
    return at + end - start


@inline
def list_carriers(ordering: Ordering, count: int) -> Array:
    """The haplotypes of the first `count` runs. One loop over them all is quicker than a short one for each run."""
    runs = ordering.runs
    carriers = 0
    for run in range(count):
        carriers = _append(ordering.carriers, carriers, ordering.order, runs[2 * run], runs[2 * run + 1])
    return ordering.carriers[:carriers]


@helper
def move_carriers(ordering: Ordering, count: int) -> None:
    """Move the haplotypes of the first `count` runs, which `list_carriers` has listed, to the end of the order."""
    order = ordering.order
    runs = ordering.runs
    carriers = 0
    size = len(ordering.ranks)
    for run in range(count):
        start = runs[2 * run + 1]
        end = runs[2 * run + 2] if run + 1 < count else size
        carriers += start - runs[2 * run]
        if carriers >= LANES:  # what `_append` writes past the piece then stays behind what is yet to be read
            _append(order, start - carriers, order, start, end)
        else:
            copy(order, start - carriers, order, start, end - start)
    copy(order, size - carriers, ordering.carriers, 0, carriers)


@helper
def renumber(ordering: Ordering) -> None:
    """Make `ranks` agree with the order again."""
    order = ordering.order
    ranks = ordering.ranks
    for rank in range(len(ranks)):
        ranks[order[rank]] = rank


@inline
def follow_rank(ordering: Ordering, count: int, rank: int) -> tuple[bool, int]:
    """Whether the haplotype at this place is a carrier, and its place once the carriers have moved."""
    run = 0
    span = count
    while span > 1:  # to the last run that starts at or before the place, or else the first
        run = select(ordering.runs[2 * (run + (span >> 1))] <= rank, run + (span >> 1), run)
        span -= span >> 1
    start = ordering.runs[2 * run]
    end = ordering.runs[2 * run + 1]
    is_carrier = (start <= rank) & (rank < end)
    before = ordering.before[run] + max(0, min(rank, end) - start)
    return is_carrier, select(is_carrier, len(ordering.ranks) - ordering.before[count] + before, rank - before)


@inline
def list_strings(strings: Reads, number: int, at: int, count: int, moves: int) -> None:
    """Describe a variant's two strings, which start at `at`, as reads `number` and `number + 1`."""
    for side in range(2):
        strings.starts[number + side] = at + side * count
        strings.lengths[number + side] = count
        strings.flags[number + side] = min(bit_length(count), MOST_COUNT_BITS) << 2 | moves << 1 | side


@inline
def _put_value(bits: Record, value: int) -> int:
    """Write the bits that a value's token leaves open, and return the token."""
    extra = max(bit_length(value) - 4, 0)
    write_bits(bits, value & ((1 << extra) - 1), extra)
    return 8 * extra + (value >> extra)


@helper
def put_runs(tokens: Bytes, at: int, bits: Record, runs: Array, count: int) -> None:
    """Write the tokens of `count` skips and then of `count` lengths from `at` on, and their open bits to `bits`."""
    need_room(at + 2 * count <= len(tokens))
    for run in range(count):
        tokens[at + run] = _put_value(bits, runs[2 * run] - (runs[2 * run - 1] + 1 if run else 0))
        tokens[at + count + run] = _put_value(bits, runs[2 * run + 1] - runs[2 * run] - 1)


@inline
def get_runs(tokens: Bytes, at: int, bits: Record, ordering: Ordering, count: int) -> None:
    """The reverse of `put_runs`, which fills the ordering's `runs` and `before`."""
    runs = ordering.runs
    before = ordering.before
    runs[0] = 0  # for `follow_rank`, if there are none
    runs[1] = 0
    bit_at = bits.bit_at
    end = -1
    carriers = 0
    for run in range(count):
        skip = tokens[at + run] & TOKEN_MASK
        length = tokens[at + count + run] & TOKEN_MASK
        extra = EXTRA_BITS[skip] + EXTRA_BITS[length]
        both = shift_down(shift_down(bits_at(bits, min(bit_at, bits.bit_end)), 1), 63 - extra)
        start = end + 1 + LEAST_VALUES[skip] + (both >> EXTRA_BITS[length])
        size = 1 + LEAST_VALUES[length] + (both & ((1 << EXTRA_BITS[length]) - 1))
        runs[2 * run] = start
        runs[2 * run + 1] = start + size
        before[run] = carriers
        bit_at += extra
        end = start + size
        carriers += size
    bits.bit_at = bit_at
    before[count] = carriers
    require(end <= len(ordering.ranks) and bit_at <= bits.bit_end)


@inline
def skip_runs(tokens: Bytes, at: int, bits: Record, count: int) -> None:
    """Pass the bits that `get_runs` would read."""
    for token in range(at, at + 2 * count):
        bits.bit_at += EXTRA_BITS[tokens[token] & TOKEN_MASK]
    require(bits.bit_at <= bits.bit_end)
