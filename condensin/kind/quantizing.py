"""Lossy qualities: a table from each Phred value to the one that stands for it, and what that cost."""

import re
from collections.abc import Mapping

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints
from condensin.core.errors import InputError, UsageError
from condensin.kind.facts import Quantization

PHREDS = np.arange(256)
ERRORS = 10.0 ** (-PHREDS / 10)
HIGHEST = 93
MOST_STEPS = 200
"""Far more than k-means needs to settle on 94 values."""
ILLUMINA_EDGES = (2, 10, 20, 25, 30, 35, 40)
ILLUMINA_VALUES = (6, 15, 22, 27, 33, 37, 40)
"""Qualities 0 and 1 mean no call and are kept, which makes the eighth bin."""


def parse_method(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(kmeans|step):([1-9]\d?)|illumina", text)
    if not match:
        raise UsageError(f"--quantize takes kmeans:K, step:Q or illumina, with K and Q from 1 to 99; not {text!r}")
    return match[1] or text, int(match[2] or 0)


def kmeans_table(counts: Ints, levels: int) -> Ints:
    """The k-means of Li et al. (2014) on error probabilities, weighted by counts.

    Lloyd's steps start from means that are spread evenly over the qualities that occur. The global optimum would be
    worse: it spends nearly all levels on the lowest qualities, and merges the high ones that variant callers rely on.
    """
    seen = np.flatnonzero(counts)
    table = PHREDS.copy()
    if levels >= len(seen):
        return table
    errors = ERRORS[seen]
    weights = counts[seen]
    means = errors[np.linspace(0, len(seen) - 1, levels).round().astype(np.int64)]
    for _ in range(MOST_STEPS):
        clusters = np.abs(errors[:, None] - means).argmin(axis=1)
        sizes = np.bincount(clusters, weights, levels)
        means = np.where(sizes > 0, np.bincount(clusters, weights * errors, levels) / np.maximum(sizes, 1), means)
    table[seen] = np.rint(-10 * np.log10(means[clusters]))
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
def _count_bytes(text: Bytes, starts: Ints, lengths: Ints, counts: Ints) -> None:
    """Add to `counts` how often each byte occurs in some runs of a text."""
    for k in range(len(starts)):
        for at in range(starts[k], starts[k] + lengths[k]):
            counts[text[at]] += 1


@kernel
def _translate(text: Bytes, starts: Ints, lengths: Ints, table: Bytes) -> None:
    """Replace each byte in some runs of a text by its entry in `table`."""
    for k in range(len(starts)):
        for at in range(starts[k], starts[k] + lengths[k]):
            text[at] = table[text[at]]


def count_bytes(text: Bytes, starts: Array, lengths: Array, counts: Ints) -> None:
    """The runs may be fields of records. They are copied, so that one compiled kernel serves every caller."""
    _count_bytes(text, starts.astype(np.int64), lengths.astype(np.int64), counts)


def translate(text: Bytes, starts: Array, lengths: Array, table: Bytes) -> None:
    _translate(text, starts.astype(np.int64), lengths.astype(np.int64), table)


class Quantizer:
    def __init__(self, method: str, counts: Ints, offset: int, levels: Mapping[int, int] | None) -> None:
        """`counts` has how often each byte occurs in the whole input. `levels` overrule the method."""
        self._counts = np.where(PHREDS <= HIGHEST, np.roll(counts, -offset), 0)
        self._phreds = np.where(PHREDS <= HIGHEST, quality_table(*parse_method(method), self._counts), PHREDS)
        if levels:
            self._phreds[list(levels)] = list(levels.values())
        self.table = np.roll(self._phreds + offset, offset).astype(np.uint8)
        self._offset = offset

    def facts(self) -> Quantization:
        seen = np.flatnonzero(self._counts)
        shares = np.abs(ERRORS[self._phreds] - ERRORS) / ERRORS
        return Quantization(
            offset=self._offset,
            mapping={str(phred): int(self._phreds[phred]) for phred in seen},
            mean_error_percent=round(100 * float(self._counts @ shares) / max(1, int(self._counts.sum())), 3),
            largest_change=int(np.abs(self._phreds - PHREDS)[seen].max(initial=0)),
        )

    def note(self) -> str:
        facts = self.facts()
        return (
            f"quantizing changed error probabilities by {facts.mean_error_percent}% on average, "
            f"and a quality by {facts.largest_change} at most"
        )
