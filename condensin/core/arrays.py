"""Array types, limits, and the few numpy idioms that recur."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from condensin.core.errors import DamagedArchiveError

Array: TypeAlias = NDArray[Any]
Bytes: TypeAlias = NDArray[Any]
"""A contiguous, writable uint8 array."""
Ints: TypeAlias = NDArray[Any]
"""A contiguous int64 array."""
Record: TypeAlias = Any
"""One element of a structured array. A kernel receives it as a pointer, so it carries mutable state cheaply."""

T = TypeVar("T")

PAD = 256
"""Spare bytes after a buffer, so that a word or vector load may run past its last element."""
MAX_RECORD = 256 << 20
"""The most bytes in one record, line or header."""
MAX_SAMPLES = 10_000_000
MAX_DECODED = 1536 << 20
"""The most bytes that one decoding step may ask for, whatever an archive claims."""


class BufferFull(Exception):
    """A kernel ran out of room in a buffer whose size could only be guessed."""


def padded(size: int, dtype: Any = np.uint8) -> Array:
    """An uninitialised array of `size` elements and then PAD more."""
    return np.empty(int(size) + PAD, dtype)


def claimed(size: int, dtype: Any = np.uint8) -> Array:
    """Like `padded`, for a size that comes from an archive and so may be absurd."""
    if not 0 <= int(size) * np.dtype(dtype).itemsize <= MAX_DECODED:
        raise DamagedArchiveError(f"a block claims {size} elements, which is past the limit")
    return padded(size, dtype)


def padded_copy(data: Any) -> Bytes:
    """The bytes of any buffer, followed by PAD zeros."""
    source = np.frombuffer(data, np.uint8)
    out = padded(len(source))
    out[: len(source)] = source
    out[len(source) :] = 0
    return out


def with_room(guess: int, attempt: Callable[[int], T], limit: int = 1 << 40) -> T:
    """Call `attempt(size)` with ever larger sizes until it doesn't raise BufferFull."""
    size = int(guess) + PAD
    while True:
        try:
            return attempt(min(size, limit))
        except BufferFull:
            if size >= limit:
                raise DamagedArchiveError("a block decodes to more bytes than the limit") from None
            size *= 3


def offsets_of(sizes: Any) -> Ints:
    """The n + 1 bounds of n pieces laid back to back."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, out=offsets[1:], dtype=np.int64)
    return offsets


def sums_between(values: Array, bounds: Ints) -> Ints:
    """The sum of `values` in each range of `bounds`; empty ranges give 0."""
    totals = offsets_of(values)[bounds]
    return totals[1:] - totals[:-1]


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The integers of each range, one range after another."""
    offsets = offsets_of(sizes)
    return np.repeat(starts - offsets[:-1], sizes) + np.arange(offsets[-1])


def run_bounds(*keys: Array) -> Ints:
    """The bounds of the runs in which every key stays the same."""
    count = len(keys[0])
    edges = np.zeros(count + 1, bool)
    edges[0] = edges[count] = True
    for key in keys:
        edges[1:count] |= key[1:] != key[:-1]
    return np.flatnonzero(edges)


def cut_by_weight(weights: Array, budget: int) -> Ints:
    """Bounds that cut rows into pieces of nearly equal weight, about `budget` each."""
    total = offsets_of(weights)
    pieces = max(1, round(int(total[-1]) / budget))
    inner = np.searchsorted(total, np.arange(1, pieces) * total[-1] // pieces)
    return np.unique(np.concatenate([[0], inner, [len(weights)]])).astype(np.int64)


def joined(pieces: Sequence[Array], dtype: Any = np.int64) -> Array:
    """`np.concatenate` that takes no pieces at all, and doesn't copy a lone one."""
    if len(pieces) == 1:
        return pieces[0]
    return np.concatenate(pieces) if pieces else np.zeros(0, dtype)


def struct(fields: str, dtype: Any = np.int64) -> np.dtype[Any]:
    """A record type with the named fields, all of one signed integer type."""
    return np.dtype([(name, dtype) for name in fields.split()], align=True)


def address(array: Array) -> int:
    """Where an array's data lie. Whoever stores this must keep the array alive."""
    return int(array.__array_interface__["data"][0])
