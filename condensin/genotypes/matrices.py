"""Turns decoded states and exceptions into alleles, phases, dosages and counts."""

import numpy as np

from condensin.codecs.calls.calls import (
    ABSENT,
    BAR_MARK,
    EXPLICIT,
    HAPLOID,
    NO_CALLS,
    PHASED,
    States,
    allele_of,
)
from condensin.compiling.kernels import inline, kernel
from condensin.core.arrays import Array, Ints, Record
from condensin.genotypes.tile_reading import Decoded
from condensin.interchange.vcf.vcf_parse import SPELLINGS

MISSING_ALLELE = -1
PADDING = -2


def _pair(call: str) -> list[int]:
    """The two alleles of a call such as "0|1" or "."."""
    alleles = [MISSING_ALLELE if allele == "." else int(allele) for allele in call[::2]]
    return alleles + [PADDING] * (2 - len(alleles))


PAIRS = np.array([[_pair(call) for call in calls] for calls in (*SPELLINGS.values(), (".",) * 4)], np.int8)
"""For each style and state, its two alleles."""


@kernel
def fill_alleles(states: States, out: Array) -> None:
    """`out` is (rows, columns, ploidy)."""
    ploidy = out.shape[2]
    for row in range(len(states.styles)):
        pairs = PAIRS[states.styles[row]]
        line = out[row]
        for column in range(len(line)):
            for place in range(ploidy):
                line[column, place] = pairs[states.matrix[row, column] & 3, place] if place < 2 else PADDING
    for k in range(len(states.exceptions)):
        call = states.exceptions[k]
        state = states.matrix[call.row, call.sample]
        for place in range(ploidy):
            if place < call.count:
                allele = allele_of(states.alleles[call.first + place], place, call.count, state)
            elif place == 0:
                allele = MISSING_ALLELE
            else:
                allele = PADDING
            out[call.row, call.sample, place] = allele


@kernel
def fill_phases(states: States, out: Array) -> None:
    """A call is phased if it has a mark, and every mark is a bar."""
    for row in range(len(out)):
        for column in range(out.shape[1]):
            out[row, column] = states.styles[row] == PHASED
    for k in range(len(states.exceptions)):
        call = states.exceptions[k]
        marks = 0
        for place in range(call.count):
            marks |= states.alleles[call.first + place] & 3
        out[call.row, call.sample] = marks == BAR_MARK


@inline
def _further_dosage(call: Record, alleles: Array) -> int:
    """The copies that a call has beyond what its state counts, or -1 if an allele is missing."""
    further = 0
    for place in range(call.count):
        if alleles[call.first + place] >> 2 == ABSENT:
            return -1
        further += place >= 2 and alleles[call.first + place] >> 2 > EXPLICIT
    return further if call.count else -1


@kernel
def further_dosages(exceptions: Array, alleles: Array, out: Ints) -> None:
    """For each exception, the copies that it has beyond what its state counts, or -1 if it is missing."""
    for k in range(len(exceptions)):
        out[k] = _further_dosage(exceptions[k], alleles)


@kernel
def mend_dosages(exceptions: Array, alleles: Array, matrix: Array) -> None:
    """Correct a matrix of dosages, which was filled from the states, at each exception."""
    for k in range(len(exceptions)):
        call = exceptions[k]
        further = _further_dosage(exceptions[k], alleles)
        matrix[call.row, call.sample] = -1 if further < 0 else min(matrix[call.row, call.sample] + further, 127)


@inline
def _ploidy_of(style: int) -> int:
    if style == NO_CALLS:
        return 0
    return 1 if style == HAPLOID else 2


@kernel
def add_allele_counts(found: Decoded, samples: int, counts: Ints) -> None:
    """`counts` is (rows, 2): the called alleles, and those of them that the states count as not reference."""
    for row in range(len(found.styles)):
        ploidy = _ploidy_of(found.styles[row])
        counts[row, 0] += ploidy * samples
        for k in range(found.entry_bounds[row], found.entry_bounds[row + 1]):
            amount = found.entry_amounts[k]
            counts[row, 0] -= ploidy if amount < 0 else 0
            counts[row, 1] += max(amount, 0)
    for k in range(len(found.exceptions)):
        call = found.exceptions[k]
        counts[call.row, 0] -= 1 if found.styles[call.row] == HAPLOID else 2
        for place in range(call.count):
            code = found.alleles[call.first + place] >> 2
            counts[call.row, 0] += code != ABSENT
            counts[call.row, 1] += place >= 2 and code > EXPLICIT


def further_alleles(found: Decoded) -> tuple[Ints, Ints]:
    """The row and the number of each allele above 1."""
    numbers = (found.alleles.astype(np.int64) >> 2) - EXPLICIT
    rows = np.repeat(found.exceptions["row"], found.exceptions["count"])
    is_further = numbers > 1
    return rows[is_further].astype(np.int64), numbers[is_further]
