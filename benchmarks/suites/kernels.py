"""The main kernels beside what limits them, and the part of each job that threads can't share."""

import cProfile
import os
import pstats
from collections.abc import Callable
from functools import partial

import numpy as np

import condensin
from benchmarks import cram, jobs, serial
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import COHORT, PAIR, PAIR_BY_CONTEXT, WGS, Job
from benchmarks.measuring import best
from benchmarks.results import GAIN, SHARE, SPEED, Report
from benchmarks.suites.parallel import scan
from benchmarks.suites.startup import COHORT_HEAD, cohort_head

TITLE = "Kernels"
CORES = 16
INFLATE = "interchange.compression.bgzf._inflate"


def _step(bench: Bench, job: Job, step: str) -> Callable[[], object]:
    """`pack`, `scan`, or the format to unpack to; on one thread."""
    if step == "pack":
        inputs, output = [bench.path(name) for name in job.inputs], bench.scratch_path("one thread", ".cnd")
        return partial(condensin.pack, inputs, output, **job.keywords(bench) | {"threads": 1})
    if step == "scan":
        return partial(scan, jobs.archive(bench, job), (0, 1))
    return partial(
        condensin.unpack, jobs.archive(bench, job), [os.devnull] * len(job.inputs), output_format=step, threads=1
    )


def _warm_step(bench: Bench, job: Job, step: str) -> Callable[[], object]:
    _step(bench, jobs.sample_of(bench, job), step)()
    return _step(bench, job, step)


@once_per_code
def kernel_seconds(bench: Bench, job: Job, step: str) -> dict[str, float]:
    profile = cProfile.Profile()
    profile.runcall(_warm_step(bench, job, step))
    names, calls = serial.kernel_names(), pstats.Stats(profile).stats.items()
    return {names[key[:2]].removeprefix("condensin."): row[2] for key, row in calls if key[:2] in names}


@once_per_code
def serial_shares(bench: Bench, job: Job, step: str) -> dict[str, float]:
    return serial.shares(_warm_step(bench, job, step))


@once
def copy_speed(bench: Bench) -> float:
    source, target = np.ones((2, 1 << 28), np.uint8)
    return len(source) / best(lambda: np.copyto(target, source))


@once_per_code
def content_bytes(bench: Bench, job: Job) -> int:
    """The size of the inputs once they are inflated."""
    with jobs.opened(bench, job) as archive:
        return sum(size for part in archive._scanner.container.parts() for size, _ in part.facts.json["content"])


def speeds(bench: Bench, report: Report) -> None:
    def speed(kernel: str, job: Job, step: str, size: Callable[[], float]) -> float:
        return size() / kernel_seconds(bench, job, step)[kernel]

    def row(what: str, kernel: str, job: Job, step: str, size: Callable[[], float] | None = None) -> None:
        whole = partial(content_bytes, bench, job)
        limit = "copying memory", partial(copy_speed, bench)
        if step == "pack" and job.inputs[0].endswith((".bam", ".gz")):
            limit = "inflating the input", partial(speed, INFLATE, job, step, whole)
        report.compare(what, SPEED, partial(speed, kernel, job, step, size or whole), *limit)

    def calls() -> int:
        with jobs.opened(bench, COHORT) as archive:
            return len(archive) * len(archive.samples)

    report.table(
        "Speed on one thread",
        "Each kernel is timed within a whole job. A speed counts the bytes of the inflated input, except that a "
        "quality, a base or a dosage counts as one byte. Here a higher ratio is better.",
    )
    bases, head = partial(cram.base_count, bench), cohort_head(bench)
    row("wgs_sim.bam: parsing BAM", "interchange.sam.bam._parse", WGS, "pack")
    row("wgs_sim.bam: encoding qualities", "codecs.qualities.quality_rans._encode", WGS, "pack", bases)
    row("wgs_sim.bam: predicting names and tags", "codecs.fields.fields.put_items", WGS, "pack")
    row("wgs_sim.bam: encoding streams", "codecs.entropy.stream_encoder._encode", WGS, "pack")
    row("wgs_sim.bam: decoding qualities", "codecs.qualities.quality_rans._decode", WGS, "sam", bases)
    row("wgs_sim.bam: decoding bases", "alignments.bases._get_bases", WGS, "sam", bases)
    row("wgs_sim.bam: decoding tags", "alignments.tags.get_tags", WGS, "sam")
    row("wgs_sim.bam: printing SAM", "interchange.sam.sam_output._print", WGS, "sam")
    row("wgs_sim pair: parsing FASTQ", "interchange.fastq.fastq._parse", PAIR, "pack")
    row("wgs_sim pair: assembling", "reference.assembly._walk_some", PAIR, "pack", bases)
    row("wgs_sim pair: mapping", "reference.mapper._map_reads", PAIR, "pack", bases)
    row("wgs_sim pair: unpacking 2-bit bases", "reference.pieces.fill_pieces", PAIR, "fastq", bases)
    row("wgs_sim pair: printing FASTQ", "interchange.fastq.fastq._print", PAIR, "fastq")
    row("cohort_sim: parsing VCF", "interchange.vcf.vcf_parse._parse", head, "pack")
    row("cohort_sim: printing VCF", "interchange.vcf.vcf_print._print", head, "vcf")
    row("cohort_sim: filling in dosages", "genotypes.tile_decoder.get_tile", COHORT, "scan", calls)


def serial_fractions(bench: Bench, report: Report) -> None:
    def line(what: str, job: Job, step: str) -> None:
        def share(*names: str) -> float:
            return sum(serial_shares(bench, job, step)[name] for name in names)

        whole = partial(share, "outside", "turns", "python")
        figures = [(SHARE, partial(share, name)) for name in ("outside", "turns", "python")]
        report.line(what, *figures, (SHARE, whole), (GAIN, lambda: 1 / (whole() + (1 - whole()) / CORES)))

    report.grid(
        "The serial fraction",
        "Shares of a profiled run on one thread: outside the workers (reading and writing), in the steps "
        "that batches take in turn (cutting records, and training models on the first batch), and in the workers' "
        f"Python and numpy. Amdahl's law gives the gain on {CORES} cores from their sum. That is a floor, since the "
        "three overlap each other and numpy often releases the GIL.",
        *("job", "outside", "in turn", "Python", "serial", f"{CORES} cores"),
    )
    head = f"the first {COHORT_HEAD:,} variants of cohort_sim"
    for name, job, format in (
        ("wgs_sim.bam", WGS, "sam"),
        ("scrna.bam", jobs.SMALL_BAMS[1], "sam"),
        ("the wgs_sim pair", PAIR, "fastq"),
        ("the wgs_sim pair, `--bases context`", PAIR_BY_CONTEXT, "fastq"),
        (head, cohort_head(bench), "vcf"),
    ):
        line(f"`pack` of {name}", job, "pack")
        line(f"`unpack` of {name}", job, format)
    line("a scan of wgs_sim.bam", WGS, "scan")
    line("a scan of cohort_sim", COHORT, "scan")


def run(bench: Bench, report: Report) -> None:
    speeds(bench, report)
    serial_fractions(bench, report)
