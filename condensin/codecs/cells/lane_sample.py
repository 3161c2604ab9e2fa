"""A sample of one plane's cells with their features, for trials to be run on."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.cells.lane_encoder import Feed
from condensin.codecs.cells.lane_model import (
    DENSITY,
    EXPECTED,
    LEVEL,
    MISS,
    MISSES,
    PREDICTED,
    PREVIOUS,
    SCALE,
    USUAL,
    ZERO,
    Factor,
    Recipe,
    line_feature,
)
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE, density_of, scale_of
from condensin.codecs.cells.sheet import (
    MOST_MEAN,
    UNIT_LEVEL,
    bucket,
    expected,
    magnitude,
    next_mean,
    next_misses,
    token_of,
)
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import fill
from condensin.core.arrays import Array, Bytes, Ints

LEAST_BLOCKS = 8
"""A sample is drawn from at least this many blocks, if there are so many."""


class KeyLines(NamedTuple):
    """A key of a batch, with all that it may be predicted from."""

    feed: Feed
    """Its `slots` are features."""
    holes: Array
    stripes: Ints
    tile: int

    def rows_with(self, plane: int) -> Ints:
        """The rows in which a plane is coded."""
        usual, widths, is_mixed = self.feed.rows
        if plane == 0:
            return np.flatnonzero(is_mixed)
        return np.flatnonzero((widths >= plane) & ((is_mixed > 0) | (self.holes[usual] >> (plane - 1) & 1 > 0)))


class Grid(NamedTuple):
    """The lines of a sample."""

    rows: Ints
    firsts: Ints
    """Each one's first sample."""
    starts_block: Bytes
    is_present: Array
    """(lines, tile)."""


@kernel
def _fetch(feed: Feed, codes: Ints, grid: Grid, out: Array) -> None:
    """Leave in `out` a feature's value for each cell that is present."""
    count = 0
    for line in range(len(grid.rows)):
        code = codes[grid.rows[line]]
        for column in range(grid.is_present.shape[1]):
            if grid.is_present[line, column]:
                out[count] = feed.lines[code * feed.samples + grid.firsts[line] + column] if code >= 0 else -1 - code
                count += 1


@kernel
def _trace_values(grid: Grid, values: Array, recipe: tuple[int, int], state: Ints, out: Array) -> None:
    """Leave PREVIOUS, EXPECTED and the SCALE level in the rows of `out`. `recipe` is the level's kind and the rate."""
    kind, rate = recipe
    previous = state[0]
    means = state[1]
    count = 0
    lines = 0
    for line in range(len(grid.rows)):
        if grid.starts_block[line]:
            fill(state, 0, state.size, 0)
            lines = 0
        present = grid.is_present[line]
        total = 0
        total_means = 0
        at = count
        for column in range(len(present)):
            if present[column]:
                total += magnitude(values[at], MOST_MEAN)
                total_means += means[column]
                at += 1
        level = scale_of(total, total_means) if kind == SCALE else UNIT_LEVEL
        for column in range(len(present)):
            if present[column]:
                out[0, count] = previous[column]
                out[1, count] = expected(means[column], level)
                out[2, count] = level
                previous[column] = values[count]
                means[column] = next_mean(means[column], values[count], rate, lines)
                count += 1
        lines += 1


@kernel
def _trace_residuals(grid: Grid, residuals: Array, state: Ints, out: Array) -> None:
    """Leave MISS, MISSES, the DENSITY level, the token and the number of its plain bits in the rows of `out`."""
    count = 0
    for line in range(len(grid.rows)):
        if grid.starts_block[line]:
            fill(state, 0, state.size, 0)
        first = count
        misses = 0
        for column in range(grid.is_present.shape[1]):
            if grid.is_present[line, column]:
                out[0, count] = state[0, column]
                out[1, count] = state[1, column]
                out[3, count], _, out[4, count] = token_of(residuals[count])
                state[1, column] = next_misses(state[1, column], residuals[count])
                if residuals[count]:
                    state[0, column] = residuals[count]
                    misses += 1
                count += 1
        for at in range(first, count):
            out[2, at] = density_of(misses)


@kernel
def _extend_keys(keys: Array, values: Array, factor: Factor, out: Array) -> None:
    """Leave in `out` the keys with one more factor."""
    for k in range(len(keys)):
        out[k] = keys[k] * factor.size + min(bucket(values[k], factor.bits), factor.size - 1)


class Residuals(NamedTuple):
    """What a prediction leaves to be coded."""

    tokens: Array
    plain_bits: int
    features: dict[int, Array]
    """Those that follow from it."""
    densities: Array


def _choose_lines(key: KeyLines, rows: Ints, most: int) -> tuple[Ints, Ints, Bytes]:
    """The first lines of some blocks that are spread over the batch: their rows and first samples, and which lead."""
    samples = key.feed.samples
    width = min(key.tile, samples)
    tiles = -(-samples // key.tile)
    stripes = np.split(rows, np.unique(rows.searchsorted(key.stripes[1:-1])))
    stripes = [stripe for stripe in stripes if len(stripe)]
    blocks = len(stripes) * tiles
    wanted = min(blocks, max(LEAST_BLOCKS, most * len(stripes) // (width * len(rows))))
    height = max(1, most // (wanted * width))
    if len(rows) * samples <= most:
        height = len(rows)
    chosen = [(k * len(stripes) // wanted, k % tiles) for k in range(wanted)]
    lines = [stripes[stripe][:height] for stripe, _ in chosen]
    counts = [len(own) for own in lines]
    starts_block = np.zeros(sum(counts), np.uint8)
    starts_block[np.cumsum(counts) - counts] = 1
    return np.concatenate(lines), np.repeat([tile * key.tile for _, tile in chosen], counts), starts_block


class PlaneSample:
    def __init__(self, key: KeyLines, plane: int, most: int) -> None:
        """Takes about `most` cells. Some row must have the plane."""
        self._key = key
        feed = key.feed
        rows = key.rows_with(plane)
        chosen, firsts, starts_block = _choose_lines(key, rows, most)
        is_inside = firsts[:, None] + np.arange(min(key.tile, feed.samples)) < feed.samples
        self._grid = Grid(chosen, firsts, starts_block, is_inside)
        self.size = int(np.count_nonzero(is_inside))
        self.share = self.size / (len(rows) * feed.samples)
        """Of the batch's cells."""
        self._codes = dict(zip(feed.slots.tolist(), feed.codes, strict=True))
        self._codes[USUAL] = -1 - feed.rows[USUAL_TEMPLATE].astype(np.int64)
        if plane and feed.rows[IS_MIXED][chosen].any():
            is_present = is_inside.copy()
            is_present[is_inside] = key.holes[self._fetch(line_feature(0, 0))] >> (plane - 1) & 1
            self._grid = self._grid._replace(is_present=is_present)
            self.size = int(np.count_nonzero(is_present))
        self.lines = len(chosen)
        self.values = self._fetch(line_feature(0, plane))
        self._features = {ZERO: np.zeros(self.size, np.int32)}
        self._traces: dict[tuple[int, int], Array] = {}

    def _fetch(self, feature: int) -> Array:
        out = np.zeros(self.size, np.int32)
        if feature in self._codes:
            _fetch(self._key.feed, self._codes[feature], self._grid, out)
        return out

    def _state(self) -> Ints:
        return np.zeros((2, self._grid.is_present.shape[1]), np.int64)

    def _trace(self, recipe: Recipe) -> Array:
        setting = (SCALE if recipe.level == SCALE else 0, recipe.rate)
        if setting not in self._traces:
            self._traces[setting] = np.empty((3, self.size), np.int32)
            _trace_values(self._grid, self.values, setting, self._state(), self._traces[setting])
        return self._traces[setting]

    def feature(self, feature: int, recipe: Recipe, residuals: Residuals | None = None) -> Array:
        if feature in (PREVIOUS, EXPECTED):
            return self._trace(recipe)[0 if feature == PREVIOUS else 1]
        if residuals and feature == LEVEL:
            return residuals.densities if recipe.level == DENSITY else self._trace(recipe)[2]
        if residuals and feature in residuals.features:
            return residuals.features[feature]
        if feature not in self._features:
            self._features[feature] = self._fetch(feature)
        return self._features[feature]

    def extended(self, keys: Array, values: Array, factor: Factor) -> Array:
        out = np.empty(self.size, np.int32)
        _extend_keys(keys, values, factor, out)
        return out

    def keys(self, factors: tuple[Factor, ...], recipe: Recipe, residuals: Residuals | None = None) -> list[Array]:
        """The index of each cell in each of `table_sizes(factors)`."""
        keys = [self._features[ZERO]]
        for factor in factors:
            keys.append(self.extended(keys[-1], self.feature(factor.feature, recipe, residuals), factor))
        return keys[1:] or keys

    def linear(self, recipe: Recipe) -> Array:
        return self.feature(recipe.plus, recipe) - self.feature(recipe.minus, recipe)

    def residuals(self, predicted: Array) -> Residuals:
        out = np.empty((5, self.size), np.int32)
        _trace_residuals(self._grid, self.values - predicted, self._state(), out)
        return Residuals(out[3], int(out[4].sum()), {MISS: out[0], MISSES: out[1], PREDICTED: predicted}, out[2])
