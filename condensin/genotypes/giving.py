"""Hands a decoded variant to a target (see `codecs.calls.calls`), straight from its list or its runs."""

from condensin.codecs.calls import pbwt
from condensin.codecs.calls.calls import (
    ENTRIES,
    ORDERED,
    STATES,
    Room,
    give_all,
    give_haplotypes,
    give_one,
    give_states,
)
from condensin.codecs.calls.pbwt import Ordering
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import fill
from condensin.compiling.vectors import select
from condensin.core.arrays import Array, Bytes, Record

OWN_STATES = int.from_bytes(bytes([0, 1, 2, 3]), "little")
ORDERED_DOSAGES = int.from_bytes(bytes([0, 1, 1, 2]), "little")
UNORDERED_DOSAGES = int.from_bytes(bytes([0, 255, 1, 2]), "little")


@inline
def state_values(mode: int, style: int) -> int:
    """What each state stands for, a byte each. A missing call's dosage is -1."""
    if mode == STATES:
        return OWN_STATES
    return ORDERED_DOSAGES if style <= ORDERED else UNORDERED_DOSAGES


@helper
def give_list(target: Record, room: Room, common: int, listed: Array, states: Bytes) -> None:
    """A row with the state `common`, but for those listed as sample * 4 + state. `states` is scratch."""
    if target.mode == ENTRIES and common:
        fill(states, 0, target.width, common)
        for k in range(len(listed)):
            states[listed[k] >> 2] = listed[k] & 3
        give_states(target, room, states)
        return
    give_all(target, room, common)
    for k in range(len(listed)):
        give_one(target, room, listed[k] >> 2, listed[k] & 3)


@helper
def give_runs(target: Record, room: Room, ordering: Ordering, count: int, common: int) -> None:
    """A row with the state `common`, but for the haplotypes in the ordering's first `count` runs.

    Those have been listed.
    """
    order = ordering.order[: len(ordering.ranks)]
    runs = ordering.runs
    if target.mode == ENTRIES and common:  # the alternate alleles lie between the runs
        for run in range(count + 1):
            start = runs[2 * run - 1] if run else 0
            end = runs[2 * run] if run < count else len(order)
            give_haplotypes(target, room, order[start:end], 1)
        return
    give_all(target, room, common)
    give_haplotypes(target, room, ordering.carriers[: ordering.before[count]], -1 if common else 1)


@inline
def follow_runs(
    target: Record, room: Room, ordering: Ordering, count: int, common: int, moves: bool, is_wanted: bool
) -> None:
    """`give_runs` for a few samples, whose places are kept up to date through unwanted variants too."""
    for k in range(len(room.wanted)):
        state = common
        for side in range(2):
            haplotype = 2 * room.wanted[k] + side
            is_carrier, rank = pbwt.follow_rank(ordering, count, ordering.ranks[haplotype])
            state ^= is_carrier << side
            # Branch-free, since which variants move their carriers is unpredictable.
            ordering.ranks[haplotype] = select(moves, rank, ordering.ranks[haplotype])
        if is_wanted and (state or target.mode != ENTRIES):
            give_one(target, room, room.wanted[k], state)
