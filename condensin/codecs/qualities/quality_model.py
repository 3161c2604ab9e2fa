"""The shared model of quality scores: what a context is, and which table serves it.

A context is made of the last quality, the larger of the two before it, the position in the read, a running mean, and
the read's class. Contexts that predict alike share a table, so a rich context costs little to store and the tables
stay in cache.

The class of a sequenced read says which mate it is. Any other strings of small numbers can be coded as reads too, with
classes of their own, as the runs of the PBWT are.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.compiling.kernels import inline
from condensin.compiling.vectors import select
from condensin.core.arrays import Array, Bytes, Ints
from condensin.core.shapes import sound

SYMBOL_BITS = 7
SYMBOLS = 1 << SYMBOL_BITS
"""Symbol 0 is the escape. Symbol s stands for the byte `offset + s`."""
SECOND_MATE = 1
CLASS_MASK = 63
REVERSED = 128
"""A read's flags are its class, and whether it lies against the order in which it was sequenced."""
MAX_CONTEXT_BITS = 18
MAX_TABLES = 255
NEVER = 1 << 20
"""A threshold that no mean reaches."""
THRESHOLDS = 7
FREQUENCY_SHIFT = 19
START_MASK = 0xFFF
"""A table entry is frequency << FREQUENCY_SHIFT | start << SYMBOL_BITS | symbol."""
LIMITS = {
    "offset": range(-1, 255),
    "precision": range(10, 13),
    "last_bits": range(8),
    "earlier_shift": range(8),
    "earlier_bits": range(8),
    "position_shift": range(17),
    "position_bits": range(11),
    "mean_rate": range(9),
    "mean_bits": frozenset({0, 3}),
    "class_bits": range(9),
}
HEAD = (*LIMITS.values(), *[range(NEVER + 1)] * THRESHOLDS)
"""What a packed model's head may hold: the numbers of a Shape, and then its thresholds."""


class Reads(NamedTuple):
    """Where each read's qualities lie in a buffer."""

    starts: Ints
    lengths: Ints
    flags: Bytes
    guides: Bytes = np.zeros(0, np.uint8)
    """If there are any, a byte for each quality, laid out as those are. It takes the place of the read's class."""


class Shape(NamedTuple):
    """How features become a context. Each has a width in bits, which may be 0, and is clipped to it."""

    offset: int
    precision: int
    last_bits: int
    earlier_shift: int
    earlier_bits: int
    position_shift: int
    position_bits: int
    mean_rate: int
    mean_bits: int
    class_bits: int
    thresholds: tuple[int, ...]
    """Seven rising values of the mean, in 1/256 of a symbol. A read's mean starts at the middle one."""


def context_bits(shape: Shape) -> int:
    return shape.last_bits + shape.earlier_bits + shape.position_bits + shape.mean_bits + shape.class_bits


@inline
def symbol_of(shape: Shape, byte: Any) -> Any:
    """The symbol of a byte, or the escape if it has none. For a scalar, or for all lanes at once."""
    symbol = byte - shape.offset
    return select(symbol < SYMBOLS, max(symbol, 0), 0)


@inline
def context_of(shape: Shape, last: Any, earlier: Any, position: Any, mean: Any, group: Any) -> Any:
    """For scalars, or for all lanes at once. `group` is the read's class."""
    context = group & ((1 << shape.class_bits) - 1)
    t = shape.thresholds
    if shape.mean_bits:
        context = (context << 3) + (mean > t[0]) + (mean > t[1]) + (mean > t[2]) + (mean > t[3])
        context = context + (mean > t[4]) + (mean > t[5]) + (mean > t[6])
    if shape.position_bits:
        position = position >> shape.position_shift if shape.position_shift else position
        context = context << shape.position_bits | min(position, (1 << shape.position_bits) - 1)
    if shape.earlier_bits:
        context = context << shape.earlier_bits | min(earlier >> shape.earlier_shift, (1 << shape.earlier_bits) - 1)
    if shape.last_bits:
        context = context << shape.last_bits | min(last, (1 << shape.last_bits) - 1)
    return context


@inline
def next_mean(shape: Shape, mean: Any, symbol: Any) -> Any:
    return mean + (((symbol << 8) - mean) >> shape.mean_rate)


@dataclass
class QualityModel:
    shape: Shape
    defaults: Ints
    """For each value of the context's `last` bits, the table of the contexts that name none."""
    choices: Bytes
    """For each context, its table plus one, or 0."""
    frequencies: Ints
    """(tables, SYMBOLS). Each row adds up to 2^precision."""

    @cached_property
    def packed(self) -> bytes:
        used = np.flatnonzero(self.frequencies.any(axis=0))
        arrays = {
            "defaults": self.defaults,
            "choices": self.choices,
            "symbols": used,
            "frequencies": self.frequencies[:, used].T.ravel(),
        }
        return pack_bundle([*self.shape[:-1], *self.shape.thresholds], arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> "QualityModel":
        """The reverse of `packed`, for a bundle from an archive."""
        numbers = [int(number) for number in bundle.checked_head(HEAD)]
        shape = Shape._make([*numbers[:-THRESHOLDS], tuple(numbers[-THRESHOLDS:])])
        sound(context_bits(shape) <= MAX_CONTEXT_BITS, "a quality model has more contexts than the limit")
        frequencies = _read_frequencies(bundle, 1 << shape.precision)
        defaults = bundle.ints("defaults", 1 << shape.last_bits, range(len(frequencies)))
        choices = bundle.bytes("choices", 1 << context_bits(shape))
        sound(choices.max() <= len(frequencies), "a quality model names a table that it lacks")
        return cls(shape, defaults, choices, frequencies)

    @cached_property
    def table_of(self) -> Bytes:
        """For each context, the number of its table."""
        defaults = np.tile(self.defaults.astype(np.uint8), len(self.choices) // len(self.defaults))
        return np.where(self.choices, self.choices - 1, defaults)

    @cached_property
    def slot_rows(self) -> Array:
        """For each context, where its table starts in `by_slot`, in units of SYMBOLS."""
        return self.table_of.astype(np.uint16) << (self.shape.precision - SYMBOL_BITS)

    @cached_property
    def by_symbol(self) -> Array:
        """For each table and symbol, its entry. A symbol that the table lacks has the escape's."""
        starts = np.cumsum(self.frequencies, axis=1) - self.frequencies
        entries = self.frequencies << FREQUENCY_SHIFT | starts << SYMBOL_BITS | np.arange(SYMBOLS)
        return np.where(self.frequencies > 0, entries, entries[:, :1]).astype(np.int32).ravel()

    @cached_property
    def by_slot(self) -> Array:
        """For each table and slot, its symbol's entry, with the slot's place in the symbol's range as the start."""
        entries = np.repeat(self.by_symbol, self.frequencies.ravel()).reshape(len(self.frequencies), -1)
        places = np.arange(1 << self.shape.precision, dtype=np.int32) << SYMBOL_BITS
        return (entries + places - 2 * (entries & (START_MASK << SYMBOL_BITS))).ravel()


def _read_frequencies(bundle: Bundle, total: int) -> Ints:
    """A packed model's tables, each of which must add up to `total`."""
    symbols = bundle.ints("symbols", within=range(SYMBOLS))
    sound(len(symbols) and (np.diff(symbols) > 0).all(), "a quality model's symbols don't rise")
    stored = bundle.ints("frequencies", within=range(total))
    tables, spare = divmod(len(stored), len(symbols))
    sound(1 <= tables <= MAX_TABLES and not spare, "a quality model's number of tables is out of range")
    frequencies = np.zeros((tables, SYMBOLS), np.int64)
    frequencies[:, symbols] = stored.reshape(len(symbols), tables).T
    sound((frequencies.sum(axis=1) == total).all(), "a quality model's tables don't add up")
    return frequencies
