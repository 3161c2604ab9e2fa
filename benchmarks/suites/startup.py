"""Whole commands from a cold interpreter, and the gain from a second thread."""

import os
import sys
import tempfile
from functools import partial

from benchmarks import cram, jobs, samples
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import COHORT, PAIR, PAIR_BY_CONTEXT, WGS, Job
from benchmarks.measuring import best, command, seconds
from benchmarks.results import SECONDS, Report, at_most, faster, within

TITLE = "Start-up and threads"
CONDENSIN = (sys.executable, "-m", "condensin")
COHORT_HEAD = 50_000


def cohort_head(bench: Bench) -> Job:
    return Job((samples.head(bench, COHORT.name, COHORT_HEAD),), timed=True)


@once_per_code
def process_seconds(bench: Bench, *words: str) -> float:
    command(*words)
    return best(lambda: command(*words))


@once_per_code
def first_pack_seconds(bench: Bench, name: str) -> float:
    small = samples.warm_up(bench, name)
    with tempfile.TemporaryDirectory(dir=bench.scratch) as empty:
        # The temporary folder is where kernels are looked for last.
        environment = os.environ | {"CONDENSIN_CACHE_DIR": empty, "TMPDIR": empty}
        return seconds(lambda: command(*CONDENSIN, "pack", small, "-o", f"{empty}/small.cnd", env=environment))


def commands(bench: Bench, report: Report) -> None:
    def info() -> float:
        return process_seconds(bench, *CONDENSIN, "info", jobs.archive(bench, WGS))

    def view() -> float:
        contig, start, stop = cram.regions(bench, 1, 1000)[0]
        return process_seconds(bench, *CONDENSIN, "view", jobs.archive(bench, WGS), f"{contig}:{start + 1}-{stop}")

    report.table("Whole processes", "`info` and `view` read the archive of wgs_sim.bam.")
    for what, ours, module, times in (("`info`", info, "h5py", 2), ("`view` of 1 kb, cache warm", view, "numba", 4)):
        theirs = partial(process_seconds, bench, sys.executable, "-c", f"import {module}")
        report.compare(what, SECONDS, ours, f'`python -c "import {module}"`', theirs, at_most(times))
    for name in (cram.BAM, jobs.VIRUS.name, jobs.GATK.name):
        first = partial(first_pack_seconds, bench, name)
        report.alone(f"first `pack` of the start of {name}, kernel cache empty", SECONDS, first, within(45, SECONDS))


def threads(bench: Bench, report: Report) -> None:
    def rows(what: str, job: Job, format: str) -> None:
        two, one = jobs.pack_time(bench, job), jobs.pack_time(bench, job.clocked(threads=1))
        report.compare(f"`pack` of {what}", SECONDS, two, "1 thread", one, faster(1.7))
        two, one = jobs.unpack_time(bench, job, format), jobs.unpack_time(bench, job, format, 1)
        report.compare(f"`unpack` of {what}", SECONDS, two, "1 thread", one, faster(1.7))

    report.table("2 threads against 1")
    rows("wgs_sim.bam", WGS, "sam")
    rows("scrna.bam", jobs.SMALL_BAMS[1].clocked(), "sam")
    rows("the wgs_sim pair", PAIR, "fastq")
    rows("the wgs_sim pair, `--bases context`", PAIR_BY_CONTEXT, "fastq")
    rows(f"the first {COHORT_HEAD:,} variants of cohort_sim", cohort_head(bench), "vcf")


def run(bench: Bench, report: Report) -> None:
    commands(bench, report)
    threads(bench, report)
