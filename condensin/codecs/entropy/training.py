"""Chooses each stream's codec by size, and builds its tables, from a histogram."""

import heapq
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.events import (
    ESCAPE,
    EXTRA_BITS,
    LEAST_VALUES,
    MAX_CONTEXT,
    MAX_VALUE,
    TOKEN_BITS,
    TOKEN_MASK,
    Histogram,
    histogram,
)
from condensin.codecs.entropy.model import MAX_LEVEL, PRECISION, Model, Stream
from condensin.codecs.ids import GAMMA, GOLOMB, HUFFMAN, MIXED, MOV, RANS, RICE, ZSTD
from condensin.core.arrays import Array, Ints, joined, run_bounds, sums_between

ENTRY_BITS = 8
TABLE_BITS = 14
STREAM_BITS = 48
"""About what an entry, a table and a stream add to the packed model."""
ZSTD_HANDICAP = 1.03
"""zstd must win by this much, since it costs a call from Python for each block."""
ZSTD_FROM_BITS = 16_000
"""zstd isn't tried on a stream that another codec makes smaller than this."""

TYPICAL = LEAST_VALUES + (1 << EXTRA_BITS >> 1)
"""A value from the middle of each token's range."""
_WEIGHTS = (8 + np.arange(MAX_LEVEL + 1) % 8) * 2.0 ** (np.arange(MAX_LEVEL + 1) // 8)


class Candidate(NamedTuple):
    """One way to code a stream, with its tables in the form that Model has them."""

    bits: float
    codec: int
    parameter: int = 0
    contexts: Ints = np.zeros(0, np.int64)
    sizes: Ints = np.zeros(0, np.int64)
    tokens: Ints = np.zeros(0, np.int64)
    levels: Ints = np.zeros(0, np.int64)


def _levels(counts: Array) -> Ints:
    """Levels in proportion to counts of 1/4 or more. Small counts are noisy, so they get fewer, which pack better."""
    levels = np.minimum(np.searchsorted(_WEIGHTS, 32 * counts / 1.04), MAX_LEVEL)
    step = np.where(counts < 12, 4, np.where(counts < 150, 2, 1))
    rounding = np.where(counts < 1, step // 2 - 1, step // 2)
    return (levels + rounding) // step * step


def _rans(contexts: Ints, tokens: Ints, counts: Ints, plain: Array) -> Candidate:
    """A context gets its own table only if that saves more than the table costs."""
    bounds = run_bounds(contexts)
    starts = bounds[:-1]
    sizes = np.diff(bounds)
    totals = np.repeat(np.add.reduceat(counts, starts), sizes)
    own = np.add.reduceat(counts * np.log2(totals / counts), starts) + ENTRY_BITS * sizes + TABLE_BITS
    shared = np.add.reduceat(counts * np.log2(plain.sum() / plain[tokens]), starts)
    apart = own < shared
    kept = np.repeat(apart, sizes)
    rest = np.bincount(tokens[~kept], counts[~kept], ESCAPE)
    if not rest.any():  # the first table is still needed, for contexts that come later
        rest = np.where(plain > plain.sum() / 64, np.ceil(plain / 8), 0)
    listed = np.flatnonzero(rest)
    bits = own[apart].sum() + (rest[listed] * np.log2(rest.sum() / rest[listed]) + ENTRY_BITS).sum()

    sizes = np.concatenate([[len(listed)], sizes[apart]])
    counts = np.concatenate([rest[listed], counts[kept]])
    # Good and Turing: tokens never seen are together about as likely as those seen once.
    singles = np.bincount(np.repeat(np.arange(len(sizes)), sizes), counts == 1, len(sizes))
    ends = np.cumsum(sizes)
    tokens = np.insert(np.concatenate([listed, tokens[kept]]), ends, ESCAPE)
    levels = np.insert(_levels(counts), ends, _levels(np.maximum(singles / 2, 0.25)))
    table_contexts = np.append(-1, contexts[starts[apart]])
    return Candidate(bits + plain @ EXTRA_BITS, RANS, 0, table_contexts, sizes + 1, tokens, levels)


def huffman_lengths(counts: Array) -> Ints:
    """Code lengths of at most PRECISION bits, for two counts or more. Counts are flattened until the code fits."""
    while True:
        lengths = np.zeros(len(counts), np.int64)
        trees = sorted((count, [leaf]) for leaf, count in enumerate(counts.tolist()))
        while len(trees) > 1:
            left_count, left = heapq.heappop(trees)
            right_count, right = heapq.heappop(trees)
            lengths[left + right] += 1
            heapq.heappush(trees, (left_count + right_count, left + right))
        if lengths.max() <= PRECISION:
            return lengths
        counts = counts // 2 + 1


def _huffman(plain: Array) -> Candidate:
    listed = np.flatnonzero(plain)
    lengths = huffman_lengths(np.append(plain[listed], 0))
    bits = plain[listed] @ lengths[:-1] + plain @ EXTRA_BITS + ENTRY_BITS * len(listed)
    return Candidate(bits, HUFFMAN, 0, np.array([-1]), np.array([len(lengths)]), np.append(listed, ESCAPE), lengths)


def fixed_code_bits(codec: int, modulus: int, values: Array) -> Array:
    """The length of each value's Golomb, Rice or gamma code."""
    if codec == GAMMA:
        return 2 * np.floor(np.log2(values + 1.0)) + 1
    width = (modulus - 1).bit_length()
    return values // modulus + 1.0 + width - (values % modulus < (1 << width) - modulus)


def _fixed(codec: int, plain: Array) -> Candidate:
    """A code without tables, with the best of a few moduli. `plain` is the count of each token."""
    listed = np.flatnonzero(plain)
    values = TYPICAL[listed]
    counts = plain[listed]
    mean = values @ counts / counts.sum()
    if codec == MOV:  # it codes the running sum, which a block of a thousand values takes to about this length
        return Candidate(counts.sum() * np.log2(2 + 1000 * mean), MOV)
    moduli = {0} if codec == GAMMA else {max(1, round(mean * share)) for share in (0.5, 0.7, 1)}
    if codec == RICE:
        moduli = {1 << (modulus.bit_length() - 1) for modulus in moduli}
    bits, modulus = min((counts @ fixed_code_bits(codec, modulus, values), modulus) for modulus in moduli)
    return Candidate(float(bits), codec, modulus)


def _best(keys: Ints, counts: Ints, allowed: Sequence[int], zstd_bits: Callable[[], float]) -> Candidate:
    """The smallest way to code one stream, given its part of a histogram."""
    tokens = keys & TOKEN_MASK
    plain = np.bincount(tokens, counts, ESCAPE)
    candidates = [_fixed(codec, plain) for codec in (RICE, GAMMA, GOLOMB, MOV) if codec in allowed]
    if RANS in allowed or MIXED in allowed:
        static = _rans((keys >> TOKEN_BITS) & MAX_CONTEXT, tokens, counts, plain)
        candidates.append(static._replace(codec=MIXED) if MIXED in allowed else static)
    # No Huffman code beats the entropy, so most streams needn't build one.
    used = plain[plain > 0]
    entropy = used @ np.maximum(np.log2(used.sum() / used), 0) + plain @ EXTRA_BITS + ENTRY_BITS * len(used)
    if HUFFMAN in allowed and all(entropy < 0.995 * candidate.bits for candidate in candidates):
        candidates.append(_huffman(plain))
    if not candidates:
        return Candidate(0, ZSTD)
    best = min(candidates, key=lambda candidate: candidate.bits)
    if ZSTD in allowed and best.bits > ZSTD_FROM_BITS:
        bits = zstd_bits() * ZSTD_HANDICAP
        if bits < best.bits:
            return Candidate(bits, ZSTD)
    return best


def train(
    counted: Histogram, names: Sequence[str], allowed: Callable[[str], Sequence[int]], zstd_bits: Callable[[int], float]
) -> Model:
    """`allowed` gives the codecs that may compete for a stream. `zstd_bits` tries zstd on a stream, by its number."""
    numbers = counted.streams
    bounds = run_bounds(numbers).tolist() if len(numbers) else []
    streams = []
    chosen = []
    for start, end in pairwise(bounds):
        number = int(numbers[start])
        keys = counted.keys[start:end]
        counts = counted.counts[start:end]
        best = _best(keys, counts, allowed(names[number]), partial(zstd_bits, number))
        streams.append(Stream(names[number], int(best.codec), int(best.parameter), len(best.contexts)))
        chosen.append(best)
    return Model(
        streams,
        contexts=joined([best.contexts for best in chosen]).astype(np.int64),
        sizes=joined([best.sizes for best in chosen]).astype(np.int64),
        tokens=joined([best.tokens for best in chosen]).astype(np.int64),
        levels=joined([best.levels for best in chosen]).astype(np.int64),
    )


def entropy_bits(counted: Histogram, streams: int) -> Array:
    """For each stream, the bits that it would take if every context had a perfect table for free."""
    bounds = run_bounds(counted.keys >> TOKEN_BITS)
    totals = np.repeat(sums_between(counted.counts, bounds), np.diff(bounds))
    bits = counted.counts * (np.log2(totals / counted.counts) + EXTRA_BITS[counted.keys & TOKEN_MASK])
    return np.bincount(counted.streams, bits, streams)


def gamma_bits(events: Ints) -> float:
    """The bits that these events would take in Elias gamma: a stand-in for what any fixed code makes of them."""
    return float(fixed_code_bits(GAMMA, 0, events & MAX_VALUE).sum())


def static_bits(events: Ints) -> float:
    """The bits that these events would take under rANS, with the tables that it would store for them."""
    counted = histogram(events)
    bits = 0.0
    for start, end in pairwise(run_bounds(counted.streams).tolist() if len(events) else []):
        bits += STREAM_BITS + _best(counted.keys[start:end], counted.counts[start:end], (RANS,), lambda: 0).bits
    return bits
