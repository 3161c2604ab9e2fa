"""Codes a variant given a similar earlier one, for calls without phase.

The samples that had one state at the earlier variant are a *set*. Each of the four sets gets a *class*, which says
roughly how many of it have each state now. The states are then coded by rANS on 32 lanes, each under its set's
frequencies. Those fit in registers, so a step reads no table, and the samples stay in their order.

    a uint32 state for each lane that has a sample  |  the 16-bit words that refill them
"""

import math
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.calls.calls import spread_states
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, copy, count_ones, divide, fill, load32, store32
from condensin.compiling.vectors import (
    COMPRESS,
    EXPAND,
    GROUP,
    LANES,
    gather_few,
    give_words,
    lane_sum,
    load_lanes,
    quotient,
    select,
    store_lanes,
    take_words,
)
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record
from condensin.core.guards import need_room, require

PARTS = ("neighbour", "class", "states")
DISTANCE, CLASS, STATES = range(len(PARTS))
"""Only format 1.0 has STATES."""
REACH = 32
"""How many of the block's earlier variants of this codec are candidates."""
RING = REACH + 1
CLASS_BITS = 7.0
"""About what a class takes."""
PRECISION = 12
TOTAL = 1 << PRECISION
LOW = 1 << 15
IDLE = 7
"""What a row holds after its last sample. All cuts of this set are 0, so its lanes' states stay as they are."""
CUTS = 3 * GROUP
"""The slots at which the states 1, 2 and 3 start, each for every set."""
MOST_LEVEL = 255
RUNNERS_UP = np.array([(2, 3, 1), (2, 0, 3), (0, 3, 1), (2, 0, 1)])
"""For each commonest state, the others in the order that a class lists them."""
HAS_REST = 4
"""In the first number of a class: more than two states occur."""
FOURTH_CONTEXT = 3072
"""For what the last level of a class has beyond 3."""


class History(NamedTuple):
    states: Bytes
    """RING padded rows, and one of zeros that stands for no neighbour."""
    counts: Ints
    """For each row, how many samples have each state."""
    cuts: Array
    """Of the variant in hand."""
    lanes: Array
    """The rANS states."""


class Planned(NamedTuple):
    """What the encoder keeps of each of a block's variants, since rANS codes the last one first."""

    rows: Ints
    distances: Ints
    cuts: Array
    joint: Ints
    """Of the variant in hand: for each set, how many have each state."""


def new_history(samples: int) -> History:
    states = np.full((RING + 1, samples + PAD), IDLE, np.uint8)
    states[RING, :samples] = 0
    counts = np.zeros((RING + 1, 4), np.int64)
    counts[RING, 0] = samples
    return History(states, counts, np.zeros(CUTS, np.int32), np.empty(LANES, np.int32))


def new_planned(rows: int) -> Planned:
    cuts = np.zeros((rows, CUTS), np.int32)
    return Planned(np.empty(rows, np.int64), np.empty(rows, np.int64), cuts, np.empty(16, np.int64))


@inline
def slot_of(age: int, distance: int) -> int:
    """The history's row for the variant `distance` before the one that has `age` earlier ones."""
    return (age - distance) % RING if distance else RING


@helper
def _count_joint(history: History, planned: Planned, planes: Ints, age: int, distance: int) -> None:
    """Fill `planned.joint` for the variant that has `age` earlier ones, whose row and counts are noted."""
    joint = planned.joint
    own = planes[planned.rows[age]]
    other = planes[planned.rows[age - distance]]
    fill(joint, 0, 16, 0)
    for word in range(own.shape[1] if distance else 0):
        a = own[0, word]
        b = own[1, word]
        c = other[0, word]
        d = other[1, word]
        for theirs, members in enumerate((c & ~d, d & ~c, c & d)):
            joint[4 * theirs + 5] += count_ones(members & a & ~b)
            joint[4 * theirs + 6] += count_ones(members & b & ~a)
            joint[4 * theirs + 7] += count_ones(members & a & b)
    for state in range(1, 4):
        joint[state] = history.counts[age % RING, state] - joint[4 + state] - joint[8 + state] - joint[12 + state]
    for theirs in range(4):
        size = history.counts[slot_of(age, distance), theirs]
        joint[4 * theirs] = size - joint[4 * theirs + 1] - joint[4 * theirs + 2] - joint[4 * theirs + 3]


@inline
def propose(history: History, planned: Planned, age: int, row: int, counts: Ints) -> None:
    """Make variant `row`, which has so many of each state, the one in hand."""
    planned.rows[age] = row
    for state in range(4):
        history.counts[age % RING, state] = counts[state]


@helper
def best_neighbour(history: History, planned: Planned, planes: Ints, age: int, logs: Array) -> float:
    """Note the distance to the best earlier variant, or 0 for none. Returns about the bits that the states then take.

    `logs[k]` is k * log2(k).
    """
    least = math.inf
    for distance in range(min(age, REACH) + 1):
        _count_joint(history, planned, planes, age, distance)
        bits = 1.5 * bit_length(distance)
        for theirs in range(4):
            size = history.counts[slot_of(age, distance), theirs]
            bits += logs[size] + (CLASS_BITS if size else 0.0)
            for state in range(4):
                bits -= logs[planned.joint[4 * theirs + state]]
        if bits < least:
            planned.distances[age] = distance
            least = bits
    return least


@inline
def _weight(level: int) -> int:
    """The count that a level stands for. On a square-root scale, equal steps are equally hard to tell apart."""
    return level * (3 * level - 1) >> 1


@inline
def _level(count: int) -> int:
    return round(math.sqrt(count / 1.5) + 1 / 6)


@inline
def _first_context(previous: int, size: int, distance: int, group: int) -> int:
    """For the first number of a class. `previous` is that of the set before."""
    summary = (previous & 3) << 2 | min(previous >> 4, 3)
    return summary << 7 | min(bit_length(size), 15) << 3 | (distance > 0) << 2 | group


@inline
def _rest_context(first: int, size: int) -> int:
    return 2048 + (min(first >> 3, 31) << 5 | min(bit_length(size) >> 1, 7) << 2 | first & 3)


@inline
def _set_cuts(cuts: Array, group: int, size: int, commonest: int, levels: tuple[int, int, int]) -> None:
    """Share the slots out among a set's states."""
    second = _weight(levels[0])
    third = _weight(levels[1])
    fourth = _weight(levels[2])
    scale = divide(TOTAL << 16, max(size, second + third + fourth + max(second, third, fourth)))
    frequencies = 0  # 16 bits for each state
    left = TOTAL
    for rank, weight in enumerate((second, third, fourth)):
        frequency = max(weight * scale >> 16, min(weight, 1))
        frequencies |= frequency << 16 * RUNNERS_UP[commonest, rank]
        left -= frequency
    frequencies |= left << 16 * commonest
    cut = 0
    for state in range(3):
        cut += frequencies >> 16 * state & 0xFFFF
        cuts[GROUP * state + group] = cut


@helper
def put_classes(recorder: Record, stream: int, history: History, planned: Planned, planes: Ints, age: int) -> None:
    """Record the distance and the classes of the variant in hand, and plan its cuts."""
    distance = planned.distances[age]
    _count_joint(history, planned, planes, age, distance)
    put(recorder, stream + DISTANCE, 0, distance)
    first = 0
    for group in range(4):
        size = history.counts[slot_of(age, distance), group]
        if not size:
            continue
        counts = planned.joint[4 * group : 4 * group + 4]
        commonest = 0
        for state in range(4):
            if counts[state] > counts[commonest]:
                commonest = state
        second = _level(counts[RUNNERS_UP[commonest, 0]])
        third = _level(counts[RUNNERS_UP[commonest, 1]])
        fourth = _level(counts[RUNNERS_UP[commonest, 2]])
        context = _first_context(first, size, distance, group)
        first = second << 3 | (HAS_REST if third or fourth else 0) | commonest
        put(recorder, stream + CLASS, context, first)
        if first & HAS_REST:
            put(recorder, stream + CLASS, _rest_context(first, size), third << 2 | min(fourth, 3))
        if fourth >= 3:
            put(recorder, stream + CLASS, FOURTH_CONTEXT, fourth - 3)
        _set_cuts(planned.cuts[age], group, size, commonest, (second, third, fourth))


@helper
def _get_classes(reader: Record, stream: int, history: History, age: int) -> int:
    """Set the history's cuts, and return the distance."""
    distance = get_inline(reader, stream + DISTANCE, 0)
    require(distance <= min(age, REACH))
    sizes = history.counts[slot_of(age, distance)]
    first = 0
    for group in range(4):
        size = sizes[group]
        if not size:
            continue
        first = get_inline(reader, stream + CLASS, _first_context(first, size, distance, group))
        rest = get_inline(reader, stream + CLASS, _rest_context(first, size)) if first & HAS_REST else 0
        fourth = rest & 3
        if fourth == 3:
            fourth += get(reader, stream + CLASS, FOURTH_CONTEXT)
        require(max(first >> 3, rest >> 2, fourth) <= MOST_LEVEL)
        _set_cuts(history.cuts, group, size, first & 3, (first >> 3, rest >> 2, fourth))
    return distance


@inline
def _cuts_for(cuts: Array, sets: Any) -> tuple[Any, Any, Any]:
    return gather_few(cuts, sets), gather_few(cuts[GROUP:], sets), gather_few(cuts[2 * GROUP :], sets)


@inline
def _slots_of(cuts: tuple[Any, Any, Any], from_1: Any, from_2: Any, from_3: Any) -> tuple[Any, Any]:
    """The first slot and the frequency of each lane's state, given whether that is at least 1, 2 and 3."""
    start = select(from_2, select(from_3, cuts[2], cuts[1]), select(from_1, cuts[0], 0))
    end = select(from_2, select(from_3, TOTAL, cuts[2]), select(from_1, cuts[1], cuts[0]))
    return start, end - start


@inline
def _spread(planes: Ints, samples: int, states: Bytes) -> None:
    spread_states(planes, samples, states)
    fill(states, samples, LANES, IDLE)


@helper
def put_states(history: History, planned: Planned, planes: Ints, count: int, out: Bytes, at: int) -> int:
    """Code the states of a block's `count` variants into `out` from `at` on. Returns where they end."""
    samples = history.counts[RING, 0]
    own = history.states[0]
    used = min(samples, LANES)
    for lane in range(LANES):
        history.lanes[lane] = LOW
    state = load_lanes(history.lanes, 0)
    end = len(out)
    for age in range(count - 1, -1, -1):
        distance = planned.distances[age]
        theirs = history.states[1 if distance else RING]
        _spread(planes[planned.rows[age]], samples, own)
        if distance:
            _spread(planes[planned.rows[age - distance]], samples, theirs)
        need_room(end - 2 * samples - PAD >= at)
        for place in range((samples - 1) // LANES * LANES, -1, -LANES):
            states = load_lanes(own, place)
            cuts = _cuts_for(planned.cuts[age], load_lanes(theirs, place))
            start, frequency = _slots_of(cuts, states >= 1, states >= 2, states >= 3)
            full = state >> (31 - PRECISION) >= frequency
            end = give_words(out, end, full, state, COMPRESS)
            state = select(full, state >> 16, state)
            state = state + quotient(state, frequency) * (TOTAL - frequency) + start
    store_lanes(history.lanes, 0, state)
    for lane in range(used):
        store32(out, at + 4 * lane, history.lanes[lane])
    copy(out, at + 4 * used, out, end, len(out) - end)
    return at + 4 * used + len(out) - end


@helper
def start_lanes(history: History, data: Bytes, at: int, end: int) -> int:
    """Load a block's rANS states from `at` on, and return where its words start. A block may have none."""
    used = min(history.counts[RING, 0], LANES) if at < end else 0
    require(at + 4 * used <= end)
    for lane in range(LANES):
        history.lanes[lane] = load32(data, at + 4 * lane) if lane < used else LOW
        require(history.lanes[lane] >= LOW)
    return at + 4 * used


@helper
def get_variant(reader: Record, stream: int, history: History, age: int, words: Bytes, at: int) -> int:
    """Decode a variant's states into row `age % RING` of the history. Returns where the next word is.

    `words` ends PAD bytes after the block's last.
    """
    samples = history.counts[RING, 0]
    theirs = history.states[slot_of(age, _get_classes(reader, stream, history, age))]
    own = history.states[age % RING]
    state = load_lanes(history.lanes, 0)
    ones = higher = state & 0  # how often each lane has had at least 1; and at least 2 and 3, in 16 bits each
    for place in range(0, samples, LANES):
        sets = load_lanes(theirs, place)
        cuts = _cuts_for(history.cuts, sets)
        slot = state & (TOTAL - 1)
        from_1 = slot >= cuts[0]
        from_2 = slot >= cuts[1]
        from_3 = slot >= cuts[2]
        start, frequency = _slots_of(cuts, from_1, from_2, from_3)
        state = frequency * (state >> PRECISION) + (slot - start)
        low = state < LOW
        taken, at = take_words(words, at, low, EXPAND)
        require(at <= len(words) - PAD)
        state = select(low, state << 16 | taken, state)
        store_lanes(own, place, from_1 + from_2 + from_3 + (sets & 4))
        ones = ones + from_1
        higher = higher + from_2 + (from_3 << 16)
    store_lanes(history.lanes, 0, state)
    idle = -samples % LANES
    from_one = lane_sum(ones) - idle
    from_two = (lane_sum(higher) & 0xFFFF) - idle
    threes = (lane_sum(higher) >> 16) - idle
    for value, count in enumerate((samples - from_one, from_one - from_two, from_two - threes, threes)):
        history.counts[age % RING, value] = count
    return at
