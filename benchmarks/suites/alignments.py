"""Sizes, packing and queries of alignments, beside BAM and CRAM."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks import cram, jobs
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import WGS, Job
from benchmarks.measuring import best, exhaust, median
from benchmarks.results import BYTES, SECONDS, Report, at_most, faster, smaller

TITLE = "Alignments"
FAST = WGS.sized(profile="fast")
FETCHES = 41
QUERIES = {"columns": (3, 1_000_000), "base_counts": (3, 200_000)}
"""How many regions, and how wide."""
FIELDS = ["start", "flag", "mapq"]


@once_per_code
def fetch_seconds(bench: Bench, job: Job, count: int) -> float:
    with jobs.opened(bench, job) as archive:
        return median(lambda region: exhaust(archive.fetch(*region)), cram.regions(bench, count, 1000))


@once_per_code
def query_seconds(bench: Bench, method: str) -> float:
    options = {"fields": FIELDS} if method == "columns" else {}
    with jobs.opened(bench, WGS) as archive:
        query = getattr(archive, method)
        return median(lambda region: query(*region, **options), cram.regions(bench, *QUERIES[method]))


@once_per_code
def coverage_seconds(bench: Bench) -> float:
    with jobs.opened(bench, WGS) as archive:
        contig = next(iter(archive.contigs))
        archive.coverage(contig, 0, 100_000)
        return best(lambda: archive.coverage(contig))


def _loop(bam: Any, region: cram.Region) -> object:
    starts, flags, qualities = [], [], []
    for record in bam.fetch(*region):
        starts.append(record.reference_start)
        flags.append(record.flag)
        qualities.append(record.mapping_quality)
    return np.array(starts), np.array(flags), np.array(qualities)


def _count_coverage(bam: Any, region: cram.Region) -> object:
    return bam.count_coverage(*region, quality_threshold=0)


@once
def pysam_seconds(bench: Bench, method: str) -> float:
    query = _loop if method == "columns" else _count_coverage
    return cram.query_seconds(bench.path(cram.BAM), query, cram.regions(bench, *QUERIES[method]))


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


def speeds(bench: Bench, report: Report) -> None:
    def row(what: str, *sides: Any) -> None:
        report.compare(what, SECONDS, *sides)

    report.table("Speed on wgs_sim.bam", "pysam's queries take the better of 1 and 2 threads.")
    normal = "CRAM `normal`"
    write, read = lambda: cram.wgs(bench, "normal")["seconds"], partial(cram.to_sam_seconds, bench, "normal")
    row("`pack`", jobs.pack_time(bench, WGS), normal, write, at_most(1.5), faster(1.2))
    row("`unpack` to SAM", jobs.unpack_time(bench, WGS, "sam"), normal, read, at_most(1.5), faster(1.5))
    fetch = partial(fetch_seconds, bench, WGS, FETCHES)
    for peer, profile, times in ((normal, "normal", 5), ("BAM", None, 1.2)):
        theirs = partial(cram.fetch_seconds, bench, profile, FETCHES)
        row("`fetch` of a random 1 kb", fetch, f"pysam on {peer}", theirs, faster(times))
    ours, theirs = partial(query_seconds, bench, "columns"), partial(pysam_seconds, bench, "columns")
    row("`columns` (start, flag, mapq) of 1 Mb", ours, "pysam loop on BAM", theirs, faster(10), faster(30))
    ours, theirs = partial(coverage_seconds, bench), partial(cram.depth_seconds, bench)
    row("`coverage` of 5 Mb", ours, "`samtools depth -a` on BAM", theirs, faster(5), faster(15))
    ours, theirs = partial(query_seconds, bench, "base_counts"), partial(pysam_seconds, bench, "base_counts")
    row("`base_counts` of 200 kb", ours, "`count_coverage` on BAM", theirs, faster(30))


def run(bench: Bench, report: Report) -> None:
    sizes(bench, report)
    speeds(bench, report)
    point = partial(report.point, "alignments")
    for label, job in (("condensin", WGS), ("condensin fast", FAST)):
        point(label, jobs.size(bench, job), partial(fetch_seconds, bench, job, FETCHES))
    point("BAM", partial(bench.size, cram.BAM), partial(cram.fetch_seconds, bench, None, FETCHES))
    point(
        "CRAM normal", partial(cram.size, bench, WGS, "normal"), partial(cram.fetch_seconds, bench, "normal", FETCHES)
    )
