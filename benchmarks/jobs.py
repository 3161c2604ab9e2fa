"""What condensin is asked to pack, and the packing and unpacking that several suites share."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import condensin
from benchmarks import samples
from benchmarks.bench import Bench, once_per_code
from benchmarks.measuring import THREADS, best, in_child, seconds


@dataclass(frozen=True)
class Job:
    inputs: tuple[str, ...]
    references: tuple[str, ...] = ()
    options: dict[str, Any] = field(default_factory=dict)
    timed: bool = False
    """Whether the code is first warmed on a sample, and a short pack is repeated."""
    watched: bool = False
    """Whether the pack gets a process of its own, so that its peak memory is known."""

    @property
    def name(self) -> str:
        return f"{self.inputs[0].partition('_1.')[0]} pair" if len(self.inputs) == 2 else self.inputs[0]

    def sized(self, *references: str, **options: Any) -> "Job":
        """The same input under other options, where only the archive matters."""
        return Job(self.inputs, references or self.references, self.options | options)

    def clocked(self, **options: Any) -> "Job":
        """The same input under other options, where the time matters too."""
        return replace(self.sized(**options), timed=True)

    def keywords(self, bench: Bench) -> dict[str, Any]:
        references = [bench.path(name) for name in self.references] or None
        return {"reference": references, "threads": THREADS, "force": True} | self.options


WGS = Job(("wgs_sim.bam",), ("wgs_sim.fa",), timed=True)
COHORT = Job(("cohort_sim.vcf.gz",), timed=True, watched=True)
BIOBANK = Job(("biobank_sim.vcf.gz",), timed=True, watched=True)
PAIR = Job(("wgs_sim_1.fq", "wgs_sim_2.fq"), timed=True, watched=True)
PAIR_BY_CONTEXT = PAIR.clocked(bases="context")
ARRAY, THOUSAND_GENOMES, GATK = Job(("array.bed",)), Job(("1kg.vcf.gz",)), Job(("gatk.vcf.gz",))
PHASE_3 = Job(("1kg_p3.vcf.gz",))
VIRUS, NANOPORE = Job(("virus.fq",)), Job(("ont.fq",))
HISEQ, RNASEQ = Job(("hiseq_1.fq", "hiseq_2.fq")), Job(("rnaseq_1.fq.gz", "rnaseq_2.fq.gz"))
READS = (VIRUS, HISEQ, RNASEQ, NANOPORE, PAIR)
SMALL_BAMS = (
    *(Job((f"{name}.bam",)) for name in ("human_wgs", "scrna", "atac_10x", "rna_10x", "ont", "ont_methylation")),
    Job(("virus.bam",), ("virus.fa",)),
)


def present(bench: Bench, jobs: Iterable[Job]) -> list[Job]:
    """Leaves out the public files, unless they have joined the corpus."""
    return [job for job in jobs if bench.has(job.inputs[0])]


def sample_of(bench: Bench, job: Job) -> Job:
    if job.inputs[0].endswith(".bed"):
        return Job((bench.path(job.inputs[0]),), job.references, job.options)
    return Job(tuple(samples.warm_up(bench, name) for name in job.inputs), job.references, job.options)


def _warm_pack(sample: Sequence[str], inputs: Sequence[str], output: str, keywords: dict[str, Any]) -> float:
    condensin.pack(sample, output, **keywords)
    return best(lambda: condensin.pack(inputs, output, **keywords))


@once_per_code
def pack(bench: Bench, job: Job) -> dict[str, Any]:
    """The archive's `path` and `bytes`, and the pack's `seconds` and `peak` memory."""
    inputs, keywords = [bench.path(name) for name in job.inputs], job.keywords(bench)
    output, peak = bench.scratch_path(job, ".cnd"), None
    if job.watched:
        sample = sample_of(bench, job)
        pack(bench, sample)  # any kernel is compiled here, so the compiler's memory isn't counted in the child
        time, peak = in_child(_warm_pack, sample.inputs, inputs, output, keywords)
    elif job.timed:
        time = _warm_pack(sample_of(bench, job).inputs, inputs, output, keywords)
    else:
        time = seconds(lambda: condensin.pack(inputs, output, **keywords))
    return {"path": output, "bytes": os.path.getsize(output), "seconds": time, "peak": peak}


def archive(bench: Bench, job: Job) -> str:
    return pack(bench, job)["path"]


def size(bench: Bench, job: Job) -> Callable[[], float]:
    return lambda: pack(bench, job)["bytes"]


def pack_time(bench: Bench, job: Job) -> Callable[[], float]:
    return lambda: pack(bench, job)["seconds"]


def opened(bench: Bench, job: Job) -> Any:
    return condensin.open(archive(bench, job), threads=THREADS)


def column_bytes(bench: Bench, job: Job, *names: str) -> int:
    columns = condensin.info(archive(bench, job))["columns"]
    if not any(name in columns for name in names):
        raise KeyError(f"the archive has none of the columns {names}")
    return sum(columns[name]["bytes"] for name in names if name in columns)


@contextlib.contextmanager
def throwaway(bench: Bench, suffix: str, count: int = 1) -> Iterator[list[str]]:
    """Names for large outputs, which are removed before they can crowd the page cache."""
    paths = [str(bench.scratch / f"output_{number}{suffix}") for number in range(count)]
    try:
        yield paths
    finally:
        for path in filter(os.path.exists, paths):
            os.remove(path)


@once_per_code
def unpack_seconds(bench: Bench, job: Job, format: str, threads: int) -> float:
    whole, sample = archive(bench, job), archive(bench, sample_of(bench, job))
    outputs = [os.devnull] * len(job.inputs)
    condensin.unpack(sample, outputs, output_format=format, threads=threads)
    return best(lambda: condensin.unpack(whole, outputs, output_format=format, threads=threads))


def unpack_time(bench: Bench, job: Job, format: str, threads: int = THREADS) -> Callable[[], float]:
    return lambda: unpack_seconds(bench, job, format, threads)


@contextlib.contextmanager
def in_memory(name: str) -> Iterator[str]:
    """A path on a memory file system."""
    with tempfile.TemporaryDirectory(dir="/dev/shm") as folder:
        yield os.path.join(folder, name)


def forget_blocks(archive: Any) -> None:
    """Empty a handle's cache of decoded blocks. It keeps its index and models."""
    archive._scanner.container.decoded.clear()
