"""Sizes, packing and queries of alignments, beside BAM and CRAM."""

from functools import partial
from typing import Any

import numpy as np

import condensin
from benchmarks import cram, jobs
from benchmarks.bench import Bench
from benchmarks.jobs import WGS, Job
from benchmarks.measuring import THREADS, best, exhaust, median
from benchmarks.results import BYTES, SECONDS, Report, at_most, faster, smaller

TITLE = "Alignments"
FAST = WGS.sized(profile="fast")
FETCHES = 41
QUERIES = {"columns": (7, 1_000_000), "base_counts": (3, 200_000)}
"""How many regions, and how wide."""
FIELDS = ["start", "flag", "mapq"]
HUMAN, SINGLE_CELL, ATAC, *_, VIRUS = jobs.SMALL_BAMS
RNASEQ = Job(("rnaseq.bam",))
FETCHED = ((WGS, 1.3), (RNASEQ, 1.2), (ATAC, 1.2), (HUMAN, 0.3), (SINGLE_CELL, 0.3))
"""Each with how many times faster than BAM it is to be."""


def places(bench: Bench, job: Job, count: int, width: int) -> list[cram.Region]:
    if job.inputs == WGS.inputs:
        return cram.regions(bench, count, width)
    return cram.regions_at_reads(bench, job.name, count, width)


def _fetch(file: Any, region: cram.Region) -> None:
    exhaust(file.fetch(*region))


def fetch_seconds(bench: Bench, job: Job, count: int, is_cold: bool = False) -> float:
    with jobs.opened(bench, job) as archive:

        def fetch(region: cram.Region) -> None:
            if is_cold:
                jobs.forget_blocks(archive)
            _fetch(archive, region)

        return median(fetch, places(bench, job, count, 1000))


def conversion_seconds(bench: Bench, job: Job) -> tuple[float, float]:
    """Of `pack`, and of `unpack` to SAM, both into memory."""
    jobs.archive(bench, job)
    with jobs.in_memory("x.cnd") as path, jobs.in_memory("x.sam") as text:
        packing = best(lambda: condensin.pack(bench.path(job.name), path, **job.keywords(bench)))
        return packing, best(lambda: condensin.unpack(path, text, threads=THREADS, force=True))


def query_seconds(bench: Bench, job: Job, method: str) -> float:
    options = {"fields": FIELDS} if method == "columns" else {}
    with jobs.opened(bench, job) as archive:

        def query(region: cram.Region) -> None:
            jobs.forget_blocks(archive)
            getattr(archive, method)(*region, **options)

        return median(query, places(bench, job, *QUERIES[method]))


def coverage_seconds(bench: Bench, job: Job) -> float:
    with jobs.opened(bench, job) as archive:
        return best(lambda: (jobs.forget_blocks(archive), archive.coverage(next(iter(archive.contigs)))))


def _loop(bam: Any, region: cram.Region) -> object:
    starts, flags, qualities = [], [], []
    for record in bam.fetch(*region):
        starts.append(record.reference_start)
        flags.append(record.flag)
        qualities.append(record.mapping_quality)
    return np.array(starts), np.array(flags), np.array(qualities)


def _count_coverage(bam: Any, region: cram.Region) -> object:
    return bam.count_coverage(*region, quality_threshold=0)


def pysam_seconds(bench: Bench, job: Job, method: str) -> float:
    query = {"columns": _loop, "base_counts": _count_coverage, "fetch": _fetch}[method]
    regions = places(bench, job, *QUERIES.get(method, (FETCHES, 1000)))
    return cram.query_seconds(cram.indexed(bench, job.name), query, regions)


def sizes(bench: Bench, report: Report) -> None:
    files = jobs.present(bench, [*jobs.SMALL_BAMS, WGS])

    def against(job: Job, profile: str, *targets: Any) -> Any:
        theirs = partial(cram.size, bench, job, profile)
        return report.compare(job.name, BYTES, jobs.size(bench, job), f"CRAM `{profile}`", theirs, *targets)

    report.table(
        "Size",
        "Every file is self-contained. virus and wgs_sim are given their references. CRAM is version 3.1, at the "
        "smaller of `no_ref` and `embed_ref`; wgs_sim always embeds.",
    )
    for job in files:
        against(job, "normal", at_most(1))
    report.geomean([against(job, "archive") for job in files], at_most(1))

    report.table("Size with `fast`")
    for job in files:
        ours = jobs.size(bench, job.sized(profile="fast"))
        report.compare(job.name, BYTES, ours, "BAM", partial(bench.size, job.name), at_most(1))
    placement = partial(jobs.column_bytes, bench, FAST, "contig", "start", "mismatches")
    text = partial(cram.base_count, bench)
    report.compare("wgs_sim.bam, starts and mismatches", BYTES, placement, "sequences as text", text, smaller(60))


def conversions(bench: Bench, report: Report) -> None:
    report.table("Packing and unpacking", "Outputs go to a memory file system. Only wgs_sim has a reference.")
    for job in (WGS, HUMAN, SINGLE_CELL):
        ours, theirs = conversion_seconds(bench, job), cram.conversion_seconds(bench, job)
        for step, (what, times) in enumerate((("`pack`", 1.8), ("`unpack` to SAM", 1.5))):
            own, peer = (partial(float, side[step]) for side in (ours, theirs))
            targets = [faster(times)] * (job is WGS)
            report.compare(f"{what}, {job.name}", SECONDS, own, "CRAM `normal`", peer, *targets)


def fetches(bench: Bench, report: Report) -> None:
    report.table(
        "`fetch` of 1 kb",
        f"{FETCHES} random regions, which in the real files start where a random read does. Reads are deep in rnaseq "
        'and atac_10x, and sparse in the last two. Regions of a small file often meet again, so "cold" empties the '
        "cache of decoded blocks before each. pysam takes the better of 1 and 2 threads.",
    )
    for job, times in (pair for pair in FETCHED if bench.has(pair[0].name)):
        theirs = partial(pysam_seconds, bench, job, "fetch")
        ours = partial(fetch_seconds, bench, job, FETCHES)
        report.compare(job.name, SECONDS, ours, "pysam on BAM", theirs, faster(times))
        report.compare(f"{job.name}, cold", SECONDS, partial(ours, is_cold=True), "pysam on BAM", theirs)
    ours, theirs = partial(fetch_seconds, bench, WGS, FETCHES), partial(cram.fetch_seconds, bench, "normal", FETCHES)
    report.compare(WGS.name, SECONDS, ours, "pysam on CRAM `normal`", theirs, faster(5))


def scans(bench: Bench, report: Report) -> None:
    report.table("Columns and depths", "All are cold. The contig of virus.bam has only 10 kb, at a depth of 700.")
    for job in (WGS, VIRUS):
        for what, method, peer, times in (
            ("`columns` (start, flag, mapq) of 1 Mb", "columns", "a pysam loop on BAM", 50),
            ("`base_counts` of 200 kb", "base_counts", "`count_coverage` on BAM", 50),
        ):
            ours, theirs = (partial(side, bench, job, method) for side in (query_seconds, pysam_seconds))
            report.compare(f"{what}, {job.name}", SECONDS, ours, peer, theirs, faster(times))
        ours, theirs = partial(coverage_seconds, bench, job), partial(cram.depth_seconds, bench, job.name)
        report.compare(
            f"`coverage` of all, {job.name}", SECONDS, ours, "`samtools depth -a` on BAM", theirs, faster(25)
        )


def run(bench: Bench, report: Report) -> None:
    sizes(bench, report)
    conversions(bench, report)
    fetches(bench, report)
    scans(bench, report)
    point = partial(report.point, "alignments")
    for label, job in (("condensin", WGS), ("condensin fast", FAST)):
        point(label, jobs.size(bench, job), partial(fetch_seconds, bench, job, FETCHES))
    point("BAM", partial(bench.size, cram.BAM), partial(cram.fetch_seconds, bench, None, FETCHES))
    point(
        "CRAM normal", partial(cram.size, bench, WGS, "normal"), partial(cram.fetch_seconds, bench, "normal", FETCHES)
    )
