"""Decodes format 1.0's form of a variant given a similar earlier one.

The samples are split by their state at the earlier variant. Each of the four sets has a class, and is then coded four
states to a symbol, in the context of that class.
"""

from condensin.codecs.bases.nucleotides import UNPACKED
from condensin.codecs.calls.neighbour import CLASS, DISTANCE, REACH, RING, STATES, History, slot_of
from condensin.codecs.entropy.stream_decoder import get
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, fill, store32
from condensin.core.arrays import Bytes, Record
from condensin.core.guards import require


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
def get_variant(reader: Record, stream: int, history: History, age: int, sets: Bytes) -> None:
    """Decode a variant's states into row `age % RING` of the history. `sets` has room for four rows."""
    samples = history.counts[RING, 0]
    stride = history.states.shape[1]
    distance = get(reader, stream + DISTANCE, 0)
    require(distance <= min(age, REACH))
    own = history.states[age % RING]
    theirs = history.states[slot_of(age, distance)]
    first = 0
    for group in range(4):
        size = history.counts[slot_of(age, distance), group]
        if not size:
            continue
        first = get(reader, stream + CLASS, _first_context(first, size, distance, group)) & 63
        second = get(reader, stream + CLASS, _second_context(first, size)) & 63
        if _is_mixed(first, second):
            for at in range(group * stride, group * stride + size, 4):
                store32(sets, at, UNPACKED[get(reader, stream + STATES, first << 6 | second) & 255])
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
