"""Genotype calls as two-bit states, which every genotype codec reads and writes.

A variant has a *style*, and each sample a state: bit A is 1 and bit B is 2.

    style      0     1     2     3
    PHASED     0|0   1|0   0|1   1|1
    ORDERED    0/0   1/0   0/1   1/1
    UNPHASED   0/0   ./.   0/1   1/1
    SWAPPED    0/0   ./.   1/0   1/1
    HAPLOID    0     .     1

Any other call is an *exception*, which lists its alleles. Its state still counts the non-reference ones among its first
two, so that it takes part in the prediction of its neighbours.
"""

from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import count_ones, fill
from condensin.compiling.vectors import LANES, spread_bits, translate_states
from condensin.core.arrays import Array, Bytes, Ints, Record, struct
from condensin.core.guards import need_room

PHASED, ORDERED, UNPHASED, SWAPPED, HAPLOID, NO_CALLS = range(6)
REFERENCE, MISSING, HETEROZYGOUS, HOMOZYGOUS = range(4)
"""The states of the unordered styles. In the ordered ones, 1 is heterozygous too."""
TILE_SAMPLES = 1 << 15
# An exception's allele is a code above two bits for the mark before it.
NO_MARK, SLASH_MARK, BAR_MARK = range(3)
BY_STATE, ABSENT, EXPLICIT = range(3)
"""BY_STATE is 0 or 1, as the state says. ABSENT is a dot. EXPLICIT + k is allele k."""
MAX_ALLELE = 32766
MAX_PLOIDY = 255
EXCEPTION = struct("row sample first count", np.int32)


class Calls(NamedTuple):
    """Some variants' calls on their way in."""

    styles: Bytes
    planes: Ints
    """(variants, 2, words): the A bits and the B bits, 64 samples to a word."""
    exceptions: Array
    """In order of row and sample. `first` and `count` place its alleles."""
    alleles: Array


class States(NamedTuple):
    """Calls on their way out."""

    styles: Bytes
    matrix: Array
    """(rows, columns) of states, in a padded buffer."""
    exceptions: Array
    """In order of row and column."""
    alleles: Array


@inline
def state_at(planes: Ints, sample: int) -> int:
    return (planes[0, sample >> 6] >> (sample & 63) & 1) | (planes[1, sample >> 6] >> (sample & 63) & 1) << 1


@inline
def state_word(planes: Ints, word: int, state: int, samples: int) -> int:
    """A bit for each of a word's samples that has this state."""
    inside = -1 if samples - 64 * word >= 64 else (1 << (samples - 64 * word)) - 1
    return (planes[0, word] ^ ((state & 1) - 1)) & (planes[1, word] ^ ((state >> 1) - 1)) & inside


@helper
def count_states(planes: Ints, samples: int, counts: Ints) -> None:
    """Fill `counts` with how many samples have each of the four states."""
    a = 0
    b = 0
    both = 0
    for word in range((samples + 63) >> 6):
        a = a + count_ones(planes[0, word])
        b = b + count_ones(planes[1, word])
        both += count_ones(planes[0, word] & planes[1, word])
    counts[0] = samples - a - b + both
    counts[1] = a - both
    counts[2] = b - both
    counts[3] = both


@helper
def spread_states(planes: Ints, samples: int, states: Bytes) -> None:
    """One state to a byte, in a padded array."""
    for at in range(0, samples, LANES):
        spread_bits(states, at, planes[0, at >> 6] >> (at & 63), planes[1, at >> 6] >> (at & 63))


@inline
def allele_of(entry: int, place: int, ploidy: int, state: int) -> int:
    """An exception's allele, or -1."""
    code = entry >> 2
    if code != BY_STATE:
        return code - EXPLICIT
    if place or ploidy == 1:
        return state >> 1 & 1
    return state & 1


# Decoders hand each wanted variant to a *target*, in whatever form they have it.
STATES, DOSAGES, ENTRIES = range(3)
"""A target fills a matrix with states or with dosages, or lists the calls that aren't plainly reference."""
TARGET = struct("mode has_slots width stride column at used values")
"""Without slots, the tile's samples are the `width` columns from `column` on. `at` is where the current row starts in
the matrix, `used` counts the entries, and `values` has a byte for each state."""


class Room(NamedTuple):
    """The arrays of a target."""

    matrix: Bytes
    slots: Array
    """For each sample of the tile its column, or -1."""
    wanted: Array
    """The samples that have a column."""
    columns: Array
    amounts: Array
    """With `columns`, the entries. A call may have two, which add up. -1 is a missing call."""


@inline
def value_of(target: Record, state: int) -> int:
    return target.values >> 8 * state & 255


@inline
def _column(target: Record, room: Room, sample: int) -> int:
    return room.slots[sample] if target.has_slots else target.column + sample


@inline
def _enter(target: Record, room: Room, column: int, amount: int) -> None:
    need_room(target.used < len(room.columns))
    room.columns[target.used] = column
    room.amounts[target.used] = amount
    target.used += 1


@helper
def give_all(target: Record, room: Room, state: int) -> None:
    """Start a row with one state for every sample. For ENTRIES it must be REFERENCE."""
    if target.mode != ENTRIES and target.has_slots:
        for k in range(len(room.wanted)):
            room.matrix[target.at + room.slots[room.wanted[k]]] = value_of(target, state)
    elif target.mode != ENTRIES:
        fill(room.matrix, target.at + target.column, target.width, value_of(target, state))


@inline
def give_one(target: Record, room: Room, sample: int, state: int) -> None:
    """Set one sample's state in the current row, if the sample is wanted."""
    column = _column(target, room, sample)
    if column >= 0 and target.mode == ENTRIES:
        _enter(target, room, column, value_of(target, state))
    elif column >= 0:
        room.matrix[target.at + column] = value_of(target, state)


@helper
def give_haplotypes(target: Record, room: Room, haplotypes: Array, sign: int) -> None:
    """Add (or with sign -1, remove) an alternate allele on each of these haplotypes, which are 2 * sample + 0 or 1."""
    shift = 1 if target.mode == STATES else 0
    row = room.matrix[target.at + target.column :]
    if target.mode == DOSAGES and not target.has_slots:
        for k in range(len(haplotypes)):
            row[haplotypes[k] >> 1] += sign
        return
    if target.mode == STATES and not target.has_slots:
        for k in range(len(haplotypes)):
            row[haplotypes[k] >> 1] += sign << (haplotypes[k] & 1)
        return
    for k in range(len(haplotypes)):
        column = _column(target, room, haplotypes[k] >> 1)
        if column >= 0 and target.mode == ENTRIES:
            _enter(target, room, column, 1)
        elif column >= 0:
            room.matrix[target.at + column] += sign << (haplotypes[k] & shift)


@helper
def give_states(target: Record, room: Room, states: Bytes) -> None:
    """A whole row, from a padded array with a state for each sample."""
    if target.has_slots:
        for k in range(len(room.wanted)):
            if states[room.wanted[k]] or target.mode != ENTRIES:
                give_one(target, room, room.wanted[k], states[room.wanted[k]])
    elif target.mode == ENTRIES:
        for sample in range(target.width):
            if states[sample]:
                give_one(target, room, sample, states[sample])
    elif target.width < LANES:
        for sample in range(target.width):
            room.matrix[target.at + target.column + sample] = value_of(target, states[sample])
    else:
        for first in range(0, target.width, LANES):
            sample = min(first, target.width - LANES)  # the next row may be another thread's
            translate_states(room.matrix, target.at + target.column + sample, states, sample, target.values)
