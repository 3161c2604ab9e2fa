"""The heads of a tile's variants. They have a section of their own, so that all runs can be decoded ahead of the calls.

A head is the variant's style * 32, two flags and its form. For the PBWT's forms, the number of runs follows.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.calls import pbwt
from condensin.codecs.calls.calls import NO_CALLS, ORDERED
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get_inline, open_block
from condensin.codecs.qualities.quality_model import Reads
from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import bit_length
from condensin.core.arrays import Bytes, Ints, Record, claimed
from condensin.core.guards import require

STREAMS = ("GT head", "GT runs")
HEAD, RUN_COUNT = range(len(STREAMS))
CODED_LIST, RUNS, MOVING_RUNS, NEIGHBOUR_1_0, NEIGHBOUR = range(3, 8)
"""The forms after SpeedGene's three."""
FORM_MASK = 7
FLIPPED = 8
"""Says that the alternate allele is the commoner."""
HAS_EXCEPTIONS = 16
STYLE_SHIFT = 5


class Heads(NamedTuple):
    values: Bytes
    strings: Reads
    """Two for each variant that has runs."""
    bounds: Ints
    """Each block's strings."""


def new_heads(bounds: Ints) -> Heads:
    room = 2 * int(bounds[-1])
    strings = Reads(claimed(room, np.int64), claimed(room, np.int64), claimed(room))
    return Heads(claimed(room // 2), strings, np.zeros(len(bounds), np.int64))


def used_strings(heads: Heads) -> Reads:
    return Reads(*(column[: heads.bounds[-1]] for column in heads.strings))


@inline
def has_runs(head: int) -> bool:
    return head & (FORM_MASK - 1) == RUNS


@inline
def _count_context(moves: int, head: int) -> int:
    """A head with runs is odd if its carriers move. `moves` is how many of the block's earlier variants have."""
    return 2 * bit_length(moves) + (head & 1)


@kernel
def put_heads(recorder: Record, ends: Ints, bounds: Ints, heads: Heads) -> None:
    """Record each block's heads and numbers of runs, and set `ends[block + 1]` to where its events end."""
    for block in range(len(bounds) - 1):
        head = 0
        moves = 0
        string = heads.bounds[block]
        for row in range(bounds[block], bounds[block + 1]):
            put(recorder, HEAD, head, heads.values[row])
            head = heads.values[row]
            if has_runs(head):
                put(recorder, RUN_COUNT, _count_context(moves, head), heads.strings.lengths[string])
                moves += head & 1
                string += 2
        ends[block + 1] = recorder.count


@kernel
def get_heads(reader: Record, bounds: Ints, samples: int, heads: Heads) -> int:
    """Fill `heads` for the blocks whose rows `bounds` gives. Returns the number of tokens."""
    string = 0
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        head = 0
        moves = 0
        for row in range(bounds[block], bounds[block + 1]):
            head = heads.values[row] = get_inline(reader, HEAD, head)
            require(head >> STYLE_SHIFT <= NO_CALLS)
            if has_runs(head):
                count = get_inline(reader, RUN_COUNT, _count_context(moves, head))
                require(head >> STYLE_SHIFT <= ORDERED and count <= samples)
                pbwt.list_strings(heads.strings, string, at, count, head & 1)
                moves += head & 1
                string += 2
                at += 2 * count
        heads.bounds[block + 1] = string
    return at
