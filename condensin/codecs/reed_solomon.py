"""Reed-Solomon erasure codes over GF(256), with a Cauchy matrix.

Check `r` of some shards is the sum of `shard[j] / (r + 248 ^ j)`. There are at most eight checks, so one table of
64-bit words multiplies a byte for all of them at once.
"""

from collections.abc import Sequence

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints

MAX_CHECKS = 8
MAX_SHARDS = 256 - MAX_CHECKS
POLYNOMIAL = 0x11D


def _products() -> Array:
    """(256, 256), by shifting and adding."""
    table = np.zeros((256, 256), np.int64)
    shifted = np.arange(256)
    for bit in range(8):
        table ^= (np.arange(256)[:, None] >> bit & 1) * shifted
        shifted = shifted << 1 ^ (shifted >> 7) * POLYNOMIAL
    return table.astype(np.uint8)


PRODUCTS = _products()
INVERSES = (PRODUCTS == 1).argmax(axis=1).astype(np.uint8)
COEFFICIENTS = INVERSES[np.arange(MAX_SHARDS, 256)[:, None] ^ np.arange(MAX_SHARDS)]
"""(checks, shards)."""


@kernel
def _add_products(table: Ints, shard: Bytes, sums: Ints) -> None:
    """Add each byte's entry of the table to its sum."""
    for at in range(len(shard)):
        sums[at] ^= table[shard[at]]


class Sums:
    """Up to eight weighted sums of shards."""

    def __init__(self, size: int) -> None:
        self._words = np.zeros(size, np.int64)

    def add(self, weights: Bytes, shard: Bytes) -> None:
        table = np.zeros((256, MAX_CHECKS), np.uint8)
        table[:, : len(weights)] = PRODUCTS[:, weights]
        _add_products(table.view(np.int64).ravel(), shard, self._words)

    def rows(self, count: int) -> Array:
        return np.ascontiguousarray(self._words.view(np.uint8).reshape(-1, MAX_CHECKS).T[:count])


def _inverse(matrix: Array) -> Array:
    """By Gauss and Jordan. Every leading minor of a Cauchy matrix is one too, so no pivot is zero."""
    size = len(matrix)
    rows = np.concatenate([matrix, np.eye(size, dtype=np.uint8)], axis=1)
    for pivot in range(size):
        rows[pivot] = PRODUCTS[INVERSES[rows[pivot, pivot]], rows[pivot]]
        factors = np.where(np.arange(size) == pivot, 0, rows[:, pivot])
        rows ^= PRODUCTS[factors[:, None], rows[pivot]]
    return rows[:, size:]


def solve(lost: Sequence[int], checks: Sequence[int], remainders: Array) -> Array:
    """The lost shards, from as many checks, each less what the other shards add to it."""
    inverse = _inverse(COEFFICIENTS[np.ix_(checks, lost)])
    sums = Sums(remainders.shape[1])
    for weights, remainder in zip(inverse.T, remainders, strict=True):
        sums.add(weights, remainder)
    return sums.rows(len(lost))
