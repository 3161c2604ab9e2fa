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
from condensin.core.arrays import Array, Ints, offsets_of, struct
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError
from condensin.core.guards import require

PRECISION = 15
TOTAL = 1 << PRECISION
MAX_LEVEL = 255
MAX_MAP = 1 << 25
"""The most contexts that the streams of one model may span."""
PLAN = struct("codec parameter map_at map_size")
"""How to code one stream. `maps[map_at + min(context, map_size)]` leads to the table."""
WITH_TABLES = (RANS, HUFFMAN, MIXED)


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
    at = guides[(table >> 4) + (slot >> (table & 15))]
    entry = entries[at]
    while slot >= entry_start(entry) + entry_frequency(entry):
        at += 1
        entry = entries[at]
    return entry


@inline
def entry_range(table: int, guides: Array) -> tuple[int, int]:
    """Where a table's entries start and end."""
    return guides[table >> 4], guides[(table >> 4) + (TOTAL >> (table & 15))]


@inline
def _guide_bits(size: int) -> int:
    return 0 if size <= 2 else min(bit_length(size) + 2, 10)


@helper
def _fill_frequencies(tokens: Ints, levels: Ints, entries: Ints) -> None:
    """Scale the weights to TOTAL. Each token gets at least 1, and the first of the heaviest gets what is left over."""
    weights = 0
    heaviest = 0
    for k in range(len(tokens)):
        weights += weight_of(levels[k])
        heaviest = k if levels[k] > levels[heaviest] else heaviest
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
    guide = 0
    for table in range(len(tables)):
        first = bounds[table]
        last = bounds[table + 1]
        if huffman[table]:
            _fill_codes(tokens[first:last], levels[first:last], entries[first:last])
        else:
            _fill_frequencies(tokens[first:last], levels[first:last], entries[first:last])
        shift = PRECISION - _guide_bits(last - first)
        tables[table] = guide << 4 | shift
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
        streams = [Stream(str(name), *map(int, numbers)) for name, *numbers in bundle.head]
        for stream in streams:
            if stream.codec not in STREAM_CODECS:
                raise UnsupportedArchiveError(f"column {stream.name} has codec {stream.codec}; upgrade condensin")
            modulus_fits = stream.codec not in (GOLOMB, RICE) or 1 <= stream.parameter <= MAX_VALUE + 1
            if not modulus_fits or not (stream.tables > 0 if stream.codec in WITH_TABLES else stream.tables == 0):
                raise DamagedArchiveError(f"the model of column {stream.name} makes no sense")
        counts = np.array([stream.tables - 1 for stream in streams if stream.tables], np.int64)
        contexts = _rising(bundle.ints("contexts"), counts, MAX_CONTEXT)
        sizes = bundle.ints("sizes")
        levels = bundle.ints("levels")
        escapes = bundle.ints("escapes")
        tokens = _rising(bundle.ints("tokens"), sizes, TOKEN_COUNT - 1)
        if len(sizes) != len(contexts) + len(counts) or len(levels) != len(tokens) or len(escapes) != len(sizes):
            raise DamagedArchiveError("a model's arrays differ in length")
        ends = np.cumsum(sizes)
        levels = np.insert(levels, ends, escapes)
        if len(streams) > MAX_STREAMS or (levels >> 8).any():
            raise DamagedArchiveError("a model is out of range")
        contexts = np.insert(contexts, offsets_of(counts)[:-1], -1)
        return cls(streams, contexts, sizes + 1, np.insert(tokens, ends, ESCAPE), levels)

    @cached_property
    def _tables(self) -> Tables:
        counts = np.array([stream.tables for stream in self.streams], np.int64)
        plans = np.zeros(len(counts) + 1, PLAN)
        plans["codec"] = [*(stream.codec for stream in self.streams), GAMMA]
        plans["parameter"][:-1] = [stream.parameter for stream in self.streams]
        owners = np.repeat(np.arange(len(counts)), counts)
        tables = np.empty(len(owners), np.int64)
        entries = np.empty(len(self.tokens), np.int64)
        guides = np.empty(8 * len(entries) + len(tables), np.int32)
        huffman = plans["codec"][owners] == HUFFMAN
        _build(huffman, offsets_of(self.sizes), self.tokens, self.levels, tables, guides, entries)

        coded = np.flatnonzero(counts)
        bounds = offsets_of(counts)
        spans = self.contexts[bounds[coded + 1] - 1] + 2
        if spans.sum() > MAX_MAP:
            raise DamagedArchiveError("a model spans more contexts than the limit")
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


def _rising(steps: Ints, counts: Ints, most: int) -> Ints:
    """Rising sequences of the given lengths, from the count of values that each element skips."""
    if (counts < 0).any() or (counts > most + 1).any() or counts.sum() != len(steps) or (steps >> 16).any():
        raise DamagedArchiveError("a model's tables don't add up")
    totals = offsets_of(steps + 1)
    values = totals[1:] - 1 - np.repeat(totals[offsets_of(counts)[:-1]], counts)
    if (values > most).any():
        raise DamagedArchiveError("a model's tables are out of range")
    return values
