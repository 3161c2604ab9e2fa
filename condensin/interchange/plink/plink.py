"""PLINK's `.bim`, `.map`, `.fam` and `.bed` files.

A marker's line becomes the first eight columns of a VCF record, with A2 as REF, A1 as ALT and the genetic position as
INFO/CM. Its tail is a template for the line: all of its bytes, with a byte from 1 to 6 in place of each word.
"""

import codecs

import numpy as np

from condensin.codecs.calls.calls import EXCEPTION, UNPHASED, Calls
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import find, load32
from condensin.core.arrays import PAD, Array, Bytes, Ints, padded
from condensin.core.errors import InputError
from condensin.core.text import COMMA, DOT, NEWLINE, SPACE, TAB, ZERO, append, append_byte, find_byte, letters
from condensin.interchange.vcf.vcf_header import check_sample_count
from condensin.interchange.vcf.vcf_parse import (
    ALT,
    CHROM,
    HASH,
    ID,
    INFO,
    POS,
    REF,
    SITE,
    SITE_END,
    TAIL,
    TAIL_END,
    LineError,
    Lines,
)
from condensin.interchange.vcf.vcf_sites import column_span, find_info

BED_MAGIC = b"\x6c\x1b"
WORD_COLUMNS = (CHROM, ID, INFO, POS, ALT, REF)
"""The VCF column of each word of a `.bim` line."""
FILLING = letters(b"\t.\t.\tCM=".ljust(40))
CM_AT = 5
BIM_TEMPLATE = b"\1\t\2\t\3\t\4\t\5\t\6\n"
MAP_TEMPLATE = b"\1\t\2\t\3\t\4\n"
BOM = int.from_bytes(codecs.BOM_UTF8, "little")
BED_STATES = np.array([3, 1, 2, 0], np.uint8)
"""The state of each code of a `.bed`, and the code of each state."""
_UNPACKED = BED_STATES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
NIBBLES = np.stack([((_UNPACKED >> side & 1) << np.arange(4)).sum(axis=1) for side in (0, 1)])
"""For each byte of a `.bed`, its four A bits and its four B bits."""
UNKNOWN_BASE = ord("N")


def subject_rows(text: bytes, name: str) -> list[list[bytes]]:
    """The words of each subject's line."""
    rows = []
    data = np.frombuffer(text, np.uint8)
    firsts = data[1:][data[:-1] == NEWLINE]
    least = int(np.count_nonzero((firsts > SPACE) & (firsts != ord("#"))))
    check_sample_count(least + (text[:1].isalnum()), name)  # before the rows take gigabytes
    for number, line in enumerate(text.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        words = line.split()
        if words and not words[0].startswith(b"#"):
            if len(words) < 6:
                raise InputError(
                    f"{name}, line {number}: a subject needs 6 columns, separated by spaces or tabs, "
                    f"and this has {len(words)}"
                )
            rows.append(words)
    check_sample_count(len(rows), name)
    return rows


@inline
def skip_blanks(text: Bytes, at: int, end: int) -> int:
    while at < end and text[at] <= SPACE:
        at += 1
    return at


@inline
def word_end(text: Bytes, at: int, end: int) -> int:
    while at < end and text[at] > SPACE:
        at += 1
    return at


@inline
def _first_word(text: Bytes, at: int, end: int) -> int:
    """Where a marker's first word starts, or `end` if the line is blank or a comment."""
    at = skip_blanks(text, at + 3 * (load32(text, at) & 0xFFFFFF == BOM), end)
    return end if at >= end or text[at] == HASH else at


@kernel
def marker_starts(text: Bytes, size: int, starts: Ints) -> int:
    """Where each marker's line starts. Other lines go with the marker before them, or with the first."""
    count = 0
    at = 0
    while at < size:
        end = find(text, at, size, NEWLINE)
        if _first_word(text, at, end) < end:
            starts[count] = at if count else 0
            count = count + 1
        at = end + 1
    return count


@kernel
def _parse_markers(text: Bytes, starts: Ints, most: int, words: Ints, lines: Lines) -> tuple[int, int]:
    out = lines.text
    to = 0
    for row in range(len(starts) - 1):
        start = starts[row]
        stop = starts[row + 1]
        at = start
        end = start - 1
        count = 0
        while at >= end:
            at = end + 1
            end = find(text, end + 1, stop, NEWLINE)
            at = _first_word(text, at, end)
        while at < end and count <= most:
            words[count, 0] = at
            words[count, 1] = word_end(text, at, end)
            at = skip_blanks(text, words[count, 1], end)
            count = count + 1
        if not most - 1 <= count <= most + (most == 6):
            return row, count
        has_distance = count >= most
        count = min(count, most)
        lines.spans[row, TAIL] = to
        at = start
        for word in range(count + 1):
            for k in range(at, words[word, 0] if word < count else stop):
                if text[k] <= len(WORD_COLUMNS):
                    return row, -1
                to = append_byte(out, to, text[k])
            if word < count:
                to = append_byte(out, to, 1 + word + (word >= 2 and not has_distance))
                at = words[word, 1]
        lines.spans[row, TAIL_END] = lines.spans[row, SITE] = to
        for word in (0, 3, 1, 5, 4):
            place = word - (word > 2 and not has_distance)
            to = append_byte(out, to, TAB) if word else to
            to = (
                append(out, to, text, words[place, 0], words[place, 1] - words[place, 0])
                if place < count
                else append_byte(out, to, ZERO)
            )
        to = append(out, to, FILLING, 0, CM_AT + 3)
        to = (
            append(out, to, text, words[2, 0], words[2, 1] - words[2, 0])
            if has_distance
            else append_byte(out, to, ZERO)
        )
        lines.spans[row, SITE_END] = to
    return len(starts) - 1, to


def parse_markers(text: Bytes, starts: Ints, columns: int) -> Lines:
    """Lines of a `.bim` (6 columns) or a `.map` (4). Either may lack the genetic position."""
    count = len(starts) - 1
    lines = Lines(padded(2 * (starts[-1] - starts[0]) + 32 * count), np.zeros((count, 8), np.int64))
    row, size = _parse_markers(text, starts, columns, np.zeros((columns + 1, 2), np.int64), lines)
    if row < count:
        raise LineError(
            int(starts[row]),
            "it has a control character" if size < 0 else f"it has {size} columns, and needs {columns}",
        )
    return lines._replace(text=lines.text[: size + PAD])


@helper
def _append_word(out: Bytes, to: int, lines: Lines, row: int, word: int, is_vcf: bool) -> int:
    start, end = column_span(lines, row, WORD_COLUMNS[word])
    if WORD_COLUMNS[word] == INFO:
        start, end = (start + 3, end) if not is_vcf else find_info(lines.text, start, end, FILLING, CM_AT, 2)
    elif WORD_COLUMNS[word] == ALT and is_vcf:
        end = find_byte(lines.text, start, end, COMMA)
    is_absent = end <= start or (is_vcf and word > 1 and end == start + 1 and lines.text[start] == DOT)
    return append_byte(out, to, ZERO) if is_absent else append(out, to, lines.text, start, end - start)


@kernel
def _print_markers(lines: Lines, template: Bytes, is_vcf: bool, out: Bytes) -> int:
    to = 0
    for row in range(len(lines.spans)):
        own = template if len(template) else lines.text[lines.spans[row, TAIL] : lines.spans[row, TAIL_END]]
        written = 0
        for k in range(len(own)):
            if 0 < own[k] <= len(WORD_COLUMNS) and own[k] > written:
                to = _append_word(out, to, lines, row, own[k] - 1, is_vcf)
                written = own[k]
            else:
                to = append_byte(out, to, own[k])
    return to


def print_markers(lines: Lines, template: bytes, is_vcf: bool) -> Bytes:
    """`.bim` or `.map` lines by a template, or by their own if it is empty."""
    out = padded(np.diff(lines.spans)[:, ::2].sum() + (len(template) + 6) * len(lines.spans))
    return out[: _print_markers(lines, letters(template), is_vcf, out)]


@kernel
def _as_vcf(lines: Lines, made: Lines) -> None:
    to = 0
    for row in range(len(lines.spans)):
        made.spans[row, SITE] = to
        for column in range(INFO + 1):
            start, end = column_span(lines, row, column)
            to = append_byte(made.text, to, TAB) if column else to
            if column in (REF, ALT) and end == start + 1 and lines.text[start] in (ZERO, DOT):
                to = append_byte(made.text, to, UNKNOWN_BASE if column == REF else DOT)
            else:
                to = append(made.text, to, lines.text, start, max(0, end - start))
        made.spans[row, SITE_END] = to


def as_vcf(lines: Lines) -> Lines:
    """Markers as VCF wants them: no tails, and N or a dot for an allele that PLINK gives as 0."""
    made = Lines(padded(np.diff(lines.spans)[:, SITE].sum() + 8 * len(lines.spans)), np.zeros_like(lines.spans))
    _as_vcf(lines, made)
    return made


@kernel
def _unpack_bed(rows: Array, samples: int, planes: Ints) -> None:
    for row in range(len(rows)):
        for side in range(2):
            for k in range(rows.shape[1]):
                planes[row, side, k >> 4] |= (
                    NIBBLES[side, rows[row, k]] & ((1 << min(4, samples - 4 * k)) - 1)
                ) << 4 * (k & 15)


def bed_calls(rows: Array, samples: int) -> Calls:
    """The calls of a (variants, bytes) piece of a variant-major `.bed`."""
    planes = np.zeros((len(rows), 2, -(-samples // 64)), np.int64)
    _unpack_bed(rows, samples, planes)
    return Calls(np.full(len(rows), UNPHASED, np.uint8), planes, np.zeros(0, EXCEPTION), np.zeros(0, np.int32))


@kernel
def _pack_codes(matrix: Array, table: Bytes, out: Array) -> None:
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            out[row, column >> 2] |= table[matrix[row, column] & 3] << 2 * (column & 3)


def pack_codes(matrix: Array, table: Bytes = BED_STATES) -> Array:
    """Each row of a uint8 matrix as `.bed` bytes, with `table` giving each element's code."""
    out = np.zeros((len(matrix), -(-matrix.shape[1] // 4)), np.uint8)
    _pack_codes(np.ascontiguousarray(matrix), table, out)
    return out


def unpack_states(rows: Array, count: int) -> Array:
    """The first `count` states of each row of `.bed` bytes."""
    return _UNPACKED[rows].reshape(len(rows), -1)[:, :count]
