"""Peak memory of `pack` and `unpack` through pipes, on an input and on ten copies of it end to end."""

import contextlib
import subprocess
from functools import partial
from typing import Any

import condensin
from benchmarks import jobs, samples
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import PAIR, WGS, Job
from benchmarks.measuring import THREADS, in_child
from benchmarks.results import MEMORY, Report, at_most, within

TITLE = "Memory"
COPIES = 10
PAIRS = 150_000
SAME = at_most(1.1)
"""What counts as the same memory: the peak moves a little with the threads' timing."""
GIGABYTE = within(1e9, MEMORY)
REPEAT = 'head -c "$1" "$2"; for _ in $(seq "$3"); do tail -c "+$(($1 + 1))" "$2"; done'
"""Prints the first $1 bytes of the file $2, then the rest of it $3 times."""


def _header_bytes(path: str) -> int:
    if not path.endswith(".bam"):
        return 0
    import pysam

    with pysam.AlignmentFile(path) as bam:
        block, offset = divmod(bam.tell(), 1 << 16)
    if offset:
        raise ValueError(f"the header of {path} shares a BGZF block with records")
    return block


def _pack_piped(sources: list[tuple[int, str]], copies: int, output: str, keywords: dict[str, Any]) -> None:
    with contextlib.ExitStack() as stack:
        feeders = [
            stack.enter_context(
                subprocess.Popen(["sh", "-c", REPEAT, "sh", str(header), path, str(copies)], stdout=subprocess.PIPE)
            )
            for header, path in sources
        ]
        condensin.pack([f"/dev/fd/{feeder.stdout.fileno()}" for feeder in feeders], output, **keywords)


def _unpack_piped(archive: str, format: str) -> None:
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.DEVNULL) as drain:
        condensin.unpack(archive, f"/dev/fd/{drain.stdin.fileno()}", output_format=format, threads=THREADS)


@once_per_code
def peaks(bench: Bench, job: Job, format: str, copies: int) -> dict[str, int]:
    # Kernels are compiled here first, so that the compiler's memory isn't counted in the children.
    _unpack_piped(jobs.archive(bench, jobs.sample_of(bench, job)), format)
    sources = [(_header_bytes(path), path) for path in map(bench.path, job.inputs)]
    with jobs.throwaway(bench, ".cnd") as (archive,):
        _, pack = in_child(_pack_piped, sources, copies, archive, job.keywords(bench))
        _, unpack = in_child(_unpack_piped, archive, format)
        return {"pack": pack, "unpack": unpack, "records": condensin.info(archive)["records"]}


def run(bench: Bench, report: Report) -> None:
    def rows(what: str, job: Job, format: str) -> None:
        def peak(step: str, copies: int) -> int:
            found, one = peaks(bench, job, format, copies), peaks(bench, job, format, 1)
            if found["records"] != copies * one["records"]:
                raise ValueError(f"{copies} copies of {one['records']} records came to {found['records']}")
            return found[step]

        for step in ("pack", "unpack"):
            short, long = partial(peak, step, 1), partial(peak, step, COPIES)
            report.alone(f"`{step}` of {what}", MEMORY, short, GIGABYTE)
            report.compare(f"`{step}` of ten times that", MEMORY, long, "one copy", short, GIGABYTE, SAME)

    report.table(
        "Peak resident memory",
        "Each figure is a whole new process, with its input or output on a pipe. The long input is ten copies of the "
        "short one, end to end.",
    )
    rows("wgs_sim.bam", WGS, "sam")
    pairs = Job(tuple(samples.head(bench, name, PAIRS) for name in PAIR.inputs), options={"bases": "context"})
    rows(f"{PAIRS:,} pairs of wgs_sim, `--bases context`", pairs, "fastq")
