"""Principal components beside plink2's, which take it ten minutes."""

from typing import Any

import numpy as np

from benchmarks import jobs
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import COHORT
from benchmarks.measuring import seconds
from benchmarks.results import RATIO, SECONDS, Report, at_most, faster
from benchmarks.suites.cohorts import as_pgen, plink2
from examples.pca import principal_components

TITLE = "Principal components"
COMPONENTS = 10
APART = 0.01
"""An eigenvalue stands apart if it differs from its neighbours by this share."""


@once
def plink_components(bench: Bench) -> dict[str, Any]:
    stem = as_pgen(bench, COHORT.name)
    time = seconds(plink2, "--pfile", stem, "--pca", COMPONENTS, "approx", "--out", stem)
    return {"stem": stem, "seconds": time}


@once_per_code
def components(bench: Bench) -> dict[str, Any]:
    found = []
    with jobs.opened(bench, COHORT) as archive:
        time = seconds(lambda: found.extend(principal_components(archive, COMPONENTS + 1)))
    return {"seconds": time, "values": found[0].tolist(), "vectors": found[1].tolist()}


def worst_correlation(bench: Bench) -> float:
    ours = components(bench)
    theirs = np.loadtxt(f"{plink_components(bench)['stem']}.eigenvec", usecols=range(-COMPONENTS, 0))
    gaps = -np.diff(ours["values"]) / ours["values"][:-1]
    apart = np.flatnonzero(np.minimum(gaps, np.append(1, gaps[:-1])) > APART)
    return min(abs(np.corrcoef(np.array(ours["vectors"])[:, k], theirs[:, k])[0, 1]) for k in apart)


def run(bench: Bench, report: Report) -> None:
    report.table("By `examples/pca.py`")
    ours, theirs = lambda: components(bench)["seconds"], lambda: plink_components(bench)["seconds"]
    report.compare(
        f"{COMPONENTS} principal components of {COHORT.name}", SECONDS, ours, "`plink2 --pca approx`", theirs, faster(3)
    )
    report.alone(
        "1 less their least correlation, where the eigenvalue stands apart",
        RATIO,
        lambda: 1 - worst_correlation(bench),
        at_most(0.01),
    )
