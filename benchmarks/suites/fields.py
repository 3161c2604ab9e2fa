"""FORMAT fields: arrays beside VCF Zarr, packing and unpacking beside bcftools, and very wide cohorts."""

import gzip
import json
import os
import subprocess
from functools import partial
from typing import Any

import condensin
from benchmarks import earlier, jobs, samples, vcf_zarr
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import Job
from benchmarks.measuring import THREADS, best, command, in_child, median, peak_memory
from benchmarks.results import BYTES, MEMORY, SECONDS, Report, at_most, faster, within

TITLE = "FORMAT fields"
JOINT = Job(("joint_sim.vcf.gz",), timed=True)
IMPUTED = Job(("imputed_sim.vcf.gz",), timed=True)
KEYS = ((JOINT, "DP", 1), (JOINT, "GQ", 0.7), (JOINT, "AD", 0.7), (IMPUTED, "DS", 1.5))
"""Each with how many times faster than the peer all of it is to be."""
REAL_JOINT = Job(("gatk.vcf.gz",), timed=True)
REAL_IMPUTED = Job(("imputed_1kg.vcf.gz",), timed=True)
REAL_KEYS = ((REAL_JOINT, "DP", 1), (REAL_IMPUTED, "DS", 1.5))
QUERIES = 8
SOME_VARIANTS = 4000
WIDE_VARIANTS = 400

Query = tuple[int | None, int | None]


def queries(bench: Bench, job: Job, what: str) -> list[Query]:
    with jobs.opened(bench, job) as archive:
        count = len(archive.samples if what == "one subject" else archive)
    places = [start for start, _ in samples.spread(QUERIES, count)]
    return [(place if what == "one variant" else None, place if what == "one subject" else None) for place in places]


@once
def zarr_query(bench: Bench, job: Job, key: str, what: str) -> dict[str, Any]:
    store = bench.path(job.name.replace(".vcf.gz", ".vcz"))
    if not os.path.exists(store):
        source = bench.scratch_path((job.name, "indexed"), ".vcf.gz")
        command("bcftools", "view", "-Oz", "-o", source, bench.path(job.name))
        command("tabix", source)
        command(bench.path(".zarr/bin/vcf2zarr"), "convert", "-Q", source, store)
    words = [bench.path(".zarr/bin/python"), "-P", vcf_zarr.__file__, store, key, json.dumps(queries(bench, job, what))]
    return json.loads(subprocess.check_output(words))


def zarr_seconds(bench: Bench, job: Job, key: str, what: str) -> float:
    return zarr_query(bench, job, key, what)["seconds"]


@once_per_code
def array_seconds(bench: Bench, job: Job, key: str, what: str, dtype: str) -> float:
    with jobs.opened(bench, job) as archive:
        return median(
            lambda own: archive.array(key, rows=own[0], samples=own[1], dtype=dtype), queries(bench, job, what)
        )


def in_zarrs_dtype(bench: Bench, job: Job, key: str, what: str) -> float:
    return array_seconds(bench, job, key, what, zarr_query(bench, job, key, what)["dtype"])


@once_per_code
def field_seconds(bench: Bench) -> float:
    with jobs.opened(bench, JOINT) as archive:
        return median(archive.field, ["DP"] * QUERIES)


@once
def as_bcf(bench: Bench, job: Job) -> dict[str, Any]:
    path = bench.scratch_path(job, ".bcf")
    time = best(lambda: command("bcftools", "view", "--threads", THREADS, "-Ob", "-o", path, bench.path(job.name)))
    return {"path": path, "seconds": time}


@once
def from_bcf_seconds(bench: Bench, job: Job) -> float:
    path = as_bcf(bench, job)["path"]
    return best(lambda: command("bcftools", "view", "--threads", THREADS, path))


@once
def widened(bench: Bench, times: int, variants: int) -> str:
    """The first variants of joint_sim, with each subject so many times."""
    path = bench.scratch_path((times, variants), ".vcf")
    with gzip.open(bench.path(JOINT.name)) as lines, open(path, "wb") as output:
        for line in lines:
            *site, cells = line.rstrip(b"\n").split(b"\t", 9)
            if line.startswith(b"##"):
                output.write(line)
            elif line.startswith(b"#"):
                output.write(b"\t".join(site + [b"s%d" % k for k in range(times * len(cells.split()))]) + b"\n")
            elif (variants := variants - 1) < 0:
                break
            else:
                output.write(b"\t".join(site + [cells] * times) + b"\n")
    return path


def _pack(source: str, output: str) -> None:
    condensin.pack(source, output, threads=THREADS, force=True)


def _unpack(archive: str) -> None:
    condensin.unpack(archive, os.devnull, output_format="vcf", threads=THREADS)


@once_per_code
def wide_peaks(bench: Bench) -> dict[str, int]:
    with jobs.throwaway(bench, ".cnd") as (archive,):
        return {
            "pack": in_child(_pack, widened(bench, 40, WIDE_VARIANTS), archive)[1],
            "unpack": in_child(_unpack, archive)[1],
        }


def _array_excess(path: str, key: str) -> int:
    with condensin.open(path, threads=THREADS) as archive:
        archive.array(key, rows=0, samples=0)
        before = peak_memory()
        size = archive.array(key).nbytes
    return peak_memory() - before - size


@once_per_code
def array_excess(bench: Bench, job: Job, key: str) -> int:
    return in_child(_array_excess, jobs.archive(bench, job), key)[0]


def speeds(bench: Bench, report: Report) -> None:
    report.table("Arrays", "`array` has VCF Zarr's dtype. The peer is what `vcf2zarr convert` makes by default.")
    for what, times in (("all", None), ("one subject", 2), ("one variant", 1)):
        for job, key, whole in (own for own in KEYS + REAL_KEYS if bench.has(own[0].name)):
            ours, theirs = (partial(side, bench, job, key, what) for side in (in_zarrs_dtype, zarr_seconds))
            report.compare(f"{key} of {job.name}, {what}", SECONDS, ours, "VCF Zarr", theirs, faster(times or whole))
    theirs = partial(zarr_seconds, bench, JOINT, "DP", "all")
    report.compare(
        '`field("DP")`, masked int64', SECONDS, partial(field_seconds, bench), "VCF Zarr", theirs, faster(0.25)
    )

    report.table("Packing and unpacking")
    for job in jobs.present(bench, (JOINT, IMPUTED, REAL_JOINT, REAL_IMPUTED)):
        theirs = partial(lambda job: as_bcf(bench, job)["seconds"], job)
        report.compare(
            f"`pack` of {job.name}", SECONDS, jobs.pack_time(bench, job), "`bcftools view -Ob`", theirs, faster(1.5)
        )
    for job in (JOINT, REAL_JOINT):
        ours, theirs = jobs.unpack_time(bench, job, "vcf"), partial(from_bcf_seconds, bench, job)
        report.compare(f"`unpack` of {job.name} to VCF", SECONDS, ours, "`bcftools view` from BCF", theirs, faster(3))


def scaling(bench: Bench, report: Report) -> None:
    def subject_seconds(times: int, key: str) -> float:
        return array_seconds(bench, Job((widened(bench, times, SOME_VARIANTS),)), key, "one subject", "int16")

    note = f"These repeat the subjects of joint_sim: {SOME_VARIANTS:,} variants for times, {WIDE_VARIANTS} for peaks."
    report.table("Width and memory", note)
    for key in ("DP", "AD"):
        wide, narrow = (partial(subject_seconds, times, key) for times in (8, 1))
        report.compare(f"{key} of one subject among 20,000", SECONDS, wide, "among 2,500", narrow, at_most(1.5))
    for step in ("pack", "unpack"):
        peak = partial(lambda step: wide_peaks(bench)[step], step)
        report.alone(f"peak of `{step}`, 100,000 subjects", MEMORY, peak, within(1e9, MEMORY))
    for job, key in ((JOINT, "PL"), (IMPUTED, "DS")):
        excess = partial(array_excess, bench, job, key)
        report.alone(f"`array` of all {key}, beyond its result", MEMORY, excess, within(2e8, MEMORY))


def run(bench: Bench, report: Report) -> None:
    report.table("Size beside format 1.0")
    for job, targets in ((JOINT, [at_most(1.05)]), (IMPUTED, [at_most(0.8)])):
        theirs = partial(earlier.RELEASE_1_0.get, job.name)
        report.compare(job.name, BYTES, jobs.size(bench, job), "release 1.0 (not run here)", theirs, *targets)
    for job in jobs.present(bench, (Job((name,)) for name in list(earlier.RELEASE_1_0)[2:])):
        report.compare(
            job.name,
            BYTES,
            jobs.size(bench, job),
            "release 1.0 (not run here)",
            partial(earlier.RELEASE_1_0.get, job.name),
        )
    speeds(bench, report)
    scaling(bench, report)
