"""The shared model of one key's integers: how each is predicted, and which table codes what the prediction missed.

A key has *planes*: plane 0 holds each cell's template, and plane p + 1 the number at place p of its list. A plane's
part of one row is a *line*. All that a value is predicted from are *features*, lines that the decoder already has.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.compiling.vectors import GROUP
from condensin.core.arrays import Array, Ints
from condensin.core.shapes import sound

PLANES = 32
MODELS = 8
"""The planes after this many are all coded as the last of these is."""
ZERO, CALL, USUAL, LEVEL, PREDICTED, PREVIOUS, EXPECTED, MISS, MISSES = range(9)
"""The features that aren't another plane:

- CALL is 0 for a reference call, 1 for a missing one, 2 for a heterozygous one and 3 for a homozygous one;
- USUAL is the row's usual template, LEVEL the line's level, and PREDICTED the prediction itself;
- PREVIOUS is the sample's last value in this plane, and EXPECTED its running mean, scaled by the level;
- MISS is what the last wrong prediction for the sample missed by, and MISSES how often they have been wrong of late.
"""
MAX_SOURCES = 8
NO_LEVEL, DENSITY, SCALE = range(3)
"""What a line's level says: nothing; about how many predictions are wrong; or how its values stand to their means."""
MOST_MAGNITUDE = (1 << 24) - 1
QUICK_KEYS = 1 << 13
"""A table that would have more entries than this keeps its buckets, and so stays in the processor's cache."""
MAX_FACTORS = 3
MAX_KEYS = 1 << 17
MAX_TABLES = 255
MAX_BITS = 12
PRECISIONS = range(10, 13)
SYMBOLS = 229
"""Symbol 0 is the escape, and symbol t + 1 stands for token t."""
ESCAPE_TOKEN = 255
EXACT_TOKENS = 128
"""A token below this is a zigzagged residual. The others give its top three bits, and the rest follow."""
START_SHIFT = 12
CODE_SHIFT = 24
"""An entry for the decoder is code << CODE_SHIFT | place in its range << START_SHIFT | frequency.

The code is a signed byte: the residual of an exact token, and else the token less CODE_BIAS, wrapped around.
"""
CODE_BIAS = EXACT_TOKENS // 2
ROW_BITS = 7
"""Tables are addressed in units of 2^7 entries."""


def line_feature(source: int, plane: int) -> int:
    """A plane of the same row. Source 0 is the key itself, and source s its s-th declared source."""
    return PLANES * (source + 1) + plane


class Factor(NamedTuple):
    """A feature as one index of a table. Its magnitude keeps `bits` bits after the first, and is clipped to `size`."""

    feature: int
    bits: int
    size: int


class Recipe(NamedTuple):
    """A value is predicted as `plus` - `minus` + a base that `predictors` look up. `contexts` look up its table."""

    level: int = NO_LEVEL
    rate: int = 3
    """The running mean moves by 2^-rate of each step."""
    plus: int = ZERO
    minus: int = ZERO
    predictors: tuple[Factor, ...] = ()
    contexts: tuple[Factor, ...] = ()

    def features(self) -> set[int]:
        return {self.plus, self.minus, *(factor.feature for factor in (*self.predictors, *self.contexts))}


def table_sizes(factors: tuple[Factor, ...]) -> Iterator[int]:
    """The size of the table of the first factor, of the first two, and so on. With no factors, there is one entry."""
    size = 1
    for factor in factors or (Factor(ZERO, 0, 1),):
        size *= factor.size
        yield size


def bucket_count(top: int, bits: int) -> int:
    """How many buckets it takes to reach a magnitude."""
    spare = max(0, min(top, MOST_MAGNITUDE).bit_length() - 1 - bits)
    return (spare << bits) + (min(top, MOST_MAGNITUDE) >> spare) + 1


class Lookup(NamedTuple):
    factors: tuple[Factor, ...]
    table: Array


def _without_buckets(factors: tuple[Factor, ...], table: Array) -> Lookup:
    """The same function, with an entry for each magnitude where there is room, which is quicker than bucketing."""
    table = table.reshape([factor.size for factor in factors] or -1)
    quick = list(factors)
    for axis, (feature, bits, size) in reversed(list(enumerate(factors))):
        spare = max(0, (size - 1 >> bits) - 1)
        least_of_last = size - 1 - (spare << bits) << spare
        if spare and feature not in (USUAL, LEVEL) and table.size // size * least_of_last < QUICK_KEYS:
            magnitudes = np.arange(least_of_last + 1)
            spares = np.maximum(0, np.frexp(magnitudes)[1] - 1 - bits)
            table = table.take((spares << bits) + (magnitudes >> spares), axis)
            quick[axis] = Factor(feature, MAX_BITS, len(magnitudes))
    return Lookup(tuple(quick), table.ravel())


@dataclass
class PlaneModel:
    recipe: Recipe
    bases: list[Ints]
    """For each of `table_sizes(predictors)`, what is added to the base that fewer factors give."""
    choices: list[Ints]
    """For each of `table_sizes(contexts)`, a table plus one, or 0 for the table that fewer factors give."""
    frequencies: Ints
    """(tables, SYMBOLS). Each row adds up to 2^precision, and has the escape and some token."""

    @cached_property
    def base_of(self) -> Array:
        bases = np.zeros(1, np.int64)
        for steps in self.bases:
            bases = np.repeat(bases, len(steps) // len(bases)) + steps
        return bases.astype(np.int32)

    @cached_property
    def quick_bases(self) -> Lookup:
        """The table is padded, so that a short one can be loaded as one vector."""
        factors, table = _without_buckets(self.recipe.predictors, self.base_of)
        return Lookup(factors, np.pad(table, (0, max(0, GROUP - len(table)))))

    @cached_property
    def quick_tables(self) -> Lookup:
        return _without_buckets(self.recipe.contexts, self.table_of)

    @cached_property
    def table_of(self) -> Ints:
        tables = np.zeros(1, np.int64)
        for choices in self.choices:
            tables = np.where(choices > 0, choices - 1, np.repeat(tables, len(choices) // len(tables)))
        return tables

    @cached_property
    def by_symbol(self) -> tuple[Array, Array]:
        """For the encoder: where each context's table starts, and for each of its symbols, frequency << 16 | start."""
        starts = np.cumsum(self.frequencies, axis=1) - self.frequencies
        entries = np.pad(self.frequencies << 16 | starts, [(0, 0), (0, (2 << ROW_BITS) - SYMBOLS)])
        return (2 * self.quick_tables.table).astype(np.uint16), entries.astype(np.int32).ravel()

    @cached_property
    def by_slot(self) -> tuple[Array, Array]:
        """For the decoder: where each context's table starts, and for each table and slot, its entry."""
        slots = int(self.frequencies[0].sum())
        starts = np.cumsum(self.frequencies, axis=1) - self.frequencies
        tokens = (np.arange(SYMBOLS) - 1) & ESCAPE_TOKEN
        codes = np.where(tokens < EXACT_TOKENS, tokens >> 1 ^ -(tokens & 1), tokens - CODE_BIAS)
        by_symbol = ((codes << CODE_SHIFT) - (starts << START_SHIFT) + self.frequencies).astype(np.uint32)
        entries = np.repeat(by_symbol.ravel(), self.frequencies.ravel()).reshape(-1, slots)
        entries += np.arange(slots, dtype=np.uint32) << START_SHIFT
        return (self.quick_tables.table * (slots >> ROW_BITS)).astype(np.uint16), entries.view(np.int32).ravel()


FEATURES = range(line_feature(MAX_SOURCES, PLANES))
FACTOR = (FEATURES, range(MAX_BITS + 1), range(1, MAX_KEYS + 1))
RECIPE = (range(SCALE + 1), range(9), FEATURES, FEATURES, [FACTOR], [FACTOR])


@dataclass
class LaneModel:
    precision: int
    planes: list[PlaneModel]

    def plane(self, number: int) -> PlaneModel:
        return self.planes[min(number, len(self.planes) - 1)]

    @cached_property
    def features(self) -> set[int]:
        return {feature for plane in self.planes for feature in plane.recipe.features()}

    @property
    def sources(self) -> set[int]:
        """Those of the key's declared sources that it uses, counted from 1."""
        return {feature // PLANES - 1 for feature in self.features if feature >= line_feature(1, 0)}

    @cached_property
    def packed(self) -> bytes:
        arrays = {}
        for number, plane in enumerate(self.planes):
            used = np.flatnonzero(plane.frequencies.any(axis=0))
            arrays[f"{number}b"] = _zigzag(np.concatenate(plane.bases))
            arrays[f"{number}c"] = np.concatenate(plane.choices)
            arrays[f"{number}s"] = used
            arrays[f"{number}f"] = plane.frequencies[:, used].ravel()
        return pack_bundle([self.precision, [plane.recipe for plane in self.planes]], arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> "LaneModel":
        precision, recipes = bundle.checked_head((PRECISIONS, [RECIPE]))
        sound(1 <= len(recipes) <= MODELS, "a model of cells has an absurd number of planes")
        return cls(precision, [_unpack_plane(bundle, *listed, 1 << precision) for listed in enumerate(recipes)])


def _zigzag(values: Ints) -> Ints:
    return values << 1 ^ values >> 63


def _is_known_by(feature: int, plane: int, is_context: bool) -> bool:
    """Whether a decoder has a feature when it needs it."""
    if feature in (LEVEL, PREDICTED):
        return is_context
    return feature <= MISSES or PLANES <= feature < line_feature(0, plane) or feature >= line_feature(1, 0)


def _split(bundle: Bundle, name: str, factors: tuple[Factor, ...], within: range) -> list[Ints]:
    sizes = list(table_sizes(factors))
    sound(len(factors) <= MAX_FACTORS and sizes[-1] <= MAX_KEYS, "a model of cells has more contexts than the limit")
    return np.split(bundle.ints(name, sum(sizes), within), np.cumsum(sizes)[:-1])


def _unpack_plane(bundle: Bundle, number: int, listed: list[Any], total: int) -> PlaneModel:
    level, rate, plus, minus, predictors, contexts = listed
    recipe = Recipe(level, rate, plus, minus, tuple(map(Factor._make, predictors)), tuple(map(Factor._make, contexts)))
    predicting = [plus, minus, *(factor.feature for factor in recipe.predictors)]
    is_causal = all(_is_known_by(feature, number, False) for feature in predicting)
    is_causal &= all(_is_known_by(factor.feature, number, True) for factor in recipe.contexts)
    sound(is_causal, "a model of cells predicts from what isn't known yet")
    symbols = bundle.ints(f"{number}s", within=range(SYMBOLS))
    sound(len(symbols) and (np.diff(symbols) > 0).all(), "the symbols of a model of cells don't rise")
    stored = bundle.ints(f"{number}f", within=range(total))
    tables, spare = divmod(len(stored), len(symbols))
    sound(1 <= tables <= MAX_TABLES and not spare, "a model of cells has an absurd number of tables")
    frequencies = np.zeros((tables, SYMBOLS), np.int64)
    frequencies[:, symbols] = stored.reshape(tables, len(symbols))
    sound((frequencies.sum(axis=1) == total).all(), "the tables of a model of cells don't add up")
    steps = _split(bundle, f"{number}b", recipe.predictors, range(1 << 34))
    choices = _split(bundle, f"{number}c", recipe.contexts, range(tables + 1))
    return PlaneModel(recipe, [step >> 1 ^ -(step & 1) for step in steps], choices, frequencies)
