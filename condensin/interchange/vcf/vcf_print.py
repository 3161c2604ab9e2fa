"""Prints VCF records from their lines, their calls and, if they have any, their cells as text."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import BAR_MARK, HAPLOID, NO_CALLS, SLASH_MARK, States, allele_of
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import store32, trailing_zeros
from condensin.compiling.vectors import LANES, copy_chunk, equal_mask
from condensin.core.arrays import Array, Bytes, Ints, Record, padded
from condensin.core.text import DOT, NEWLINE, RETURN, SLASH, TAB, append, append_byte, append_number, letters
from condensin.interchange.vcf.vcf_parse import BAR, SITE, SITE_END, SPELLINGS, TAIL, TAIL_END, Lines

WORDS = np.array([[int.from_bytes(f"\t{call}".encode(), "little") for call in calls] for calls in SPELLINGS.values()])
"""For each style and state, a tab and the call."""
RUNS = letters(b"".join(f"\t{calls[0]}".encode().ljust(4) * 8 for calls in SPELLINGS.values()))
ALLELE_SIZE = 7
"""The most bytes of an allele and its mark."""


class CellText(NamedTuple):
    text: Bytes
    formats: Ints
    """(rows, 2): the bounds of each FORMAT."""
    cells: Array
    """(rows, samples, 2): the bounds of what follows each call. If that is nothing throughout, it has no samples."""


@helper
def append_exception(out: Bytes, at: int, call: Record, alleles: Array, state: int) -> int:
    for place in range(call.count):
        entry = alleles[call.first + place]
        if entry & 3 in (SLASH_MARK, BAR_MARK):
            at = append_byte(out, at, BAR if entry & 3 == BAR_MARK else SLASH)
        allele = allele_of(entry, place, call.count, state)
        at = append_byte(out, at, DOT) if allele < 0 else append_number(out, at, allele)
    return at


@inline
def append_plain_call(out: Bytes, at: int, style: int, state: int) -> int:
    if style == NO_CALLS:
        return at
    store32(out, at, WORDS[style, state & 3] >> 8)
    return at + 1 if style == HAPLOID else at + 3


@inline
def append_tail(out: Bytes, at: int, lines: Lines, row: int, is_exact: bool) -> int:
    """Unless `is_exact`, that is just a line end."""
    start = lines.spans[row, TAIL]
    end = lines.spans[row, TAIL_END]
    if is_exact:
        return append(out, at, lines.text, start, end - start)
    if start < end and lines.text[start] == RETURN:
        at = append_byte(out, at, RETURN)
    return append_byte(out, at, NEWLINE)


@helper
def _append_regular(out: Bytes, at: int, states: Bytes, style: int) -> int:
    """Diploid calls and nothing else: 32 reference calls at a time, and then the others over them."""
    for first in range(0, len(states) - LANES + 1, LANES):
        for k in range(4):
            copy_chunk(out, at + 4 * first + LANES * k, RUNS, LANES * style)
        others = ~equal_mask(states, first, 0) & 0xFFFFFFFF
        while others:
            sample = first + trailing_zeros(others)
            store32(out, at + 4 * sample, WORDS[style, states[sample] & 3])
            others &= others - 1
    for sample in range(len(states) & -LANES, len(states)):
        store32(out, at + 4 * sample, WORDS[style, states[sample] & 3])
    return at + 4 * len(states)


@inline
def _is_listed(exceptions: Array, listed: int, row: int) -> bool:
    return listed < len(exceptions) and exceptions[listed].row == row


@kernel
def _print(lines: Lines, states: States, cells: CellText, is_exact: bool, out: Bytes) -> int:
    """Print every record, and return the size."""
    at = 0
    listed = 0
    has_cells = cells.cells.shape[1] > 0
    for row in range(len(lines.spans)):
        span = lines.spans[row]
        style = states.styles[row]
        line = states.matrix[row]
        at = append(out, at, lines.text, span[SITE], span[SITE_END] - span[SITE])
        if len(line):
            at = append_byte(out, at, TAB)
            at = append(out, at, cells.text, cells.formats[row, 0], cells.formats[row, 1] - cells.formats[row, 0])
        if style < HAPLOID and not has_cells and not _is_listed(states.exceptions, listed, row):
            at = _append_regular(out, at, line, style)
        else:
            for sample in range(len(line)):
                at = append_byte(out, at, TAB)
                if _is_listed(states.exceptions, listed, row) and states.exceptions[listed].sample == sample:
                    at = append_exception(out, at, states.exceptions[listed], states.alleles, line[sample])
                    listed += 1
                else:
                    at = append_plain_call(out, at, style, line[sample])
                if has_cells:
                    start = cells.cells[row, sample, 0]
                    at = append(out, at, cells.text, start, cells.cells[row, sample, 1] - start)
        at = append_tail(out, at, lines, row, is_exact)
    return at


def print_records(lines: Lines, states: States, cells: CellText, is_exact: bool) -> Bytes:
    """`is_exact` keeps each record's tail. Otherwise each ends with just a line end."""
    size = np.diff(lines.spans)[:, ::2].sum() + 4 * len(lines.spans)
    size += 4 * states.matrix.size + ALLELE_SIZE * len(states.alleles)
    size += np.diff(cells.formats).sum() + np.diff(cells.cells).sum(dtype=np.int64)
    out = padded(size)
    return out[: _print(lines, states, cells, is_exact, out)]
