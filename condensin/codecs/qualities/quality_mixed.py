"""Adaptive coding of qualities, with the read's bases among the contexts.

A quality is coded as its path through a binary tree of the model's symbols. At each node the shared static model gives
the prior, and the mixer corrects it from six counters that the block learns. Eight plain bits follow an escape.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.entropy.range_coder import (
    CODER,
    CONFIDENCES,
    ONE,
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
    masses = np.concatenate(
        [np.zeros((len(model.frequencies), 1), np.int64), np.cumsum(16 * model.frequencies[:, symbols] + 1, axis=1)],
        axis=1,
    )
    totals = masses.sum(axis=0)
    spans = [(0, len(symbols))]
    nodes = []
    priors = []
    for first, last in spans:
        middle = first + 1 + int(np.argmin(np.abs(2 * totals[first + 1 : last] - totals[first] - totals[last])))
        children = []
        for span in ((first, middle), (middle, last)):
            children.append(len(spans) if span[1] - span[0] > 1 else ~symbols[span[0]])
            spans += [span] * (span[1] - span[0] > 1)
        nodes.append((symbols[middle], *children))
        priors.append(
            np.clip((masses[:, last] - masses[:, middle]) * ONE // (masses[:, last] - masses[:, first]), 16, ONE - 16)
        )
    return Tree(np.array(nodes, np.int64), np.ascontiguousarray(np.array(priors, np.int32).T), known)


class Work(NamedTuple):
    counters: Array
    weights: Array
    slots: Ints
    above: Bytes
    """For each mate, the symbols of the last such read."""


@inline
def _slot(number: int, context: int) -> int:
    return hash_bits(context * INPUTS + number + 1, COUNTER_BITS - 4) << 4


@helper
def _code_read(
    coder: Record,
    shape: Shape,
    table_of: Bytes,
    tree: Tree,
    work: Work,
    text: Bytes,
    bases: Bytes,
    start: int,
    length: int,
    flags: int,
    decoding: bool,
) -> None:
    step = -1 if flags & REVERSED else 1
    mate = flags & SECOND_MATE
    slots = work.slots
    at = start + (length - 1) * (step < 0)
    flip = 3 * (step < 0)
    history = 0
    mean = shape.thresholds[3]
    quick = 0
    total = 0
    unrest = 0
    around = (bases[at] ^ flip) & 7 if length else 0  # three bits to a base, the next one lowest
    for position in range(length):
        last = history & 127
        second = history >> 7 & 127
        third = history >> 14 & 127
        around = (around << 3 | ((bases[at + step] ^ flip) & 7 if position + 1 < length else 4)) & 0x3FFFF
        table = table_of[context_of(shape, last, max(second, third), position, mean, flags & CLASS_MASK)]
        place = min(position, PLACES - 1)
        slots[0] = _slot(0, history & 0x1FFFFF)
        slots[1] = _slot(1, (last << 7 | quick >> 8) << 4 | min(unrest >> 6, 15))
        slots[2] = _slot(2, (place << 1 | mate) << 7 | last >> 2)
        slots[3] = _slot(3, (around & 0x7FFF) << 7 | last >> 2)
        slots[4] = _slot(
            4,
            ((divide(total, position + 1) << 7 | max(last, second) >> 1) << 7 | work.above[mate * PLACES + place] >> 3)
            << 1
            | mate,
        )
        slots[5] = _slot(5, ((around >> 3 & 63) << 14 | history & 0x3FFF) << 3 | min(length - position, 4))
        for k in range(INPUTS):
            prefetch(work.counters, slots[k])
        symbol = -1 if decoding else symbol_of(shape, text[at])
        node = 0
        symbol = symbol if decoding or tree.known[symbol] else 0
        while node >= 0:
            bit = -1 if decoding else 1 if symbol >= tree.nodes[node, 0] else 0
            weights = work.weights[node * WEIGHTS : (node + 1) * WEIGHTS]
            node = tree.nodes[
                node, 1 + mix_bit(coder, tree.priors[table, node], work.counters, slots, node, weights, RATE, bit)
            ]
        symbol = ~node
        byte = symbol + shape.offset if symbol else 0
        for place_value in range(0 if symbol else 8):
            byte |= code_bit(coder, ONE >> 1, -1 if decoding else text[at] >> place_value & 1) << place_value
        text[at] = byte
        work.above[mate * PLACES + place] = symbol
        history = (history << 7 | symbol) & 0xFFFFFFF
        mean = next_mean(shape, mean, symbol)
        total = total + symbol
        quick += ((symbol << 8) - quick) >> 2
        unrest += (abs(symbol - last) * 128 * (position > 0) - unrest) >> 3
        at += step


@kernel
def _code(
    coder: Record,
    shape: Shape,
    table_of: Bytes,
    tree: Tree,
    work: Work,
    text: Bytes,
    bases: Bytes,
    reads: Reads,
    bounds: Ints,
    starts: Ints,
    ends: Ints,
    decoding: bool,
) -> None:
    for block in range(len(bounds) - 1):
        if not decoding:
            starts[block] = ends[block - 1] if block else 0
            ends[block] = coder.data_size
        fill(work.counters, 0, len(work.counters), 0)
        fill(work.above, 0, len(work.above), 0)
        reset_weights(work.weights, INPUTS)
        start_range(coder, starts[block], ends[block], decoding)
        for k in range(bounds[block], bounds[block + 1]):
            _code_read(
                coder,
                shape,
                table_of,
                tree,
                work,
                text,
                bases,
                reads.starts[k],
                reads.lengths[k],
                reads.flags[k],
                decoding,
            )
        if not decoding:
            ends[block] = finish_range(coder)


def _run(
    model: QualityModel, spans: Spans, size: int, text: Bytes, bases: Bytes, reads: Reads, bounds: Ints, decoding: bool
) -> None:
    coder = np.zeros(1, CODER)[0]
    tree = build_tree(model)
    coder["data"] = address(spans.data)
    coder["data_size"] = size
    work = Work(
        np.empty((1 << COUNTER_BITS) + SYMBOLS, np.int32),
        np.empty(len(tree.nodes) * WEIGHTS, np.int32),
        np.empty(INPUTS, np.int64),
        np.empty(2 * PLACES, np.uint8),
    )
    _code(
        coder, model.shape, model.table_of, tree, work, text, bases, reads, bounds, spans.starts, spans.ends, decoding
    )


def encode(model: QualityModel, text: Bytes, reads: Reads, bounds: Ints, bases: Bytes) -> tuple[Bytes, Ints]:
    def attempt(size: int) -> tuple[Bytes, Ints]:
        spans = Spans(padded(size), *np.empty((2, len(bounds) - 1), np.int64))
        _run(model, spans, size, text, bases, reads, bounds, False)
        return spans.data[: spans.ends[-1]].copy(), spans.ends - spans.starts

    return with_room(int(reads.lengths.sum()), attempt)


def decode(model: QualityModel, spans: Spans, reads: Reads, bounds: Ints, bases: Bytes, out: Bytes) -> None:
    _run(model, spans, int(spans.ends[-1]), out, bases, reads, bounds, True)
