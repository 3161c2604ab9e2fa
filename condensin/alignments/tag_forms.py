"""The forms in which a bulky tag is coded: as a series, a move table, a list of numbers, or base modifications.

Each form codes the tag's *value*, which is a text without its final zero, or an array's elements. Every row first has
a *size*: 0 if the column doesn't hold its tag, 1 if it has as many items as bases, and else 2 more than its items.
"""

from typing import NamedTuple

from condensin.codecs.bases.nucleotides import CODES, UNKNOWN
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline, open_block
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, copy, fill, store32, unzigzag, zigzag
from condensin.core.arrays import MAX_RECORD, PAD, Array, Bytes, Ints, Record
from condensin.core.guards import need_room, require
from condensin.core.text import COMMA, SEMICOLON, append_byte, append_number, count_byte, find_byte, parse_plain_number
from condensin.interchange.sam.records import LOWER_CASE, REVERSE, WIDTHS, read_integer

SERIES, MOVES, NUMBERS, MODIFICATIONS = range(4)
PARTS = ("size", "head", "value")
SIZE, HEAD, VALUE = range(len(PARTS))
ALONE, AFTER_ONE, AFTER_THREE, STEPS = range(4)
"""A number's context is nothing, or the one or three before it; or it is coded as a step from the one before."""
LONG_DWELL = 255
"""In a series of dwell times, this many steps, after which the same base's go on."""
URACIL = ord("U")


class Column(NamedTuple):
    """The values of a tag, in some blocks."""

    form: int
    mode: int
    letter: int
    """The type of an array's elements."""
    text: Bytes
    starts: Ints
    sizes: Ints
    """For each row. The size is -1 if the column doesn't hold the row's tag."""


class Reading(NamedTuple):
    """The records that a column belongs to."""

    bounds: Ints
    places: Array
    bases: Bytes


@inline
def _number_context(mode: int, past: int, last: int) -> int:
    """`past` has the low bytes of the last three numbers."""
    if mode == AFTER_THREE:
        return (past >> 22 & 3) << 8 | (past >> 13 & 7) << 5 | past >> 3 & 31
    if mode == AFTER_ONE:
        return abs(last) >> 2 if abs(last) < 256 else 56 + bit_length(abs(last))
    return 0


@helper
def _put_numbers(recorder: Record, column: Column, at: int, count: int) -> None:
    last = 0
    past = 0
    for _ in range(count):
        value = read_integer(column.text, at, column.letter)
        coded = zigzag(value - last) if column.mode == STEPS else zigzag(value) if column.letter & LOWER_CASE else value
        put(recorder, VALUE, _number_context(column.mode, past, last), coded)
        at += WIDTHS[column.letter]
        last = value
        past = (past << 8 | value & 255) & 0xFFFFFF


@helper
def _get_numbers(reader: Record, column: Column, at: int, count: int) -> int:
    need_room(at + count * WIDTHS[column.letter] <= len(column.text) - PAD)
    last = 0
    past = 0
    for _ in range(count):
        value = get_inline(reader, VALUE, _number_context(column.mode, past, last))
        value = (
            last + unzigzag(value) if column.mode == STEPS else unzigzag(value) if column.letter & LOWER_CASE else value
        )
        require(abs(value) < 1 << 32)
        store32(column.text, at, value)
        at += WIDTHS[column.letter]
        last = value
        past = (past << 8 | value & 255) & 0xFFFFFF
    return at


@inline
def _sequenced(place: Record, bases: Bytes, k: int) -> int:
    """The code of the read's k-th base as it was sequenced, or UNKNOWN."""
    if not 0 <= k < place.length:
        return UNKNOWN
    code = bases[place.base_at + (place.length - 1 - k if place.flag & REVERSE else k)]
    return UNKNOWN if code >= UNKNOWN else code ^ 3 if place.flag & REVERSE else code


@inline
def _wanted_code(letter: int) -> int:
    """The base that a list of modifications counts, or UNKNOWN for every base."""
    return 3 if letter == URACIL else CODES[letter]


@inline
def _site_context(place: Record, bases: Bytes, k: int, wanted: int, listed: int) -> int:
    """`listed` has a bit for each of the last three bases that were counted."""
    around = (
        25 * _sequenced(place, bases, k - 1) + 5 * _sequenced(place, bases, k + 1) + _sequenced(place, bases, k + 2)
    )
    return (wanted * 8 + listed) * 125 + around


@helper
def _fits_read(text: Bytes, at: int, end: int, place: Record, bases: Bytes) -> bool:
    """Whether an MM tag is lists that each end with a semicolon, and whose plain numbers stay within the read."""
    while at < end:
        stop = find_byte(text, at, end, SEMICOLON)
        wanted = _wanted_code(text[at])
        left = 0
        for k in range(place.length):
            left += wanted in (UNKNOWN, _sequenced(place, bases, k))
        head_end = find_byte(text, at, stop, COMMA)
        if stop == end or head_end == at:
            return False
        at = head_end
        while at < stop:
            number_end = find_byte(text, at + 1, stop, COMMA)
            skipped = parse_plain_number(text, at + 1, number_end)
            left -= skipped + 1
            if skipped < 0 or left < 0:
                return False
            at = number_end
        at = stop + 1
    return True


@helper
def _put_modifications(recorder: Record, text: Bytes, at: int, end: int, place: Record, bases: Bytes) -> None:
    """Each list's head, which ends with 0, and then for each base that it counts whether it is listed."""
    while at < end:
        stop = find_byte(text, at, end, SEMICOLON)
        wanted = _wanted_code(text[at])
        before = 0
        while text[at] not in (COMMA, SEMICOLON):
            put(recorder, HEAD, before, text[at])
            before = text[at]
            at += 1
        put(recorder, HEAD, before, 0)
        skipped = -1
        listed = 0
        for k in range(place.length):
            if wanted in (UNKNOWN, _sequenced(place, bases, k)):
                if skipped < 0 and at < stop:
                    number_end = find_byte(text, at + 1, stop, COMMA)
                    skipped = parse_plain_number(text, at + 1, number_end)
                    at = number_end
                put(recorder, VALUE, _site_context(place, bases, k, wanted, listed), skipped == 0)
                listed = (listed << 1 | (skipped == 0)) & 7
                skipped -= 1
        at = stop + 1


@helper
def _get_modifications(reader: Record, out: Bytes, at: int, lists: int, place: Record, bases: Bytes) -> int:
    for _ in range(lists):
        first = at
        letter = get(reader, HEAD, 0) & 255
        require(letter > 0)
        while letter:
            need_room(at < len(out) - PAD)
            at = append_byte(out, at, letter)
            letter = get(reader, HEAD, letter) & 255
        wanted = _wanted_code(out[first])
        skipped = 0
        listed = 0
        for k in range(place.length):
            if wanted in (UNKNOWN, _sequenced(place, bases, k)):
                is_listed = get_inline(reader, VALUE, _site_context(place, bases, k, wanted, listed)) != 0
                listed = (listed << 1 | is_listed) & 7
                skipped += 1
                if is_listed:
                    need_room(at < len(out) - PAD)
                    at = append_number(out, append_byte(out, at, COMMA), skipped - 1)
                    skipped = 0
        at = append_byte(out, at, SEMICOLON)
    return at


@helper
def _is_move_table(text: Bytes, at: int, end: int) -> bool:
    """Whether it is a stride, and then ones and zeros that start with a one."""
    for k in range(at + 1, end):
        if text[k] > 1:
            return False
    return end - at >= 2 and text[at + 1] == 1


@kernel
def drop_unfit(column: Column, reading: Reading) -> None:
    """Let go of the values that the column's form can't hold."""
    for row in range(len(column.sizes)):
        at = column.starts[row]
        end = at + column.sizes[row]
        if column.sizes[row] >= 0 and (
            (column.form == MOVES and not _is_move_table(column.text, at, end))
            or (
                column.form == MODIFICATIONS
                and not _fits_read(column.text, at, end, reading.places[row], reading.bases)
            )
        ):
            column.sizes[row] = -1


@kernel
def to_series(column: Column, out: Bytes, counts: Ints) -> None:
    """Put each row's series into `out`, back to back, and its length into `counts`. A move table gives dwell times."""
    to = 0
    for row in range(len(counts)):
        first = to
        at = column.starts[row]
        if column.form == SERIES and column.sizes[row] > 0:
            copy(out, to, column.text, at, column.sizes[row])
            to += column.sizes[row]
        elif column.form == MOVES:
            for k in range(at + 1, at + column.sizes[row]):
                if column.text[k]:
                    to = append_byte(out, to, 0)
                else:
                    out[to - 1] += 1
                    if out[to - 1] == LONG_DWELL:
                        to = append_byte(out, to, 0)
        counts[row] = to - first


@kernel
def to_moves(dwells: Bytes, counts: Ints, column: Column) -> None:
    """The reverse of `to_series`. The column comes with each table's stride as its start."""
    at = 0
    to = 0
    for row in range(len(counts)):
        if column.sizes[row] >= 0:
            first = to
            to = append_byte(column.text, to, column.starts[row])
            for k in range(at, at + counts[row]):
                if k == at or dwells[k - 1] != LONG_DWELL:
                    to = append_byte(column.text, to, 1)
                fill(column.text, to, dwells[k], 0)
                to += dwells[k]
            column.starts[row] = first
            column.sizes[row] = to - first
            at += counts[row]


@kernel
def put_column(recorder: Record, ends: Ints, column: Column, counts: Ints, reading: Reading) -> None:
    """Record each block's events. `counts` has the length of each row's series, if the form has any."""
    text = column.text
    for block in range(len(reading.bounds) - 1):
        size = 0
        for row in range(reading.bounds[block], reading.bounds[block + 1]):
            place = reading.places[row]
            at = column.starts[row]
            end = at + column.sizes[row]
            count = counts[row]
            if column.form == NUMBERS:
                count = column.sizes[row] // WIDTHS[column.letter]
            elif column.form == MODIFICATIONS:
                count = count_byte(text, at, end, SEMICOLON)
            context = min(size, 2)
            size = 0 if column.sizes[row] < 0 else 1 if count == place.length else 2 + count
            put(recorder, SIZE, context, size)
            if size and column.form == MOVES:
                put(recorder, HEAD, 0, text[at])
            elif size and column.form == NUMBERS:
                _put_numbers(recorder, column, at, count)
            elif size and column.form == MODIFICATIONS:
                _put_modifications(recorder, text, at, end, place, reading.bases)
        ends[block + 1] = recorder.count


@kernel
def get_column(reader: Record, column: Column, counts: Ints, reading: Reading, stop: int) -> None:
    """Decode the rows before `stop`. A series gets only its place and its length, and a move table its stride."""
    at = 0
    for block in range(len(reading.bounds) - 1):
        open_block(reader, block)
        size = 0
        for row in range(reading.bounds[block], min(stop, reading.bounds[block + 1])):
            place = reading.places[row]
            size = get(reader, SIZE, min(size, 2))
            if not size:
                continue
            count = counts[row] = place.length if size == 1 else size - 2
            require(count <= MAX_RECORD)
            first = at
            if column.form == NUMBERS:
                at = _get_numbers(reader, column, at, count)
            elif column.form == MODIFICATIONS:
                at = _get_modifications(reader, column.text, at, count, place, reading.bases)
            else:
                at += count
            column.starts[row] = get(reader, HEAD, 0) & 255 if column.form == MOVES else first
            column.sizes[row] = at - first
