"""Static rANS for qualities, on 32 lanes at once, with a scalar twin that gives the same bytes.

A block's qualities, each read in the order it was sequenced, are cut into one equal run for each lane; the last is
filled up with copies of the last quality. Every lane has a 31-bit state, and all refill from one stream of 16-bit
words, in lane order. A lane's history restarts where a read does. Short blocks have one lane.

    varint: escapes * 2 + (1 if 32 lanes)  |  the escaped bytes  |  a uint32 state for each lane  |  the words

Kernels work on a grid with a row for each step and a column for each lane.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.entropy.integer_codes import read_varint, write_varint
from condensin.codecs.qualities.quality_model import (
    CLASS_MASK,
    FREQUENCY_SHIFT,
    REVERSED,
    START_MASK,
    SYMBOL_BITS,
    SYMBOLS,
    QualityModel,
    Reads,
    Shape,
    context_of,
    next_mean,
    symbol_of,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy, divide, fill, load16, load32, store16, store32
from condensin.compiling.vectors import (
    COMPRESS,
    EXPAND,
    LANES,
    TILE,
    gather_rows,
    give_words,
    load_lanes,
    quotient,
    select,
    store_lanes,
    take_words,
    transpose_tile,
)
from condensin.core.arrays import Array, Bytes, Ints, claimed, padded
from condensin.core.guards import require
from condensin.core.text import append, append_reversed, find_byte

LOW = 1 << 15
WIDE_FROM = 8192
"""Blocks with fewer qualities than this don't earn the 128 bytes that 32 states take."""
SYMBOL_MASK = SYMBOLS - 1
LANE_VALUES = 7
STATE, POSITION, CLASS, LAST, SECOND, THIRD, MEAN = range(0, LANE_VALUES * LANES, LANES)
"""Where each value of the lanes starts in `Work.lanes`."""


class Coder(NamedTuple):
    """A model, laid out for one direction."""

    shape: Shape
    rows: Array
    """For each context, where its table starts in `entries`, in units of SYMBOLS."""
    entries: Array
    """By symbol for the encoder, and by slot for the decoder."""
    is_vector: bool
    """False makes wide blocks take the scalar twin too."""
    wide_from: int = WIDE_FROM


class Work(NamedTuple):
    line: Bytes
    """The block's qualities in reading order."""
    grid: Bytes
    marks: Bytes
    """A grid that holds 1 + its class where a read starts, and 0 elsewhere."""
    lanes: Array
    entries: Array
    words: Bytes
    guides: Bytes
    """A grid, or empty if the reads have none."""


def _work(size: int, reads: Reads, encoding: bool) -> Work:
    size += LANES * (TILE + 1)
    coded = size if encoding else 0
    return Work(
        line=claimed(size),
        grid=claimed(size),
        marks=claimed(size),
        lanes=np.empty(LANE_VALUES * LANES, np.int32),
        entries=padded(coded, np.int32),
        words=padded(2 * coded),
        guides=claimed(size) if len(reads.guides) else reads.guides,
    )


@helper
def _start_lanes(shape: Shape, reads: Reads, first: int, last: int, lanes: int, steps: int, work: Work) -> None:
    """Lay out the guides, mark where reads start, and give each lane the position and class at its start."""
    if len(work.guides):
        _lay_out(reads.guides, reads, first, last, lanes, work.line, work.guides)
    fill(work.marks, 0, steps * lanes, 0)
    fill(work.lanes, POSITION, 5 * LANES, 0)
    at = 0
    lane = 0
    for read in range(first, last):
        length = reads.lengths[read]
        group = reads.flags[read] & CLASS_MASK
        if length:
            owner = lane if lane * steps == at else lane - 1
            work.marks[(at - owner * steps) * lanes + owner] = 1 + group
        while lane < lanes and lane * steps < at + length:
            work.lanes[POSITION + lane] = lane * steps - at
            work.lanes[CLASS + lane] = group
            lane += 1
        at += length
    for lane in range(LANES):
        work.lanes[MEAN + lane] = shape.thresholds[3]


@inline
def _lane_context(shape: Shape, work: Work, lane: int, place: int) -> int:
    """The context of a lane's next quality, at a place of the grid. A mark first restarts the lane's history."""
    lanes = work.lanes
    mark = work.marks[place]
    if mark:
        lanes[LAST + lane] = 0
        lanes[SECOND + lane] = 0
        lanes[THIRD + lane] = 0
        lanes[POSITION + lane] = 0
        lanes[MEAN + lane] = shape.thresholds[3]
        lanes[CLASS + lane] = mark - 1
    if len(work.guides):
        lanes[CLASS + lane] = work.guides[place]
    earlier = max(lanes[SECOND + lane], lanes[THIRD + lane])
    return context_of(
        shape, lanes[LAST + lane], earlier, lanes[POSITION + lane], lanes[MEAN + lane], lanes[CLASS + lane]
    )


@inline
def _advance_lane(shape: Shape, lanes: Array, lane: int, symbol: int) -> None:
    lanes[THIRD + lane] = lanes[SECOND + lane]
    lanes[SECOND + lane] = lanes[LAST + lane]
    lanes[LAST + lane] = symbol
    lanes[MEAN + lane] = next_mean(shape, lanes[MEAN + lane], symbol)
    lanes[POSITION + lane] += 1


@helper
def _encode_scalar(coder: Coder, lanes: int, steps: int, work: Work) -> int:
    """Code the grid, and leave its symbols in the marks. Returns where the words start; they end with `work.words`."""
    shape, table_of, by_symbol = coder[:3]
    for at in range(steps * lanes):
        lane = at & (lanes - 1)
        table = table_of[_lane_context(shape, work, lane, at)]
        work.entries[at] = by_symbol[table << SYMBOL_BITS | symbol_of(shape, work.grid[at])]
        work.marks[at] = work.entries[at] & SYMBOL_MASK
        _advance_lane(shape, work.lanes, lane, work.marks[at])
    end = len(work.words)
    for at in range(steps * lanes - 1, -1, -1):
        state = work.lanes[STATE + (at & (lanes - 1))]
        entry = work.entries[at]
        frequency = entry >> FREQUENCY_SHIFT
        if state >> (31 - shape.precision) >= frequency:
            end -= 2
            store16(work.words, end, state)
            state >>= 16
        state += divide(state, frequency) * ((1 << shape.precision) - frequency) + (entry >> SYMBOL_BITS & START_MASK)
        work.lanes[STATE + (at & (lanes - 1))] = state
    return end


@helper
def _encode_vector(coder: Coder, steps: int, work: Work) -> int:
    """`_encode_scalar` for all lanes at once."""
    shape, table_of, by_symbol = coder[:3]
    has_history = shape.last_bits | shape.earlier_bits | shape.mean_bits
    last = second = third = load_lanes(work.lanes, LAST)
    position = load_lanes(work.lanes, POSITION)
    group = load_lanes(work.lanes, CLASS)
    mean = load_lanes(work.lanes, MEAN)
    for at in range(0, steps * LANES, LANES):
        mark = load_lanes(work.marks, at)
        position = select(mark, 0, position)
        group = load_lanes(work.guides, at) if len(work.guides) else select(mark, mark - 1, group)
        if has_history:
            last = select(mark, 0, last)
            second = select(mark, 0, second)
            third = select(mark, 0, third)
            mean = select(mark, shape.thresholds[3], mean)
        context = context_of(shape, last, max(second, third), position, mean, group)
        entry = gather_rows(table_of, context, by_symbol, symbol_of(shape, load_lanes(work.grid, at)))
        symbol = entry & SYMBOL_MASK
        store_lanes(work.entries, at, entry)
        store_lanes(work.marks, at, symbol)
        position = position + 1  # lanes have no `+=`
        if has_history:
            third = second
            second = last
            last = symbol
            mean = next_mean(shape, mean, symbol)
    end = len(work.words)
    state = load_lanes(work.lanes, STATE)
    for at in range((steps - 1) * LANES, -1, -LANES):
        entry = load_lanes(work.entries, at)
        frequency = entry >> FREQUENCY_SHIFT
        full = state >> (31 - shape.precision) >= frequency
        end = give_words(work.words, end, full, state, COMPRESS)
        state = select(full, state >> 16, state)
        start = entry >> SYMBOL_BITS & START_MASK
        state = state + quotient(state, frequency) * ((1 << shape.precision) - frequency) + start
    store_lanes(work.lanes, STATE, state)
    return end


@helper
def _decode_scalar(coder: Coder, lanes: int, steps: int, work: Work, data: Bytes, at: int, end: int) -> int:
    """Fill the grid from the words that start at `at`, and return where they end."""
    shape, rows, by_slot = coder[:3]
    for place in range(steps * lanes):
        lane = place & (lanes - 1)
        state = work.lanes[STATE + lane]
        row = rows[_lane_context(shape, work, lane, place)]
        entry = by_slot[row << SYMBOL_BITS | state & ((1 << shape.precision) - 1)]
        state = (entry >> FREQUENCY_SHIFT) * (state >> shape.precision) + (entry >> SYMBOL_BITS & START_MASK)
        if state < LOW:
            require(at < end)
            state = state << 16 | load16(data, at)
            at += 2
        work.lanes[STATE + lane] = state
        work.grid[place] = (entry & SYMBOL_MASK) + shape.offset
        _advance_lane(shape, work.lanes, lane, entry & SYMBOL_MASK)
    return at


@helper
def _decode_vector(coder: Coder, steps: int, work: Work, data: Bytes, at: int, end: int) -> int:
    """`_decode_scalar` for all lanes at once."""
    shape, rows, by_slot = coder[:3]
    has_history = shape.last_bits | shape.earlier_bits | shape.mean_bits
    last = second = third = load_lanes(work.lanes, LAST)
    position = load_lanes(work.lanes, POSITION)
    group = load_lanes(work.lanes, CLASS)
    mean = load_lanes(work.lanes, MEAN)
    state = load_lanes(work.lanes, STATE)
    for place in range(0, steps * LANES, LANES):
        mark = load_lanes(work.marks, place)
        position = select(mark, 0, position)
        group = load_lanes(work.guides, place) if len(work.guides) else select(mark, mark - 1, group)
        if has_history:
            last = select(mark, 0, last)
            second = select(mark, 0, second)
            third = select(mark, 0, third)
            mean = select(mark, shape.thresholds[3], mean)
        context = context_of(shape, last, max(second, third), position, mean, group)
        entry = gather_rows(rows, context, by_slot, state & ((1 << shape.precision) - 1))
        state = (entry >> FREQUENCY_SHIFT) * (state >> shape.precision) + (entry >> SYMBOL_BITS & START_MASK)
        low = state < LOW
        words, at = take_words(data, at, low, EXPAND)
        require(at <= end)
        state = select(low, state << 16 | words, state)
        symbol = entry & SYMBOL_MASK
        store_lanes(work.grid, place, symbol + shape.offset)
        position = position + 1  # lanes have no `+=`
        if has_history:
            third = second
            second = last
            last = symbol
            mean = next_mean(shape, mean, symbol)
    store_lanes(work.lanes, STATE, state)
    return at


@helper
def line_up(text: Bytes, reads: Reads, first: int, last: int, line: Bytes) -> int:
    """Put the reads' bytes back to back, each in the order it was sequenced. Returns their count."""
    size = 0
    for read in range(first, last):
        if reads.flags[read] & REVERSED:
            size = append_reversed(line, size, text, reads.starts[read], reads.lengths[read])
        else:
            size = append(line, size, text, reads.starts[read], reads.lengths[read])
    return size


@helper
def hand_out(line: Bytes, reads: Reads, first: int, last: int, out: Bytes) -> None:
    """The reverse of `line_up`, for reads whose places in `out` rise."""
    at = 0
    for read in range(first, last):
        if reads.flags[read] & REVERSED:
            append_reversed(out, reads.starts[read], line, at, reads.lengths[read])
        else:
            append(out, reads.starts[read], line, at, reads.lengths[read])
        at += reads.lengths[read]


@helper
def _lay_out(text: Bytes, reads: Reads, first: int, last: int, lanes: int, line: Bytes, grid: Bytes) -> None:
    """Put some reads' bytes into a grid, by way of `line`."""
    size = line_up(text, reads, first, last, line)
    steps = divide(size + lanes - 1, lanes)
    fill(line, size, LANES, line[size - 1])
    if lanes == 1:
        copy(grid, 0, line, 0, size)
        return
    for step in range(0, steps, TILE):
        for lane in (0, TILE):
            transpose_tile(grid[step * LANES + lane :], LANES, line[lane * steps + step :], steps)


@inline
def _grid_to_line(work: Work, steps: int) -> None:
    # Last tile first: what it writes past a lane's end is then written over by the next lane's start.
    for step in range((steps - 1) // TILE * TILE, -1, -TILE):
        for lane in (0, TILE):
            transpose_tile(work.line[lane * steps + step :], steps, work.grid[step * LANES + lane :], LANES)


@inline
def _collect_escapes(work: Work, size: int) -> int:
    """Once the marks hold the coded symbols, list the escaped bytes in `work.line`. Returns their count."""
    escapes = 0
    place = find_byte(work.marks, 0, size, 0)
    while place < size:
        work.line[escapes] = work.grid[place]
        escapes += 1
        place = find_byte(work.marks, place + 1, size, 0)
    return escapes


@kernel
def _encode(coder: Coder, text: Bytes, reads: Reads, bounds: Ints, work: Work, out: Bytes, sizes: Ints) -> None:
    """Write the blocks back to back into `out`. `sizes` comes with each one's qualities, and leaves with its bytes."""
    at = 0
    for block in range(len(sizes)):
        size = sizes[block]
        start = at
        if size:
            lanes = LANES if size >= coder.wide_from else 1
            steps = divide(size + lanes - 1, lanes)
            _lay_out(text, reads, bounds[block], bounds[block + 1], lanes, work.line, work.grid)
            _start_lanes(coder.shape, reads, bounds[block], bounds[block + 1], lanes, steps, work)
            for lane in range(lanes):
                work.lanes[STATE + lane] = LOW
            if coder.is_vector and lanes == LANES:
                words_at = _encode_vector(coder, steps, work)
            else:
                words_at = _encode_scalar(coder, lanes, steps, work)
            escapes = _collect_escapes(work, steps * lanes)
            at = write_varint(out, at, 2 * escapes + (lanes > 1))
            at = append(out, at, work.line, 0, escapes)
            for lane in range(lanes):
                store32(out, at + 4 * lane, work.lanes[STATE + lane])
            copy(out, at + 4 * lanes, work.words, words_at, len(work.words) - words_at)
            at += 4 * lanes + len(work.words) - words_at
        sizes[block] = at - start


@kernel
def _decode(coder: Coder, spans: Spans, reads: Reads, bounds: Ints, sizes: Ints, work: Work, out: Bytes) -> None:
    """Decode each read's qualities to its place in `out`. `sizes` is the number of qualities in each block."""
    shape = coder.shape
    for block in range(len(sizes)):
        if not sizes[block]:
            continue
        end = spans.ends[block]
        head, escape_at = read_varint(spans.data, spans.starts[block], end)
        lanes = LANES if head & 1 else 1
        escapes = head >> 1
        steps = divide(sizes[block] + lanes - 1, lanes)
        at = escape_at + escapes + 4 * lanes
        require(escapes <= end and at <= end and (lanes == 1 or steps >= TILE))
        _start_lanes(shape, reads, bounds[block], bounds[block + 1], lanes, steps, work)
        for lane in range(lanes):
            work.lanes[STATE + lane] = load32(spans.data, at - 4 * (lanes - lane))
            require(work.lanes[STATE + lane] >= LOW)
        if coder.is_vector and lanes == LANES:
            at = _decode_vector(coder, steps, work, spans.data, at, end)
        else:
            at = _decode_scalar(coder, lanes, steps, work, spans.data, at, end)
        require(at == end)
        place = -1
        for escape in range(escape_at, escape_at + escapes):
            place = find_byte(work.grid, place + 1, steps * lanes, shape.offset & 255)
            require(place < steps * lanes)
            work.grid[place] = spans.data[escape]
        if lanes > 1:
            _grid_to_line(work, steps)
        hand_out(work.line if lanes > 1 else work.grid, reads, bounds[block], bounds[block + 1], out)


@kernel
def _add_up(lengths: Ints, bounds: Ints, totals: Ints) -> int:
    """The qualities in each block. Returns the most that any has."""
    most = 0
    for block in range(len(totals)):
        total = 0
        for read in range(bounds[block], bounds[block + 1]):
            total += lengths[read]
        totals[block] = total
        most = max(most, total)
    return most


def encode(
    model: QualityModel, text: Bytes, reads: Reads, bounds: Ints, vector: bool = True, wide_from: int = WIDE_FROM
) -> tuple[Bytes, Ints]:
    """The blocks back to back, and their sizes. `bounds` cuts the reads into blocks."""
    sizes = np.empty(len(bounds) - 1, np.int64)
    work = _work(_add_up(reads.lengths, bounds, sizes), reads, True)
    out = padded(3 * sizes.sum() + 256 * len(sizes))
    coder = Coder(model.shape, model.table_of, model.by_symbol, vector, wide_from)
    _encode(coder, text, reads, bounds, work, out, sizes)
    return out[: sizes.sum()].copy(), sizes


def decode(model: QualityModel, spans: Spans, reads: Reads, bounds: Ints, out: Bytes, vector: bool = True) -> None:
    """Decode each read's qualities to its place in `out`."""
    totals = np.empty(len(bounds) - 1, np.int64)
    work = _work(_add_up(reads.lengths, bounds, totals), reads, False)
    coder = Coder(model.shape, model.slot_rows, model.by_slot, vector)
    _decode(coder, spans, reads, bounds, totals, work, out)
