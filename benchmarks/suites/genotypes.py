"""Sizes, packing and queries of genotypes, beside PLINK's formats and VCF."""

import statistics
from functools import partial
from typing import Any

import numpy as np

from benchmarks import earlier, jobs, plink, samples
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import ARRAY, BIOBANK, COHORT, PHASE_3, Job
from benchmarks.measuring import bytes_read, median
from benchmarks.plink import FEW, LOADS, MANY_REGIONS, REGIONS, SLAB
from benchmarks.results import BYTES, MEMORY, SECONDS, Report, at_most, faster, smaller, within

TITLE = "Genotypes"
FAST_ARRAY, FAST_COHORT = ARRAY.sized(profile="fast"), COHORT.sized(profile="fast")
COHORTS = (COHORT, BIOBANK, PHASE_3, ARRAY)
BIOBANK_SLAB = 3000
PED_BYTES_A_CALL = 4
NARROW, WIDE = 40_000, 200_000


def ped_bytes(bench: Bench, job: Job) -> int:
    with jobs.opened(bench, job) as archive:
        return PED_BYTES_A_CALL * len(archive) * len(archive.samples)


def range_seconds(bench: Bench, job: Job, variants: int, count: int, reuse: bool = True, is_cold: bool = True) -> float:
    with jobs.opened(bench, job) as archive:
        out = np.empty((min(variants, len(archive)), len(archive.samples)), np.int8) if reuse else None

        def load(span: tuple[int, int]) -> None:
            if is_cold:
                jobs.forget_blocks(archive)
            archive.dosages(rows=slice(*span), out=out)

        return median(load, samples.spread(count, len(archive), variants))


def subject_cost(bench: Bench, job: Job, is_cold: bool = False) -> dict[str, float]:
    """The `seconds` and `bytes` that all variants of one subject take."""
    with jobs.opened(bench, job) as archive:

        def load(subject: np.ndarray) -> None:
            if is_cold:
                jobs.forget_blocks(archive)
            archive.dosages(samples=subject)

        subjects = [np.array(span[:1]) for span in samples.spread(LOADS, len(archive.samples))]
        return {
            "seconds": median(load, subjects),
            "bytes": statistics.median(bytes_read(load, own) for own in subjects),
        }


def regions(bench: Bench) -> list[str]:
    """Random regions of cohort_sim, each from one variant to the hundredth after it."""
    with jobs.opened(bench, COHORT) as archive:
        spans = samples.spread(REGIONS, len(archive), FEW)
        tables = [archive.variants(rows=slice(*span), fields=["contig", "position"]) for span in spans]
    return [f"{table['contig'].tolist()[0]}:{table['position'][0]}-{table['position'][-1]}" for table in tables]


@once_per_code
def region_seconds(bench: Bench, job: Job) -> float:
    with jobs.opened(bench, job) as archive:
        return median(archive.dosages, regions(bench))


def vcf_seconds(bench: Bench) -> float:
    return plink.vcf_seconds(bench, regions(bench))


def wide_cost(bench: Bench, subjects: int, figure: str) -> float:
    return subject_cost(bench, Job((samples.wide_cohort(bench, subjects),)))[figure]


def pgen(bench: Bench, job: Job, figure: str) -> float:
    return plink.pgen(bench, job.name)[figure]


def sizes(bench: Bench, report: Report) -> None:
    report.table("Size")
    for job, limit in ((jobs.THOUSAND_GENOMES, 340_000), (jobs.GATK, 7_000_000), (ARRAY, 18_000_000)):
        xz = partial(earlier.XZ.get, job.name)
        report.compare(job.name, BYTES, jobs.size(bench, job), "`xz -9` (not run here)", xz, within(limit, BYTES))
    for job in jobs.present(bench, COHORTS):
        targets = [within(4_500_000, BYTES)] * (job is COHORT)
        report.compare(job.name, BYTES, jobs.size(bench, job), "PGEN", partial(pgen, bench, job, "bytes"), *targets)

    report.table("The genotype column with `fast`", "The `.ped` text is counted, not written, at 4 bytes a call.")
    for job, times in ((FAST_ARRAY, 16), (FAST_COHORT, 200)):
        ours, theirs = partial(jobs.column_bytes, bench, job, "GT"), partial(ped_bytes, bench, job)
        report.compare(job.name, BYTES, ours, "`.ped` text", theirs, smaller(times))


def speeds(bench: Bench, report: Report) -> None:
    def row(what: str, *sides: Any) -> None:
        report.compare(what, SECONDS, *sides)

    cohorts = jobs.present(bench, COHORTS)
    report.table("Packing")
    for job in cohorts:
        ours = jobs.pack_time(bench, job if job.timed else job.clocked())
        targets = [faster(2)] * (job is COHORT)
        row(job.name, ours, "`plink2 --make-pgen`", partial(pgen, bench, job, "seconds"), *targets)
    for job in (COHORT, BIOBANK):
        peak = partial(lambda job: jobs.pack(bench, job)["peak"], job)
        report.alone(f"peak memory, {job.name}", MEMORY, peak, within(1e9, MEMORY))

    report.table(
        "Dosages",
        'They are int8. pgenlib has no threads of its own, and bed-reader allocates its result. "Cold" empties the '
        f"cache of decoded blocks before each query. Otherwise there are {LOADS} subjects, or {MANY_REGIONS:,} "
        "ranges, on one handle. [Cohorts](#cohorts) has whole loads of the real files.",
    )
    for job, slab in ((COHORT, SLAB), (BIOBANK, BIOBANK_SLAB)):
        theirs = partial(plink.pgen_range_seconds, bench, job.name, slab, LOADS)
        ours = partial(range_seconds, bench, job, slab, LOADS)
        row(f"{slab:,} variants of {job.name}, cold", ours, "pgenlib", theirs, faster(2.5))
    for job in cohorts:
        for how, is_cold in (("", False), (", cold", True)):
            ours = partial(lambda *own: subject_cost(bench, *own)["seconds"], job, is_cold)
            targets = [faster(3)] * (job is COHORT and not is_cold)
            theirs = partial(plink.pgen_subject_seconds, bench, job.name)
            row(f"one subject of {job.name}{how}", ours, "pgenlib", theirs, *targets)
    for job in cohorts:
        for how, is_cold, count in (("", False, MANY_REGIONS), (", cold", True, 4 * REGIONS)):
            ours = partial(range_seconds, bench, job, FEW, count, is_cold=is_cold)
            theirs = partial(plink.pgen_range_seconds, bench, job.name, FEW, count)
            row(f"{FEW} variants of {job.name}{how}", ours, "pgenlib", theirs, faster(0.3))
    ours, theirs = partial(region_seconds, bench, COHORT), partial(vcf_seconds, bench)
    row(f"{FEW} variants of cohort_sim by region", ours, "cyvcf2 on indexed VCF", theirs, faster(30))
    for job, profile, target in ((ARRAY, "default", at_most(1)), (FAST_ARRAY, "fast", faster(5))):
        ours, theirs = partial(range_seconds, bench, job, SLAB, LOADS, False), partial(plink.bed_seconds, bench)
        row(f"{SLAB:,} variants of array, `{profile}`, cold", ours, "bed-reader", theirs, target)

    report.table("One subject of a wide cohort", f"{samples.WIDE_VARIANTS} simulated variants, on an open archive.")
    for what, unit in (("time", SECONDS), ("bytes read", BYTES)):
        wide, narrow = (partial(wide_cost, bench, subjects, unit) for subjects in (WIDE, NARROW))
        report.compare(f"{what} at {WIDE:,} subjects", unit, wide, f"at {NARROW:,}", narrow, at_most(2))


def run(bench: Bench, report: Report) -> None:
    sizes(bench, report)
    speeds(bench, report)
    point = partial(report.point, "genotypes")
    for label, job in (("condensin", COHORT), ("condensin fast", FAST_COHORT)):
        point(label, jobs.size(bench, job), partial(region_seconds, bench, job))
    point("VCF, cyvcf2", partial(bench.size, COHORT.name), partial(vcf_seconds, bench))
    point(
        "PGEN, by row",
        partial(pgen, bench, COHORT, "bytes"),
        partial(plink.pgen_range_seconds, bench, COHORT.name, FEW, REGIONS),
    )
