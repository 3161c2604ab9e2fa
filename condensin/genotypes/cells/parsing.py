"""Splits the cells of a batch into a column for each FORMAT key: templates, and lines of numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import MAX_PLOIDY
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy, fill, store32, trailing_zeros
from condensin.compiling.vectors import LANES, equal_mask
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, struct, with_room
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, word_number
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    NEWLINE,
    SLASH,
    TAB,
    append,
    append_byte,
    find_byte,
    is_digit,
    same_text,
)
from condensin.genotypes.cells.formats import Formats
from condensin.genotypes.cells.templates import HOLE, MAX_PLACES, NO_NUMBER, is_separator, read_short, read_spelt
from condensin.interchange.vcf.vcf_parse import BAR, CELLS, CELLS_END, Lines, read_call

NUMBERS, WORDS, CALLS = range(3)
"""How a column is read: with its numbers taken out; as whole texts; or as GT."""
RULE = struct("mode decimals is_trimmed is_pieced")
PREFIX = 4
"""All columns share one list of words. Each word starts with its column's number, as a uint32."""
SHORT_LIST = 10
"""So many short numbers can be read beyond the end of a text, and still be within its padding."""
ABSENT = -1
"""The word of a cell that leaves a key off."""
ENTRY = struct("row column usual line width is_mixed")
"""A key in one row: its usual word, and where its lines are. The line of words, if it has one, follows the numbers."""
USE = struct("count row sample")
"""How often a word occurs, and where first."""
COUNTS = struct("entries lines")


class Parsed(NamedTuple):
    entries: Array
    lines: Array
    """int32: line after line, each with a value for every sample."""
    words: Words
    uses: Array
    counts: Array


class _Work(NamedTuple):
    at: Ints
    """For each sample, where its cell's next value starts. That is past its end once there are no more."""
    ends: Ints
    words: Array
    template: Bytes
    plain: Array
    """(columns, MAX_PLACES + 1): the word that is so many holes and nothing else, or ABSENT if it hasn't been met."""
    alleles: Array


@helper
def _word(parsed: Parsed, template: Bytes, size: int, row: int, sample: int) -> int:
    known = parsed.words.used[0]
    word = word_number(parsed.words, template, 0, size, True)
    need_room(word >= 0)
    if word == known:
        parsed.uses[word].row = row
        parsed.uses[word].sample = sample
    return word


@helper
def _plain_word(parsed: Parsed, work: _Work, entry: Record, holes: int, sample: int) -> int:
    store32(work.template, 0, entry.column)
    for place in range(holes):
        work.template[PREFIX + 2 * place] = HOLE
        work.template[PREFIX + 2 * place + 1] = COMMA
    work.plain[entry.column, holes] = _word(parsed, work.template, PREFIX + 2 * holes - 1, entry.row, sample)
    return work.plain[entry.column, holes]


@inline
def _put_number(parsed: Parsed, entry: Record, samples: int, place: int, sample: int, value: int) -> None:
    while entry.width <= place:
        fill(parsed.lines, (entry.line + entry.width) * samples, samples, 0)
        entry.width += 1
    parsed.lines[(entry.line + place) * samples + sample] = value


@helper
def _read_odd(parsed: Parsed, work: _Work, entry: Record, rule: Record, text: Bytes, sample: int, end: int) -> int:
    """The word of any value. What numbers it has are put into their lines."""
    at = work.at[sample]
    store32(work.template, 0, entry.column)
    size = PREFIX
    place = 0
    value_end = find_byte(text, at, end, COLON) if rule.mode == NUMBERS else at
    while at < value_end and place < MAX_PLACES:
        stop = at
        while stop < value_end and not is_separator(text[stop], rule.is_pieced != 0):
            stop += 1
        value, digits_end = read_spelt(text, at, rule.decimals, rule.is_trimmed != 0)
        if value != NO_NUMBER and digits_end == stop:
            _put_number(parsed, entry, len(work.at), place, sample, value)
            size = append_byte(work.template, size, HOLE)
        else:
            size = append(work.template, size, text, at, stop - at)
        at = stop
        if at < value_end:
            size = append_byte(work.template, size, text[at])
            at += 1
        place += 1
    size = append(work.template, size, text, at, end - at)
    return _word(parsed, work.template, size, entry.row, sample)


@inline
def _is_short_allele(byte: int) -> bool:
    return is_digit(byte) or byte == DOT


@inline
def _is_short_call(text: Bytes, at: int) -> bool:
    return text[at + 1] in (SLASH, BAR) and _is_short_allele(text[at]) and _is_short_allele(text[at + 2])


@inline
def _is_call(text: Bytes, at: int, end: int, alleles: Array) -> bool:
    """Whether a value is just what printing its call will give."""
    if end == at + 3 and _is_short_call(text, at):
        return True
    return read_call(text, at, end, alleles)[1] and find_byte(text, at, end, COLON) == end


@inline
def _read_plain(
    parsed: Parsed, entry: Record, rule: Record, text: Bytes, at: int, samples: int, sample: int
) -> tuple[int, int]:
    """Put a list of numbers into its lines. Returns their count, or 0 if an item isn't one, and where it stopped."""
    for place in range(MAX_PLACES):
        value, at = read_spelt(text, at, rule.decimals, rule.is_trimmed != 0)
        if value == NO_NUMBER or text[at] not in (COMMA, COLON, TAB, NEWLINE):
            break
        _put_number(parsed, entry, samples, place, sample, value)
        if text[at] != COMMA:
            return place + 1, at
        at += 1
    return 0, at


@helper
def _read_short_lists(parsed: Parsed, work: _Work, entry: Record, text: Bytes, sample: int, is_last: bool) -> int:
    """Read on while cells have just as many short whole numbers as the row has lines. Returns the next sample."""
    samples = len(work.at)
    width = entry.width
    word = work.plain[entry.column, width]
    lines = parsed.lines[entry.line * samples :]
    ending = TAB if is_last else COLON
    while sample < samples and word != ABSENT:
        at = work.at[sample]
        is_plain = at <= work.ends[sample]
        for place in range(width):
            value, at = read_short(text, at)
            is_plain &= (value >= 0) & (text[at] == (COMMA if place + 1 < width else ending))
            lines[place * samples + sample] = value
            at += 1
        if not is_plain:
            for place in range(width):
                lines[place * samples + sample] = 0
            break
        work.words[sample] = word
        work.at[sample] = at
        sample += 1
    return sample


@helper
def _read_short_calls(work: _Work, entry: Record, text: Bytes, sample: int) -> int:
    """Read on while cells start with a diploid call of two letters and a colon. Returns the next sample."""
    word = work.plain[entry.column, 1]
    while sample < len(work.at) and word != ABSENT:
        at = work.at[sample]
        if not (at + 3 < work.ends[sample] and text[at + 3] == COLON and _is_short_call(text, at)):
            break
        work.words[sample] = word
        work.at[sample] = at + 4
        sample += 1
    return sample


@helper
def _read_column(parsed: Parsed, work: _Work, entry: Record, rule: Record, text: Bytes, is_last: bool) -> None:
    """Leave each sample's word in `work.words`. The last key of a FORMAT takes all that is left of each cell."""
    samples = len(work.at)
    last_at = 0
    last_size = -1
    last_word = ABSENT
    sample = -1
    while True:
        sample += 1
        if rule.mode == NUMBERS and not rule.decimals and 0 < entry.width <= SHORT_LIST:
            sample = _read_short_lists(parsed, work, entry, text, sample, is_last)
        elif rule.mode == CALLS and not is_last:
            sample = _read_short_calls(work, entry, text, sample)
        if sample == samples:
            break
        at = work.at[sample]
        cell_end = work.ends[sample]
        if at > cell_end:
            work.words[sample] = ABSENT
            continue
        holes = 0
        end = at
        if rule.mode == NUMBERS:
            holes, end = _read_plain(parsed, entry, rule, text, at, samples, sample)
        if not holes or (is_last and end < cell_end):
            end = cell_end if is_last else find_byte(text, at, cell_end, COLON)
            holes = 1 if rule.mode == CALLS and _is_call(text, at, end, work.alleles) else 0
        if holes:
            word = work.plain[entry.column, holes]
            work.words[sample] = word if word != ABSENT else _plain_word(parsed, work, entry, holes, sample)
        else:
            if rule.mode == NUMBERS or not same_text(text, at, end - at, text, last_at, last_size):
                last_word = _read_odd(parsed, work, entry, rule, text, sample, end)
                last_at = at
                last_size = end - at
            work.words[sample] = last_word
        work.at[sample] = end + 1


@helper
def _settle(parsed: Parsed, entry: Record, words: Array) -> None:
    """Count a row's words, find its usual one by Boyer and Moore's vote, and keep their line if they differ."""
    usual = words[0]
    lead = 0
    first = 0
    for sample in range(1, len(words) + 1):
        if sample == len(words) or words[sample] != words[first]:
            run = sample - first
            if words[first] != ABSENT:
                parsed.uses[words[first]].count += run
            if words[first] != usual and run > lead:
                usual = words[first]
                lead = run - lead
            else:
                lead += run if words[first] == usual else -run
            entry.is_mixed |= run < len(words)
            first = sample
    entry.usual = usual
    if entry.is_mixed:
        copy(parsed.lines, (entry.line + entry.width) * len(words), words, 0, len(words))


@helper
def _split_cells(text: Bytes, at: int, end: int, work: _Work) -> None:
    """Find where each sample's cell starts and ends. `at` is the tab before the first."""
    for sample in range(len(work.at)):
        work.at[sample] = at + 1
        at += 1
        while at < end and not equal_mask(text, at, TAB):
            at += LANES
        at = min(at + trailing_zeros(equal_mask(text, at, TAB)), end) if at < end else end
        work.ends[sample] = at


@kernel
def _parse(
    lines: Lines, rows: Ints, first_row: int, formats: Formats, rules: Array, parsed: Parsed, work: _Work
) -> None:
    """Add some rows of a piece of the batch, which starts at `first_row`, to `parsed`."""
    text = lines.text
    counts = parsed.counts[0]
    samples = len(work.at)
    for row in rows:
        at = lines.spans[row, CELLS]
        end = lines.spans[row, CELLS_END]
        has_cells = at < end
        if has_cells:
            _split_cells(text, at, end, work)
        format = formats.numbers[first_row + row]
        for place in range(formats.bounds[format], formats.bounds[format + 1]):
            need_room((counts.lines + MAX_PLACES + 1) * samples <= len(parsed.lines) - PAD)
            entry = parsed.entries[counts.entries]
            entry.row = first_row + row
            entry.column = formats.columns[place]
            entry.line = counts.lines
            if has_cells:
                _read_column(parsed, work, entry, rules[entry.column], text, place + 1 == formats.bounds[format + 1])
                _settle(parsed, entry, work.words)
            else:
                entry.usual = _plain_word(parsed, work, entry, 1, 0)
            counts.entries += 1
            counts.lines += entry.width + entry.is_mixed


def parse_cells(
    pieces: Sequence[Lines], rows: Ints, formats: Formats, rules: Array, samples: int, words: int
) -> Parsed:
    """Some rising rows of a batch. `words` is a guess at how many templates there are.

    There is room after the lines for one more in each row.
    """
    firsts = np.cumsum([0, *(len(piece.spans) for piece in pieces)])
    sizes = np.concatenate([piece.spans[:, CELLS_END] - piece.spans[:, CELLS] for piece in pieces])[rows]
    entries = int(np.diff(formats.bounds)[formats.numbers[rows]].sum())
    values = int(sizes.sum()) // 2 + (entries + MAX_PLACES + 1) * samples

    def attempt(room: int) -> Parsed:
        growth = -(-room // (values + PAD))
        most = growth * words + 1024
        lines = padded(room + len(rows) * samples, np.int32)
        parsed = Parsed(
            np.zeros(entries, ENTRY),
            lines[: room + PAD],
            new_words(most, int(sizes.sum()) + (PREFIX + 2 * MAX_PLACES) * most),
            np.zeros(most, USE),
            np.zeros(1, COUNTS),
        )
        work = _Work(
            at=np.empty(samples, np.int64),
            ends=np.empty(samples, np.int64),
            words=np.empty(samples, np.int32),
            template=padded(PREFIX + 2 * MAX_PLACES + sizes.max()),
            plain=np.full((len(rules), MAX_PLACES + 1), ABSENT, np.int32),
            alleles=np.empty(MAX_PLOIDY + 1, np.int32),
        )
        for piece, first, last in zip(pieces, firsts, firsts[1:], strict=False):
            own = rows[rows.searchsorted(first) : rows.searchsorted(last)] - first
            _parse(piece, own, int(first), formats, rules, parsed, work)
        return parsed._replace(lines=lines)

    return with_room(values, attempt)
