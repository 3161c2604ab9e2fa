"""The scan of association.py, as arithmetic on a Dask array whose chunks are the archive's tiles.

    python association_dask.py cohort.cnd trait.txt SCHEDULER_ADDRESS

The workers must see the archive under the same path, or it must be a URL.
"""

import sys

import dask.array as da
import numpy as np
from distributed import Client

import condensin

path, trait, scheduler = sys.argv[1], np.loadtxt(sys.argv[2]), sys.argv[3]
trait = (trait - trait.mean()) / trait.std()

with condensin.open(path, threads=1) as cohort, Client(scheduler):
    dosages = cohort.to_dask()
    called = dosages >= 0
    means = (dosages * called).sum(axis=1) / da.maximum(called.sum(axis=1), 1)
    centred = (dosages - means[:, None].astype("float32")) * called  # a missing call counts as the mean
    scores = (centred @ trait) ** 2 / da.maximum((centred**2).sum(axis=1), 1e-9)
    rows, best = da.compute(scores.argtopk(10), scores.topk(10))
    sites = cohort.variants(rows=rows, fields=["contig", "position"])

for contig, position, score in zip(sites["contig"].tolist(), sites["position"], best, strict=True):
    print(f"{contig}\t{position}\t{score:.2f}")
