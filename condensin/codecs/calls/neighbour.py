"""Codes a variant given a similar earlier one, for calls without phase.

The samples are split by their state at the earlier variant. Each of the four sets gets a *class*, which says roughly
how its states are shared out, and is then coded four states to a symbol, in the context of that class.
"""

import math
from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNPACKED
from condensin.codecs.bases.words import pack_four
from condensin.codecs.calls.calls import spread_states
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, count_ones, fill, load32, store32
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record
from condensin.core.guards import require

PARTS = ("neighbour", "class", "states")
DISTANCE, CLASS, STATES = range(len(PARTS))
REACH = 32
"""How many of the block's earlier variants of this codec are candidates."""
RING = REACH + 1
LEVELS = 14
CLASS_BITS = 7.0
"""About what a class takes."""


class History(NamedTuple):
    states: Bytes
    """RING padded rows, and one of zeros that stands for no neighbour."""
    counts: Ints
    """For each row, how many samples have each state."""
    rows: Ints
    """For the encoder, which variant each row is."""
    joint: Ints
    sets: Bytes
    """The four sets of the variant in hand, each at a multiple of the rows' length."""


def new_history(samples: int) -> History:
    states = np.zeros((RING + 1, samples + PAD), np.uint8)
    counts = np.zeros((RING + 1, 4), np.int64)
    counts[RING, 0] = samples
    return History(
        states, counts, np.zeros(RING, np.int64), np.zeros(16, np.int64), np.zeros(4 * (samples + PAD), np.uint8)
    )


@inline
def _slot(age: int, distance: int) -> int:
    """The history's row for the variant `distance` before the one that has `age` earlier ones."""
    return (age - distance) % RING if distance else RING


@helper
def _joint_bits(planes: Ints, other: Ints, counts: Ints, other_counts: Ints, logs: Array, joint: Ints) -> float:
    """The entropy of a variant's states given another's. `logs[k]` is k * log2(k)."""
    fill(joint, 0, 16, 0)
    for word in range(planes.shape[1]):
        a = planes[0, word]
        b = planes[1, word]
        c = other[0, word]
        d = other[1, word]
        for theirs, members in enumerate((c & ~d, d & ~c, c & d)):
            joint[4 * theirs + 5] += count_ones(members & a & ~b)
            joint[4 * theirs + 6] += count_ones(members & b & ~a)
            joint[4 * theirs + 7] += count_ones(members & a & b)
    bits = 0.0
    for state in range(1, 4):
        joint[state] = counts[state] - joint[4 + state] - joint[8 + state] - joint[12 + state]
    for theirs in range(4):
        joint[4 * theirs] = other_counts[theirs] - joint[4 * theirs + 1] - joint[4 * theirs + 2] - joint[4 * theirs + 3]
        class_bits = CLASS_BITS if other_counts[theirs] else 0.0
        bits += logs[other_counts[theirs]] + class_bits
        for state in range(4):
            bits -= logs[joint[4 * theirs + state]]
    return bits


@helper
def best_neighbour(history: History, planes: Ints, row: int, age: int, counts: Ints, logs: Array) -> tuple[int, float]:
    """The distance to the best of the `age` earlier variants, or 0 for none, and about what the variant then takes."""
    best = 0
    least = logs[history.counts[RING, 0]] + CLASS_BITS
    for state in range(4):
        least -= logs[counts[state]]
    for distance in range(1, min(age, REACH) + 1):
        slot = _slot(age, distance)
        bits = _joint_bits(planes[row], planes[history.rows[slot]], counts, history.counts[slot], logs, history.joint)
        bits += 1.5 * bit_length(distance)
        if bits < least:
            best = distance
            least = bits
    return best, least


@inline
def _level(count: int, size: int) -> int:
    """A share on a square-root scale, where equal steps are equally hard to tell apart. Small sets get fewer."""
    if not count:
        return 0
    if size > 48:
        step = 1
    elif size > 12:
        step = 2
    else:
        step = 4
    return max(1, round(LEVELS * math.sqrt(count / size) / step) * step)


@inline
def _runner_up(commonest: int, rank: int) -> int:
    """The other states, in the order that a class lists them."""
    return ((2, 3, 1), (2, 0, 3), (0, 3, 1), (2, 0, 1))[commonest][rank]


@inline
def _class_of(counts: Ints, size: int) -> tuple[int, int]:
    """A set's class, in two halves: its commonest state and the next one's level, and the levels of the other two."""
    commonest = 0
    for state in range(4):
        if counts[state] > counts[commonest]:
            commonest = state
    second = min(_level(counts[_runner_up(commonest, 0)], size), 15)
    third = min(_level(counts[_runner_up(commonest, 1)], size), 15)
    fourth = min((_level(counts[_runner_up(commonest, 2)], size) + 1) >> 1, 3)
    return commonest << 4 | second, third << 2 | fourth


@inline
def _first_context(previous: int, size: int, distance: int, group: int) -> int:
    """For the first half of a class. `previous` is that of the set before."""
    return (previous >> 1) * 128 + (2 * (bit_length(size) >> 1) + (distance > 0)) * 4 + group


@inline
def _second_context(first: int, size: int) -> int:
    return 4096 + first * 16 + (bit_length(size) >> 1)


@inline
def _is_mixed(first: int, second: int) -> bool:
    """Whether a set of this class has any state but its commonest."""
    return (first & 15 | second) != 0


@helper
def put_variant(
    recorder: Record, stream: int, history: History, planes: Ints, row: int, age: int, distance: int
) -> None:
    """Record variant `row` given the one at `distance`, and keep it in row `age % RING` of the history."""
    samples = history.counts[RING, 0]
    stride = history.states.shape[1]
    joint = history.joint
    sets = history.sets
    own = history.states[age % RING]
    theirs = history.states[_slot(age, distance)]
    spread_states(planes[row], samples, own)
    put(recorder, stream + DISTANCE, 0, distance)
    fill(joint, 0, 16, 0)
    cursors = 0  # four counts of 16 bits each, which stay in registers
    for sample in range(samples):
        sets[theirs[sample] * stride + (cursors >> 16 * theirs[sample] & 0xFFFF)] = own[sample]
        joint[4 * theirs[sample] + own[sample]] += 1
        cursors += 1 << 16 * theirs[sample]
    for state in range(4):
        history.counts[age % RING, state] = joint[state] + joint[4 + state] + joint[8 + state] + joint[12 + state]
    history.rows[age % RING] = row
    first = 0
    for group in range(4):
        size = cursors >> 16 * group & 0xFFFF
        if not size:
            continue
        context = _first_context(first, size, distance, group)
        first, second = _class_of(joint[4 * group : 4 * group + 4], size)
        put(recorder, stream + CLASS, context, first)
        put(recorder, stream + CLASS, _second_context(first, size), second)
        if _is_mixed(first, second):
            fill(sets, group * stride + size, 4, first >> 4)
            for at in range(group * stride, group * stride + size, 4):
                put(recorder, stream + STATES, first << 6 | second, pack_four(load32(sets, at)) & 255)


@helper
def get_variant(reader: Record, stream: int, history: History, age: int) -> None:
    """Decode a variant's states into row `age % RING` of the history."""
    samples = history.counts[RING, 0]
    stride = history.states.shape[1]
    sets = history.sets
    distance = get(reader, stream + DISTANCE, 0)
    require(distance <= min(age, REACH))
    own = history.states[age % RING]
    theirs = history.states[_slot(age, distance)]
    first = 0
    for group in range(4):
        size = history.counts[_slot(age, distance), group]
        if not size:
            continue
        first = get(reader, stream + CLASS, _first_context(first, size, distance, group)) & 63
        second = get(reader, stream + CLASS, _second_context(first, size)) & 63
        if _is_mixed(first, second):
            for at in range(group * stride, group * stride + size, 4):
                store32(sets, at, UNPACKED[get_inline(reader, stream + STATES, first << 6 | second) & 255])
        else:
            fill(sets, group * stride, size, first >> 4)
    cursors = 0  # four counts of 16 bits each, which stay in registers
    counts = 0
    for sample in range(samples):
        state = sets[theirs[sample] * stride + (cursors >> 16 * theirs[sample] & 0xFFFF)]
        cursors += 1 << 16 * theirs[sample]
        counts += 1 << 16 * state
        own[sample] = state
    for state in range(4):
        history.counts[age % RING, state] = counts >> 16 * state & 0xFFFF
