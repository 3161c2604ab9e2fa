"""Writes the blocks that `lanes` describes."""

from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.cells.lane_model import (
    DENSITY,
    EXACT_TOKENS,
    PREDICTED,
    ROW_BITS,
    SCALE,
    SYMBOLS,
)
from condensin.codecs.cells.lanes import (
    DENSITY_BITS,
    IS_MIXED,
    LOW,
    SCALE_BITS,
    TOKEN_BITS,
    USUAL_TEMPLATE,
    WIDTH,
    density_of,
    find_holes,
    scale_of,
)
from condensin.codecs.cells.sheet import (
    HOLES,
    INSIDE,
    KEYS,
    MOST_MEAN,
    Line,
    Sheet,
    SheetPlan,
    Span,
    add_keys,
    fill_span,
    forget,
    learn,
    line_of,
    load,
    magnitude,
    predict,
    presence,
    token_of,
)
from condensin.codecs.entropy.integer_codes import write_varint
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import (
    copy,
    count_ones,
    fill,
    shorts_at,
    store32,
    store64,
    trailing_zeros,
    words_at,
)
from condensin.compiling.vectors import (
    COMPRESS,
    LANES,
    gather_rows,
    give_words,
    lane_mask,
    load_lanes,
    quotient,
    select,
    store_lanes,
)
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, with_room
from condensin.core.guards import need_room


class Feed(NamedTuple):
    """A batch's lines, on their way into a sheet."""

    lines: Array
    """int32: line after line, each with a value for every sample."""
    samples: int
    slots: Ints
    codes: Ints
    """For each of `slots` and each row, the number of its line, or else -1 less the value that all of it has."""
    rows: Array
    """(3, rows): what is known of the key that is coded, which is the sheet's last."""


class _Output(NamedTuple):
    entries: Array
    """frequency << 16 | start, for each lane of each step."""
    bits: Bytes
    words: Bytes
    counts: Ints
    """How many entries and bits there are."""
    lanes: Array
    """Room for a value in each lane."""


@inline
def _put_bits(output: _Output, value: int, count: int) -> None:
    at = output.counts[1]
    kept = output.bits[at >> 3] & ((1 << (at & 7)) - 1)
    store64(output.bits, at >> 3, kept | value << (at & 7))
    output.counts[1] = at + count


@helper
def _put_scale(sheet: Sheet, plane: Record, line: Line, span: Span, output: _Output) -> int:
    total = 0
    means = 0
    for at in range(span.start, span.end):
        is_present = line_of(sheet, line.slot)[at] & line.bit != 0
        total += is_present * magnitude(line_of(sheet, plane.value)[at], MOST_MEAN)
        means += is_present * line_of(sheet, plane.mean)[at]
    level = scale_of(total, means)
    _put_bits(output, level, SCALE_BITS)
    return level


@inline
def _residuals(sheet: Sheet, plane: Record, line: Line, at: int) -> Any:
    return select(presence(sheet, line, at), load(sheet, plane.value, at) - load(sheet, PREDICTED, at), 0)


@helper
def _put_density(sheet: Sheet, plane: Record, line: Line, span: Span, output: _Output) -> int:
    misses = 0
    for at in range(span.start, span.end, LANES):
        misses += count_ones(lane_mask(_residuals(sheet, plane, line, at)))
    level = density_of(misses)
    _put_bits(output, 1 if level else 0, 1)
    if level:
        _put_bits(output, level - 1, DENSITY_BITS)
    return level


@helper
def _put_entries(sheet: Sheet, plane: Record, line: Line, span: Span, tables: Array, output: _Output) -> None:
    """Look up all lanes at once, and then mend those whose token isn't exact, or isn't in its table."""
    entries = words_at(plane.entries, plane.entry_count)
    unchanged = 1 << plane.precision << 16  # an entry that leaves a state as it is
    for at in range(span.start, span.end, LANES):
        residuals = _residuals(sheet, plane, line, at)
        tokens = residuals << 1 ^ residuals >> 31
        symbols = select(tokens & -EXACT_TOKENS, SYMBOLS, tokens + 1)  # no table has the symbol SYMBOLS
        found = select(
            presence(sheet, line, at), gather_rows(tables, load(sheet, KEYS, at), entries, symbols), unchanged
        )
        first = output.counts[0]
        output.counts[0] += LANES
        store_lanes(output.entries, first, found)
        store_lanes(output.lanes, 0, residuals)
        others = lane_mask(found < 1 << 16)
        while others:
            lane = trailing_zeros(others)
            others &= others - 1
            token, low_bits, spare = token_of(output.lanes[lane])
            table = tables[line_of(sheet, KEYS)[at + lane]] << ROW_BITS
            entry = entries[table + token + 1]
            if not entry >> 16:
                entry = entries[table]
                _put_bits(output, token, TOKEN_BITS)
            if spare:
                _put_bits(output, low_bits, spare)
            output.entries[first + lane] = entry


@helper
def _put_line(sheet: Sheet, plane: Record, line: Line, span: Span, output: _Output) -> None:
    level = _put_scale(sheet, plane, line, span, output) if plane.level == SCALE else 0
    predict(sheet, plane, span, line.usual, level)
    if plane.level == DENSITY:
        level = _put_density(sheet, plane, line, span, output)
    if level or plane.level != DENSITY:
        shared = add_keys(sheet, plane.context, plane.last_context, span, line.usual, level)
        _put_entries(sheet, plane, line, span, shorts_at(plane.tables, plane.table_count)[shared:], output)
    learn(sheet, plane, line, span)
    plane.lines += 1


@helper
def _put_row(sheet: Sheet, feed: Feed, row: int, first: int, span: Span, output: _Output) -> None:
    """Code a row of the tile that starts at sample `first`."""
    for k in range(len(feed.slots)):
        code = feed.codes[k, row]
        if code >= 0:
            copy(sheet.cells, feed.slots[k] * sheet.pitch, feed.lines, code * feed.samples + first, span.end)
        else:
            fill_span(sheet, feed.slots[k], span, -1 - code)
    key = sheet.keys[len(sheet.keys) - 1]
    usual = feed.rows[USUAL_TEMPLATE, row]
    width = feed.rows[WIDTH, row]
    is_mixed = feed.rows[IS_MIXED, row]
    if is_mixed:
        _put_line(sheet, sheet.planes[key.plane], Line(INSIDE, 1, usual), span, output)
        find_holes(sheet, key, words_at(key.holes, key.templates), width, span)
    for place in range(width):
        if is_mixed or words_at(key.holes, key.templates)[usual] >> place & 1:
            line = Line(HOLES if is_mixed else INSIDE, 1 << place, usual)
            _put_line(sheet, sheet.planes[key.plane + 1 + place], line, span, output)


@helper
def _finish_block(output: _Output, precision: int, lanes: int, out: Bytes, at: int) -> int:
    """Run rANS backwards over the entries, and write the block. Returns its end."""
    end = len(output.words)
    state = (load_lanes(output.lanes, 0) & 0) + LOW
    for step in range(output.counts[0] - LANES, -1, -LANES):
        entry = load_lanes(output.entries, step)
        frequency = entry >> 16
        is_full = state >> (31 - precision) >= frequency
        end = give_words(output.words, end, is_full, state, COMPRESS)
        state = select(is_full, state >> 16, state)
        state = state + quotient(state, frequency) * ((1 << precision) - frequency) + (entry & 0xFFFF)
    store_lanes(output.lanes, 0, state)
    size = (output.counts[1] + 7) >> 3
    need_room(at + size + 4 * LANES + len(output.words) - end + 16 <= len(out) - PAD)
    at = write_varint(out, at, size)
    copy(out, at, output.bits, 0, size)
    at += size
    if output.counts[0]:
        for lane in range(lanes):
            store32(out, at + 4 * lane, output.lanes[lane])
        copy(out, at + 4 * lanes, output.words, end, len(output.words) - end)
        at += 4 * lanes + len(output.words) - end
    return at


@kernel
def _encode(sheet: Sheet, feed: Feed, stripes: Ints, tile: int, output: _Output, out: Bytes, sizes: Ints) -> None:
    """Write a block for each tile of each stripe into `out`, and fill `sizes`."""
    key = sheet.keys[len(sheet.keys) - 1]
    block = 0
    at = 0
    for stripe in range(len(stripes) - 1):
        for first in range(0, feed.samples, tile):
            span = Span(0, min(tile, feed.samples - first))
            fill(sheet.cells, 0, len(sheet.cells), 0)
            fill_span(sheet, INSIDE, span, -1)
            forget(sheet, key)
            fill(output.counts, 0, len(output.counts), 0)
            for row in range(stripes[stripe], stripes[stripe + 1]):
                if feed.rows[IS_MIXED, row] or feed.rows[WIDTH, row]:
                    _put_row(sheet, feed, row, first, span, output)
            end = _finish_block(output, key.precision, min(span.end, LANES), out, at)
            sizes[block] = end - at
            at = end
            block += 1


def encode(plan: SheetPlan, feed: Feed, stripes: Ints, tile: int) -> tuple[Bytes, Ints]:
    """The blocks of the plan's last key, stripe by stripe and tile by tile, and their sizes."""
    sheet = plan.sheet(min(tile, feed.samples))
    lines = np.append(0, np.cumsum(feed.rows[WIDTH] + feed.rows[IS_MIXED]))[stripes]
    most = int(np.diff(lines).max()) * sheet.pitch
    output = _Output(
        padded(most, np.int32), padded(6 * most), padded(2 * most), np.zeros(2, np.int64), np.zeros(LANES, np.int32)
    )
    sizes = np.empty((len(stripes) - 1) * -(-feed.samples // tile), np.int64)

    def attempt(room: int) -> Bytes:
        out = padded(room)
        _encode(sheet, feed, stripes, tile, output, out, sizes)
        return out[: sizes.sum()].copy()

    return with_room(2 * int(lines[-1]) * feed.samples + 200 * len(sizes), attempt), sizes
