"""Real files of many sorts, beside what people keep them in every day."""

import gzip
import lzma
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pysam

from benchmarks import cram, jobs
from benchmarks.bench import Bench, once
from benchmarks.jobs import Job
from benchmarks.measuring import THREADS, seconds
from benchmarks.results import BYTES, RATIO, SECONDS, Report, at_most

TITLE = "Real files"
CALL_SETS = "1kg_p3 all_sites assembly_calls exome gnomad gvcf imputed_1kg joint_small repeats vep"
ALIGNMENTS = "bisulfite dorado_mv gatk_bdbi gatk_oq hifi_5mc hifi_kinetics rnaseq"
COLLECTIONS = "proteins.fasta rrna.fasta transcripts.fa.gz"
PATIENCE = 2.0
"""A pack may take this many seconds, however quick its peer is."""


@once
def xz(bench: Bench, job: Job) -> dict[str, Any]:
    content = Path(bench.path(job.name)).read_bytes()
    content = gzip.decompress(content) if job.name.endswith(".gz") else content
    sizes = []
    time = seconds(lambda: sizes.append(len(lzma.compress(content, preset=9))))
    return {"bytes": sizes[0], "seconds": time}


@once
def cram_archive(bench: Bench, job: Job) -> dict[str, Any]:
    with jobs.throwaway(bench, ".cram") as (path,):
        options = ("-@", str(THREADS), "-O", "cram,version=3.1,archive,no_ref=1", "-o", path, bench.path(job.name))
        time = seconds(lambda: pysam.view(*options, catch_stdout=False))
    return {"bytes": cram.size(bench, job, "archive"), "seconds": time}


def compare(
    bench: Bench, report: Report, names: list[str], peer: str, run_peer: Callable[..., Any], mean: float, worst: float
) -> None:
    files = jobs.present(bench, [Job((name,)) for name in names])
    rows = [
        report.compare(
            job.name, BYTES, jobs.size(bench, job), peer, lambda job=job: run_peer(bench, job)["bytes"], at_most(worst)
        )
        for job in files
    ]
    if not files:
        return
    report.geomean(rows, at_most(mean))

    def again(job: Job) -> float:
        """The first pack of each may have loaded kernels."""
        return jobs.pack_time(bench, job.sized(profile="default"))()

    def allowed(job: Job) -> float:
        return max(PATIENCE, run_peer(bench, job)["seconds"])

    slowest = max(files, key=lambda job: again(job) / allowed(job))
    what = f"the slowest `pack` beside its peer: {slowest.name}"
    report.compare(what, SECONDS, partial(again, slowest), f"{peer}, or 2 s", partial(allowed, slowest), at_most(1))
    ratios = (jobs.size(bench, job.sized(profile="max"))() / jobs.size(bench, job)() for job in files)
    report.alone("`max` over `default`, at worst", RATIO, lambda: max(ratios), at_most(1))


def run(bench: Bench, report: Report) -> None:
    report.table("Call sets", "xz runs on one thread, since more would change its size.")
    compare(bench, report, [f"{name}.vcf.gz" for name in CALL_SETS.split()], "`xz -9`", xz, 0.72, 1.05)
    report.table("Alignments with bulky tags", "None is given a reference.")
    compare(bench, report, [f"{name}.bam" for name in ALIGNMENTS.split()], "CRAM `archive`", cram_archive, 0.92, 1.0)
    report.table("Collections of sequences")
    compare(bench, report, COLLECTIONS.split(), "`xz -9`", xz, 1.03, 1.25)
