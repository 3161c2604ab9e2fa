"""PLINK's `.bim` and `.map` files.

A marker's line becomes the first eight columns of a VCF record, with A2 as REF, A1 as ALT and the genetic position as
INFO/CM. Its tail is a template for the line: all of its bytes, with a byte from 1 to 6 in place of each word.
"""

import codecs
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import find, load32
from condensin.core.arrays import MAX_RECORD, PAD, Bytes, Ints, padded, padded_copy
from condensin.core.errors import InputError
from condensin.core.text import COMMA, DOT, NEWLINE, SPACE, TAB, ZERO, append, append_byte, find_byte, letters
from condensin.interchange.inputs import Input, refuse_bare_returns
from condensin.interchange.plink.subjects import uneven_notes
from condensin.interchange.recognising import start_of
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
    LineNumbers,
    Lines,
)
from condensin.interchange.vcf.vcf_sites import column_span, find_info

BIM_COLUMNS = 6
MAP_COLUMNS = 4
CONTIG_WORD, NAME_WORD, DISTANCE_WORD, POSITION_WORD, A1_WORD, A2_WORD = range(BIM_COLUMNS)
WORD_COLUMNS = (CHROM, ID, INFO, POS, ALT, REF)
"""The VCF column of each word of a `.bim` line."""
FILLING = letters(b"\t.\t.\tCM=".ljust(40))
"""What stands between ALT and the genetic position."""
FILLING_SIZE = 8
CM_AT = 5
BIM_TEMPLATE = b"\1\t\2\t\3\t\4\t\5\t\6\n"
MAP_TEMPLATE = b"\1\t\2\t\3\t\4\n"
BOM = int.from_bytes(codecs.BOM_UTF8, "little")
UNKNOWN_BASE = ord("N")
CONTROL_CHARACTER = -1
MOST_MARKERS = 1 << 15
_TITLE = re.compile(rb'[ \t]*"?(?:chr|chrom|chromosome|contig|V1)"?(?:[ \t]+"?[A-Za-z][^\s]*){2,}[ \t\r]*\n', re.I)
FROM_BED, FROM_PED, FROM_VCF = range(3)
"""Where the markers that are printed came from."""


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
    if load32(text, at) & 0xFFFFFF == BOM:
        at += 3
    at = skip_blanks(text, at, end)
    return end if at >= end or text[at] == HASH else at


@kernel
def _find_markers(text: Bytes, at: int, size: int, starts: Ints) -> int:
    """Leave in `starts` where each marker's line starts from `at` on, and return how many there are."""
    count = 0
    while at < size:
        end = find(text, at, size, NEWLINE)
        if _first_word(text, at, end) < end:
            starts[count] = at
            count += 1
        at = end + 1
    return count


@helper
def _split_words(text: Bytes, at: int, stop: int, words: Ints) -> int:
    """Leave the bounds of a line's words in `words`, as far as they fit, and return how many there are."""
    end = find(text, at, stop, NEWLINE)
    at = _first_word(text, at, end)
    count = 0
    while at < end:
        word_stop = word_end(text, at, end)
        if count < len(words):
            words[count, 0] = at
            words[count, 1] = word_stop
        at = skip_blanks(text, word_stop, end)
        count += 1
    return count


@helper
def _append_template(out: Bytes, to: int, text: Bytes, at: int, stop: int, words: Ints, has_distance: bool) -> int:
    """Returns its end, or CONTROL_CHARACTER if the text has a byte that stands for a word."""
    for word in range(len(words) + 1):
        for k in range(at, words[word, 0] if word < len(words) else stop):
            if text[k] <= BIM_COLUMNS:
                return CONTROL_CHARACTER
            to = append_byte(out, to, text[k])
        if word < len(words):
            is_shifted = word >= DISTANCE_WORD and not has_distance
            to = append_byte(out, to, word + 2 if is_shifted else word + 1)
            at = words[word, 1]
    return to


@helper
def _append_site(out: Bytes, to: int, text: Bytes, words: Ints, has_distance: bool) -> int:
    """A word that the line lacks is 0."""
    for word in (CONTIG_WORD, POSITION_WORD, NAME_WORD, A2_WORD, A1_WORD, DISTANCE_WORD):
        if word == DISTANCE_WORD:
            to = append(out, to, FILLING, 0, FILLING_SIZE)
        elif word != CONTIG_WORD:
            to = append_byte(out, to, TAB)
        place = word - 1 if word > DISTANCE_WORD and not has_distance else word
        if place < len(words) and (has_distance or word != DISTANCE_WORD):
            to = append(out, to, text, words[place, 0], words[place, 1] - words[place, 0])
        else:
            to = append_byte(out, to, ZERO)
    return to


@kernel
def _parse(text: Bytes, starts: Ints, has_distance: bool, words: Ints, lines: Lines, counts: Ints) -> tuple[int, int]:
    """Fill `lines` from the markers at `starts`, and `counts` with their words. The first also gets all before it.

    Returns how many are sound, and then the size of their text, or the words of the next, or CONTROL_CHARACTER.
    """
    columns = len(words)
    to = 0
    for row in range(len(starts) - 1):
        count = _split_words(text, starts[row], starts[row + 1], words)
        counts[row] = count
        if count != columns and (count, columns) != (BIM_COLUMNS + 1, BIM_COLUMNS):
            return row, count
        lines.spans[row, TAIL] = to
        to = _append_template(lines.text, to, text, starts[row] if row else 0, starts[row + 1], words, has_distance)
        if to == CONTROL_CHARACTER:
            return row, CONTROL_CHARACTER
        lines.spans[row, TAIL_END] = to
        lines.spans[row, SITE] = to
        to = _append_site(lines.text, to, text, words, has_distance)
        lines.spans[row, SITE_END] = to
    return len(starts) - 1, to


class Markers(NamedTuple):
    lines: Lines
    text: Bytes
    """As the file has them."""
    numbers: LineNumbers

    def between(self, first: int, last: int) -> "Markers":
        lines = self.lines._replace(spans=self.lines.spans[first:last])
        return Markers(lines, self.text, self.numbers._replace(numbers=self.numbers.numbers[first:last]))


class MarkerReader:
    """Gives the markers of a `.bim` or `.map` in batches of any size. Either may lack the genetic positions."""

    def __init__(self, source: Input, columns: int) -> None:
        refuse_bare_returns(source)
        self._source = source
        self._most_columns = columns
        self._columns = 0
        """How many the first marker has."""
        title = _TITLE.match(start_of(source))
        self._title_size = source.peek(title.end() + 3).index(b"\n") + 1 if title else 0
        self._lines_before = 0
        self._held = b""
        self._first_lines: dict[int, int] = {}
        self.count = 0

    def _hold(self, most: int) -> tuple[Bytes, Ints]:
        """Read ahead. Returns the text, and the bounds of its first `most` markers, or of all that are left."""
        size = 64 * most + self._title_size
        while True:
            self._held += self._source.read(max(0, size - len(self._held)))
            text = padded_copy(self._held)
            starts = np.empty(len(self._held) // 2 + 2, np.int64)
            count = _find_markers(text, 0 if self.count else self._title_size, len(self._held), starts)
            if count > most or len(self._held) < size:
                starts[count] = len(self._held) if count else 0
                return text, starts[: min(count, most) + 1]
            if size > MAX_RECORD and count < 2:
                raise InputError(f"{self._source.name} has a line that is longer than the limit of 256 MiB")
            size *= 2

    def take(self, most: int) -> Markers:
        text, starts = self._hold(most)
        count = len(starts) - 1
        if count and not self._columns:
            words = self._held[starts[0] : starts[1]].removeprefix(codecs.BOM_UTF8).partition(b"\n")[0].split()
            self._columns = self._most_columns - 1 if len(words) == self._most_columns - 1 else self._most_columns
        lines = Lines(padded(2 * starts[-1] + 32 * count), np.zeros((count, 8), np.int64))
        has_distance = self._columns == self._most_columns
        counts = np.zeros(count, np.int64)
        row, size = _parse(text, starts, has_distance, np.zeros((self._columns, 2), np.int64), lines, counts)
        taken = text[: starts[-1]]
        line_ends = np.flatnonzero(taken == NEWLINE)
        numbers = LineNumbers(self._source.name, self._lines_before + line_ends.searchsorted(starts[:-1]) + 1)
        if row < count:
            fault = f"it has {size} columns, and needs {self._columns}"
            raise numbers.error(row, "it has a control character" if size == CONTROL_CHARACTER else fault)
        for row in np.unique(counts, return_index=True)[1].tolist():
            self._first_lines.setdefault(int(counts[row]), int(numbers.numbers[row]))
        self._held = self._held[len(taken) :]
        self._lines_before += len(line_ends)
        self.count += count
        return Markers(lines._replace(text=lines.text[: size + PAD]), taken, numbers)

    def notes(self) -> list[str]:
        return uneven_notes(self._first_lines, self._source.name)

    def take_all(self, most: int = MOST_MARKERS) -> Iterator[Markers]:
        while len((batch := self.take(most)).lines.spans):
            yield batch

    @property
    def rest(self) -> bytes:
        """The whole of a file that has no markers."""
        return self._held


@helper
def _append_word(out: Bytes, to: int, lines: Lines, row: int, word: int, origin: int) -> int:
    start, end = column_span(lines, row, WORD_COLUMNS[word])
    if word == DISTANCE_WORD:
        start, end = find_info(lines.text, start, end, FILLING, CM_AT, 2) if origin == FROM_VCF else (start + 3, end)
    elif word == A1_WORD and origin != FROM_BED:
        end = find_byte(lines.text, start, end, COMMA)
    is_dot = origin == FROM_VCF and word > NAME_WORD and end == start + 1 and lines.text[start] == DOT
    return append_byte(out, to, ZERO) if end <= start or is_dot else append(out, to, lines.text, start, end - start)


@kernel
def _print(lines: Lines, template: Bytes, origin: int, out: Bytes) -> int:
    """Fill in `template`, or each marker's own if that is empty. Returns the size."""
    to = 0
    for row in range(len(lines.spans)):
        own = template if len(template) else lines.text[lines.spans[row, TAIL] : lines.spans[row, TAIL_END]]
        written = 0
        for k in range(len(own)):
            if written < own[k] <= BIM_COLUMNS:
                to = _append_word(out, to, lines, row, own[k] - 1, origin)
                written = own[k]
            else:
                to = append_byte(out, to, own[k])
    return to


def print_markers(lines: Lines, template: bytes, origin: int) -> Bytes:
    """`.bim` or `.map` lines by a template, or by their own if it is empty."""
    out = padded(np.diff(lines.spans)[:, ::2].sum() + (len(template) + BIM_COLUMNS) * len(lines.spans))
    return out[: _print(lines, letters(template), origin, out)]


@kernel
def _as_vcf(lines: Lines, made: Lines) -> None:
    """Leave the markers' sites in `made`, with their unknown alleles respelt."""
    to = 0
    for row in range(len(lines.spans)):
        made.spans[row, SITE] = to
        for column in range(INFO + 1):
            start, end = column_span(lines, row, column)
            if column:
                to = append_byte(made.text, to, TAB)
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
