"""Takes INFO and FORMAT keys out of the text of VCF records."""

from collections.abc import Collection

import numpy as np

from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import find
from condensin.core.arrays import Array, Bytes, padded, padded_copy
from condensin.core.interning import Words, word_number, words_of
from condensin.core.text import (
    COLON,
    DOT,
    EQUALS,
    NEWLINE,
    RETURN,
    SEMICOLON,
    TAB,
    append,
    append_byte,
    find_byte,
    nth_piece,
)
from condensin.interchange.vcf.vcf_parse import INFO, MAX_FORMAT_KEYS, SITE, SITE_END, TAIL, TAIL_END, Lines
from condensin.interchange.vcf.vcf_sites import column_span


@kernel
def _drop_info(lines: Lines, keys: Words, kept: Lines) -> None:
    """Copy the sites and tails to `kept`, less the keys."""
    text = lines.text
    to = 0
    for row in range(len(lines.spans)):
        at, end = column_span(lines, row, INFO)
        kept.spans[row, SITE] = to
        to = append(kept.text, to, text, lines.spans[row, SITE], min(at, end) - lines.spans[row, SITE])
        first = to
        while at < end:
            stop = find_byte(text, at, end, SEMICOLON)
            if word_number(keys, text, at, find_byte(text, at, stop, EQUALS) - at, False) < 0:
                if to > first:
                    to = append_byte(kept.text, to, SEMICOLON)
                to = append(kept.text, to, text, at, stop - at)
            at = stop + 1
        if to == first:
            to = append_byte(kept.text, to, DOT)
        kept.spans[row, SITE_END] = to
        kept.spans[row, TAIL] = to
        to = append(kept.text, to, text, lines.spans[row, TAIL], lines.spans[row, TAIL_END] - lines.spans[row, TAIL])
        kept.spans[row, TAIL_END] = to


def drop_info(lines: Lines, keys: Collection[bytes]) -> Lines:
    kept = Lines(padded(np.diff(lines.spans)[:, ::2].sum() + len(lines.spans)), np.zeros_like(lines.spans))
    _drop_info(lines, words_of(list(keys)), kept)
    return kept


@helper
def _append_kept(out: Bytes, to: int, text: Bytes, at: int, end: int, is_kept: Array) -> int:
    """A FORMAT or a cell, less the values at some places. If nothing is left, that is a dot."""
    place = 0
    count = 0
    while at <= end:
        stop = find_byte(text, at, end, COLON)
        if is_kept[min(place, len(is_kept) - 1)]:
            if count:
                to = append_byte(out, to, COLON)
            to = append(out, to, text, at, stop - at)
            count += 1
        at = stop + 1
        place += 1
    return to if count else append_byte(out, to, DOT)


@kernel
def _drop_format(text: Bytes, size: int, keys: Words, is_kept: Array, out: Bytes) -> int:
    """Copy whole lines to `out`, less the keys and their values, and return the size. `is_kept` is to work in."""
    at = 0
    to = 0
    while at < size:
        line_end = find(text, at, size, NEWLINE)
        end = line_end - 1 if text[line_end - 1] == RETURN else line_end
        site_end = nth_piece(text, at, end, TAB, INFO)[1]
        to = append(out, to, text, at, site_end - at)
        at = site_end + 1
        format_end = find_byte(text, at, end, TAB)
        for place in range(len(is_kept)):
            stop = find_byte(text, at, format_end, COLON)
            is_kept[place] = at <= format_end and word_number(keys, text, at, stop - at, False) < 0
            at = stop + 1
        at = site_end + 1
        while at <= end:
            stop = find_byte(text, at, end, TAB)
            to = append_byte(out, to, TAB)
            to = _append_kept(out, to, text, at, stop, is_kept)
            at = stop + 1
        to = append(out, to, text, end, line_end + 1 - end)
        at = line_end + 1
    return to


def drop_format(text: Bytes, keys: Collection[bytes]) -> Bytes:
    out = padded(2 * len(text))
    return out[: _drop_format(padded_copy(text), len(text), words_of(list(keys)), np.zeros(MAX_FORMAT_KEYS, bool), out)]
