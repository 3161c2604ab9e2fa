"""Learns a quality model from a batch: which features to use, and which contexts share a table."""

import math
from typing import Any

import numpy as np

from condensin.codecs.entropy.clustering import (
    cluster_counts,
    coded_bits,
    nearest_tables,
    scale_counts,
    shares_of,
    sum_by,
)
from condensin.codecs.qualities.quality_model import (
    CLASS_MASK,
    MAX_CONTEXT_BITS,
    MAX_TABLES,
    NEVER,
    REVERSED,
    SYMBOLS,
    THRESHOLDS,
    QualityModel,
    Reads,
    Shape,
    context_bits,
    context_of,
    next_mean,
    symbol_of,
)
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints

SHAPE_SAMPLE = 500_000
TABLE_SAMPLE = 12_000_000
"""About how many qualities choose the features, and how many fill the tables."""
PARENT_WEIGHT = 24
"""A context's counts are smoothed with this many more, shared out as its parent's are."""
MARGIN = 0.9995
"""A further feature must shrink the sample by this factor."""
FEW_TABLES = 104
GUIDED_TABLES = 16
"""Guides tell much even of few values, so they get at least this many tables."""
LANE_LENGTH = 2048
"""A lane that starts inside a read has no history, so training forgets it about as often as the coder does."""
NAMING_BITS = 9
"""About what it takes for a context to name its table."""


@kernel
def _count(shape: Shape, text: Bytes, reads: Reads, ranks: Bytes, rows: Array, counts: Array) -> int:
    """Count symbols by context, giving each context a row as it turns up. Returns the rows used."""
    used = 0
    done = 0
    for read in range(len(reads.starts)):
        last = 0
        second = 0
        third = 0
        mean = shape.thresholds[3]
        length = reads.lengths[read]
        group = reads.flags[read] & CLASS_MASK
        at = reads.starts[read]
        step = 1
        if reads.flags[read] & REVERSED:
            at += length - 1
            step = -1
        for position in range(length):
            done += 1
            if done % LANE_LENGTH == 0:
                last = second = third = 0
                mean = shape.thresholds[3]
            symbol = symbol_of(shape, text[at + step * position])
            if len(reads.guides):
                group = reads.guides[at + step * position]
            context = context_of(shape, last, max(second, third), position, mean, group)
            if rows[context] < 0:
                rows[context] = used
                for rank in range(counts.shape[1]):
                    counts[used, rank] = 0
                used += 1
            counts[rows[context], ranks[symbol]] += 1
            third = second
            second = last
            last = symbol
            mean = next_mean(shape, mean, symbol)
    return used


@kernel
def _held_out_bits(counts: Array, parents: Ints, shares: Array) -> float:
    """The bits for rows of counts, with each symbol predicted from the others of its row.

    A row's parent is its context's `last` bits, and `shares` has each parent's distribution.
    """
    bits = 0.0
    for row in range(len(counts)):
        total = 0
        for rank in range(counts.shape[1]):
            total += counts[row, rank]
        for rank in range(counts.shape[1]):
            if counts[row, rank]:
                smoothed = counts[row, rank] - 1 + PARENT_WEIGHT * shares[parents[row], rank]
                share = smoothed / (total - 1 + PARENT_WEIGHT)
                bits -= counts[row, rank] * math.log2(share)
    return bits


class Sample:
    """Some of a batch's reads, spread evenly over it."""

    def __init__(self, text: Bytes, reads: Reads, most: int) -> None:
        total = int(reads.lengths.sum())
        stride = total // most + 1 | 1  # odd, so that both mates are seen where they alternate
        stride = min(stride, len(reads.starts) // 64 | 1)
        lengths = reads.lengths[::stride]
        self.text = text
        longest = max(1, 2 * most // max(1, int(np.count_nonzero(lengths)))) if lengths.sum() > 2 * most else total
        starts = reads.starts[::stride].copy()
        self.reads = Reads(starts, np.minimum(lengths, longest), reads.flags[::stride].copy(), reads.guides)
        self.size = int(self.reads.lengths.sum())

    @property
    def class_bits(self) -> int:
        reads = self.reads
        return int((reads.guides if len(reads.guides) else reads.flags & CLASS_MASK).max()).bit_length()

    def held_out_bits(self, shape: Shape, symbols: Ints) -> float:
        if context_bits(shape) > MAX_CONTEXT_BITS:
            return math.inf
        contexts, counts = self.count(shape, symbols)
        parents = contexts & ((1 << shape.last_bits) - 1)
        return _held_out_bits(counts, parents, shares_of(sum_by(counts, parents, 1 << shape.last_bits)))

    def count(self, shape: Shape, symbols: Ints) -> tuple[Ints, Array]:
        """The contexts that occur, and for each the count of each of `symbols`. Other symbols count as the first."""
        ranks = np.zeros(SYMBOLS, np.uint8)
        ranks[symbols] = np.arange(len(symbols))
        rows = np.full(1 << context_bits(shape), -1, np.int32)
        counts = np.empty((min(len(rows), self.size), len(symbols)), np.int32)
        used = _count(shape, self.text, self.reads, ranks, rows, counts)
        contexts = np.flatnonzero(rows >= 0)
        return contexts[np.argsort(rows[contexts])], counts[:used]

    def bits_under(self, model: QualityModel) -> tuple[float, float]:
        """The sample's size under a model, and under the same contexts with tables made for it."""
        symbols = np.union1d([0], np.flatnonzero(model.frequencies.any(axis=0)))
        contexts, counts = self.count(model.shape, symbols)
        counts = sum_by(counts, model.table_of[contexts].astype(np.int64), len(model.frequencies))
        refitted = -(counts * np.log2(shares_of(counts))).sum() + np.count_nonzero(counts)
        return coded_bits(counts, model.frequencies[:, symbols], model.shape.precision), float(refitted)


def _with_thresholds(shape: Shape, sample: Sample, rate: int) -> Shape:
    """Thresholds that split the running means of the sample's first qualities into equal shares."""
    means = np.empty(min(sample.size, 1 << 16), np.int64)
    _trace_means(shape._replace(mean_rate=rate), sample.text, sample.reads, means)
    thresholds = np.quantile(means, [0.04, 0.12, 0.25, 0.42, 0.6, 0.76, 0.9], method="lower")
    return shape._replace(mean_rate=rate, thresholds=tuple(int(value) for value in thresholds))


@kernel
def _trace_means(shape: Shape, text: Bytes, reads: Reads, means: Ints) -> None:
    """Fill `means` with the running mean after each of the reads' first qualities."""
    at = 0
    for read in range(len(reads.starts)):
        mean = shape.thresholds[3]
        for place in range(reads.starts[read], reads.starts[read] + min(reads.lengths[read], len(means) - at)):
            mean = next_mean(shape, mean, symbol_of(shape, text[place]))
            means[at] = mean
            at += 1


def _plain_shape(sample: Sample) -> tuple[Shape, Ints]:
    """A shape without features whose offset and thresholds suit the sample, and the symbols that occur."""
    shape = Shape(
        offset=-1,
        precision=10,
        last_bits=0,
        earlier_shift=0,
        earlier_bits=0,
        position_shift=0,
        position_bits=0,
        mean_rate=4,
        mean_bits=0,
        class_bits=0,
        thresholds=(NEVER,) * THRESHOLDS,
    )
    # One offset reaches only half of the bytes.
    halves = [sample.count(shape._replace(offset=offset), np.arange(SYMBOLS))[1][0, 1:] for offset in (-1, 126)]
    seen = np.flatnonzero(np.concatenate(halves))
    shape = shape._replace(offset=int(seen[0]) - 1 if len(seen) else -1)
    symbols = np.append(0, seen[seen - shape.offset < SYMBOLS] - shape.offset) if len(seen) else np.arange(2)
    shape = shape._replace(thresholds=(int(symbols.mean() * 256),) * THRESHOLDS)
    return _with_thresholds(shape, sample, shape.mean_rate), symbols


def _choose_shape(sample: Sample) -> tuple[Shape, Ints]:
    """Try one feature after another, keeping each that helps. Returns the shape and the symbols that occur."""
    shape, symbols = _plain_shape(sample)
    width = int(symbols[-1]).bit_length()
    span = int(min(np.quantile(sample.reads.lengths, 0.9), 1023)).bit_length()

    def positions(wanted: int) -> dict[str, int]:
        return {"position_bits": min(wanted, span), "position_shift": max(0, span - wanted)}

    def means(rate: int) -> dict[str, Any]:
        return {"mean_rate": rate, "thresholds": _with_thresholds(shape, sample, rate).thresholds}

    class_bits = sample.class_bits
    if class_bits > 1:
        shape = shape._replace(class_bits=class_bits)
    rounds: list[list[dict[str, Any]]] = [
        [{"last_bits": width}, positions(10) | {"class_bits": class_bits}],
        [{"mean_bits": 3}],
        [{"earlier_bits": min(n, width), "earlier_shift": max(0, width - n)} for n in (3, 4)],
        [positions(3), positions(5), {"position_bits": 3, "position_shift": 0}, positions(10)],
        [means(2), means(6)],
        [{"class_bits": class_bits}, {"last_bits": width}],
    ]
    least = sample.held_out_bits(shape, symbols)
    for changes in rounds:
        trials = [shape._replace(**change) for change in changes]
        for trial in dict.fromkeys(trials):
            if trial != shape and (trial.mean_bits or trial.mean_rate == shape.mean_rate):
                trial_bits = sample.held_out_bits(trial, symbols)
                if trial_bits < MARGIN * least:
                    shape = trial
                    least = trial_bits
    return shape, symbols


def rough_bits(sample: Sample) -> float:
    """About what one quality takes, given its class and either the last quality, or the running mean, or neither."""
    shape, symbols = _plain_shape(sample)
    shape = shape._replace(class_bits=sample.class_bits)
    trials = (shape, shape._replace(last_bits=int(symbols[-1]).bit_length()), shape._replace(mean_bits=3))
    return min(sample.held_out_bits(trial, symbols) for trial in trials) / sample.size


def train_qualities(text: Bytes, reads: Reads) -> QualityModel:
    """A model for a batch that has at least one quality."""
    shape, symbols = _choose_shape(Sample(text, reads, SHAPE_SAMPLE))
    sample = Sample(text, reads, TABLE_SAMPLE)
    contexts, counts = sample.count(shape, symbols)
    parents = contexts & ((1 << shape.last_bits) - 1)
    by_parent = sum_by(counts, parents, 1 << shape.last_bits)
    busy = np.flatnonzero(counts.sum(axis=1) >= 12)
    seeds = np.concatenate([counts[busy], by_parent[by_parent.any(axis=1)] // 16])
    seed_parents = np.concatenate([parents[busy], np.flatnonzero(by_parent.any(axis=1))])
    alive = seeds.any(axis=1)
    # More tables than this add to the model what they save, or past FEW_TABLES, crowd the decoder's cache.
    least = GUIDED_TABLES if len(reads.guides) else 1
    richness = math.sqrt(sample.size * len(symbols))
    wanted = int(np.clip(max(richness / 150, min(richness / 75, FEW_TABLES)), least, MAX_TABLES))
    if alive.any():
        centres = cluster_counts(seeds[alive], seed_parents[alive], wanted)
    else:
        centres = sum_by(counts, np.zeros_like(parents), 1)

    # A context names its own table only if that saves more than the naming costs.
    defaults, _, costs = nearest_tables(by_parent, centres)
    tables, own_bits, _ = nearest_tables(counts, centres)
    named = own_bits + NAMING_BITS < np.einsum("ij,ji->i", counts, costs[:, defaults[parents]])
    choices = np.zeros(1 << context_bits(shape), np.uint8)
    choices[contexts[named]] = tables[named] + 1
    centres = sum_by(counts, np.where(named, tables, defaults[parents]), len(centres))

    scaled = {precision: scale_counts(centres, precision) for precision in (10, 11, 12)}
    sizes = {precision: coded_bits(centres, table, precision) for precision, table in scaled.items()}
    precision = next(precision for precision, size in sizes.items() if size <= 1.003 * sizes[12])
    frequencies = np.zeros((len(centres), SYMBOLS), np.int64)
    frequencies[:, symbols] = scaled[precision]
    return QualityModel(shape._replace(precision=precision), defaults, choices, frequencies)
