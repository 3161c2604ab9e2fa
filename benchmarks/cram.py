"""BAM and CRAM 3.1 as peers, through the samtools and htslib inside pysam."""

import os
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import pysam

from benchmarks import samples
from benchmarks.bench import Bench, once
from benchmarks.jobs import WGS, Job, in_memory, throwaway
from benchmarks.measuring import SPAWN, THREADS, best, exhaust, median

Region = tuple[str, int, int]
BAM = WGS.inputs[0]


def _samtools_view(source: str, output: str, *options: str) -> None:
    pysam.view("--no-PG", "-@", str(THREADS), *options, "-o", output, source, catch_stdout=False)


def _write(bam: str, output: str, settings: str, reference: str | None) -> int:
    _samtools_view(bam, output, "-O", f"cram,version=3.1,{settings}", *(["-T", reference] if reference else []))
    return os.path.getsize(output)


@once
def wgs(bench: Bench, profile: str) -> dict[str, Any]:
    """wgs_sim as an indexed CRAM that embeds its reference: its `path` and `bytes`, and the `seconds` to write it."""
    path, reference = bench.scratch_path(profile, ".cram"), bench.path(WGS.references[0])
    time = best(lambda: _write(bench.path(BAM), path, f"{profile},embed_ref=1", reference))
    pysam.index(path)
    return {"path": path, "bytes": os.path.getsize(path), "seconds": time}


@once
def _smallest(bench: Bench, name: str, references: tuple[str, ...], profile: str) -> int:
    reference = bench.path(references[0]) if references else None
    embedding = "embed_ref=1" if reference else "embed_ref=2"  # 2 embeds a consensus
    settings = [f"{profile},no_ref=1", f"{profile},{embedding}"]
    with throwaway(bench, ".cram", 2) as outputs, ProcessPoolExecutor(2, SPAWN) as pool:
        return min(pool.map(_write, [bench.path(name)] * 2, outputs, settings, [None, reference]))


def size(bench: Bench, job: Job, profile: str) -> int:
    """The smallest self-contained CRAM of a job's input."""
    if job.inputs == WGS.inputs:
        return wgs(bench, profile)["bytes"]
    return _smallest(bench, job.inputs[0], job.references, profile)


def conversion_seconds(bench: Bench, job: Job) -> tuple[float, float]:
    """To a self-contained CRAM `normal`, and from that to SAM, both in memory."""
    reference = bench.path(job.references[0]) if job.references else None
    settings = f"normal,{'embed_ref' if reference else 'no_ref'}=1"
    with in_memory("x.cram") as path, in_memory("x.sam") as text:
        writing = best(lambda: _write(bench.path(job.name), path, settings, reference))
        return writing, best(lambda: _samtools_view(path, text, "-h"))


@once
def indexed(bench: Bench, name: str) -> str:
    """A BAM of the corpus, with an index beside it."""
    path = bench.scratch_path(name, ".bam")
    os.symlink(bench.path(name), path)
    pysam.index(path)
    return path


def regions_at_reads(bench: Bench, name: str, count: int, width: int) -> list[Region]:
    """Each starts where a random read does."""
    with pysam.AlignmentFile(bench.path(name)) as bam:
        starts = [(read.reference_name, read.reference_start) for read in bam if not read.is_unmapped]
    return [(starts[k][0], starts[k][1], starts[k][1] + width) for k, _ in samples.spread(count, len(starts))]


def regions(bench: Bench, count: int, width: int) -> list[Region]:
    """Random regions of wgs_sim, the same for every format."""
    with pysam.AlignmentFile(bench.path(BAM)) as bam:
        return [(bam.references[0], *span) for span in samples.spread(count, bam.lengths[0], width)]


def query_seconds(path: str, query: Any, places: list[Region]) -> float:
    """The median time of `query(file, region)`, at the better of 1 and 2 threads: reading ahead can slow a query."""

    def on(threads: int) -> float:
        with pysam.AlignmentFile(path, threads=threads) as file:
            return median(lambda region: query(file, region), places)

    return min(on(1), on(THREADS))


def fetch_seconds(bench: Bench, profile: str | None, count: int) -> float:
    """Records of 1 kb from a CRAM profile, or from the BAM."""
    path = wgs(bench, profile)["path"] if profile else bench.path(BAM)
    return query_seconds(path, lambda file, region: exhaust(file.fetch(*region)), regions(bench, count, 1000))


def depth_seconds(bench: Bench, name: str) -> float:
    return best(lambda: pysam.depth("-a", "-@", str(THREADS), "-o", os.devnull, bench.path(name), catch_stdout=False))


@once
def base_count(bench: Bench) -> int:
    with pysam.AlignmentFile(bench.path(BAM), threads=THREADS) as bam:
        return sum(record.query_length for record in bam)
