"""A match model for bases: what followed the last time that the block had the same K of them."""

from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, fill, hash_bits
from condensin.core.arrays import Array, Bytes, Ints, claimed

K = 12
TABLE_BITS = 20
COUNT, RECENT, POINTER, LENGTH, MISSES = range(5)
"""A matcher's state: how many bases it has seen, the last K, and the place, run of hits and misses of its match."""
MOST_MISSES = 8
FORGIVEN_AFTER = 16
"""A longer run of hits than this clears the misses."""


class Matcher(NamedTuple):
    table: Array
    """For a hash of K bases, how many bases the block had seen when it last saw them. Empty if the model is off."""
    seen: Bytes
    state: Ints


def new_matcher(bases: int, is_on: bool) -> Matcher:
    state = np.zeros(MISSES + 1, np.int64)
    if not is_on:
        return Matcher(np.empty(0, np.int32), claimed(0), state)
    return Matcher(np.empty(1 << TABLE_BITS, np.int32), claimed(bases), state)


@helper
def reset_matcher(matcher: Matcher) -> None:
    fill(matcher.table, 0, len(matcher.table), 0)
    fill(matcher.state, 0, len(matcher.state), 0)


@inline
def prediction(matcher: Matcher) -> int:
    """0 with no match, or 1 + the expected base + 4 * how well the match has done."""
    state = matcher.state
    if not state[POINTER]:
        return 0
    record = min(bit_length(state[LENGTH]) >> 1, 3)
    if state[MISSES] > 1:
        record += 4
    return 1 + matcher.seen[state[POINTER]] + 4 * record


@inline
def learn_base(matcher: Matcher, base: int) -> None:
    """Follow the match past a base, and take up a newer one if there is none or it has been missing."""
    if not len(matcher.table):
        return
    state = matcher.state
    matcher.seen[state[COUNT]] = base
    state[RECENT] = (state[RECENT] << 2 | base) & ((1 << 2 * K) - 1)
    state[COUNT] += 1
    if state[POINTER]:
        is_hit = matcher.seen[state[POINTER]] == base
        state[LENGTH] = state[LENGTH] + 1 if is_hit else 0
        state[MISSES] = (0 if state[LENGTH] > FORGIVEN_AFTER else state[MISSES]) + (not is_hit)
        state[POINTER] = 0 if state[MISSES] > MOST_MISSES else state[POINTER] + 1
    slot = hash_bits(state[RECENT], TABLE_BITS)
    earlier = matcher.table[slot]
    matcher.table[slot] = state[COUNT]
    if earlier and earlier != state[POINTER] and (not state[POINTER] or (state[MISSES] > 1 and state[LENGTH] < K)):
        state[POINTER] = earlier
        state[LENGTH] = 0
        state[MISSES] = 0
