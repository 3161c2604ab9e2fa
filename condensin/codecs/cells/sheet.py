"""The lines that a coder of cells works on, and the steps that its encoder and decoder share.

A *sheet* holds one row at a time, of some tiles side by side: a *slot* for each plane of each key, and others for
their histories. All arithmetic is on 32 neighbouring samples at once, and wraps around at 32 bits.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.cells import lane_model
from condensin.codecs.cells.lane_model import (
    EXACT_TOKENS,
    EXPECTED,
    LEVEL,
    MISS,
    MISSES,
    MOST_MAGNITUDE,
    PLANES,
    PREDICTED,
    PREVIOUS,
    USUAL,
    ZERO,
    Factor,
    LaneModel,
)
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, fill, words_at
from condensin.compiling.vectors import (
    GROUP,
    LANES,
    float_bits,
    gather,
    gather_few,
    load_lanes,
    select,
    store_all_lanes,
    store_lanes,
)
from condensin.core.arrays import Array, Record, address, claimed, struct

INSIDE = MISSES + 1
"""A slot that is -1 for each sample, and 0 in the lanes after the last."""
HOLES = INSIDE + 1
"""A slot for the places at which each cell's template has a number, a bit for each."""
KEYS = HOLES + 1
"""A slot for the index that some factors give, less what `add_keys` returns."""
FIXED_SLOTS = KEYS + 1
"""The features that are the same for all planes have the slots of their own numbers."""
NO_SLOT = 0
UNIT_LEVEL = 64
"""The level at which a line is as its samples' means lead one to expect."""
MEAN_BITS = 4
MOST_MEAN = 1 << 16
MISSES_RATE = 4
ALL_MISSES = 1 << 10
EXACT_BITS = EXACT_TOKENS.bit_length() - 1

PLANE = struct(
    "value previous mean miss misses lines precision level rate plus minus predictor context last_context "
    "bases base_count tables table_count entries entry_count"
)
"""A plane's slots, the lines of it that the block has had, its recipe, and the addresses of its model's arrays."""
FACTOR = struct("slot bits size stride")
KEY = struct("plane planes holes templates precision width filled")
"""A key's planes, the address of its templates' holes, the numbers in its last row, and the template in its slot."""


class Key(NamedTuple):
    """What a sheet needs to know of a key."""

    model: LaneModel | None
    """None if nothing of it is to be coded."""
    places: int
    """The most numbers in any of its cells."""
    holes: Array
    """int32, for each template."""
    sources: Sequence[int]
    """Which earlier keys of the sheet its declared sources are, or -1."""


class Sheet(NamedTuple):
    cells: Array
    """int32: slot after slot."""
    pitch: int
    keys: Array
    planes: Array
    factors: Array


class Span(NamedTuple):
    """A tile's columns in the sheet."""

    start: int
    end: int


class Line(NamedTuple):
    """What is known of a line before its values are."""

    slot: int
    bit: int
    """It has the cells in which this slot has this bit."""
    usual: int
    """The row's usual template."""


class SheetPlan:
    """The slots and recipes of some keys, for any width. It keeps alive the arrays whose addresses it holds."""

    def __init__(self, keys: Sequence[Key], is_encoding: bool) -> None:
        self._listed = keys
        self._slots = FIXED_SLOTS
        self._keys = np.zeros(len(keys), KEY)
        self._planes = np.zeros(sum(1 + key.places for key in keys), PLANE)
        self._factors: list[tuple[int, int, int, int]] = []
        first = 0
        for number, key in enumerate(keys):
            precision = key.model.precision if key.model else 0
            self._keys[number] = (first, 1 + key.places, address(key.holes), len(key.holes), precision, 0, -1)
            for plane in range(1 + key.places):
                self._planes["value"][first + plane] = self._new_slot()
            for plane in range(1 + key.places if key.model else 0):
                self._lay_out(number, plane, is_encoding)
            first += 1 + key.places
        self._factor_array = np.array(self._factors, FACTOR)

    def _new_slot(self) -> int:
        self._slots += 1
        return self._slots - 1

    def value_slot(self, key: int, plane: int) -> int:
        """ZERO for a plane that the key lacks."""
        if key < 0 or plane > self._listed[key].places:
            return ZERO
        return int(self._planes["value"][self._keys["plane"][key] + plane])

    def _lay_out(self, key: int, number: int, is_encoding: bool) -> None:
        model = self._listed[key].model
        assert model is not None
        own = model.plane(number)
        recipe = own.recipe
        used = recipe.features()
        plane = self._planes[self._keys["plane"][key] + number]
        histories = {PREVIOUS: "previous", EXPECTED: "mean", MISS: "miss", MISSES: "misses"}
        for feature, name in histories.items():
            plane[name] = self._new_slot() if feature in used else NO_SLOT

        def slot(feature: int) -> int:
            if feature in (PREVIOUS, MISS, MISSES):
                return int(plane[histories[feature]])
            if feature < PLANES:
                return feature
            source, line = divmod(feature - PLANES, PLANES)
            sources = [key, *self._listed[key].sources]
            return self.value_slot(sources[source] if source < len(sources) else -1, line)

        def add_factors(factors: tuple[Factor, ...]) -> int:
            for place, (feature, bits, size) in enumerate(factors, 1):
                self._factors.append((slot(feature), bits, size, math.prod(later.size for later in factors[place:])))
            return len(self._factors)

        plane["precision"] = model.precision
        plane["level"] = recipe.level
        plane["rate"] = recipe.rate
        plane["plus"] = slot(recipe.plus)
        plane["minus"] = slot(recipe.minus)
        plane["predictor"] = len(self._factors)
        plane["context"] = add_factors(own.quick_bases.factors)
        plane["last_context"] = add_factors(own.quick_tables.factors)
        tables, entries = own.by_symbol if is_encoding else own.by_slot
        for name, count, array in (
            ("bases", "base", own.quick_bases.table),
            ("tables", "table", tables),
            ("entries", "entry", entries),
        ):
            plane[name] = address(array)
            plane[f"{count}_count"] = len(array)

    def sheet(self, width: int) -> Sheet:
        """Working memory for one thread."""
        pitch = -(-width // LANES) * LANES
        cells = claimed(self._slots * pitch, np.int32)
        cells[:] = 0
        cells[INSIDE * pitch :][:width] = -1
        return Sheet(cells, pitch, _copy(self._keys), _copy(self._planes), self._factor_array)


def _copy(records: Array) -> Array:
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)  # quicker than a copy, field by field


@inline
def load(sheet: Sheet, slot: int, at: int) -> Any:
    return load_lanes(sheet.cells, slot * sheet.pitch + at)


@inline
def store(sheet: Sheet, slot: int, at: int, values: Any) -> None:
    store_lanes(sheet.cells, slot * sheet.pitch + at, values)


@inline
def line_of(sheet: Sheet, slot: int) -> Array:
    return sheet.cells[slot * sheet.pitch : (slot + 1) * sheet.pitch]


@helper
def fill_span(sheet: Sheet, slot: int, span: Span, value: int) -> None:
    line = line_of(sheet, slot)
    for at in range(span.start, span.end):
        line[at] = value


@helper
def forget(sheet: Sheet, key: Record) -> None:
    """Start a block: nothing is known of any sample."""
    for number in range(key.plane, key.plane + key.planes):
        plane = sheet.planes[number]
        plane.lines = 0
        for slot in (plane.previous, plane.mean, plane.miss, plane.misses):
            if slot != NO_SLOT:
                fill(sheet.cells, slot * sheet.pitch, sheet.pitch, 0)


@inline
def magnitude(values: Any, most: int) -> Any:
    """For scalars, or for all lanes at once. The lowest 32-bit integer, whose negation wraps, has none."""
    return min(max(max(values, 0 - values), 0), most)


@inline
def bucket(value: int, bits: int) -> int:
    """A magnitude itself up to 2^(bits + 1), and from there 2^bits buckets to each doubling."""
    size = magnitude(value, MOST_MAGNITUDE)
    spare = max(0, bit_length(size) - 1 - bits)
    return (spare << bits) + (size >> spare)


@inline
def _bucket_lanes(values: Any, bits: int) -> Any:
    size = magnitude(values, MOST_MAGNITUDE)
    return select(size < 1 << bits, size, (float_bits(size) >> (23 - bits)) - ((126 + bits) << bits))


@helper
def add_keys(sheet: Sheet, first: int, last: int, span: Span, usual: int, level: int) -> int:
    """Leave the index that some factors give in KEYS, but return the part of it that all samples share."""
    shared = 0
    sum_slot = ZERO
    for number in range(first, last):
        factor = sheet.factors[number]
        slot = factor.slot
        bits = factor.bits
        top = factor.size - 1
        stride = factor.stride
        if slot in (USUAL, LEVEL):
            shared += stride * min(bucket(usual if slot == USUAL else level, bits), top)
            continue
        if top <= 2 << bits and stride == 1 and sum_slot == ZERO:
            for at in range(span.start, span.end, LANES):
                store(sheet, KEYS, at, magnitude(load(sheet, slot, at), top))
        elif top <= 2 << bits:
            for at in range(span.start, span.end, LANES):
                store(sheet, KEYS, at, load(sheet, sum_slot, at) + magnitude(load(sheet, slot, at), top) * stride)
        else:
            for at in range(span.start, span.end, LANES):
                buckets = min(_bucket_lanes(load(sheet, slot, at), bits), top)
                store(sheet, KEYS, at, load(sheet, sum_slot, at) + (buckets if stride == 1 else buckets * stride))
        sum_slot = KEYS
    if sum_slot == ZERO:
        fill_span(sheet, KEYS, Span(span.start, span.end + -span.end % LANES), 0)
    return shared


@inline
def expected(mean: Any, level: int) -> Any:
    """For scalars, or for all lanes at once."""
    return (mean * level + (UNIT_LEVEL << (MEAN_BITS - 1))) >> (MEAN_BITS + 6)


@inline
def next_mean(mean: Any, value: Any, rate: int, lines: int) -> Any:
    """The mean moves faster in a block's first lines."""
    return mean + (((magnitude(value, MOST_MEAN) << MEAN_BITS) - mean) >> min(rate, bit_length(lines)))


@inline
def next_misses(misses: Any, residual: Any) -> Any:
    return misses + ((select(residual, ALL_MISSES, 0) - misses) >> MISSES_RATE)


@helper
def predict(sheet: Sheet, plane: Record, span: Span, usual: int, level: int) -> None:
    """Fill the slots EXPECTED and PREDICTED."""
    mean = plane.mean
    plus = plane.plus
    minus = plane.minus
    if mean != NO_SLOT:
        scale = level if plane.level == lane_model.SCALE else UNIT_LEVEL
        for at in range(span.start, span.end, LANES):
            store(sheet, EXPECTED, at, expected(load(sheet, mean, at), scale))
    if USUAL in (plus, minus):
        fill_span(sheet, USUAL, span, usual)
    bases = words_at(plane.bases, plane.base_count)
    if plane.predictor == plane.context:
        base = bases[0]
        for at in range(span.start, span.end, LANES):
            store(sheet, PREDICTED, at, load(sheet, plus, at) - load(sheet, minus, at) + base)
        return
    shared = add_keys(sheet, plane.predictor, plane.context, span, usual, level)
    if len(bases) == GROUP:
        for at in range(span.start, span.end, LANES):
            base_lanes = gather_few(bases, load(sheet, KEYS, at) + shared)
            store(sheet, PREDICTED, at, load(sheet, plus, at) - load(sheet, minus, at) + base_lanes)
    else:
        for at in range(span.start, span.end, LANES):
            base_lanes = gather(bases[shared:], load(sheet, KEYS, at))
            store(sheet, PREDICTED, at, load(sheet, plus, at) - load(sheet, minus, at) + base_lanes)


@inline
def presence(sheet: Sheet, line: Line, at: int) -> Any:
    return load(sheet, line.slot, at) & line.bit


@inline
def _update(sheet: Sheet, slot: int, at: int, is_changed: Any, values: Any) -> None:
    store_all_lanes(sheet.cells, slot * sheet.pitch + at, select(is_changed, values, load(sheet, slot, at)))


@helper
def learn(sheet: Sheet, plane: Record, line: Line, span: Span) -> None:
    """Bring the histories up to date, once the values are in their slot."""
    value = plane.value
    previous = plane.previous
    mean = plane.mean
    miss = plane.miss
    misses = plane.misses
    rate = plane.rate
    lines = plane.lines
    for at in range(span.start, span.end if previous != NO_SLOT else 0, LANES):
        _update(sheet, previous, at, presence(sheet, line, at), load(sheet, value, at))
    for at in range(span.start, span.end if mean != NO_SLOT else 0, LANES):
        means = next_mean(load(sheet, mean, at), load(sheet, value, at), rate, lines)
        _update(sheet, mean, at, presence(sheet, line, at), means)
    for at in range(span.start, span.end if miss != NO_SLOT or misses != NO_SLOT else 0, LANES):
        is_present = presence(sheet, line, at)
        residual = select(is_present, load(sheet, value, at) - load(sheet, PREDICTED, at), 0)
        if miss != NO_SLOT:
            _update(sheet, miss, at, residual, residual)
        if misses != NO_SLOT:
            _update(sheet, misses, at, is_present, next_misses(load(sheet, misses, at), residual))


@inline
def token_of(residual: int) -> tuple[int, int, int]:
    """A 32-bit residual's token, and the value and the number of the bits that follow it."""
    residual = residual << 32 >> 32
    folded = (residual << 1) ^ (residual >> 63)
    if folded < EXACT_TOKENS:
        return folded, 0, 0
    spare = bit_length(folded) - 3
    return EXACT_TOKENS + 4 * (spare + 2 - EXACT_BITS) + (folded >> spare & 3), folded & ((1 << spare) - 1), spare


@inline
def spare_bits(token: int) -> int:
    """How many bits follow a token that isn't exact."""
    return ((token - EXACT_TOKENS) >> 2) + EXACT_BITS - 2
