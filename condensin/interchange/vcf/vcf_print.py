"""Prints VCF records from their lines, calls and cells."""

from typing import Any

import numpy as np

from condensin.codecs.calls.calls import BAR_MARK, HAPLOID, NO_CALLS, SLASH_MARK, allele_of
from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import store32, trailing_zeros
from condensin.compiling.vectors import LANES, copy_chunk, equal_mask
from condensin.core.arrays import Array, Bytes, Record, padded
from condensin.core.text import DOT, NEWLINE, RETURN, SLASH, TAB, append, append_byte, append_number, letters
from condensin.interchange.vcf.vcf_parse import BAR, SITE, SITE_END, SPELLINGS, TAIL, TAIL_END, Lines

WORDS = np.array([[int.from_bytes(f"\t{call}".encode(), "little") for call in calls] for calls in SPELLINGS.values()])
"""For each style and state, a tab and the call."""
RUNS = letters(b"".join(f"\t{calls[0]}".encode().ljust(4) * 8 for calls in SPELLINGS.values()))


@helper
def _append_exception(out: Bytes, at: int, call: Record, alleles: Array, state: int) -> int:
    for place in range(call.count):
        entry = alleles[call.first + place]
        if entry & 3 in (SLASH_MARK, BAR_MARK):
            at = append_byte(out, at, BAR if entry & 3 == BAR_MARK else SLASH)
        allele = allele_of(entry, place, call.count, state)
        at = append_byte(out, at, DOT) if allele < 0 else append_number(out, at, allele)
    return at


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


@kernel
def _print(lines: Lines, states: Any, cells: Any, is_exact: bool, out: Bytes) -> int:
    at = 0
    listed = 0
    samples = states.matrix.shape[1]
    has_cells = cells.cells.shape[1] > 0
    for row in range(len(lines.spans)):
        span = lines.spans[row]
        style = states.styles[row]
        line = states.matrix[row]
        at = append(out, at, lines.text, span[SITE], span[SITE_END] - span[SITE])
        if samples:
            at = append(
                out,
                append_byte(out, at, TAB),
                cells.text,
                cells.formats[row, 0],
                cells.formats[row, 1] - cells.formats[row, 0],
            )
        is_regular = style < HAPLOID and not has_cells
        if is_regular and (listed == len(states.exceptions) or states.exceptions[listed].row != row):
            at = _append_regular(out, at, line, style)
        else:
            for sample in range(samples):
                if (
                    listed < len(states.exceptions)
                    and states.exceptions[listed].row == row
                    and states.exceptions[listed].sample == sample
                ):
                    at = _append_exception(
                        out, append_byte(out, at, TAB), states.exceptions[listed], states.alleles, line[sample]
                    )
                    listed += 1
                else:
                    store32(out, at, TAB if style == NO_CALLS else WORDS[style, line[sample] & 3])
                    at += 1 if style == NO_CALLS else 2 if style == HAPLOID else 4
                if has_cells:
                    at = append(
                        out,
                        at,
                        cells.text,
                        cells.cells[row, sample, 0],
                        cells.cells[row, sample, 1] - cells.cells[row, sample, 0],
                    )
        if is_exact:
            at = append(out, at, lines.text, span[TAIL], span[TAIL_END] - span[TAIL])
        else:
            at = append_byte(
                out,
                append_byte(out, at, RETURN) - (span[TAIL] == span[TAIL_END] or lines.text[span[TAIL]] != RETURN),
                NEWLINE,
            )
    return at


def print_records(lines: Lines, states: Any, cells: Any, is_exact: bool) -> Bytes:
    """`is_exact` keeps each record's tail. Otherwise each ends with just a line end.

    `states` has `styles`, `matrix`, `exceptions` and `alleles`. `cells` has `text`, `formats` and `cells`.
    """
    size = np.diff(lines.spans)[:, ::2].sum() + 4 * states.matrix.size + 7 * len(states.alleles) + 4 * len(lines.spans)
    out = padded(size + np.diff(cells.formats).sum() + np.diff(cells.cells).sum(dtype=np.int64))
    return out[: _print(lines, states, cells, is_exact, out)]
