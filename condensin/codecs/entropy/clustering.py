"""Turns the counts of many contexts into a few tables of frequencies. In every row, the first symbol is the escape."""

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints


@kernel
def _assign(counts: Array, costs: Array, scratch: Array, tables: Ints, bits: Array) -> None:
    """For each row of counts, the table that codes it in the fewest bits. `costs` is (ranks, tables)."""
    for row in range(len(counts)):
        for table in range(len(scratch)):
            scratch[table] = 0
        for rank in range(counts.shape[1]):
            count = np.float32(counts[row, rank])
            line = costs[rank]
            if count:
                for table in range(len(scratch)):
                    scratch[table] += count * line[table]
        best = 0
        for table in range(len(scratch)):
            if scratch[table] < scratch[best]:
                best = table
        tables[row] = best
        bits[row] = scratch[best]


@kernel
def _add_rows(counts: Array, groups: Ints, sums: Array) -> None:
    """Add each row of `counts` to its group's row of `sums`."""
    for row in range(len(counts)):
        target = sums[groups[row]]
        source = counts[row]
        for rank in range(len(source)):
            target[rank] += source[rank]


def sum_by(counts: Array, groups: Ints, size: int) -> Array:
    sums = np.zeros((size, counts.shape[1]), np.int32)
    _add_rows(counts, groups, sums)
    return sums


def shares_of(counts: Array) -> Array:
    return (counts + 0.02) / (counts + 0.02).sum(axis=1, keepdims=True)


def nearest_tables(counts: Array, centres: Array) -> tuple[Ints, Array, Array]:
    """For each row of counts its best centre and the bits that it takes there; and the cost of each rank in each."""
    costs = np.ascontiguousarray(-np.log2(shares_of(centres)).T, np.float32)
    tables = np.empty(len(counts), np.int64)
    bits = np.empty(len(counts), np.float32)
    _assign(counts, costs, np.empty(len(centres), np.float32), tables, bits)
    return tables, bits, costs


def scale_counts(counts: Array, precision: int) -> Ints:
    """Frequencies that add up to 2^precision. Very rare symbols are left to the escape, which always has one."""
    total = 1 << precision
    exact = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1) * total  # `counts * total` may pass 32 bits
    exact[:, 0] += np.where(exact < 0.15, exact, 0)[:, 1:].sum(axis=1)
    exact[:, 1:][exact[:, 1:] < 0.15] = 0
    exact[:, :2] = np.maximum(exact[:, :2], np.where(exact[:, 1:].any(axis=1, keepdims=True), [0.5, 0], 0.5))
    floored = (exact > 0) & (exact < 1)
    free = np.where(floored, 0, exact)
    free *= (total - floored.sum(axis=1, keepdims=True)) / np.maximum(free.sum(axis=1, keepdims=True), 1e-9)
    frequencies = np.where(exact > 0, np.maximum(np.rint(free), 1), 0).astype(np.int64)
    for row, excess in zip(frequencies, (frequencies.sum(axis=1) - total).tolist(), strict=True):
        while excess:  # the largest frequency minds a change least
            step = min(excess, row.max() // 2)
            row[row.argmax()] -= step
            excess -= step
    return frequencies


def coded_bits(counts: Array, frequencies: Ints, precision: int) -> float:
    """The bits for these counts under these tables. An escaped symbol takes eight more."""
    escaped = (frequencies == 0) | (np.arange(counts.shape[1]) == 0)
    bits = precision - np.log2(np.where(escaped, frequencies[:, :1], frequencies)) + np.where(escaped, 8, 0)
    return float((counts * bits).sum())


def cluster_counts(counts: Array, parents: Ints, wanted: int) -> Array:
    """The counts of up to `wanted` tables, by k-means on code lengths."""
    totals = counts.sum(axis=1)
    order = np.lexsort((counts @ np.arange(counts.shape[1], dtype=np.int32) / totals, parents))
    weights = np.cumsum(totals[order] ** 0.6)
    tables = np.empty(len(counts), np.int64)
    tables[order] = np.minimum(weights * wanted / weights[-1], wanted - 1)
    for _ in range(5):
        centres = sum_by(counts, tables, wanted)
        tables = nearest_tables(counts, centres[centres.any(axis=1)])[0]
    centres = sum_by(counts, tables, wanted)
    return centres[centres.any(axis=1)]
