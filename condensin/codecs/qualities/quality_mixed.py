"""Adaptive coding of qualities, with the read's bases among the contexts.

A quality is coded as its path through a binary tree of the model's symbols. At each node the shared static model gives
the prior, and the mixer corrects it from six counters that the block learns. Eight plain bits follow an escape.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.blocks import Spans
from condensin.codecs.entropy.range_coder import (
    CODER,
    CONFIDENCES,
    ONE,
    Inputs,
    bit_to_code,
    code_bit,
    finish_range,
    mix_bit,
    reset_weights,
    start_range,
)
from condensin.codecs.qualities.quality_model import (
    CLASS_MASK,
    REVERSED,
    SECOND_MATE,
    SYMBOLS,
    QualityModel,
    Reads,
    Shape,
    context_of,
    next_mean,
    symbol_of,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import divide, fill, hash_bits, prefetch
from condensin.core.arrays import Array, Bytes, Ints, Record, address, padded, with_room

INPUTS = 6
COUNTER_BITS = 22
WEIGHTS = CONFIDENCES * INPUTS + 1
RATE = 12
PLACES = 512
"""How many positions of the read before are remembered."""
LEAST_PRIOR = 16


class Tree(NamedTuple):
    nodes: Ints
    """(nodes, 3), breadth first: the least symbol on the right, and the two children. A leaf is ~symbol."""
    priors: Array
    """(tables, nodes): the probability of going right."""
    known: Array
    """For each symbol, whether it is a leaf."""


def build_tree(model: QualityModel) -> Tree:
    """Each node splits its symbols where their frequencies, summed over the tables, are most nearly halved."""
    known = model.frequencies.any(axis=0) | (np.arange(SYMBOLS) < 2)
    symbols = np.flatnonzero(known)
    masses = np.zeros((len(model.frequencies), len(symbols) + 1), np.int64)
    masses[:, 1:] = np.cumsum(16 * model.frequencies[:, symbols] + 1, axis=1)
    totals = masses.sum(axis=0)
    spans = [(0, len(symbols))]
    nodes = []
    priors = []
    for first, last in spans:  # which grows meanwhile
        middle = first + 1 + int(np.argmin(np.abs(2 * totals[first + 1 : last] - totals[first] - totals[last])))
        children = []
        for start, end in ((first, middle), (middle, last)):
            if end - start > 1:
                children.append(len(spans))
                spans.append((start, end))
            else:
                children.append(~symbols[start])
        nodes.append((symbols[middle], *children))
        right = (masses[:, last] - masses[:, middle]) * ONE // (masses[:, last] - masses[:, first])
        priors.append(np.clip(right, LEAST_PRIOR, ONE - LEAST_PRIOR))
    return Tree(np.array(nodes, np.int64), np.ascontiguousarray(np.array(priors, np.int32).T), known)


class Static(NamedTuple):
    """The shared model, laid out for kernels."""

    shape: Shape
    table_of: Bytes
    tree: Tree


class Batch(NamedTuple):
    """The reads of some blocks."""

    text: Bytes
    """The qualities, which a decoder fills in."""
    bases: Bytes
    """The code of the base under each quality."""
    reads: Reads
    bounds: Ints


class Work(NamedTuple):
    counters: Array
    weights: Array
    slots: Ints
    above: Bytes
    """For each mate, the symbols of the last such read."""


@inline
def _slot(number: int, context: int) -> int:
    """Where the counters of an input's context start. Each node of the tree has one from there on."""
    return hash_bits(context * INPUTS + number + 1, COUNTER_BITS - 4) << 4


@inline
def _code_symbol(coder: Record, tree: Tree, work: Work, table: int, symbol: int, decoding: bool) -> int:
    """Code a symbol's path through the tree with the counters at `work.slots`, and return the symbol."""
    node = 0
    while node >= 0:
        inputs = Inputs(work.counters, work.slots, node)
        weights = work.weights[node * WEIGHTS : (node + 1) * WEIGHTS]
        bit = bit_to_code(symbol >= tree.nodes[node, 0], decoding)
        bit = mix_bit(coder, tree.priors[table, node], inputs, weights, RATE, bit)
        node = tree.nodes[node, 1 + bit]
    return ~node


@inline
def _code_escaped(coder: Record, byte: int, decoding: bool) -> int:
    """Code a byte as eight even bits, the lowest first, and return it."""
    coded = 0
    for place in range(8):
        bit = bit_to_code(byte >> place & 1 != 0, decoding)
        coded |= code_bit(coder, ONE >> 1, bit) << place
    return coded


@helper
def _code_read(coder: Record, static: Static, work: Work, batch: Batch, read: int, decoding: bool) -> None:
    """Code one read's qualities, in the order that they were sequenced."""
    shape, table_of, tree = static
    text = batch.text
    bases = batch.bases
    length = batch.reads.lengths[read]
    flags = batch.reads.flags[read]
    mate = flags & SECOND_MATE
    slots = work.slots
    at = batch.reads.starts[read]
    step = 1
    flip = 0
    if flags & REVERSED:
        at += length - 1
        step = -1
        flip = 3  # which complements a base
    history = 0  # seven bits to a symbol, the last one lowest
    mean = shape.thresholds[3]
    quick = 0  # a mean that forgets quickly
    total = 0
    unrest = 0  # a running mean of the steps between neighbours
    around = (bases[at] ^ flip) & 7 if length else 0  # three bits to a base, the next one lowest
    for position in range(length):
        last = history & 127
        second = history >> 7 & 127
        third = history >> 14 & 127
        next_base = (bases[at + step] ^ flip) & 7 if position + 1 < length else UNKNOWN
        around = (around << 3 | next_base) & 0x3FFFF
        table = table_of[context_of(shape, last, max(second, third), position, mean, flags & CLASS_MASK)]
        place = min(position, PLACES - 1)
        level = divide(total, position + 1) << 7 | max(last, second) >> 1
        above = work.above[mate * PLACES + place]
        slots[0] = _slot(0, history & 0x1FFFFF)
        slots[1] = _slot(1, (last << 7 | quick >> 8) << 4 | min(unrest >> 6, 15))
        slots[2] = _slot(2, (place << 1 | mate) << 7 | last >> 2)
        slots[3] = _slot(3, (around & 0x7FFF) << 7 | last >> 2)
        slots[4] = _slot(4, (level << 7 | above >> 3) << 1 | mate)
        slots[5] = _slot(5, ((around >> 3 & 63) << 14 | history & 0x3FFF) << 3 | min(length - position, 4))
        for k in range(INPUTS):
            prefetch(work.counters, slots[k])

        symbol = 0
        if not decoding and tree.known[symbol_of(shape, text[at])]:
            symbol = symbol_of(shape, text[at])
        symbol = _code_symbol(coder, tree, work, table, symbol, decoding)
        if symbol:
            text[at] = symbol + shape.offset
        else:
            text[at] = _code_escaped(coder, text[at], decoding)

        work.above[mate * PLACES + place] = symbol
        history = (history << 7 | symbol) & 0xFFFFFFF
        mean = next_mean(shape, mean, symbol)
        total += symbol
        quick += ((symbol << 8) - quick) >> 2
        if position > 0:
            unrest += (abs(symbol - last) * 128 - unrest) >> 3
        at += step


@kernel
def _code(coder: Record, static: Static, work: Work, batch: Batch, spans: Spans, decoding: bool) -> None:
    """Decode the blocks at `spans` into `batch.text`, or else encode it and fill in `spans`."""
    bounds = batch.bounds
    starts = spans.starts
    ends = spans.ends
    for block in range(len(bounds) - 1):
        if not decoding:
            starts[block] = ends[block - 1] if block else 0
            ends[block] = coder.data_size
        fill(work.counters, 0, len(work.counters), 0)
        fill(work.above, 0, len(work.above), 0)
        reset_weights(work.weights, INPUTS)
        start_range(coder, starts[block], ends[block], decoding)
        for read in range(bounds[block], bounds[block + 1]):
            _code_read(coder, static, work, batch, read, decoding)
        if not decoding:
            ends[block] = finish_range(coder)


def _run(model: QualityModel, batch: Batch, spans: Spans, size: int, decoding: bool) -> None:
    """`size` is how many bytes of `spans.data` the coder may use."""
    coder = np.zeros(1, CODER)[0]
    tree = build_tree(model)
    coder["data"] = address(spans.data)
    coder["data_size"] = size
    work = Work(
        counters=np.empty((1 << COUNTER_BITS) + SYMBOLS, np.int32),
        weights=np.empty(len(tree.nodes) * WEIGHTS, np.int32),
        slots=np.empty(INPUTS, np.int64),
        above=np.empty(2 * PLACES, np.uint8),
    )
    _code(coder, Static(model.shape, model.table_of, tree), work, batch, spans, decoding)


def encode(model: QualityModel, text: Bytes, reads: Reads, bounds: Ints, bases: Bytes) -> tuple[Bytes, Ints]:
    """The blocks back to back, and their sizes. `bounds` cuts the reads into blocks."""

    def attempt(size: int) -> tuple[Bytes, Ints]:
        spans = Spans(padded(size), *np.empty((2, len(bounds) - 1), np.int64))
        _run(model, Batch(text, bases, reads, bounds), spans, size, False)
        return spans.data[: spans.ends[-1]].copy(), spans.ends - spans.starts

    return with_room(int(reads.lengths.sum()), attempt)


def decode(model: QualityModel, spans: Spans, reads: Reads, bounds: Ints, bases: Bytes, out: Bytes) -> None:
    """Decode each read's qualities to its place in `out`."""
    _run(model, Batch(out, bases, reads, bounds), spans, int(spans.ends.max(initial=0)), True)
