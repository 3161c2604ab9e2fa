"""Sizes, packing and row access of raw reads, beside gzip, SPRING and fqzcomp."""

import gzip
import os
import shutil
from functools import partial
from typing import Any

from benchmarks import earlier, jobs, samples
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import PAIR, PAIR_BY_CONTEXT, VIRUS, Job
from benchmarks.measuring import THREADS, best, command, median
from benchmarks.results import BYTES, MEMORY, SECONDS, Report, at_most, faster, within

TITLE = "Raw reads"
BASES_ONLY = {"reorder": True, "drop": "names,qualities"}
PIGZ = "`pigz -6 -p2`"


def _compress(sources: list[str], outputs: list[str]) -> None:
    for source, output in zip(sources, outputs, strict=True):
        with open(output, "wb") as file:
            command("pigz", "-6", "-n", "-c", "-p", THREADS, source, stdout=file)


def _plain(bench: Bench, name: str) -> str:
    if not name.endswith(".gz"):
        return bench.path(name)
    with gzip.open(bench.path(name)) as source, open(bench.scratch_path(name, ".fq"), "wb") as output:
        shutil.copyfileobj(source, output)
    return output.name


@once
def gzipped(bench: Bench, names: tuple[str, ...]) -> dict[str, Any]:
    """The files after pigz: their `paths` and `bytes`, and the `seconds` that it took."""
    sources, paths = [_plain(bench, name) for name in names], [bench.scratch_path(name, ".gz") for name in names]
    time = best(lambda: _compress(sources, paths))
    return {"paths": paths, "bytes": sum(map(os.path.getsize, paths)), "seconds": time}


def pigz(bench: Bench, job: Job, figure: str) -> float:
    return gzipped(bench, job.inputs)[figure]


@once
def gunzip_seconds(bench: Bench, names: tuple[str, ...] = PAIR.inputs) -> float:
    sources = gzipped(bench, names)["paths"]
    return best(lambda: command("gzip", "-dc", *sources))


@once_per_code
def rows_seconds(bench: Bench, job: Job) -> float:
    with jobs.opened(bench, job) as archive:
        return median(lambda span: archive.columns(rows=slice(*span)), samples.spread(12, len(archive), 1000))


def against_spring(bench: Bench, report: Report, job: Job, *targets: Any) -> Any:
    theirs = partial(earlier.SPRING.get, job.name)
    return report.compare(job.name, BYTES, jobs.size(bench, job), "SPRING (not run here)", theirs, *targets)


def sizes(bench: Bench, report: Report) -> None:
    files = jobs.present(bench, jobs.READS)
    report.table(
        "Size, order kept, no reference",
        "Neither SPRING nor fqzcomp decodes one block alone, and SPRING is not exact on virus and hiseq.",
    )
    report.geomean([against_spring(bench, report, job, at_most(1.1)) for job in files], at_most(1))
    for job in files:
        if job.name in earlier.FQZCOMP:
            peer = "fqzcomp 4.6 (not run here)", partial(earlier.FQZCOMP.get, job.name), at_most(1.05)
        else:
            peer = PIGZ, partial(pigz, bench, job, "bytes"), at_most(0.7)
        report.compare(job.name, BYTES, jobs.size(bench, job), *peer)


def references(bench: Bench, report: Report) -> None:
    def outside(job: Job, *fastas: str, **options: Any) -> Any:
        return jobs.size(bench, job.sized(*fastas, embed=False, **options))

    report.table("Size with the reference left outside", "All are packed with `--no-embed`.")
    report.alone("wgs_sim pair, `-r chr20.fa`", BYTES, outside(PAIR, "chr20.fa"), within(26_500_000, BYTES))
    strains = ("virus_other.fa", "virus.fa")
    report.compare(
        "virus.fq, `-r virus_other.fa -r virus.fa`",
        BYTES,
        outside(VIRUS, *strains),
        "the better one alone",
        lambda: min(outside(VIRUS, strain)() for strain in strains),
        at_most(1.01),
    )

    report.table(
        "Size of the bases alone",
        "All are packed with `--reorder --drop names,qualities`, and a reference is left outside. SPRING has no "
        "reference, and its figures leave out its container of about 20 KB.",
    )
    spring = "SPRING, bases only (not run here)"
    for job in jobs.present(bench, [Job(("rnaseq_1.fq.gz",))]):
        ours = outside(job, "transcripts.fa.gz", bases="path", **BASES_ONLY)
        report.alone("rnaseq_1.fq.gz, `--bases path -r transcripts.fa.gz`", BYTES, ours, within(135_000, BYTES))
    for what, job, ours, limit in (
        (
            "virus.fq, `--bases path -r virus.fa`",
            VIRUS,
            outside(VIRUS, "virus.fa", bases="path", **BASES_ONLY),
            480_000,
        ),
        ("wgs_sim pair, no reference", PAIR, jobs.size(bench, PAIR.sized(**BASES_ONLY)), 3_150_000),
    ):
        theirs = partial(earlier.SPRING_BASES_REORDERED.get, job.name)
        report.compare(what, BYTES, ours, spring, theirs, within(limit, BYTES))


def speeds(bench: Bench, report: Report) -> None:
    report.table("Speed", "`gzip -dc` has one thread, and takes the two files in turn.")
    for job, label, to_pack, to_unpack in (
        (PAIR, PAIR.name, [at_most(1)], [faster(3)]),
        (PAIR_BY_CONTEXT, f"{PAIR.name}, `--bases context`", [faster(3)], [at_most(1)]),
        (jobs.HISEQ.clocked(), jobs.HISEQ.name, [at_most(1)], [at_most(1)]),
    ):
        pack, unpack = jobs.pack_time(bench, job), jobs.unpack_time(bench, job, "fastq")
        report.compare(f"`pack`, {label}", SECONDS, pack, PIGZ, partial(pigz, bench, job, "seconds"), *to_pack)
        theirs = partial(gunzip_seconds, bench, job.inputs)
        report.compare(f"`unpack`, {label}", SECONDS, unpack, "`gzip -dc`", theirs, *to_unpack)
        rows = partial(rows_seconds, bench, job)
        report.compare(f"`columns` of 1,000 pairs, {label}", SECONDS, rows, "its `unpack`", unpack)
    report.alone(
        f"peak memory of `pack`, {PAIR.name}", MEMORY, lambda: jobs.pack(bench, PAIR)["peak"], within(2e9, MEMORY)
    )


def run(bench: Bench, report: Report) -> None:
    sizes(bench, report)
    speeds(bench, report)
    references(bench, report)
    point = partial(report.point, "reads")
    for label, job in (("condensin", PAIR), ("condensin, bases by context", PAIR_BY_CONTEXT)):
        point(label, jobs.size(bench, job), partial(rows_seconds, bench, job))
    point("gzip, half a pass", partial(pigz, bench, PAIR, "bytes"), lambda: gunzip_seconds(bench) / 2)
