"""Events: the values of a batch in the order that a decoder will ask for them, before any is coded.

An event is a stream, a context and a value. Transforms `put` events; the writer then counts them, settles on a model,
and codes them. A table can't list every value, so it lists tokens: a small value is its own token, and a large one
has a token for its leading bits, followed by its other bits as they are.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, hash_bits, ints_at, shift_down
from condensin.core.arrays import Array, Ints, Record, address, struct, with_room
from condensin.core.guards import need_room

VALUE_BITS = 34
CONTEXT_BITS = 14
STREAM_BITS = 15
MAX_VALUE = (1 << VALUE_BITS) - 1
MAX_CONTEXT = (1 << CONTEXT_BITS) - 1
MAX_STREAMS = 1 << STREAM_BITS
DIRECT = 256
"""Values below this are their own tokens."""
TOKEN_BITS = 9
ESCAPE = 1 << TOKEN_BITS
"""Stands in a table for every token that isn't there."""
TOKEN_MASK = ESCAPE - 1
TOKEN_COUNT = DIRECT + 8 * (VALUE_BITS - 8)
_TOKENS = np.arange(ESCAPE)
EXTRA_BITS = np.where(_TOKENS < DIRECT, 0, 5 + (_TOKENS - DIRECT) // 8)
LEAST_VALUES = np.where(_TOKENS < DIRECT, _TOKENS, (8 + _TOKENS % 8) << EXTRA_BITS)
EMPTY = -1
RECORDER = struct("events capacity count")


@inline
def token_of(value: int) -> int:
    if value < DIRECT:
        return value
    extra = bit_length(value) - 4
    return DIRECT + 8 * (extra - 5) + ((value >> extra) & 7)


@inline
def extra_bits(token: int) -> int:
    return EXTRA_BITS[token]


@inline
def least_value(token: int) -> int:
    return LEAST_VALUES[token]


@inline
def put(recorder: Record, stream: int, context: int, value: int) -> None:
    """Record a value of 0 to MAX_VALUE, in a context of 0 to MAX_CONTEXT."""
    need_room(recorder.count < recorder.capacity)
    if shift_down(value, VALUE_BITS) | shift_down(context, CONTEXT_BITS):
        raise OverflowError("a value or context is out of range for its stream")
    event = (stream << CONTEXT_BITS | context) << VALUE_BITS | value
    ints_at(recorder.events, recorder.capacity)[recorder.count] = event
    recorder.count += 1


@inline
def stream_of(event: int) -> int:
    return event >> (VALUE_BITS + CONTEXT_BITS)


@inline
def key_of(event: int) -> int:
    """The event with a token in place of its value."""
    return event >> VALUE_BITS << TOKEN_BITS | token_of(event & MAX_VALUE)


class Events(NamedTuple):
    values: Ints
    bounds: Ints
    """Where each block's events start, and where the last one's end."""


def record(blocks: int, guess: int, emit: Callable[..., object], *arguments: object) -> Events:
    """The events of `emit(recorder, ends, *arguments)`, which sets `ends[b + 1] = recorder.count` after block b."""

    def attempt(size: int) -> Events:
        values = np.empty(size, np.int64)
        bounds = np.zeros(blocks + 1, np.int64)
        recorder = np.array([(address(values), size, 0)], RECORDER)[0]
        emit(recorder, bounds, *arguments)
        return Events(values[: recorder["count"]], bounds)

    return with_room(guess, attempt)


@inline
def slot_of(keys: Ints, bits: int, key: int) -> int:
    """Where a key is, or would go, in an open hash table of 2^bits slots."""
    slot = hash_bits(key, bits)
    while keys[slot] != key and keys[slot] != EMPTY:
        slot = (slot + 1) & ((1 << bits) - 1)
    return slot


@kernel
def _count(events: Ints, keys: Ints, counts: Ints, slots: Array) -> None:
    """Count the events' keys in the hash table `keys`, and note each event's slot. The table stays a third full."""
    bits = bit_length(len(keys) - 1)
    room = len(keys) // 3
    for at in range(len(events)):
        key = key_of(events[at])
        slot = slot_of(keys, bits, key)
        if keys[slot] == EMPTY:
            keys[slot] = key
            room -= 1
            need_room(room > 0)
        counts[slot] += 1
        slots[at] = slot


class Histogram(NamedTuple):
    """How often each (stream, context, token) occurs, in that order."""

    keys: Ints
    counts: Ints
    key_slots: Ints
    """A small number for each key..."""
    event_slots: Array
    """...and that number for each event."""

    @property
    def streams(self) -> Ints:
        return self.keys >> (TOKEN_BITS + CONTEXT_BITS)


def histogram(events: Ints) -> Histogram:
    slots = np.empty(len(events), np.int32)

    def attempt(size: int) -> Histogram:
        keys = np.full(1 << size.bit_length(), EMPTY)
        counts = np.zeros(len(keys), np.int64)
        _count(events, keys, counts, slots)
        used = np.flatnonzero(counts)
        used = used[np.argsort(keys[used])]
        return Histogram(keys[used], counts[used], used, slots)

    return with_room(min(3 * len(events), 25_000), attempt)


@helper
def _tally(keys: Ints, counts: Ints, key: int, add: int) -> int:
    """Add to a key's count in a hash table, and return the count."""
    slot = slot_of(keys, bit_length(len(keys) - 1), key)
    keys[slot] = key
    counts[slot] += add
    return counts[slot]


@helper
def _held_out_bits(seen: Ints, times: Ints, keys: Ints, counts: Ints) -> float:
    """The bits for the keys `seen`, each of which occurs `times`. `keys` and `counts` are an empty hash table.

    A first pass adds up the totals of each context, token and stream. A second reads them back.
    """
    any_context = 1 << 60
    any_token = 1 << 61
    context_field = MAX_CONTEXT << TOKEN_BITS
    bits = 0.0
    for adding in (1, 0):
        for at in range(len(seen)):
            key = seen[at]
            add = times[at] * adding
            in_context = _tally(keys, counts, key & ~TOKEN_MASK | any_token, add)
            of_token = _tally(keys, counts, key & ~context_field | any_context, add)
            in_stream = _tally(keys, counts, key & ~context_field & ~TOKEN_MASK | any_context | any_token, add)
            if not adding:
                plain = (of_token - 1 + 1 / 64) / (in_stream - 1 + 4)
                share = (times[at] - 1 + 6 * plain) / (in_context - 1 + 6)
                bits += times[at] * (extra_bits(key & TOKEN_MASK) - math.log2(share))
    return bits


@kernel
def _estimate(events: Ints, memory: Ints, bits: int) -> float:
    """`memory` has room for 8 tables of 2^bits slots. A quarter as many keys may occur."""
    size = 1 << bits
    keys = memory[:size]
    numbers = memory[size : 2 * size]
    seen = memory[2 * size : 3 * size]
    times = memory[3 * size : 4 * size]
    for slot in range(size):
        keys[slot] = EMPTY
    found = 0
    for at in range(len(events)):
        key = key_of(events[at])
        slot = slot_of(keys, bits, key)
        if keys[slot] == EMPTY:
            need_room(4 * found < size)
            keys[slot] = key
            numbers[slot] = found
            seen[found] = key
            times[found] = 0
            found += 1
        times[numbers[slot]] += 1
    slots = 2 << bit_length(3 * found)
    total_keys = memory[4 * size : 4 * size + slots]
    totals = memory[6 * size : 6 * size + slots]
    for slot in range(slots):
        total_keys[slot] = EMPTY
        totals[slot] = 0
    return _held_out_bits(seen[:found], times, total_keys, totals)


def estimate(events: Ints) -> float:
    """The bits that these events would take, each predicted from all the others.

    Leaving each event out of its own statistics keeps a sample from favouring contexts that only memorise it.
    """

    def attempt(keys: int) -> float:
        bits = 2 + (keys | 1).bit_length()
        return _estimate(events, np.empty(8 << bits, np.int64), bits)

    return with_room(min(len(events), 8000), attempt)
