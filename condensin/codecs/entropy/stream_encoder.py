"""Codes events into blocks. `stream_decoder` reads them.

A block holds the sizes of its first three sections as varints, and then four sections:

- rANS: one 64-bit state and the 32-bit words that refill it, for all rANS streams together;
- bits: fixed and Huffman codes, escaped tokens, and the extra bits of large values;
- mixed: the range coder's bytes, for adaptive streams;
- zstd: one frame with the size of each zstd stream and then their values, all as varints.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.entropy.events import (
    CONTEXT_BITS,
    ESCAPE,
    MAX_CONTEXT,
    MAX_VALUE,
    TOKEN_BITS,
    TOKEN_MASK,
    Events,
    Histogram,
    extra_bits,
    histogram,
    least_value,
    stream_of,
    token_of,
)
from condensin.codecs.entropy.integer_codes import (
    BITS,
    varint_size,
    write_bits,
    write_gamma,
    write_golomb,
    write_mov,
    write_varint,
)
from condensin.codecs.entropy.mixed_streams import mix_blocks
from condensin.codecs.entropy.model import (
    PRECISION,
    TOTAL,
    Model,
    Tables,
    entry_frequency,
    entry_range,
    entry_start,
    entry_token,
)
from condensin.codecs.entropy.training import entropy_bits, train
from condensin.codecs.ids import GAMMA, GOLOMB, HUFFMAN, MIXED, MOV, RANS, RICE, ZSTD, Codec
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, copy, divide, store32, store64
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, address, offsets_of, padded, padded_copy, with_room
from condensin.core.guards import need_room
from condensin.core.pipeline import Job

STATE_BITS = 63
"""The state stays below 2^63, and at or above 2^31 once it has got there."""
NEEDS_BITS = 1 << 48
IN_RANS = 1 << 49
"""Flags beside a table entry, which say in which sections an event leaves something."""
ENTRY_MASK = NEEDS_BITS - 1
TRIAL_BLOCKS = 4
TRIAL_LEVEL = 9
PIECES_FROM_LEVEL = 12
"""At such levels of zstd there is time to give each stream of a frame its own entropy tables."""


class Lookup(NamedTuple):
    """How to code each event of a batch."""

    slots: Array
    """For each event, its place in `codes`."""
    codes: Ints
    """A table entry and its flags."""
    plans: Array


class Section(NamedTuple):
    """One section of every block, back to back."""

    data: Bytes
    bounds: Ints


class Finished(NamedTuple):
    """The sections that are coded before the blocks are put together."""

    mixed: Section
    frames: Section


class Scratch(NamedTuple):
    """Working memory for one block."""

    bit_bytes: Bytes
    words: Bytes
    sums: Ints
    """For each stream, the running sum that MOV codes."""


@inline
def _piece(section: Section, block: int) -> Bytes:
    return section.data[section.bounds[block] : section.bounds[block + 1]]


@inline
def _entry_for(tables: Tables, plan: Record, context: int, token: int) -> int:
    """The token's entry in the table for this context, or else the escape's."""
    first, last = entry_range(tables.maps[plan.map_at + min(context, plan.map_size)], tables.guides)
    escape = 0
    for at in range(first, last):
        if entry_token(tables.entries[at]) == token:
            return tables.entries[at]
        if entry_token(tables.entries[at]) == ESCAPE:
            escape = tables.entries[at]
    return escape


@kernel
def _resolve(counted: Histogram, tables: Tables, codes: Ints, stream_bits: Array) -> None:
    """Look each distinct event up once, and add up what each stream will cost."""
    for at in range(len(counted.keys)):
        key = counted.keys[at]
        token = key & TOKEN_MASK
        context = (key >> TOKEN_BITS) & MAX_CONTEXT
        stream = key >> (TOKEN_BITS + CONTEXT_BITS)
        plan = tables.plans[stream]
        value = least_value(token)
        code = NEEDS_BITS
        bits = 2.0 * bit_length(value + 1) - 1
        if plan.codec in (RANS, HUFFMAN, MIXED):
            code = _entry_for(tables, plan, context, token)
            raw = extra_bits(token)
            if entry_token(code) == ESCAPE:
                raw += TOKEN_BITS
            bits = raw + math.log2(TOTAL / entry_frequency(code))
            if plan.codec == RANS:
                code |= IN_RANS
            if raw > 0 or plan.codec == HUFFMAN:
                code |= NEEDS_BITS
        elif plan.codec in (GOLOMB, RICE):
            bits = 1.0 + value // plan.parameter + math.log2(plan.parameter)
        elif plan.codec == MOV:
            bits = math.log2(2 + 1000 * value)
        elif plan.codec == ZSTD:
            code = 0
        codes[counted.key_slots[at]] = code
        stream_bits[stream] += bits * counted.counts[at]


@helper
def _write_event(bits: Record, plan: Record, sums: Ints, event: int, entry: int) -> None:
    """Write what an event leaves in the bit string."""
    value = event & MAX_VALUE
    if plan.codec in (GOLOMB, RICE):
        write_golomb(bits, value, plan.parameter)
    elif plan.codec == GAMMA:
        write_gamma(bits, value + 1)
    elif plan.codec == MOV:
        previous = sums[stream_of(event)]
        write_mov(bits, previous + value, previous)
        sums[stream_of(event)] += value
    else:
        token = token_of(value)
        if plan.codec == HUFFMAN:
            unused = bit_length(entry_frequency(entry)) - 1
            write_bits(bits, entry_start(entry) >> unused, PRECISION - unused)
        if entry_token(entry) == ESCAPE:
            write_bits(bits, token, TOKEN_BITS)
        write_bits(bits, value - least_value(token), extra_bits(token))


@helper
def _write_rans(slots: Array, codes: Ints, out: Bytes) -> int:
    """Code the events last to first, so that the bytes end where `out` does. Returns where they start."""
    state = 0
    at = len(out)
    for k in range(len(slots) - 1, -1, -1):
        code = codes[slots[k]]
        if code & IN_RANS:
            frequency = entry_frequency(code)
            if state >> (STATE_BITS - PRECISION) >= frequency:
                at -= 4
                need_room(at >= 8)
                store32(out, at, state)
                state >>= 32
            state += divide(state, frequency) * (TOTAL - frequency) + entry_start(code)
    size = 8 if at < len(out) else (bit_length(state) + 7) >> 3  # a lone state leaves out its leading zeros
    store64(out, at - 8, state << (64 - 8 * size) if size else 0)
    return at - size


@kernel
def _encode(
    events: Events, lookup: Lookup, finished: Finished, bits: Record, scratch: Scratch, out: Bytes, sizes: Ints
) -> None:
    """Write the blocks back to back into `out`, and fill `sizes`. `bits` writes into `scratch.bit_bytes`."""
    slots, codes, plans = lookup
    bit_bytes, words, sums = scratch
    at = 0
    for block in range(len(sizes)):
        first = events.bounds[block]
        last = events.bounds[block + 1]
        bits.bit_at = 0
        for stream in range(len(sums)):
            sums[stream] = 1
        for k in range(first, last):
            code = codes[slots[k]]
            if code & NEEDS_BITS:
                _write_event(bits, plans[stream_of(events.values[k])], sums, events.values[k], code & ENTRY_MASK)
        words_at = _write_rans(slots[first:last], codes, words)
        sections = (
            words[words_at:],
            bit_bytes[: (bits.bit_at + 7) >> 3],
            _piece(finished.mixed, block),
            _piece(finished.frames, block),
        )
        start = at
        need_room(at + PAD <= len(out))
        for k in range(3):
            at = write_varint(out, at, len(sections[k]))
        for section in sections:
            need_room(at + len(section) <= len(out))
            copy(out, at, section, 0, len(section))
            at += len(section)
        sizes[block] = at - start


@kernel
def _lay_out_plain(events: Events, chosen: Array, ends: Ints, out: Bytes, bounds: Ints) -> None:
    """What each block's zstd frame will hold. A block with no value in a chosen stream has no frame.

    `ends` gets where each stream of each block ends.
    """
    at = 0
    for block in range(len(bounds) - 1):
        places = ends[block]
        values = events.values[events.bounds[block] : events.bounds[block + 1]]
        total = 0
        for stream in range(len(places)):
            places[stream] = 0
        for k in range(len(values)):
            size = varint_size(values[k] & MAX_VALUE) * chosen[stream_of(values[k])]
            places[stream_of(values[k])] += size
            total += size
        if total:
            need_room(at + total + 5 * len(places) <= len(out))
            for stream in range(len(places)):
                if chosen[stream]:
                    at = write_varint(out, at, places[stream])
            for stream in range(len(places)):
                size = places[stream]
                places[stream] = at
                at += size
            for k in range(len(values)):
                stream = stream_of(values[k])
                if chosen[stream]:
                    places[stream] = write_varint(out, places[stream], values[k] & MAX_VALUE)
        bounds[block + 1] = at


def _frames(events: Events, chosen: Array, level: int) -> Section:
    """Each block's zstd frame, for the streams that `chosen` marks."""
    bounds = np.zeros(len(events.bounds), np.int64)
    if not chosen.any():
        return Section(padded(0), bounds)

    ends = np.empty((len(bounds) - 1, len(chosen)), np.int64)

    def attempt(size: int) -> Bytes:
        plain = padded(size)
        _lay_out_plain(events, chosen, ends, plain, bounds)
        return plain

    plain = with_room(2 * (events.bounds[-1] - events.bounds[0]), attempt)
    if level < PIECES_FROM_LEVEL:
        return Section(*zstd.compress_each(plain, bounds, level))
    frames = [
        zstd.compress_pieces(np.split(plain[start:end], np.unique(own[chosen]) - start), level) if end > start else b""
        for start, end, own in zip(bounds, bounds[1:], ends, strict=False)
    ]
    return Section(padded_copy(b"".join(frames)), offsets_of([len(frame) for frame in frames]))


def column_of(stream: str) -> str:
    """A stream's name is its column's, then a space and its part in the column."""
    return stream.rpartition(" ")[0]


class StreamEncoder:
    """Codes the batches of one section, and replaces their shared model when a new one would pay for itself."""

    def __init__(self, allowed: Callable[[str], Sequence[int]], zstd_level: int) -> None:
        self._allowed = allowed
        self._level = zstd_level
        self._model: Model | None = None
        self._least_excess = math.inf
        """The model's best ratio so far of coded size to entropy."""

    def encode(self, job: Job, names: Sequence[str], events: Events) -> Blocks:
        counted = histogram(events.values)
        with job.turn(self):
            model = self._settle(names, events, counted)
            packed = model.packed
        tables = model.bind(names)
        codes, bits = _costs(counted, tables)
        codecs = tables.plans["codec"]
        frames = _frames(events, codecs == ZSTD, self._level)
        finished = Finished(Section(*mix_blocks(events, tables, bits)), frames)
        if frames.bounds[-1]:
            bits[codecs == ZSTD] *= 8 * frames.bounds[-1] / bits[codecs == ZSTD].sum()
        lookup = Lookup(counted.event_slots, codes, tables.plans)
        sizes = np.empty(len(events.bounds) - 1, np.int64)

        def attempt(size: int) -> Bytes:
            out = padded(size)
            scratch = Scratch(padded(size), padded(size), np.empty(len(names), np.int64))
            writer = np.array([(address(scratch.bit_bytes), size, 0, 8 * size)], BITS)[0]
            _encode(events, lookup, finished, writer, scratch, out, sizes)
            return out[: sizes.sum()]

        data = with_room(int(bits.sum() / 7) + 32 * len(sizes), attempt)
        usage = Usage()
        for stream in np.unique(counted.streams).tolist():
            usage.add(column_of(names[stream]), len(data) * bits[stream] / bits.sum(), [Codec(codecs[stream])])
        return Blocks(data, sizes, usage, {"model": packed})

    def _try_zstd(self, events: Events, counted: Histogram, streams: int, stream: int) -> float:
        """The bits that zstd would take for a stream, going by a few blocks from the middle."""
        first = max(0, (len(events.bounds) - TRIAL_BLOCKS) // 2)
        sample = Events(events.values, events.bounds[first : first + TRIAL_BLOCKS + 1])
        slots = counted.event_slots[sample.bounds[0] : sample.bounds[-1]]
        mine = counted.streams == stream
        wanted = np.zeros(counted.key_slots.max() + 1, bool)
        wanted[counted.key_slots[mine]] = True
        share = np.count_nonzero(wanted[slots]) / counted.counts[mine].sum()
        if share * (len(events.bounds) - 1) < 0.5 * (len(sample.bounds) - 1):
            return math.inf  # these blocks aren't typical of the stream
        frames = _frames(sample, np.arange(streams) == stream, min(self._level, TRIAL_LEVEL))
        return float(8 * frames.bounds[-1] / share)

    def _settle(self, names: Sequence[str], events: Events, counted: Histogram) -> Model:
        """The model for a batch: the one in use, unless the batch's own saves more than it takes to store."""
        if self._model is not None and self._still_serves(self._model, names, counted):
            return self._model
        self._model = train(counted, names, self._allowed, lambda n: self._try_zstd(events, counted, len(names), n))
        tables = self._model.bind(names)
        compared = tables.plans["codec"] != ZSTD
        bits = _costs(counted, tables)[1][compared].sum() + 8 * len(self._model.packed)
        self._least_excess = bits / (entropy_bits(counted, len(names))[compared].sum() + 1)
        return self._model

    def _still_serves(self, model: Model, names: Sequence[str], counted: Histogram) -> bool:
        """Whether to keep a model for this batch. zstd streams need none, so they are left out of the comparison."""
        known = {stream.name for stream in model.streams}
        present = [names[number] for number in np.unique(counted.streams).tolist()]
        if not all(name in known or GAMMA in self._allowed(name) for name in present):
            return False
        tables = model.bind(names)
        compared = tables.plans["codec"] != ZSTD
        bits = _costs(counted, tables)[1][compared].sum()
        # Training takes longer than checking, so it waits until the data look different.
        excess = bits / (entropy_bits(counted, len(names))[compared].sum() + 1)
        self._least_excess = min(self._least_excess, excess)
        likely_saving = bits * (1 - self._least_excess / excess) if bits else 0
        if likely_saving < 4 * len(model.packed):
            return True
        own = train(counted, names, self._allowed, lambda _: math.inf)
        own_bits = _costs(counted, own.bind(names))[1][compared].sum()
        return bool(bits < own_bits + 8 * len(own.packed))


def _costs(counted: Histogram, tables: Tables) -> tuple[Ints, Array]:
    """The code of each distinct event, by its slot, and about the bits that each stream will take."""
    codes = np.empty(counted.key_slots.max(initial=0) + 1, np.int64)
    bits = np.zeros(len(tables.plans))
    _resolve(counted, tables, codes, bits)
    return codes, bits
