"""Polygenic scores: each subject's weighted sum of alleles, as `plink2 --score` gives it in SCORE1_SUM.

    python polygenic_scores.py cohort.cnd weights.txt [SCHEDULER_ADDRESS]

A line of the weights has a variant's ID, the allele that counts, and its weight. Calls are taken as diploid. With a
scheduler, the workers of that Dask cluster each take a share; they must see the archive under the same path or URL.
"""

import sys

import numpy as np

import condensin


def scores(cohort, weights):
    """What the variants of an archive or a share add to each subject's score."""
    sites = cohort.variants(fields=["id", "ref", "alt"])
    rows, factors, constant = [], [], 0.0
    for row, (name, ref, alts) in enumerate(zip(*(column.tolist() for column in sites.values()), strict=True)):
        allele, weight = weights.get(name, (None, 0))
        if allele in (ref, alts) and "," not in (alts or ""):
            rows.append(row)
            factors.append(-weight if allele == ref else weight)  # dosages count ALT, so REF has 2 less that
            constant += 2 * weight * (allele == ref)
    return cohort.operator(rows=rows, dtype="float64").T @ np.array(factors) + constant


def main(path, weights_path, scheduler=None):
    with open(weights_path) as lines:
        weights = {name: (allele, float(weight)) for name, allele, weight in map(str.split, lines)}
    with condensin.open(path) as cohort:
        if scheduler:
            from distributed import Client

            with Client(scheduler) as client:
                shares = cohort.partitions(4 * len(client.nthreads()))
                totals = sum(client.gather([client.submit(scores, share, weights) for share in shares]))
        else:
            totals = scores(cohort, weights)
        for name, total in zip(cohort.samples, totals, strict=True):
            print(f"{name}\t{total:.6g}")


if __name__ == "__main__":
    main(*sys.argv[1:])
