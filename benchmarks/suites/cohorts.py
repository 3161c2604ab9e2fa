"""Whole cohorts beside PLINK 2: loading, products, and PGEN and BGEN as inputs."""

import os
from functools import partial
from typing import Any

import numpy as np

import condensin
from benchmarks import earlier, jobs
from benchmarks.bench import Bench, once
from benchmarks.jobs import ARRAY, COHORT, PHASE_3, THOUSAND_GENOMES, Job
from benchmarks.measuring import THREADS, command, in_child, median, peak_memory
from benchmarks.results import BYTES, MEMORY, SECONDS, Report, at_most, faster, within
from benchmarks.suites.fields import IMPUTED

TITLE = "Cohorts"
REPEATS = range(10)
STEP_CELLS = 1 << 18
"""The peer of a product converts and multiplies this many calls at a time, which stay in the cache."""


def plink2(*arguments: object) -> None:
    command("plink2", *arguments, "--threads", THREADS, "--allow-extra-chr")


@once
def as_pgen(bench: Bench, name: str, *modifiers: str) -> str:
    """The stem of a PGEN set."""
    stem, path = bench.scratch_path((name, modifiers), ""), bench.path(name)
    source = ["--bfile", path.removesuffix(".bed")] if name.endswith(".bed") else ["--vcf", path, *modifiers]
    plink2(*source, "--make-pgen", "--out", stem)
    return stem


@once
def as_bgen(bench: Bench, name: str, bits: int) -> str:
    stem = as_pgen(bench, name, "dosage=DS")
    plink2("--pfile", stem, "--export", "bgen-1.2", f"bits={bits}", "ref-first", "--out", f"{stem}_{bits}")
    return f"{stem}_{bits}.bgen"


def reader_of(stem: str) -> Any:
    import pgenlib

    return pgenlib.PgenReader(f"{stem}.pgen".encode(), pvar=pgenlib.PvarReader(f"{stem}.pvar".encode()))


def load_seconds(bench: Bench, job: Job) -> float:
    with jobs.opened(bench, job) as archive:
        out = archive.dosages()
        return median(lambda _: (jobs.forget_blocks(archive), archive.dosages(out=out)), REPEATS)


def pgen_load_seconds(bench: Bench, job: Job) -> float:
    with reader_of(as_pgen(bench, job.name)) as reader:
        out = np.empty((reader.get_variant_ct(), reader.get_raw_sample_ct()), np.int8)
        return median(lambda _: reader.read_range(0, len(out), out), REPEATS)


def product_seconds(bench: Bench, job: Job, is_transposed: bool) -> float:
    with jobs.opened(bench, job) as archive:
        matrix = archive.operator().T if is_transposed else archive.operator()
        vector = np.random.default_rng(0).standard_normal(matrix.shape[1], np.float32)
        return median(lambda _: matrix @ vector, REPEATS)


def pgen_product_seconds(bench: Bench, job: Job, is_transposed: bool) -> float:
    """It spends nothing on missing calls."""
    with reader_of(as_pgen(bench, job.name)) as reader:
        variants, samples = reader.get_variant_ct(), reader.get_raw_sample_ct()
        step = max(1, STEP_CELLS // samples)
        calls, floats = np.empty((step, samples), np.int8), np.empty((step, samples), np.float32)
        by_sample, by_variant = np.ones(samples, np.float32), np.ones(variants, np.float32)

        def multiply(_: int) -> None:
            for first in range(0, variants, step):
                count = min(step, variants - first)
                reader.read_range(first, first + count, calls[:count])
                floats[:count] = calls[:count]
                if is_transposed:
                    by_sample[:] += by_variant[first : first + count] @ floats[:count]
                else:
                    by_variant[first : first + count] = floats[:count] @ by_sample

        return median(multiply, range(4))


def _product_excess(path: str) -> int:
    with condensin.open(path, threads=THREADS) as archive:
        archive.operator(rows=0) @ np.ones(len(archive.samples))
        before = peak_memory()
        matrix = archive.operator(center=True, scale=True)
        product = matrix @ np.ones((matrix.shape[1], 16), np.float32)
        matrix.T @ product
        return peak_memory() - before - product.nbytes


def product_excess(bench: Bench) -> int:
    return in_child(_product_excess, jobs.archive(bench, COHORT))[0]


def dosage_seconds(bench: Bench) -> float:
    with jobs.opened(bench, IMPUTED) as archive:
        out = archive.array("DS")
        return median(lambda _: archive.array("DS", out=out), REPEATS)


def pgen_dosage_seconds(bench: Bench) -> float:
    with reader_of(as_pgen(bench, IMPUTED.name, "dosage=DS")) as reader:
        out = np.empty((reader.get_variant_ct(), reader.get_raw_sample_ct()), np.float32)
        return median(lambda _: reader.read_dosages_range(0, len(out), out), REPEATS)


def bgen_dosage_seconds(bench: Bench) -> float:
    import bgen

    def load(_: int) -> None:
        with bgen.BgenReader(as_bgen(bench, IMPUTED.name, 8)) as file:
            for row, variant in zip(out, file, strict=True):
                row[:] = variant.alt_dosage

    with jobs.opened(bench, IMPUTED) as archive:
        out = np.empty((len(archive), len(archive.samples)), np.float32)
    return median(load, range(4))


def imputed_sizes(bench: Bench, report: Report) -> None:
    report.table("Packed from PGEN and BGEN", "plink2 wrote these. The peer is the one file, without its companions.")
    for name in filter(bench.has, ("imputed_1kg.vcf.gz", IMPUTED.name)):
        sources = {"PGEN": f"{as_pgen(bench, name, 'dosage=DS')}.pgen"}
        sources |= {f"BGEN, {bits} bits": as_bgen(bench, name, bits) for bits in (8, 16)}
        for peer, path in sources.items():
            report.compare(
                name, BYTES, jobs.size(bench, Job((path,))), peer, partial(os.path.getsize, path), at_most(0.6)
            )


def run(bench: Bench, report: Report) -> None:
    real = jobs.present(bench, (THOUSAND_GENOMES, PHASE_3, ARRAY))
    report.table("The calls of real cohorts")
    for job in real:
        ours, theirs = partial(jobs.column_bytes, bench, job, "GT"), partial(earlier.CALLS_IN_1_0.get, job.name)
        report.compare(job.name, BYTES, ours, "release 1.0 (not run here)", theirs, at_most(1.08))

    report.table("Loading", "Both sides fill an array that they are given.")
    loads = [(job, "", 0.5 if job is ARRAY else 1.2) for job in real] + [(ARRAY.sized(profile="fast"), ", `fast`", 1.3)]
    for job, how, times in loads:
        ours, theirs = (partial(side, bench, job) for side in (load_seconds, pgen_load_seconds))
        report.compare(f"all dosages of {job.name}{how}", SECONDS, ours, "pgenlib", theirs, faster(times))
    for peer, theirs, times in (("pgenlib", pgen_dosage_seconds, 1.5), ("bgen, 8 bits", bgen_dosage_seconds, 3)):
        report.compare(
            f"all DS of {IMPUTED.name}",
            SECONDS,
            partial(dosage_seconds, bench),
            peer,
            partial(theirs, bench),
            faster(times),
        )

    report.table("Products")
    for job, times in ((COHORT, 10), (PHASE_3, 3), (ARRAY, 0.7)):
        for what, is_transposed in (("`G @ v`", False), ("`G.T @ w`", True)) if bench.has(job.name) else ():
            ours, theirs = (
                partial(side, bench, job, is_transposed) for side in (product_seconds, pgen_product_seconds)
            )
            report.compare(f"{what}, {job.name}", SECONDS, ours, "pgenlib and BLAS", theirs, faster(times))
    excess = partial(product_excess, bench)
    report.alone("memory beyond the operands, 16 columns", MEMORY, excess, within(3e8, MEMORY))
    imputed_sizes(bench, report)
