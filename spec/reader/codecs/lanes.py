"""The integers of one FORMAT key, for a stripe of rows and a tile of samples (codecs/lanes.md)."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import accumulate
from typing import NamedTuple

from ..conventions import Cursor, check, item, signed, unzigzag
from .bundle import Bundle
from .integer_codes import varint

ZERO, CALL, USUAL, LEVEL, PREDICTED, PREVIOUS, EXPECTED, MISS, MISSES = range(9)
NO_LEVEL, DENSITY, SCALE = range(3)
PLANES = 32
LANES = 32

Lines = list[list[int]]
Known = Callable[[int, int], int]
"""Takes a feature and a sample."""


class Row(NamedTuple):
    usual: int
    width: int
    is_mixed: int


def magnitude(x: int, most: int) -> int:
    return 0 if x == -(1 << 31) else min(abs(x), most)


def layer_places(factors: list[list[int]], features: dict[int, int]) -> list[int]:
    places = []
    first, key, span = 0, 0, 1
    for number, bits, size in factors or [[ZERO, 0, 1]]:
        value = magnitude(features[number], (1 << 24) - 1)
        spare = max(0, value.bit_length() - 1 - bits)
        key = key * size + min((spare << bits) + (value >> spare), size - 1)
        span *= size
        places.append(first + key)
        first += span
    return places


class Recipe:
    def __init__(self, model: Bundle, number: int) -> None:
        self.precision, recipes = model.head
        self.level, self.rate, self.plus, self.minus, self.predictors, self.contexts = recipes[number]
        self.bases, self.choices, self.symbols, frequencies = (model.integers[f"{number}{own}"] for own in "bcsf")
        count = len(self.symbols)
        self.starts = [[0, *accumulate(frequencies[at : at + count])] for at in range(0, len(frequencies), count)]
        check(10 <= self.precision <= 12, "a model of lanes has a bad precision")
        check(all(starts[-1] == 1 << self.precision for starts in self.starts), "a table of lanes doesn't add up")
        used = {self.plus, self.minus, *(factor[0] for factor in self.predictors + self.contexts)}
        self.given = [feature for feature in used if feature in (CALL, USUAL) or feature >= PLANES]


def read_lane_model(model: Bundle) -> list[Recipe]:
    return [Recipe(model, number) for number in range(len(model.head[1]))]


class History:
    def __init__(self, samples: int) -> None:
        self.lines = 0
        self.previous, self.mean, self.miss, self.misses = ([0] * samples for _ in range(4))


class LaneBlock:
    def __init__(self, data: bytes, model: list[Recipe], samples: int) -> None:
        self.model = model
        self.samples = samples
        self.words = Cursor(data)
        self.bits = self.words.take(varint(self.words))
        self.bit_at = 0
        self.states = [self.words.uint(4) for _ in range(min(LANES, samples) if self.words.left() else 0)]
        check(all(1 << 15 <= state < 1 << 31 for state in self.states), "a lane's state is out of range")
        self.histories: dict[int, History] = defaultdict(lambda: History(samples))

    def plain(self, count: int) -> int:
        at = self.bit_at
        self.bit_at += count
        check(self.bit_at <= 8 * len(self.bits), "the plain bits end early")
        return (int.from_bytes(self.bits[at >> 3 : (at >> 3) + 8], "little") >> (at & 7)) & ((1 << count) - 1)

    def residual(self, lane: int, recipe: Recipe, starts: list[int]) -> int:
        slot = self.states[lane] & ((1 << recipe.precision) - 1)
        k = bisect(starts, slot) - 1
        state = (starts[k + 1] - starts[k]) * (self.states[lane] >> recipe.precision) + slot - starts[k]
        self.states[lane] = (state << 16) | self.words.uint(2) if state < 1 << 15 else state
        token = recipe.symbols[k] - 1 if recipe.symbols[k] else self.plain(8)
        check(token < 228, "a token of lanes is out of range")
        if token < 128:
            return unzigzag(token)
        spare = ((token - 128) >> 2) + 5
        return signed(unzigzag(((4 | (token & 3)) << spare) | self.plain(spare)), 32)

    def level(self, kind: int) -> int:
        if kind == SCALE:
            return self.plain(8)
        return 1 + self.plain(3) if kind == DENSITY and self.plain(1) else 0

    def line(self, plane: int, present: Iterable[int], known: Known) -> list[int]:
        recipe = self.model[min(plane, len(self.model) - 1)]
        past = self.histories[plane]
        level = self.level(recipe.level)
        line = [0] * self.samples
        for k in present:
            features = {number: known(number, k) for number in recipe.given}
            features |= {ZERO: 0, LEVEL: level, PREVIOUS: past.previous[k], MISS: past.miss[k], MISSES: past.misses[k]}
            features[EXPECTED] = (past.mean[k] * (level if recipe.level == SCALE else 64) + 512) >> 10
            base = sum(unzigzag(recipe.bases[place]) for place in layer_places(recipe.predictors, features))
            features[PREDICTED] = signed(features[recipe.plus] - features[recipe.minus] + base, 32)
            residual = 0
            if level or recipe.level != DENSITY:
                choices = [1, *filter(None, (recipe.choices[at] for at in layer_places(recipe.contexts, features)))]
                residual = self.residual(k % LANES, recipe, item(recipe.starts, choices[-1] - 1))
            line[k] = past.previous[k] = signed(features[PREDICTED] + residual, 32)
            past.mean[k] += (16 * magnitude(line[k], 1 << 16) - past.mean[k]) >> min(
                recipe.rate, past.lines.bit_length()
            )
            past.miss[k] = residual or past.miss[k]
            past.misses[k] += (1024 * (residual != 0) - past.misses[k]) >> 4
        past.lines += 1
        return line

    def row(self, row: Row, holes: list[int], outer: Known) -> Lines:
        lines: Lines = []

        def known(number: int, k: int) -> int:
            if number == USUAL:
                return row.usual
            return lines[number - PLANES][k] if PLANES <= number < 2 * PLANES else outer(number, k)

        everyone = range(self.samples)
        lines.append(self.line(0, everyone, known) if row.is_mixed else [row.usual] * self.samples)
        check(all(item(holes, own) >> row.width == 0 for own in lines[0]), "a template has too many holes")
        for place in range(row.width):
            present = [k for k in everyone if (holes[lines[0][k]] >> place) & 1]
            lines.append(self.line(1 + place, present, known) if row.is_mixed or present else [0] * self.samples)
        return lines
