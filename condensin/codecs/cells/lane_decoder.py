"""Reads the blocks that `lanes` describes, a row of all its tiles and keys at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.cells.lane_model import (
    CALL,
    CODE_BIAS,
    CODE_SHIFT,
    DENSITY,
    ESCAPE_TOKEN,
    EXACT_TOKENS,
    PREDICTED,
    SCALE,
    START_SHIFT,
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
    call_class,
    find_holes,
)
from condensin.codecs.cells.sheet import (
    HOLES,
    INSIDE,
    KEYS,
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
    predict,
    presence,
    spare_bits,
    store,
)
from condensin.codecs.entropy.integer_codes import read_varint
from condensin.compiling.kernels import far_address, far_call, helper, inline, kernel
from condensin.compiling.machine import (
    load32,
    load64,
    shorts_at,
    trailing_zeros,
    unzigzag,
    words_at,
)
from condensin.compiling.vectors import (
    EXPAND,
    LANES,
    gather_rows,
    lane_mask,
    load_lanes,
    select,
    store_lanes,
    take_words,
)
from condensin.core.arrays import Array, Bytes, Ints, Record, claimed, struct
from condensin.core.guards import require

FIELD_MASK = 0xFFF
FIRST_TEMPLATE = IS_MIXED + 1
"""Also known of each row, so that several batches can share a decoder: where its templates start among the key's."""
STREAM = struct("at end bit_at bit_end")
"""Where a block's words and plain bits have been read to, and where they end."""
CURSOR = struct("stripe row seen")
"""The stripe that is being decoded, its next row, and how many rows have been decoded in all."""
_STEP: list[int] = []
"""The address of `_decode_to`, once it is known."""


class RowCalls(NamedTuple):
    """The calls of each row that is decoded. There are no rows if no key needs them."""

    styles: Bytes
    states: Array


NO_CALLS = RowCalls(np.zeros(0, np.uint8), np.zeros((0, 0), np.uint8))


class Decoder(NamedTuple):
    """Some stripes of some tiles of a sheet's keys, open for decoding."""

    sheet: Sheet
    width: int
    """The samples of all the tiles together. Only the last tile may be narrow."""
    tile: int
    rows: Array
    """(keys, 4, rows): what is known of each key in each row."""
    stripes: Ints
    """(stripes, 2): each one's first row, and the row after it."""
    blocks: Spans
    """For each key that has a model, stripe by stripe and tile by tile."""
    calls: RowCalls
    streams: Array
    states: Array
    cursor: Array
    step: int
    """The address of `_decode_to`, which is too large to be compiled into each of its callers."""


class _Source(NamedTuple):
    """One block, as far as it has been read."""

    data: Bytes
    stream: Record
    lanes: Array
    """Their states."""


def new_decoder(
    plan: SheetPlan, widths: Sequence[int], rows: Array, stripes: Ints, blocks: Spans, calls: RowCalls
) -> Decoder:
    """`widths` are those of the tiles."""
    streams = np.zeros((len(rows), len(widths)), STREAM)
    states = claimed(streams.size * LANES, np.int32)
    cursor = np.array([(-1, 0, 0)], CURSOR)
    tile = -(-widths[0] // LANES) * LANES
    decoder = Decoder(
        plan.sheet(sum(widths)), sum(widths), tile, rows, stripes, blocks, calls, streams, states, cursor, 0
    )
    if not _STEP:
        _STEP.append(far_address(_decode_to, decoder, 0))
    return decoder._replace(step=_STEP[0])


@helper
def _open_stripe(decoder: Decoder, stripe: int) -> None:
    data, starts, ends = decoder.blocks
    tiles = decoder.streams.shape[1]
    coded = 0
    for number in range(len(decoder.sheet.keys)):
        key = decoder.sheet.keys[number]
        if not key.precision:
            continue
        forget(decoder.sheet, key)
        for tile in range(tiles):
            block = (coded * len(decoder.stripes) + stripe) * tiles + tile
            stream = decoder.streams[number, tile]
            stream.end = ends[block]
            size, at = read_varint(data, starts[block], stream.end)
            require(size <= stream.end - at)
            stream.bit_at = 8 * at
            stream.bit_end = 8 * (at + size)
            stream.at = at + size
            lanes = min(LANES, decoder.width - tile * decoder.tile) if stream.at < stream.end else 0
            require(stream.at + 4 * lanes <= stream.end)
            for lane in range(LANES):
                state = load32(data, stream.at + 4 * lane) if lane < lanes else LOW
                require(LOW <= state < 1 << 31)
                decoder.states[(number * tiles + tile) * LANES + lane] = state
            stream.at += 4 * lanes
        coded += 1


@inline
def _get_bits(data: Bytes, stream: Record, count: int) -> int:
    at = stream.bit_at
    require(at + count <= stream.bit_end)
    stream.bit_at = at + count
    return load64(data, at >> 3) >> (at & 7) & ((1 << count) - 1)


@inline
def _get_level(data: Bytes, stream: Record, plane: Record) -> int:
    if plane.level == SCALE:
        return _get_bits(data, stream, SCALE_BITS)
    if plane.level == DENSITY and _get_bits(data, stream, 1):
        return 1 + _get_bits(data, stream, DENSITY_BITS)
    return 0


@inline
def _get_residual(data: Bytes, stream: Record, token: int) -> int:
    """For a token that doesn't give all of its residual."""
    if token == ESCAPE_TOKEN:
        token = _get_bits(data, stream, TOKEN_BITS)
        require(token < SYMBOLS - 1)
    if token < EXACT_TOKENS:
        return unzigzag(token)
    spare = spare_bits(token)
    return unzigzag((4 | token & 3) << spare | _get_bits(data, stream, spare))


@helper
def _get_codes(sheet: Sheet, plane: Record, line: Line, span: Span, tables: Array, source: _Source) -> None:
    """Leave the code of each cell of a span in the plane's slot, or 0 if the line lacks the cell."""
    data, stream, lanes = source
    entries = words_at(plane.entries, plane.entry_count)
    precision = plane.precision
    value = plane.value
    state = load_lanes(lanes, 0)
    word = stream.at
    end = stream.end
    for at in range(span.start, span.end, LANES):
        is_present = presence(sheet, line, at)
        entry = gather_rows(tables, load(sheet, KEYS, at), entries, state & ((1 << precision) - 1))
        store(sheet, value, at, select(is_present, entry >> CODE_SHIFT, 0))
        stepped = (entry & FIELD_MASK) * (state >> precision) + (entry >> START_SHIFT & FIELD_MASK)
        state = select(is_present, stepped, state)
        is_low = state < LOW
        words, word = take_words(data, word, is_low, EXPAND)
        require(word <= end)
        state = select(is_low, state << 16 | words, state)
    store_lanes(lanes, 0, state)
    stream.at = word


@helper
def _get_span(sheet: Sheet, plane: Record, line: Line, span: Span, source: _Source) -> None:
    """Decode a tile's part of a line."""
    level = _get_level(source.data, source.stream, plane)
    value = plane.value
    predict(sheet, plane, span, line.usual, level)
    if plane.level == DENSITY and not level:
        for at in range(span.start, span.end, LANES):
            store(sheet, value, at, select(presence(sheet, line, at), load(sheet, PREDICTED, at), 0))
    else:
        shared = add_keys(sheet, plane.context, plane.last_context, span, line.usual, level)
        _get_codes(sheet, plane, line, span, shorts_at(plane.tables, plane.table_count)[shared:], source)
        values = line_of(sheet, value)
        predictions = line_of(sheet, PREDICTED)
        for at in range(span.start, span.end, LANES):
            codes = load(sheet, value, at)
            large = lane_mask((codes + CODE_BIAS) << CODE_SHIFT < 0)
            store(sheet, value, at, select(presence(sheet, line, at), load(sheet, PREDICTED, at) + codes, 0))
            while large:
                place = at + trailing_zeros(large)
                large &= large - 1
                token = values[place] - predictions[place] + CODE_BIAS & 0xFF
                values[place] = predictions[place] + _get_residual(source.data, source.stream, token)
    learn(sheet, plane, line, span)


@helper
def _get_line(decoder: Decoder, key: int, number: int, line: Line) -> None:
    sheet = decoder.sheet
    plane = sheet.planes[number]
    tiles = decoder.streams.shape[1]
    for tile in range(tiles):
        span = Span(tile * decoder.tile, min((tile + 1) * decoder.tile, decoder.width))
        lanes = decoder.states[(key * tiles + tile) * LANES :]
        _get_span(sheet, plane, line, span, _Source(decoder.blocks.data, decoder.streams[key, tile], lanes))
    plane.lines += 1


@helper
def _get_key(decoder: Decoder, number: int, row: int) -> None:
    """Leave a key's lines in their slots, with 0 for each number that a cell lacks."""
    sheet = decoder.sheet
    key = sheet.keys[number]
    everyone = Span(0, decoder.width)
    usual = decoder.rows[number, USUAL_TEMPLATE, row]
    width = decoder.rows[number, WIDTH, row]
    is_mixed = decoder.rows[number, IS_MIXED, row]
    all_holes = words_at(key.holes, key.templates)[decoder.rows[number, FIRST_TEMPLATE, row] :]
    if is_mixed:
        _get_line(decoder, number, key.plane, Line(INSIDE, 1, usual))
        find_holes(sheet, key, all_holes, width, everyone)
        key.filled = -1
    elif key.filled != usual:
        fill_span(sheet, sheet.planes[key.plane].value, everyone, usual)
        key.filled = usual
    holes = all_holes[usual]
    for place in range(max(width, key.width)):
        plane = key.plane + 1 + place
        if place < width and (is_mixed or holes >> place & 1):
            _get_line(decoder, number, plane, Line(HOLES if is_mixed else INSIDE, 1 << place, usual))
        else:
            fill_span(sheet, sheet.planes[plane].value, everyone, 0)
    key.width = width


@kernel
def _decode_to(decoder: Decoder, row: int) -> int:
    """The work of `advance`. Returns how many rows have been decoded."""
    cursor = decoder.cursor[0]
    if cursor.stripe < 0 or row >= decoder.stripes[cursor.stripe, 1]:
        cursor.stripe += 1
        cursor.row = decoder.stripes[cursor.stripe, 0]
        _open_stripe(decoder, cursor.stripe)
    while cursor.row <= row:
        if len(decoder.calls.styles):
            classes = line_of(decoder.sheet, CALL)
            states = decoder.calls.states[cursor.seen]
            style = decoder.calls.styles[cursor.seen]
            for at in range(decoder.width):
                classes[at] = call_class(style, states[at])
        for key in range(len(decoder.sheet.keys)):
            _get_key(decoder, key, cursor.row)
        cursor.row += 1
        cursor.seen += 1
    return cursor.seen


@inline
def advance(decoder: Decoder, row: int) -> None:
    """Decode on until the sheet holds `row`. The rows must rise, and each of the decoder's stripes must hold one."""
    far_call(decoder.step, (decoder, row))
