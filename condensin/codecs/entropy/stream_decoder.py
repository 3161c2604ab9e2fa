"""Reads the blocks of `stream_encoder`: a transform calls `open_block`, and then `get` for each value in turn."""

import functools
from typing import NamedTuple

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Spans
from condensin.codecs.entropy.events import DIRECT, ESCAPE, MAX_VALUE, TOKEN_BITS, TOKEN_COUNT, extra_bits, least_value
from condensin.codecs.entropy.integer_codes import (
    BIT_FIELDS,
    buffer_of,
    peek_bits,
    read_bits,
    read_gamma,
    read_golomb,
    read_mov,
    read_varint,
    skip_bits,
)
from condensin.codecs.entropy.mixed_streams import MIXER_FIELDS, attach_mixer, mix_token, start_mixing
from condensin.codecs.entropy.model import (
    PRECISION,
    TOTAL,
    Tables,
    entry_frequency,
    entry_start,
    entry_token,
    find_entry,
)
from condensin.codecs.ids import GAMMA, HUFFMAN, MIXED, MOV, RANS, ZSTD
from condensin.compiling.kernels import far_address, far_call, helper, inline, kernel
from condensin.compiling.machine import address_of, bit_length, bytes_at, ints_at, load32, load64, shift_down, words_at
from condensin.compiling.vectors import select
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, address, struct
from condensin.core.guards import require
from condensin.core.text import append

LOW = 1 << 31
"""A state below this takes another word, while there are any."""
SECTIONS = 7
RANS_AT, BITS_AT, MIXED_AT, FRAME_AT, BLOCK_END, PLAIN_AT, PLAIN_END = range(SECTIONS)
"""Numbers kept for each block: the five bounds of its sections, and two of its zstd frame once expanded."""
PLAN_WORDS = 4
CODEC, PARAMETER, MAP_AT, MAP_SIZE = range(PLAN_WORDS)
"""The fields of a `model.PLAN`."""
READER = struct(
    f"state word_at word_end {BIT_FIELDS} plans streams maps map_count guides guide_count entries entry_count"
    f" cursors plain plain_size sections blocks has_cursors open_block get_other start_mixing mix {MIXER_FIELDS}"
)
"""Addresses and lengths, so that `get` takes one pointer in place of a dozen arrays."""
PLACE_FIELDS = ("state", "word_at", "word_end", "bit_at", "bit_end")
TABLE_FIELDS = (("plans", "streams"), ("maps", "map_count"), ("guides", "guide_count"), ("entries", "entry_count"))


@kernel
def _start(reader: Record, spans: Spans, work: Ints) -> None:
    """Point a reader at some blocks and at its working memory, and find each block's sections."""
    blocks = len(spans.starts)
    reader.data = address_of(spans.data, 0, 0)
    reader.data_size = spans.ends[blocks - 1] if blocks else 0
    reader.sections = address_of(work, 0, 0)
    reader.cursors = address_of(work, SECTIONS * blocks, 0)
    reader.blocks = blocks
    for block in range(blocks):
        at = spans.starts[block]
        end = spans.ends[block]
        sections = work[SECTIONS * block :]
        for k in range(3):
            sections[k + 1], at = read_varint(spans.data, at, end)
        sections[RANS_AT] = at
        for k in range(3):
            require(sections[k + 1] <= end - sections[k])
            sections[k + 1] += sections[k]
        sections[BLOCK_END] = end


@functools.cache
def _blank_reader(uses_mixer: bool) -> Array:
    """A reader that knows only where its far kernels are."""
    blank = np.zeros(1, READER)
    record = blank[0]
    record["open_block"] = far_address(_open_block, record, 0)
    record["get_other"] = far_address(_get_other, record, 0, 0)
    if uses_mixer:
        record["start_mixing"] = far_address(start_mixing, record, 0, 0)
        record["mix"] = far_address(_mix, record, 0, 0)
    return blank


class Decoding:
    """A model that is bound to a list of streams, ready for any number of blocks and threads."""

    def __init__(self, tables: Tables) -> None:
        self.tables = tables
        codecs = set(tables.plans["codec"].tolist())
        self.uses_zstd = ZSTD in codecs
        self.uses_mixer = MIXED in codecs
        record = _blank_reader(self.uses_mixer).copy()[0]
        record["has_cursors"] = bool(codecs & {ZSTD, MOV})
        for array, (start, size) in zip(tables, TABLE_FIELDS, strict=True):
            record[start] = address(array)
            record[size] = len(array)
        self.template = record.tobytes()


class Place(NamedTuple):
    values: list[int]
    """Of PLACE_FIELDS."""
    work: Ints


class StreamReader:
    """Owns the memory that `record`, which kernels take, points into."""

    def __init__(self, decoding: Decoding, spans: Spans) -> None:
        blocks = len(spans.starts)
        streams = len(decoding.tables.plans)
        work = np.zeros(SECTIONS * blocks + 2 * streams, np.int64)
        self.record = record = np.frombuffer(bytearray(decoding.template), READER)[0]
        _start(record, spans, work)
        self._work = work
        self._memory: list[object] = [decoding, spans]
        if decoding.uses_zstd:
            sections = work[: SECTIONS * blocks].reshape(blocks, SECTIONS)
            plain, bounds = zstd.decompress_each(spans.data, sections[:, FRAME_AT], sections[:, BLOCK_END])
            sections[:, PLAIN_AT] = bounds[:-1]
            sections[:, PLAIN_END] = bounds[1:]
            record["plain"] = address(plain)
            record["plain_size"] = len(plain)
            self._memory.append(plain)
        if decoding.uses_mixer:
            self._memory.append(attach_mixer(record, streams))

    def place(self) -> Place:
        """Where it is in its open block. That leaves out what a mixer has learnt."""
        return Place([int(self.record[name]) for name in PLACE_FIELDS], self._work.copy())

    def go_to(self, place: Place) -> None:
        """In place of `open_block`. The place is that of another reader of the same blocks."""
        for name, value in zip(PLACE_FIELDS, place.values, strict=True):
            self.record[name] = value
        self._work[:] = place.work


@inline
def _plan(reader: Record, stream: int, field: int) -> int:
    return ints_at(reader.plans, PLAN_WORDS * reader.streams)[PLAN_WORDS * stream + field]


@inline
def _cursors(reader: Record) -> Ints:
    """Two numbers for each stream: a position and an end for zstd, and the running sum for MOV."""
    return ints_at(reader.cursors, 2 * reader.streams)


@helper
def _start_cursors(reader: Record, at: int, end: int) -> None:
    """Restart the running sums, and find each zstd stream in a block's expanded frame, from `at` to `end`."""
    cursors = _cursors(reader)
    plain = bytes_at(reader.plain, reader.plain_size)
    has_frame = at < end
    for stream in range(reader.streams):
        cursors[2 * stream] = 1
        cursors[2 * stream + 1] = 0
        if _plan(reader, stream, CODEC) == ZSTD and has_frame:
            cursors[2 * stream + 1], at = read_varint(plain, at, end)
    for stream in range(reader.streams):
        if _plan(reader, stream, CODEC) == ZSTD:
            require(cursors[2 * stream + 1] <= end - at)
            cursors[2 * stream] = at
            at += cursors[2 * stream + 1]
            cursors[2 * stream + 1] = at


@kernel
def _open_block(reader: Record, block: int) -> int:
    """Put the reader at the start of each of a block's sections. Returns 0, for `far_call`."""
    bounds = ints_at(reader.sections, SECTIONS * reader.blocks)[SECTIONS * block :]
    size = min(8, bounds[BITS_AT] - bounds[RANS_AT])  # a lone state leaves out its leading zeros
    reader.state = load64(buffer_of(reader), bounds[RANS_AT]) & (-1 if size == 8 else (1 << 8 * size) - 1)
    require(reader.state >= 0)
    reader.word_at = bounds[RANS_AT] + size
    reader.word_end = bounds[BITS_AT]
    reader.bit_at = 8 * bounds[BITS_AT]
    reader.bit_end = 8 * bounds[MIXED_AT]
    if reader.has_cursors:
        _start_cursors(reader, bounds[PLAIN_AT], bounds[PLAIN_END])
    if reader.mix:
        far_call(reader.start_mixing, (reader, bounds[MIXED_AT], bounds[FRAME_AT]))
    return 0


@inline
def open_block(reader: Record, block: int) -> None:
    far_call(reader.open_block, (reader, block))


@inline
def _table(reader: Record, stream: int, context: int) -> int:
    place = _plan(reader, stream, MAP_AT) + min(context, _plan(reader, stream, MAP_SIZE))
    return ints_at(reader.maps, reader.map_count)[place]


@inline
def _entry(reader: Record, table: int, slot: int) -> int:
    guides = words_at(reader.guides, reader.guide_count)
    entries = ints_at(reader.entries, reader.entry_count)
    return find_entry(table, guides, entries, slot)


@helper
def _value_of(reader: Record, token: int) -> int:
    """Read what a token leaves open: the token itself after an escape, and then the extra bits."""
    if token == ESCAPE:
        token = read_bits(reader, TOKEN_BITS)
        require(token < TOKEN_COUNT)
    return least_value(token) + read_bits(reader, extra_bits(token))


@kernel
def _mix(reader: Record, stream: int, context: int) -> int:
    """The next token of a mixed stream."""
    return mix_token(reader, stream, context, _table(reader, stream, context), -1)


@kernel
def _get_other(reader: Record, stream: int, context: int) -> int:
    """The next value of a stream that has any codec but rANS."""
    codec = _plan(reader, stream, CODEC)
    cursors = _cursors(reader)
    if codec == ZSTD:
        plain: Bytes = bytes_at(reader.plain, reader.plain_size)
        value, cursors[2 * stream] = read_varint(plain, cursors[2 * stream], cursors[2 * stream + 1])
    elif codec == MIXED:
        token = far_call(reader.mix, (reader, stream, context))
        value = _value_of(reader, token)
    elif codec == HUFFMAN:
        slot = shift_down(peek_bits(reader), 64 - PRECISION)
        entry = _entry(reader, _table(reader, stream, context), slot)
        skip_bits(reader, PRECISION + 1 - bit_length(entry_frequency(entry)))
        value = _value_of(reader, entry_token(entry))
    elif codec == GAMMA:
        value = read_gamma(reader) - 1
    elif codec == MOV:
        value = read_mov(reader, cursors[2 * stream]) - cursors[2 * stream]
        cursors[2 * stream] += value
    else:
        value = read_golomb(reader, _plan(reader, stream, PARAMETER))
    require(0 <= value <= MAX_VALUE)
    return value


@inline
def _rans_token(reader: Record, stream: int, context: int) -> int:
    slot = reader.state & (TOTAL - 1)
    entry = _entry(reader, _table(reader, stream, context), slot)
    state = entry_frequency(entry) * (reader.state >> PRECISION) + slot - entry_start(entry)
    # Branch-free, since which symbols need a refill is unpredictable.
    refills = (state < LOW) & (reader.word_at < reader.word_end)
    reader.state = select(refills, state << 32 | load32(buffer_of(reader), reader.word_at), state)
    reader.word_at += 4 * refills
    return entry_token(entry)


@inline
def get_inline(reader: Record, stream: int, context: int) -> int:
    """The next value of a stream, from 0 to MAX_VALUE. The context must not be negative."""
    if _plan(reader, stream, CODEC) != RANS:
        return far_call(reader.get_other, (reader, stream, context))
    token = _rans_token(reader, stream, context)
    return token if token < DIRECT else _value_of(reader, token)


@inline
def copy_small_values(reader: Record, stream: int, out: Bytes, at: int) -> int:
    """Copy a zstd stream's next values as bytes, while they are from 1 to 127 and there is room. Returns their end."""
    if _plan(reader, stream, CODEC) != ZSTD:
        return at
    cursors = _cursors(reader)
    plain: Bytes = bytes_at(reader.plain, reader.plain_size)
    start = cursors[2 * stream]
    end = min(cursors[2 * stream + 1], start + len(out) - PAD - at)
    stop = start
    while stop < end and 0 < plain[stop] < 128:
        stop += 1
    cursors[2 * stream] = stop
    return append(out, at, plain, start, stop - start)


@helper
def get(reader: Record, stream: int, context: int) -> int:
    """`get_inline` as a call, which compiles faster. Only the innermost loops need the other."""
    return get_inline(reader, stream, context)
