"""Learns a key's model: a recipe for each plane, by trials on a sample, and then its bases and tables."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.cells.lane_model import (
    CALL,
    DENSITY,
    EXPECTED,
    LEVEL,
    MAX_BITS,
    MAX_FACTORS,
    MISS,
    MISSES,
    NO_LEVEL,
    PLANES,
    PRECISIONS,
    PREDICTED,
    PREVIOUS,
    SCALE,
    SYMBOLS,
    USUAL,
    ZERO,
    Factor,
    LaneModel,
    PlaneModel,
    Recipe,
    bucket_count,
    line_feature,
    table_sizes,
)
from condensin.codecs.cells.lane_sample import KeyLines, PlaneSample, Residuals
from condensin.codecs.cells.lanes import SCALE_BITS
from condensin.codecs.cells.sheet import token_of
from condensin.codecs.entropy.clustering import cluster_counts, coded_bits, nearest_tables, scale_counts, sum_by
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints

TRIAL_KEYS = 1 << 15
"""The most entries that a trial's factors may span."""
PARENT_WEIGHT = 12.0
"""A context's counts are smoothed with this many more, shared out as its parent's are."""
BASE_BITS = 10
NAMING_BITS = 9
"""About what it takes to store a base, and to name a context's table."""
LEAST_GAIN = 0.005
SOURCE_GAIN = 0.02
"""What a further factor must save, and one that makes a query decode another key."""
LOOKUP_GAIN = 0.015
"""What a table of bases must save, since looking it up slows the decoder by a quarter."""
TRIFLE = 200
"""A plane that takes fewer bits than this isn't worth another trial."""
WIDE = 32
"""With fewer samples than this, levels cost more than they save."""
DOMINANT = 4
"""A base is the commonest value if one cell in this many has it, and else the mean."""


class Effort(NamedTuple):
    trial_cells: int
    table_cells: int
    factors: int
    tables: int
    """The most that a plane has. More would crowd the decoder's cache."""


@kernel
def _fit_bases(keys: Array, targets: Array, step: int, tally: Ints, bases: Array) -> None:
    """Leave a base for each key in `bases`, and its count in `tally[:, 0]`, from every `step`-th cell.

    The commonest value is found by Boyer and Moore's vote. `tally` is (keys, 4) zeros.
    """
    for k in range(0, len(keys), step):
        own = tally[keys[k]]
        own[0] += 1
        own[1] += targets[k]
        if own[2] == 0:
            bases[keys[k]] = targets[k]
        own[2] += 1 if bases[keys[k]] == targets[k] else -1
    for k in range(0, len(keys), step):
        if bases[keys[k]] == targets[k]:
            tally[keys[k], 3] += 1
    for key in range(len(bases)):
        count = tally[key, 0]
        if DOMINANT * tally[key, 3] < count:
            bases[key] = (2 * tally[key, 1] + count) // (2 * count)


@kernel
def _refine(keys: Array, linear: Array, tally: Ints, bases: Array, before: Array, out: Array) -> int:
    """Leave in `out` the predictions of those keys that were seen twice, and else those from `before`.

    Returns how many of the keys make a change.
    """
    changed = 0
    for k in range(len(keys)):
        key = keys[k]
        out[k] = linear[k] + bases[key] if tally[key, 0] > 1 else before[k]
        if out[k] != before[k] and tally[key, 3] >= 0:
            tally[key, 3] = -1
            changed += 1
    return changed


@kernel
def _held_out_bits(values: Array, predicted: Array, groups: Array, counts: Array) -> float:
    """The bits for what the predictions of the odd cells miss, with a table for each group. `counts` is zeros."""
    bits = 0.0
    for k in range(1, len(values), 2):
        token, _, spare = token_of(values[k] - predicted[k])
        counts[groups[k], token] += 1
        bits += spare
    for group in range(len(counts)):
        total = 0
        for token in range(counts.shape[1]):
            if counts[group, token]:
                total += counts[group, token]
                bits -= counts[group, token] * math.log2(counts[group, token])
        bits += total * math.log2(max(total, 1))
    return 2 * bits


@kernel
def _adaptive_bits(keys: Array, tokens: Array, parents: Array, counts: Array, shares: Array) -> float:
    """The bits for the tokens, with each context learning as it goes. Each one's probability is left in `shares`.

    `parents` has those of fewer factors. `counts` is (contexts, SYMBOLS + 1) zeros, and is left so.
    """
    bits = 0.0
    product = 1.0
    for k in range(len(keys)):
        own = counts[keys[k]]
        shares[k] = (own[tokens[k]] + PARENT_WEIGHT * parents[k]) / (own[SYMBOLS] + PARENT_WEIGHT)
        own[tokens[k]] += 1
        own[SYMBOLS] += 1
        product *= shares[k]
        if product < 1e-200:
            bits -= math.log2(product)
            product = 1.0
    for k in range(len(keys)):
        counts[keys[k], tokens[k]] = 0
        counts[keys[k], SYMBOLS] = 0
    return bits - math.log2(product)


@kernel
def _count(keys: Array, tokens: Array, rows: Array, counts: Array) -> None:
    """Count each token's symbol in the row of its key."""
    for k in range(len(keys)):
        counts[rows[keys[k]], tokens[k] + 1] += 1


def _factors(feature: int, values: Array, room: int, resolutions: Sequence[int]) -> list[Factor]:
    """Ways to make an index of at most `room` entries from a feature, unless it is constant."""
    if not len(values) or values.min() == values.max():
        return []
    top = max(int(values.max()), -int(values.min()))
    found = {bucket_count(top, bits): Factor(feature, bits, bucket_count(top, bits)) for bits in resolutions}
    return [factor for factor in found.values() if factor.size <= room]


class _Trials:
    """Searches for one plane's recipe. Sizes are in bits of the sample."""

    def __init__(self, key: KeyLines, plane: int, effort: Effort, used: set[int]) -> None:
        """`used` are the features that the key's other planes need already."""
        self._sample = sample = PlaneSample(key, plane, effort.trial_cells)
        self._effort = effort
        self._used = {feature // PLANES if feature >= PLANES else feature for feature in used}
        self._is_wide = key.feed.samples >= WIDE
        lines = [
            feature for feature in key.feed.slots.tolist() if not line_feature(0, plane) <= feature < line_feature(1, 0)
        ]
        self._own_numbers = [feature for feature in lines if line_feature(0, 0) < feature < line_feature(1, 0)]
        self._lines = [feature for feature in [USUAL, *lines] if sample.feature(feature, Recipe()).any()]
        self._groups = sample.feature(CALL, Recipe())
        self._counts = np.zeros((TRIAL_KEYS, SYMBOLS + 1), np.int32)

    def _margin(self, *features: int) -> float:
        """By how much a size counts as larger for needing these features."""
        sources = {
            feature // PLANES if feature >= PLANES else feature
            for feature in features
            if feature == CALL or feature >= line_feature(1, 0)
        }
        return 1 + LEAST_GAIN + SOURCE_GAIN * len(sources - self._used)

    def _size(self, predicted: Array) -> float:
        return _held_out_bits(self._sample.values, predicted, self._groups, np.zeros((4, SYMBOLS), np.int32))

    def _refined(self, keys: Array, size: int, linear: Array, before: Array) -> tuple[Array, float]:
        """Predictions with a base for each key, and the bits that storing those takes."""
        tally = np.zeros((size, 4), np.int64)
        bases = np.zeros(size, np.int32)
        predicted = np.empty_like(before)
        _fit_bases(keys, self._sample.values - linear, 2, tally, bases)
        changed = _refine(keys, linear, tally, bases, before, predicted)
        return predicted, BASE_BITS * changed * math.sqrt(self._sample.share)

    def _linear_recipes(self) -> Iterator[Recipe]:
        yield Recipe(plus=PREVIOUS)
        for rate in (2, 4):
            yield Recipe(plus=EXPECTED, rate=rate)
            if self._is_wide:
                yield Recipe(plus=EXPECTED, rate=rate, level=SCALE)
        yield from (Recipe(minus=own) for own in self._own_numbers[-1:])
        for feature in self._lines:
            if feature != CALL:
                yield Recipe(plus=feature)
                yield from (Recipe(plus=feature, minus=own) for own in self._own_numbers[-2:] if own != feature)

    def _with_constant(self, recipe: Recipe) -> tuple[float, Recipe, Array]:
        linear = self._sample.linear(recipe)
        predicted = self._refined(self._sample.feature(ZERO, recipe), 1, linear, linear)[0]
        size = self._size(predicted) + (SCALE_BITS * self._sample.lines if recipe.level == SCALE else 0)
        return size * self._margin(recipe.plus) + TRIFLE * (recipe.plus != ZERO), recipe, predicted

    def _with_predictors(self, size: float, recipe: Recipe, predicted: Array) -> tuple[Recipe, Array]:
        """Add the factor that helps most, for as long as one does."""
        sample = self._sample
        linear = sample.linear(recipe)
        keys = sample.feature(ZERO, recipe)
        stored = 0.0
        while len(recipe.predictors) < self._effort.factors and size > TRIFLE:
            span = max(table_sizes(recipe.predictors))
            best = None
            for feature in (*self._lines, PREVIOUS):
                values = sample.feature(feature, recipe)
                for factor in _factors(feature, values, TRIAL_KEYS // span, (3, 6, MAX_BITS)):
                    own_keys = sample.extended(keys, values, factor)
                    refined, cost = self._refined(own_keys, span * factor.size, linear, predicted)
                    trial = self._size(refined) + stored + cost
                    weighed = trial * self._margin(*({feature} - recipe.features())) * (1 + LEAST_GAIN) + TRIFLE / 2
                    if weighed < (best[0] if best else size):
                        best = (weighed, trial, factor, own_keys, refined, cost)
            if best is None:
                break
            _, size, factor, keys, predicted, cost = best
            stored += cost
            recipe = recipe._replace(predictors=(*recipe.predictors, factor))
        return recipe, predicted

    def _with_contexts(self, recipe: Recipe, predicted: Array) -> tuple[float, Recipe]:
        sample = self._sample
        residuals = sample.residuals(predicted)
        tokens = residuals.tokens
        exact_share = np.count_nonzero(residuals.densities == 0) / sample.size
        is_sparse = np.count_nonzero(tokens) < sample.size / 4
        level_bits: float = SCALE_BITS * sample.lines if recipe.level == SCALE else 0
        if self._is_wide and recipe.level == NO_LEVEL and (is_sparse or exact_share > 0.2):
            recipe = recipe._replace(level=DENSITY, contexts=(Factor(LEVEL, 4, 9),))
            level_bits = sample.lines * (4 - 3 * exact_share)
        keys = sample.keys(recipe.contexts, recipe, residuals)[-1]
        shares = np.empty(sample.size, np.float32)
        overall = (np.bincount(tokens)[tokens] / sample.size).astype(np.float32)
        size = _adaptive_bits(keys, tokens, overall, self._counts, shares)
        while (
            len(recipe.contexts) < min(self._effort.factors + (recipe.level == DENSITY), MAX_FACTORS) and size > TRIFLE
        ):
            span = max(table_sizes(recipe.contexts))
            best = None
            for feature in (*self._lines, PREDICTED, PREVIOUS, EXPECTED, MISS, MISSES):
                values = sample.feature(feature, recipe, residuals)
                for factor in _factors(feature, values, TRIAL_KEYS // span, (0, 2, 5)):
                    own_keys = sample.extended(keys, values, factor)
                    own_shares = np.empty_like(shares)
                    trial = _adaptive_bits(own_keys, tokens, shares, self._counts, own_shares)
                    weighed = trial * self._margin(*({feature} - recipe.features())) + TRIFLE
                    if weighed < (best[0] if best else size):
                        best = (weighed, trial, factor, own_keys, own_shares)
            if best is None:
                break
            _, size, factor, keys, shares = best
            recipe = recipe._replace(contexts=(*recipe.contexts, factor))
        bases = np.count_nonzero(np.bincount(sample.keys(recipe.predictors, recipe)[-1])) * BASE_BITS * sample.share
        cost = (size + residuals.plain_bits + level_bits + bases) * self._margin(*recipe.features())
        return cost * (
            1 + LEAST_GAIN * len(recipe.predictors) + LOOKUP_GAIN * (self._is_wide and bool(recipe.predictors))
        ), recipe

    def best_recipe(self) -> Recipe:
        """The better of a prediction from tables alone, and the best one that starts from another line."""
        if not self._sample.size:
            return Recipe()
        starts = [self._with_constant(Recipe())]
        if starts[0][0] > TRIFLE:
            starts.append(min(map(self._with_constant, self._linear_recipes()), key=lambda start: start[0]))
        finished = [self._with_contexts(*self._with_predictors(*start)) for start in starts]
        if finished[-1][1].predictors and self._is_wide:
            finished.append(self._with_contexts(*starts[-1][1:]))
        return min(finished, key=lambda pair: pair[0])[1]


def choose_recipe(key: KeyLines, plane: int, effort: Effort, used: set[int]) -> Recipe:
    return _Trials(key, plane, effort, used).best_recipe()


def _learn_bases(sample: PlaneSample, recipe: Recipe) -> list[Ints]:
    targets = sample.values - sample.linear(recipe)
    steps: list[Ints] = []
    before = np.zeros(1, np.int64)
    for keys, size in zip(sample.keys(recipe.predictors, recipe), table_sizes(recipe.predictors), strict=True):
        tally = np.zeros((size, 4), np.int64)
        bases = np.zeros(size, np.int32)
        _fit_bases(keys, targets, 1, tally, bases)
        before = np.repeat(before, size // len(before))
        if steps:
            after = np.where(tally[:, 0] > 2, bases, before)
        else:  # a key that wasn't seen is most like the one below it
            after = bases[np.maximum.accumulate(np.where(tally[:, 0] > 0, np.arange(size), 0))].astype(np.int64)
        steps.append(after - before)
        before = after
    return steps


def _residuals(sample: PlaneSample, plane: PlaneModel) -> Residuals:
    recipe = plane.recipe
    return sample.residuals(sample.linear(recipe) + plane.base_of[sample.keys(recipe.predictors, recipe)[-1]])


def _coded_counts(sample: PlaneSample, recipe: Recipe, residuals: Residuals) -> tuple[Ints, Array]:
    """The contexts that occur in lines that are coded, and each one's count of each symbol."""
    keys = sample.keys(recipe.contexts, recipe, residuals)[-1]
    tokens = residuals.tokens
    if recipe.level == DENSITY:
        is_coded = residuals.densities > 0
        keys = keys[is_coded]
        tokens = tokens[is_coded]
    is_used = np.bincount(keys, minlength=1) > 0
    counts = np.zeros((np.count_nonzero(is_used), SYMBOLS), np.int32)
    _count(keys, tokens, np.cumsum(is_used) - 1, counts)
    return np.flatnonzero(is_used), counts


def _learn_tables(recipe: Recipe, contexts: Ints, counts: Array, most: int) -> tuple[list[Ints], Array]:
    """The choices of each context, and the counts of each table. A context names a table only where that pays."""
    sizes = list(table_sizes(recipe.contexts))
    symbols = np.union1d([0, 1], np.flatnonzero(counts.any(axis=0)))
    counts = np.ascontiguousarray(counts[:, symbols])
    parents = contexts // (sizes[-1] // sizes[0])
    wanted = int(np.clip(math.sqrt(counts.sum() / len(symbols)) / 2, 1, most))
    centres = sum_by(counts, np.zeros_like(parents), 1)
    if wanted > 1 and len(counts) > 1:
        centres = cluster_counts(counts, parents, wanted)
    tables = np.zeros(len(counts), np.int64)
    choices = []
    for size in sizes:
        keys, owners = np.unique(contexts // (sizes[-1] // size), return_inverse=True)
        nearest, own_bits, costs = nearest_tables(sum_by(counts, owners, len(keys)), centres)
        bits_before = np.bincount(owners, np.einsum("ij,ji->i", counts, costs[:, tables]), len(keys))
        is_named = own_bits + NAMING_BITS < bits_before
        choices.append(np.zeros(size, np.int64))
        choices[-1][keys[is_named]] = nearest[is_named] + 1
        tables = np.where(is_named[owners], nearest[owners], tables)
    kept = np.union1d([0], np.concatenate(choices)[np.concatenate(choices) > 0] - 1)
    numbers = np.zeros(len(centres) + 1, np.int64)
    numbers[kept + 1] = np.arange(len(kept)) + 1
    totals = np.zeros((len(kept), SYMBOLS), np.int32)
    totals[:, symbols] = sum_by(counts, tables, len(centres))[kept]
    return [numbers[own] for own in choices], totals


def samples_of(key: KeyLines, planes: int, cells: int) -> list[PlaneSample | None]:
    return [PlaneSample(key, plane, cells) if len(key.rows_with(plane)) else None for plane in range(planes)]


def train(key: KeyLines, recipes: Sequence[Recipe], effort: Effort) -> LaneModel:
    """A model with these recipes, one for each plane."""
    samples = samples_of(key, len(recipes), effort.table_cells)
    planes = []
    for sample, recipe in zip(samples, recipes, strict=True):
        plane = PlaneModel(Recipe(), [np.zeros(1, np.int64)], [np.zeros(1, np.int64)], np.zeros((1, SYMBOLS), np.int32))
        if sample and sample.size:
            plane = PlaneModel(recipe, _learn_bases(sample, recipe), plane.choices, plane.frequencies)
            contexts, counts = _coded_counts(sample, recipe, _residuals(sample, plane))
            choices, totals = _learn_tables(recipe, contexts, counts, effort.tables)
            plane = PlaneModel(recipe, plane.bases, choices, totals)
        planes.append(plane)
    scaled = {precision: [scale_counts(plane.frequencies, precision) for plane in planes] for precision in PRECISIONS}
    sizes = {
        precision: sum(
            coded_bits(plane.frequencies, table, precision) for plane, table in zip(planes, tables, strict=True)
        )
        for precision, tables in scaled.items()
    }
    precision = next(precision for precision, size in sizes.items() if size <= 1.004 * min(sizes.values()))
    for plane, frequencies in zip(planes, scaled[precision], strict=True):
        plane.frequencies = frequencies
    return LaneModel(precision, planes)


class Fit(NamedTuple):
    """About what a batch takes under a model, less its levels."""

    bits: float
    least_bits: float
    """What it would take if each of the model's tables had the frequencies that the batch has."""


def fit_of(model: LaneModel, samples: Sequence[PlaneSample | None]) -> Fit:
    bits = 0.0
    least_bits = 0.0
    for number, sample in enumerate(samples):
        if sample and sample.size:
            plane = model.plane(number)
            residuals = _residuals(sample, plane)
            contexts, counts = _coded_counts(sample, plane.recipe, residuals)
            by_table = sum_by(counts, plane.table_of[contexts], len(plane.frequencies))
            shares = np.maximum(by_table, 1) / np.maximum(by_table.sum(axis=1, keepdims=True), 1)
            entropy = np.count_nonzero(by_table) - float((by_table * np.log2(shares)).sum())  # a sample flatters it
            bits += (coded_bits(by_table, plane.frequencies, model.precision) + residuals.plain_bits) / sample.share
            least_bits += (entropy + residuals.plain_bits) / sample.share
    return Fit(bits, least_bits)
