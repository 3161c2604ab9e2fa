"""Prints cells from a decoder's sheet: whole VCF records, or the values of one key."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import States
from condensin.codecs.cells.lane_decoder import Decoder, advance
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE
from condensin.codecs.cells.sheet import Sheet
from condensin.compiling.kernels import helper, inline, kernel
from condensin.core.arrays import (
    MAX_DECODED,
    PAD,
    Array,
    Bytes,
    Ints,
    Record,
    joined,
    padded,
    padded_copy,
    struct,
    with_room,
)
from condensin.core.guards import need_room
from condensin.core.ragged import Ragged
from condensin.core.text import COLON, COMMA, DOT, TAB, append, append_byte
from condensin.genotypes.cells.batches import StoredBatch
from condensin.genotypes.cells.chains import Chain
from condensin.genotypes.cells.formats import CALLS, Formats, Name, number_formats
from condensin.genotypes.cells.reader import CellReader, Picks
from condensin.genotypes.cells.templates import HOLE, LEFT_OFF, SHORT, append_short, append_spelt, is_separator
from condensin.interchange.vcf.vcf_parse import SITE, SITE_END, TAIL, TAIL_END, Lines
from condensin.interchange.vcf.vcf_print import (
    ALLELE_SIZE,
    CellText,
    append_exception,
    append_plain_call,
    append_tail,
    print_records,
)

KEY = struct("slot first decimals is_trimmed is_pieced is_calls longest")
"""The slot of a key's templates, where they start among those of all keys, and the most bytes of one in print."""
PLAIN = struct("line mark usual")
"""A step in printing a plain cell: a mark and the number in a line, or if `mark` is 0, a test for a usual template."""
MOST_PLAIN = 128
CALL_SIZE = 4
USUAL_SIZE = 12
"""A guess at the bytes of a key in a cell."""
ONLY_CALL = -1
"""In a FORMAT, stands for a GT that has no column."""


class _Printer(NamedTuple):
    """How to print each key of a sheet."""

    keys: Array
    text: Bytes
    starts: Ints
    ends: Ints
    plain: Array
    """Room for a row's PLAIN items."""


class _Rows(NamedTuple):
    lines: Lines
    states: States
    formats: Formats
    format_text: Bytes
    format_bounds: Ints


@inline
def _append_value(out: Bytes, to: int, printer: _Printer, key: Record, template: int, sheet: Sheet, at: int) -> int:
    """`at` is the sample's place in the sheet."""
    at += (key.slot + 1) * sheet.pitch
    for read in range(printer.starts[key.first + template], printer.ends[key.first + template]):
        byte = printer.text[read]
        if byte == HOLE:
            to = append_spelt(out, to, sheet.cells[at], key.decimals, key.is_trimmed != 0)
        else:
            to = append_byte(out, to, byte)
            at += sheet.pitch if is_separator(byte, key.is_pieced != 0) else 0
    return to


@helper
def _plan_plain_cells(decoder: Decoder, printer: _Printer, keys: Ints, row: int) -> int:
    """Most cells are a call and whole numbers. List the steps to print such a one, and return their count, or 0."""
    if not len(keys) or keys[0] != ONLY_CALL:
        return 0
    count = 0
    for number in keys[1:]:
        if (
            number == ONLY_CALL
            or printer.keys[number].decimals | printer.keys[number].is_calls | printer.keys[number].is_pieced
        ):
            return 0
        key = printer.keys[number]
        usual = decoder.rows[number, USUAL_TEMPLATE, row]
        start = printer.starts[key.first + usual]
        size = printer.ends[key.first + usual] - start
        if size % 2 == 0 or count + size // 2 + 2 > MOST_PLAIN:
            return 0
        for place in range(-decoder.rows[number, IS_MIXED, row], size // 2 + 1):
            if place >= 0 and printer.text[start + 2 * place] != HOLE:
                return 0
            step = printer.plain[count]
            step.line = (key.slot + 1 + place) * decoder.sheet.pitch
            step.mark = (COMMA if place else COLON) if place >= 0 else 0
            step.usual = usual
            count += 1
    return count


@inline
def _append_plain_numbers(out: Bytes, to: int, cells: Array, at: int, steps: Array) -> int:
    """Returns -1 if the cell isn't plain after all."""
    for number in range(len(steps)):
        value = cells[steps[number].line + at]
        mark = steps[number].mark
        if mark and 0 <= value < len(SHORT):
            to = append_short(out, append_byte(out, to, mark), value)
        elif mark or value != steps[number].usual:
            return -1
    return to


@helper
def _append_cells(
    out: Bytes, to: int, picks: Picks, printer: _Printer, rows: _Rows, row: int, listed: int
) -> tuple[int, int]:
    """Returns where the row's cells end, and the number of the first exception after it."""
    sheet = picks.decoder.sheet
    styles, matrix, exceptions, alleles = rows.states
    format = rows.formats.numbers[row]
    keys = rows.formats.columns[rows.formats.bounds[format] : rows.formats.bounds[format + 1]]
    most = CALL_SIZE + 2
    for number in keys:
        most += CALL_SIZE + (0 if number == ONLY_CALL else printer.keys[number].longest)
    steps = printer.plain[: _plan_plain_cells(picks.decoder, printer, keys, picks.rows[row])]
    for column, at in enumerate(picks.places):
        is_listed = listed < len(exceptions) and exceptions[listed].row == row and exceptions[listed].sample == column
        need_room(to + most + (ALLELE_SIZE * len(keys) * exceptions[listed].count if is_listed else 0) < len(out) - PAD)
        if len(steps) and not is_listed:
            end = append_plain_call(out, append_byte(out, to, TAB), styles[row], matrix[row, column])
            end = _append_plain_numbers(out, end, sheet.cells, at, steps)
            if end >= 0:
                to = end
                continue
        mark = TAB
        for number in keys:
            template = LEFT_OFF
            is_call = number == ONLY_CALL
            if not is_call:
                key = printer.keys[number]
                template = sheet.cells[key.slot * sheet.pitch + at]
                if template == LEFT_OFF:
                    break
                is_call = key.is_calls != 0 and printer.text[printer.starts[key.first + template]] == HOLE
            to = append_byte(out, to, mark)
            mark = COLON
            if not is_call:
                to = _append_value(out, to, printer, printer.keys[number], template, sheet, at)
            elif is_listed:
                to = append_exception(out, to, exceptions[listed], alleles, matrix[row, column])
            else:
                to = append_plain_call(out, to, styles[row], matrix[row, column])
        if mark == TAB:
            to = append_byte(out, append_byte(out, to, TAB), DOT)
        listed += is_listed
    return to, listed


@kernel
def _print(picks: Picks, printer: _Printer, rows: _Rows, is_exact: bool, out: Bytes) -> int:
    """Print every record, and return the size."""
    lines = rows.lines
    to = 0
    listed = 0
    for row in range(len(picks.rows)):
        advance(picks.decoder, picks.rows[row])
        span = lines.spans[row]
        start = rows.format_bounds[rows.formats.numbers[row]]
        size = rows.format_bounds[rows.formats.numbers[row] + 1] - start
        need_room(to + span[SITE_END] - span[SITE] + size < len(out) - PAD)
        to = append(out, to, lines.text, span[SITE], span[SITE_END] - span[SITE])
        to = append(out, append_byte(out, to, TAB), rows.format_text, start, size)
        to, listed = _append_cells(out, to, picks, printer, rows, row, listed)
        need_room(to + span[TAIL_END] - span[TAIL] < len(out) - PAD)
        to = append_tail(out, to, lines, row, is_exact)
    return to


@kernel
def _print_key(picks: Picks, printer: _Printer, number: int, out: Bytes, spans: Ints) -> None:
    """Leave the bounds of each cell's value in (2, cells) `spans`, or -1 and -1 if it is empty."""
    sheet = picks.decoder.sheet
    key = printer.keys[number]
    cell = 0
    to = 0
    for row in picks.rows:
        advance(picks.decoder, row)
        for at in picks.places:
            need_room(to + key.longest < len(out) - PAD)
            start = to
            to = _append_value(out, to, printer, key, sheet.cells[key.slot * sheet.pitch + at], sheet, at)
            spans[0, cell] = start if start < to else -1
            spans[1, cell] = to if start < to else -1
            cell += 1


def _printer(chain: Chain, keeps_surplus: bool) -> _Printer:
    """For a chain of one batch."""
    keys = np.zeros(len(chain.columns), KEY)
    texts = []
    starts = []
    ends = []
    first = 0
    size = 0
    for key, (column, templates) in enumerate(zip(chain.columns, chain.templates, strict=True)):
        keys[key] = (chain.plan.value_slot(key, 0), first, *column.spelling, column.name == CALLS, templates.longest)
        texts.append(templates.stored)
        starts.append(templates.bounds[:-1] + size)
        ends.append((templates.bounds[1:] - 1 if keeps_surplus else templates.values[1]) + size)
        first += len(templates)
        size += len(templates.stored)
    return _Printer(
        keys, padded_copy(joined(texts, np.uint8)), joined(starts), joined(ends), np.zeros(MOST_PLAIN, PLAIN)
    )


def key_text(reader: CellReader, chain: Chain, rows: Ints) -> tuple[Bytes, Ints]:
    """The values of a chain of one key and one batch, and their (2, cells) spans, row by row."""

    def attempt(room: int) -> tuple[Bytes, Ints]:
        out = padded(room)
        spans = np.empty((2, len(rows) * reader.width), np.int64)
        _print_key(reader.open(chain, rows), _printer(chain, False), len(chain.columns) - 1, out, spans)
        return out, spans

    return with_room(USUAL_SIZE * len(rows) * reader.width, attempt, MAX_DECODED)


class RecordPrinter:
    """Prints some rising rows of a batch, less some FORMAT keys."""

    def __init__(self, reader: CellReader, batch: StoredBatch, rows: Ints, dropped: Collection[str]) -> None:
        self._reader = reader
        self._batch = batch
        self._rows = rows
        used, self._numbers = np.unique(batch.format_numbers[rows], return_inverse=True)
        self._formats: Sequence[list[Name]] = [
            [name for name in batch.formats[number] if name.key not in dropped] for number in used.tolist()
        ]

    def print(self, lines: Lines, states: States, is_exact: bool) -> Bytes:
        """`is_exact` keeps each record's tail. Otherwise each ends with just a line end."""
        batch = self._batch
        texts = Ragged.from_strings(":".join(name.key for name in names) if names else "." for names in self._formats)
        text = padded_copy(texts.values)
        if CALLS not in batch.numbers and all(names == [CALLS] for names in self._formats):
            formats = np.tile(texts.offsets[:2], (len(self._rows), 1))
            return print_records(
                lines, states, CellText(text, formats, np.zeros((len(formats), 0, 2), np.int32)), is_exact
            )
        chain = Chain([batch], [name for names in self._formats for name in names if name in batch.numbers])
        rows = _Rows(lines, states, number_formats(self._formats, self._numbers, chain.names), text, texts.offsets)

        def attempt(room: int) -> Bytes:
            out = padded(room)
            return out[: _print(self._reader.open(chain, self._rows), _printer(chain, True), rows, is_exact, out)]

        keys = np.array([len(names) + 1 for names in self._formats])[self._numbers].sum()
        return with_room(len(lines.text) + USUAL_SIZE * keys * self._reader.width, attempt, MAX_DECODED)
