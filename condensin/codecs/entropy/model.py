"""The shared model of a set of streams: each stream's codec and, for the codecs that need them, frequency tables.

A stream's first table serves every context that has none of its own. A table lists tokens with a level each, and ends
with ESCAPE. For rANS a level is a small float, proportional to the token's frequency; for Huffman it is the length of
the token's code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.codecs.entropy.events import ESCAPE, MAX_CONTEXT, MAX_STREAMS, MAX_VALUE, TOKEN_COUNT
from condensin.codecs.ids import GAMMA, GOLOMB, HUFFMAN, MIXED, RANS, RICE, STREAM_CODECS
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide
from condensin.core.arrays import Array, Ints, claimed, offsets_of, struct
from condensin.core.errors import UnsupportedArchiveError
from condensin.core.guards import require
from condensin.core.shapes import COUNT, INT64, sound

PRECISION = 15
TOTAL = 1 << PRECISION
MAX_LEVEL = 255
MAX_MAP = 1 << 25
"""The most contexts that the streams of one model may span."""
PLAN = struct("codec parameter map_at map_size")
"""How to code one stream. `maps[map_at + min(context, map_size)]` leads to the table."""
WITH_TABLES = (RANS, HUFFMAN, MIXED)
HEAD = [(str, INT64, INT64, COUNT)]
"""The shape of a packed model's head: the fields of each Stream."""
SHIFT_BITS = 4
SHIFT_MASK = (1 << SHIFT_BITS) - 1
"""Kernels know a table by one word: where its guide starts, above the shift that takes a slot to its place there."""


@inline
def weight_of(level: int) -> int:
    """Eight levels to a doubling."""
    return (8 + (level & 7)) << (level >> 3)


# A table entry is one word: the token, its frequency, and the sum of the frequencies before it.
@inline
def entry_token(entry: int) -> int:
    return entry >> 32


@inline
def entry_frequency(entry: int) -> int:
    return (entry >> 16) & 0xFFFF


@inline
def entry_start(entry: int) -> int:
    return entry & 0xFFFF


@inline
def find_entry(table: int, guides: Array, entries: Ints, slot: int) -> int:
    """The entry whose range holds `slot`. A table's guide has the first entry for a slot's top bits."""
    at = guides[(table >> SHIFT_BITS) + (slot >> (table & SHIFT_MASK))]
    entry = entries[at]
    while slot >= entry_start(entry) + entry_frequency(entry):
        at += 1
        entry = entries[at]
    return entry


@inline
def entry_range(table: int, guides: Array) -> tuple[int, int]:
    """Where a table's entries start and end."""
    guide = table >> SHIFT_BITS
    return guides[guide], guides[guide + (TOTAL >> (table & SHIFT_MASK))]


@inline
def _guide_bits(size: int) -> int:
    """How many of a slot's top bits index the guide of a table with `size` entries."""
    return 0 if size <= 2 else min(bit_length(size) + 2, 10)


@helper
def _fill_frequencies(tokens: Ints, levels: Ints, entries: Ints) -> None:
    """Scale the weights to TOTAL. Each token gets at least 1, and the first of the heaviest gets what is left over."""
    weights = 0
    heaviest = 0
    for k in range(len(tokens)):
        weights += weight_of(levels[k])
        if levels[k] > levels[heaviest]:
            heaviest = k
    left_over = TOTAL
    for k in range(len(tokens)):
        entries[k] = 1 + divide(weight_of(levels[k]) * (TOTAL - len(tokens)), weights)
        left_over -= entries[k]
    entries[heaviest] += left_over
    start = 0
    for k in range(len(tokens)):
        frequency = entries[k]
        entries[k] = tokens[k] << 32 | frequency << 16 | start
        start += frequency


@helper
def _fill_codes(tokens: Ints, lengths: Ints, entries: Ints) -> None:
    """A canonical Huffman code as a frequency table: a code of n bits is the top n bits of its entry's start."""
    start = 0
    at = 0
    for length in range(1, PRECISION + 1):
        for k in range(len(tokens)):
            if lengths[k] == length:
                entries[at] = tokens[k] << 32 | (TOTAL >> length) << 16 | (start & 0xFFFF)
                start += TOTAL >> length
                at += 1
    require(at == len(tokens) and start == TOTAL)


@kernel
def _build(
    huffman: Array, bounds: Ints, tokens: Ints, levels: Ints, tables: Ints, guides: Array, entries: Ints
) -> None:
    """Fill `tables`, `guides` and `entries` from the tokens and levels, which `bounds` cuts into tables.

    `huffman` says for each table whether its levels are code lengths.
    """
    guide = 0
    for table in range(len(tables)):
        first = bounds[table]
        last = bounds[table + 1]
        if huffman[table]:
            _fill_codes(tokens[first:last], levels[first:last], entries[first:last])
        else:
            _fill_frequencies(tokens[first:last], levels[first:last], entries[first:last])
        shift = PRECISION - _guide_bits(last - first)
        tables[table] = guide << SHIFT_BITS | shift
        for slot in range(0, TOTAL, 1 << shift):
            while slot >= entry_start(entries[first]) + entry_frequency(entries[first]):
                first += 1
            guides[guide] = first
            guide += 1
        guides[guide] = last
        guide += 1


class Stream(NamedTuple):
    name: str
    codec: int
    parameter: int
    """The modulus of a Golomb or Rice code."""
    tables: int


class Tables(NamedTuple):
    """A model, laid out for kernels."""

    plans: Array
    maps: Ints
    guides: Array
    entries: Ints


@dataclass
class Model:
    streams: list[Stream]
    contexts: Ints
    """For each table, its context, or -1 for a stream's first."""
    sizes: Ints
    """For each table, its number of entries."""
    tokens: Ints
    levels: Ints

    @cached_property
    def packed(self) -> bytes:
        steps = np.diff(self.tokens, prepend=-1) - 1
        starts = offsets_of(self.sizes)[:-1]
        steps[starts] = self.tokens[starts]
        escapes = self.tokens == ESCAPE
        arrays = {
            "contexts": (np.diff(self.contexts, prepend=-1) - 1)[self.contexts >= 0],
            "sizes": self.sizes - 1,
            "tokens": steps[~escapes],
            "levels": self.levels[~escapes],
            "escapes": self.levels[escapes],
        }
        return pack_bundle(self.streams, arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Model":
        """The reverse of `packed`, for a bundle from an archive."""
        streams = [Stream(*fields) for fields in bundle.checked_head(HEAD)]
        sound(len(streams) <= MAX_STREAMS, "a model has more streams than the limit")
        for stream in streams:
            _check_stream(stream)
        further_tables = np.array([stream.tables - 1 for stream in streams if stream.tables], np.int64)
        contexts = _rising(bundle, "contexts", further_tables, MAX_CONTEXT + 1)
        sizes = bundle.ints("sizes", len(contexts) + len(further_tables), range(TOKEN_COUNT + 1))
        tokens = _rising(bundle, "tokens", sizes, TOKEN_COUNT)
        levels = bundle.ints("levels", len(tokens), range(MAX_LEVEL + 1))
        escapes = bundle.ints("escapes", len(sizes), range(MAX_LEVEL + 1))
        ends = np.cumsum(sizes)
        return cls(
            streams,
            contexts=np.insert(contexts, offsets_of(further_tables)[:-1], -1),
            sizes=sizes + 1,
            tokens=np.insert(tokens, ends, ESCAPE),
            levels=np.insert(levels, ends, escapes),
        )

    @cached_property
    def _tables(self) -> Tables:
        """The plans are in the model's own order, and end with one for streams that it doesn't list."""
        counts = np.array([stream.tables for stream in self.streams], np.int64)
        coded = np.flatnonzero(counts)
        bounds = offsets_of(counts)
        spans = self.contexts[bounds[coded + 1] - 1] + 2
        sound(spans.sum() <= MAX_MAP, "a model spans more contexts than the limit")

        plans = np.zeros(len(counts) + 1, PLAN)
        plans["codec"] = [*(stream.codec for stream in self.streams), GAMMA]
        plans["parameter"][:-1] = [stream.parameter for stream in self.streams]
        owners = np.repeat(np.arange(len(counts)), counts)
        tables = np.empty(len(owners), np.int64)
        entries = np.empty(len(self.tokens), np.int64)
        guide_count = 8 * len(entries) + len(tables)  # the most that `_guide_bits` can ask for
        guides = claimed(guide_count, np.int32)[:guide_count]
        huffman = plans["codec"][owners] == HUFFMAN
        _build(huffman, offsets_of(self.sizes), self.tokens, self.levels, tables, guides, entries)

        plans["map_at"][coded] = offsets_of(spans)[:-1]
        plans["map_size"][coded] = spans - 1
        maps = np.repeat(tables[bounds[coded]], spans)
        own = self.contexts >= 0
        maps[plans["map_at"][owners[own]] + self.contexts[own]] = tables[own]
        return Tables(plans, maps, guides, entries)

    def bind(self, names: Sequence[str]) -> Tables:
        """The tables for streams numbered as in `names`. A stream that training never saw gets Elias gamma."""
        numbers = {stream.name: number for number, stream in enumerate(self.streams)}
        order = np.array([numbers.get(name, -1) for name in names], np.int64)
        return self._tables._replace(plans=self._tables.plans[order])


def _check_stream(stream: Stream) -> None:
    if stream.codec not in STREAM_CODECS:
        raise UnsupportedArchiveError(f"column {stream.name} has codec {stream.codec}; upgrade condensin")
    finding = f"the model of column {stream.name} makes no sense"
    if stream.codec in (GOLOMB, RICE):
        sound(1 <= stream.parameter <= MAX_VALUE + 1, finding)
    if stream.codec in WITH_TABLES:
        sound(1 <= stream.tables <= MAX_CONTEXT + 2, finding)
    else:
        sound(stream.tables == 0, finding)


def _rising(bundle: Bundle, name: str, counts: Ints, limit: int) -> Ints:
    """Rising sequences of the given lengths, all below `limit`, from an array of how many values each one skips."""
    skips = bundle.ints(name, int(counts.sum()), range(limit))
    totals = offsets_of(skips + 1)
    values = totals[1:] - 1 - np.repeat(totals[offsets_of(counts)[:-1]], counts)
    sound((values < limit).all(), f"a model's {name} are out of range")
    return values
