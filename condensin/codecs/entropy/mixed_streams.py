"""The adaptive codec for streams. It starts each block from the stream's static table, and learns as it goes.

A token is coded as its path through a binary trie of the table's tokens, leaving out the nodes that have one child.
The table gives the prior at each node. The contexts that correct it are made of the event's own context, the stream's
last tokens, and the last tokens of any stream.
"""

import numpy as np

from condensin.codecs.entropy.events import MAX_CONTEXT, MAX_VALUE, VALUE_BITS, Events, stream_of, token_of
from condensin.codecs.entropy.integer_codes import BIT_FIELDS
from condensin.codecs.entropy.model import Tables, entry_frequency, entry_range, entry_start, entry_token
from condensin.codecs.entropy.range_coder import (
    CONFIDENCES,
    ONE,
    RANGE_FIELDS,
    Inputs,
    bit_to_code,
    code_bit,
    finish_range,
    mix_bit,
    reset_weights,
    start_range,
)
from condensin.codecs.ids import MIXED
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide, fill, hash_bits, ints_at, scramble, words_at
from condensin.core.arrays import Array, Bytes, Ints, Record, address, padded, struct, with_room

INPUTS = 6
COUNTER_BITS = 22
WEIGHTS = CONFIDENCES * INPUTS + 1
RATE = 11
CERTAIN = 24
"""A node whose prior is this close to 0 or ONE is coded by the prior alone."""
HISTORY_BITS = 10
"""A history has this many bits for each of the last six tokens, the latest lowest."""
MIXER_FIELDS = f"{RANGE_FIELDS} counters weights histories last_tokens"
WRITER = struct(f"{BIT_FIELDS} streams guides guide_count entries entry_count {MIXER_FIELDS}")


def attach_mixer(mixer: Record, streams: int) -> object:
    """Point a record at fresh working memory, which the caller keeps alive."""
    memory: dict[str, Array] = {
        "counters": np.empty(1 << COUNTER_BITS, np.int32),
        "weights": np.empty(streams * WEIGHTS, np.int32),
        "histories": np.empty(streams + 2 * INPUTS, np.int64),
    }
    for name, array in memory.items():
        mixer[name] = address(array)
    return memory


@helper
def _reset(mixer: Record) -> None:
    fill(words_at(mixer.counters, 1 << COUNTER_BITS), 0, 1 << COUNTER_BITS, 0)
    fill(ints_at(mixer.histories, mixer.streams), 0, mixer.streams, 0)
    reset_weights(words_at(mixer.weights, mixer.streams * WEIGHTS), INPUTS)
    mixer.last_tokens = 0


@kernel
def start_mixing(mixer: Record, at: int, end: int) -> int:
    """Forget the last block, and begin to decode the section from `at` to `end`. Returns 0, for `far_call`."""
    _reset(mixer)
    start_range(mixer, at, end, True)
    return 0


@inline
def _mass(entries: Ints, first: int, last: int) -> int:
    """The sum of the frequencies of some entries of one table."""
    return entry_start(entries[last - 1]) + entry_frequency(entries[last - 1]) - entry_start(entries[first])


@inline
def _first_from(entries: Ints, first: int, last: int, token: int) -> int:
    """The first entry whose token is at least this one, or else `last`."""
    while first < last:
        middle = (first + last) >> 1
        if entry_token(entries[middle]) < token:
            first = middle + 1
        else:
            last = middle
    return first


@inline
def _latest(history: int, tokens: int) -> int:
    return history & ((1 << HISTORY_BITS * tokens) - 1)


@helper
def mix_token(mixer: Record, stream: int, context: int, table: int, wanted: int) -> int:
    """Code entry number `wanted` of the model, or decode one if it is -1. Returns the entry's token."""
    entries = ints_at(mixer.entries, mixer.entry_count)
    counters = words_at(mixer.counters, 1 << COUNTER_BITS)
    weights = words_at(mixer.weights + 4 * WEIGHTS * stream, WEIGHTS)
    histories = ints_at(mixer.histories, mixer.streams)
    hashes = ints_at(mixer.histories + 8 * mixer.streams, INPUTS)
    slots = ints_at(mixer.histories + 8 * (mixer.streams + INPUTS), INPUTS)
    own = histories[stream]
    others = mixer.last_tokens
    hashes[0] = context
    hashes[1] = context << HISTORY_BITS | _latest(own, 1)
    hashes[2] = _latest(own, 3)
    hashes[3] = context << 2 * HISTORY_BITS | _latest(others, 2)
    hashes[4] = _latest(others, 4)
    hashes[5] = own
    for k in range(INPUTS):
        hashes[k] = scramble(scramble(hashes[k]) ^ (stream << 3 | k)) >> 12 << 11

    first, last = entry_range(table, words_at(mixer.guides, mixer.guide_count))
    learnt = False
    while last - first > 1:
        depth = bit_length(entry_token(entries[first]) ^ entry_token(entries[last - 1])) - 1
        node = entry_token(entries[last - 1]) >> depth
        middle = _first_from(entries, first, last - 1, node << depth)
        prior = divide(_mass(entries, middle, last) * ONE, _mass(entries, first, last))
        bit = bit_to_code(wanted >= middle, wanted < 0)
        if CERTAIN < prior < ONE - CERTAIN:
            for k in range(INPUTS):
                slots[k] = hash_bits(hashes[k] | node << depth, COUNTER_BITS)
            bit = mix_bit(mixer, prior, Inputs(counters, slots, 0), weights, RATE, bit)
            learnt = True
        else:
            bit = code_bit(mixer, prior, bit)
        if bit:
            first = middle
        else:
            last = middle
    token = entry_token(entries[first])
    histories[stream] = _latest(own, 5) << HISTORY_BITS | token
    if learnt:
        mixer.last_tokens = _latest(others, 5) << HISTORY_BITS | token
    return token


@kernel
def _encode(events: Events, tables: Tables, mixer: Record, bounds: Ints) -> None:
    """Code the events of the mixed streams into the mixer's buffer, and set where each block's bytes end."""
    for block in range(len(bounds) - 1):
        _reset(mixer)
        start_range(mixer, bounds[block], mixer.data_size, False)
        for at in range(events.bounds[block], events.bounds[block + 1]):
            event = events.values[at]
            plan = tables.plans[stream_of(event)]
            context = (event >> VALUE_BITS) & MAX_CONTEXT
            if plan.codec == MIXED:
                table = tables.maps[plan.map_at + min(context, plan.map_size)]
                first, last = entry_range(table, tables.guides)
                token = token_of(event & MAX_VALUE)
                wanted = _first_from(tables.entries, first, last - 1, token)
                if entry_token(tables.entries[wanted]) != token:
                    wanted = last - 1  # the escape
                mix_token(mixer, stream_of(event), context, table, wanted)
        bounds[block + 1] = finish_range(mixer)


def mix_blocks(events: Events, tables: Tables, static_bits: Array) -> tuple[Bytes, Ints]:
    """The mixed section of each block, and their bounds."""
    bounds = np.zeros(len(events.bounds), np.int64)
    if not (tables.plans["codec"] == MIXED).any():
        return padded(0), bounds

    def attempt(size: int) -> Bytes:
        out = padded(size)
        mixer = np.zeros(1, WRITER)[0]
        mixer["data"] = address(out)
        mixer["data_size"] = size
        mixer["streams"] = len(tables.plans)
        mixer["guides"] = address(tables.guides)
        mixer["guide_count"] = len(tables.guides)
        mixer["entries"] = address(tables.entries)
        mixer["entry_count"] = len(tables.entries)
        memory = attach_mixer(mixer, len(tables.plans))
        _encode(events, tables, mixer, bounds)
        del memory
        return out

    return with_room(int(static_bits.sum() / 6) + 16 * len(bounds), attempt), bounds
