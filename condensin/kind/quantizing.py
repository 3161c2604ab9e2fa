"""Lossy qualities: a table from each Phred value to the one that stands for it, and what that cost."""

import re
from typing import Any

import numpy as np

from condensin.core.arrays import Array, Bytes, Ints
from condensin.core.errors import InputError, UsageError
from condensin.core.kernels import kernel

PHREDS = np.arange(256)
ERRORS = 10.0 ** (-PHREDS / 10)
HIGHEST = 93
ILLUMINA_EDGES, ILLUMINA_VALUES = (2, 10, 20, 25, 30, 35, 40), (6, 15, 22, 27, 33, 37, 40)
"""Qualities 0 and 1 mean no call and are kept, which makes the eighth bin."""


def parse_method(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(kmeans|step):([1-9]\d?)|illumina", text)
    if not match:
        raise UsageError(f"--quantize takes kmeans:K, step:Q or illumina, with K and Q from 1 to 99; not {text!r}")
    return match[1] or text, int(match[2] or 0)


def kmeans_table(counts: Ints, levels: int) -> Ints:
    """The k-means of Li et al. (2014) on error probabilities, weighted by counts.

    In one dimension the best clusters are runs of neighbours, so dynamic programming finds the exact optimum, and
    nothing depends on a starting guess.
    """
    seen = np.flatnonzero(counts)
    if levels >= len(seen):
        return PHREDS.copy()

    def spread(first: int, last: int) -> float:
        weights, values = counts[seen[first:last]], ERRORS[seen[first:last]]
        return float(weights @ (values - weights @ values / weights.sum()) ** 2)

    spreads = {(first, last): spread(first, last) for last in range(1, len(seen) + 1) for first in range(last)}
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [0])}
    for _ in range(levels):
        best = {
            last: min(
                (cost + spreads[first, last], [*edges, last]) for first, (cost, edges) in best.items() if first < last
            )
            for last in range(min(best) + 1, len(seen) + 1)
        }
    table, edges = PHREDS.copy(), best[len(seen)][1]
    for members in (seen[first:last] for first, last in zip(edges, edges[1:], strict=False)):
        table[members] = round(-10 * np.log10(counts[members] @ ERRORS[members] / counts[members].sum()))
    return table


def quality_table(method: str, number: int, counts: Ints) -> Ints:
    if method == "kmeans":
        return kmeans_table(counts, number)
    if method == "step":  # as in Fastqz, but nothing is rounded down to the values that mean no call
        return np.where(PHREDS > 1, np.maximum(PHREDS // number * number, 2), PHREDS)
    return np.where(PHREDS > 1, np.array(ILLUMINA_VALUES)[np.searchsorted(ILLUMINA_EDGES, PHREDS, "right") - 1], PHREDS)


def phred_offset(counts: Ints, stated: int | None, name: str) -> int:
    """Whether FASTQ qualities count from 33 or from 64, by the bytes that occur."""
    seen = np.flatnonzero(counts)
    if stated is not None and stated not in (33, 64):
        raise UsageError(f"--phred is 33 or 64, not {stated}")
    if stated is not None and len(seen) and seen[0] < stated:
        raise InputError(f"{name} has the quality {chr(seen[0])!r}, which is below Phred {stated}'s range")
    if stated is not None or not len(seen) or seen[0] < 59:
        return stated or 33
    if seen[0] >= 64 and 80 < seen[-1] <= 106:
        return 64
    raise InputError(f"can't tell whether the qualities of {name} are Phred 33 or 64; say it with --phred")


@kernel
def count_bytes(text: Bytes, starts: Array, lengths: Array, counts: Ints) -> None:
    for k in range(len(starts)):
        for at in range(starts[k], starts[k] + lengths[k]):
            counts[text[at]] += 1


@kernel
def translate(text: Bytes, starts: Array, lengths: Array, table: Bytes) -> None:
    for k in range(len(starts)):
        for at in range(starts[k], starts[k] + lengths[k]):
            text[at] = table[text[at]]


class Quantizer:
    def __init__(self, method: str, counts: Ints, offset: int) -> None:
        """`counts` has how often each byte occurs in the whole input."""
        self._counts = np.roll(counts, -offset) * (PHREDS <= HIGHEST)
        self._phreds = np.where(PHREDS <= HIGHEST, quality_table(*parse_method(method), self._counts), PHREDS)
        self.table, self._offset = np.roll(self._phreds + offset, offset).astype(np.uint8), offset

    def facts(self) -> dict[str, Any]:
        seen, changed = np.flatnonzero(self._counts), self._phreds
        shares = np.abs(ERRORS[changed] - ERRORS) / ERRORS
        return {
            "offset": self._offset,
            "mapping": {str(phred): int(changed[phred]) for phred in seen},
            "mean_error_percent": round(100 * float(self._counts @ shares) / max(1, int(self._counts.sum())), 3),
            "largest_change": int(np.abs(changed - PHREDS)[seen].max(initial=0)),
        }

    def note(self) -> str:
        facts = self.facts()
        return (
            f"quantizing changed error probabilities by {facts['mean_error_percent']}% on average, "
            f"and a quality by {facts['largest_change']} at most"
        )
