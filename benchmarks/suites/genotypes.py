"""Sizes, packing and queries of genotypes, beside PLINK's formats and VCF."""

import statistics
from functools import partial
from typing import Any

import numpy as np

from benchmarks import jobs, plink, samples, stated
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import ARRAY, COHORT, Job
from benchmarks.measuring import bytes_read, median
from benchmarks.plink import FEW, LOADS, REGIONS, SLAB
from benchmarks.results import BELOW_PEER, BYTES, MEMORY, SECONDS, Report, at_most, faster, smaller, within

TITLE = "Genotypes"
FAST_ARRAY, FAST_COHORT = ARRAY.sized(profile="fast"), COHORT.sized(profile="fast")
PED_BYTES_A_CALL = 4
NARROW, WIDE = 40_000, 200_000


def ped_bytes(bench: Bench, job: Job) -> int:
    with jobs.opened(bench, job) as archive:
        return PED_BYTES_A_CALL * len(archive) * len(archive.samples)


@once_per_code
def slab_seconds(bench: Bench, job: Job, reuse: bool) -> float:
    with jobs.opened(bench, job) as archive:
        out = np.empty((min(SLAB, len(archive)), len(archive.samples)), np.int8) if reuse else None
        spans = samples.spread(LOADS, len(archive), SLAB)
        return median(lambda span: archive.dosages(rows=slice(*span), out=out), spans)


@once_per_code
def subject_cost(bench: Bench, job: Job) -> dict[str, float]:
    """The `seconds` and `bytes` that all variants of one subject take."""
    with jobs.opened(bench, job) as archive:
        subjects = [np.array(span[:1]) for span in samples.spread(LOADS, len(archive.samples))]
        time = median(lambda subject: archive.dosages(samples=subject), subjects)
    with jobs.opened(bench, job) as archive:  # a new handle, so that no cache hides a read
        counts = [bytes_read(partial(archive.dosages, samples=subject)) for subject in subjects]
    return {"seconds": time, "bytes": statistics.median(counts[1:])}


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


def pgen(bench: Bench, figure: str) -> float:
    return plink.pgen(bench)[figure]


def sizes(bench: Bench, report: Report) -> None:
    report.table("Size")
    for job, limit in ((jobs.THOUSAND_GENOMES, 340_000), (jobs.GATK, 7_000_000), (ARRAY, 18_000_000)):
        xz = partial(stated.XZ.get, job.name)
        report.compare(job.name, BYTES, jobs.size(bench, job), "`xz -9` (stated)", xz, within(limit, BYTES))
    theirs = partial(pgen, bench, "bytes")
    report.compare(COHORT.name, BYTES, jobs.size(bench, COHORT), "PGEN", theirs, within(4_500_000, BYTES))

    report.table("The genotype column with `fast`", "The `.ped` text is counted, not written, at 4 bytes a call.")
    for job, times in ((FAST_ARRAY, 16), (FAST_COHORT, 200)):
        ours, theirs = partial(jobs.column_bytes, bench, job, "GT"), partial(ped_bytes, bench, job)
        report.compare(job.name, BYTES, ours, "`.ped` text", theirs, smaller(times))


def speeds(bench: Bench, report: Report) -> None:
    def row(what: str, *sides: Any) -> None:
        report.compare(what, SECONDS, *sides)

    report.table("Speed", "Dosages are int8. pgenlib has no threads of its own, and bed-reader allocates its result.")
    theirs = partial(pgen, bench, "seconds")
    row("`pack` of cohort_sim", jobs.pack_time(bench, COHORT), "`plink2 --make-pgen`", theirs, BELOW_PEER, faster(2))
    report.alone("its peak memory", MEMORY, lambda: jobs.pack(bench, COHORT)["peak"], within(1e9, MEMORY))
    ours, theirs = partial(slab_seconds, bench, COHORT, True), partial(plink.pgen_range_seconds, bench, SLAB, LOADS)
    row("`dosages` of 30,000 variants of cohort_sim, `out=`", ours, "pgenlib", theirs, at_most(1), faster(1.5))
    ours, theirs = lambda: subject_cost(bench, COHORT)["seconds"], partial(plink.pgen_subject_seconds, bench)
    row("one subject, all variants of cohort_sim", ours, "pgenlib", theirs, faster(2), faster(3))
    ours, theirs = partial(region_seconds, bench, COHORT), partial(vcf_seconds, bench)
    row("100 variants of cohort_sim by region", ours, "cyvcf2 on indexed VCF", theirs, faster(30))
    for job, profile, target in ((ARRAY, "default", at_most(1)), (FAST_ARRAY, "fast", faster(5))):
        ours, theirs = partial(slab_seconds, bench, job, False), partial(plink.bed_seconds, bench)
        row(f"`dosages` of 30,000 variants of array, `{profile}`", ours, "bed-reader", theirs, target)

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
    point("PGEN, by row", partial(pgen, bench, "bytes"), partial(plink.pgen_range_seconds, bench, FEW, REGIONS))
