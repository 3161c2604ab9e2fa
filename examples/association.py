"""An association scan in which each process loads only its own share of the variants.

    python association.py cohort.cnd trait.txt PROCESSES

The trait file has one number for each sample, in the archive's order. It prints the ten best variants, each with the
chi-squared of the trend test. There are no covariates.
"""

import heapq
import sys
from concurrent.futures import ProcessPoolExecutor
from itertools import chain, repeat

import numpy as np

import condensin

STEP_CALLS = 20_000_000
"""How many calls a process holds at a time."""


def scan(share, trait):
    """The share's ten best variants, as (chi-squared, contig, position)."""
    trait, step, best = (trait - trait.mean()) / trait.std(), max(1, STEP_CALLS // len(trait)), []
    for first in range(0, len(share), step):
        rows = slice(first, first + step)
        dosages = np.ma.masked_invalid(share.dosages(rows=rows, dtype="float32"))
        centred = (dosages - dosages.mean(axis=1, keepdims=True)).filled(0)  # a missing call counts as the mean
        scores = (centred @ trait) ** 2 / np.maximum((centred**2).sum(axis=1), 1e-9)
        sites = share.variants(rows=rows, fields=["contig", "position"])
        best = heapq.nlargest(10, [*best, *zip(scores, sites["contig"].tolist(), sites["position"], strict=True)])
    return best


if __name__ == "__main__":
    path, trait, processes = sys.argv[1], np.loadtxt(sys.argv[2]), int(sys.argv[3])
    with condensin.open(path, threads=1) as cohort, ProcessPoolExecutor(processes) as pool:
        results = pool.map(scan, cohort.partitions(processes), repeat(trait))
        for score, contig, position in heapq.nlargest(10, chain.from_iterable(results)):
            print(f"{contig}\t{position}\t{score:.2f}")
