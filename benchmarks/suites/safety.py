"""The second reader on the corpus, refusals past the limits, and the share of an archive that every row needs."""

import gzip
import re
import resource
import struct
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import condensin
import spec.reader
from benchmarks import jobs
from benchmarks.bench import Bench, once_per_code
from benchmarks.jobs import ARRAY, COHORT, GATK, PAIR, THOUSAND_GENOMES, WGS, Job
from benchmarks.results import SECONDS, SHARE, Report, at_least, within
from benchmarks.suites.everyday import ALIGNMENTS, CALL_SETS, COLLECTIONS
from benchmarks.suites.fields import IMPUTED, JOINT
from benchmarks.suites.startup import CONDENSIN

TITLE = "Safety"
CAP = 2 * 10**9
TOO_LONG, TOO_MANY = (256 << 20) + 1, 10_000_001
MOST_CALLS = 300_000
"""The second reader holds a list for each variant, so it is given fewer rows of a wide cohort."""
MALFORMED = Path(spec.reader.__file__).parent.parent / "malformed"
COLUMNS = b"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO"
VCF = b"##fileformat=VCFv4.3\n"
OVERSIZED: dict[str, Callable[[], dict[str, bytes]]] = {
    "a FASTQ record": lambda: {"x.fastq": b"@r\n" + b"A" * TOO_LONG},
    "a FASTA record": lambda: {"x.fasta": b">r\n" + (b"A" * 63 + b"\n") * (TOO_LONG // 60)},
    "a SAM line": lambda: {"x.sam": b"@HD\tVN:1.6\nr\t4\t*\t0\t0\t*\t*\t0\t0\t" + b"A" * TOO_LONG + b"\t*\n"},
    "a BAM header": lambda: {"x.bam": b"BAM\1" + struct.pack("<i", TOO_LONG) + b"@" * TOO_LONG},
    "a BAM record": lambda: {"x.bam": b"BAM\1" + struct.pack("<iii", 0, 0, TOO_LONG) + bytes(TOO_LONG)},
    "a SAM header": lambda: {"x.sam": (b"@CO\t" + b"x" * 59 + b"\n") * (TOO_LONG // 60)},
    "a VCF header": lambda: {"x.vcf": VCF + (b"##" + b"x" * 61 + b"\n") * (TOO_LONG // 60)},
    "a VCF line": lambda: {"x.vcf": VCF + COLUMNS + b"\n1\t1\t.\tA\t" + b"C" * TOO_LONG + b"\t.\t.\t.\n"},
    "samples in a VCF": lambda: {"x.vcf": VCF + COLUMNS + b"\tFORMAT" + b"\ts" * TOO_MANY + b"\n"},
    "samples in a .fam": lambda: {"x.bed": b"\x6c\x1b\x01", "x.bim": b"", "x.fam": b"f s 0 0 0 0\n" * TOO_MANY},
}


@once_per_code
def second_reader(bench: Bench, job: Job) -> dict[str, int]:
    """The `rows` of an archive's first blocks, and in how many files the two readers `differ` on them."""
    path = jobs.archive(bench, job)
    with condensin.open(path) as archive:
        rows = int(archive._scanner.container.part(0).group(archive._scanner.lead).page(0)["rows"][:2].sum())
        if archive.kind == "genotypes" and archive.samples:
            rows = min(rows, MOST_CALLS // len(archive.samples))
    format, theirs = condensin.info(path)["format"], spec.reader.unpack(path, rows=rows)
    with jobs.throwaway(bench, f".{format}", len(theirs)) as outputs, warnings.catch_warnings(action="ignore"):
        if format in ("fastq", "fasta"):  # `view` gives each read the plain layout, so the start of the whole is taken
            condensin.unpack(path, outputs, output_format=format, force=True)
        else:
            condensin.view(path, None, outputs, output_format=format, rows=slice(rows))
        ours = [(gzip.decompress if format == "bam" else bytes)(Path(output).read_bytes()) for output in outputs]
    if format == "fastq":
        ours = [b"\n".join([*text.split(b"\n", 4 * rows)[: 4 * rows], b""]) for text in ours]
    if format == "fasta":
        ours = [b"".join(re.split(rb"(?m)^(?=>)", text, maxsplit=rows + 1)[: rows + 1]) for text in ours]
    # `view` writes the text of a PLINK set in its own spacing.
    ours, theirs = ([files[0], *map(bytes.split, files[1:])] if format == "bed" else files for files in (ours, theirs))
    return {"rows": rows, "differ": sum(own != other for own, other in zip(ours, theirs, strict=True))}


def agreeing_share(bench: Bench, files: list[Job]) -> float:
    differing = [job.name for job in files if second_reader(bench, job)["differ"]]
    if differing:
        print(f"the readers differ on {', '.join(differing)}")
    return 1 - len(differing) / len(files)


def _refusal_seconds(*words: object) -> float:
    started = time.perf_counter()
    cap = partial(resource.setrlimit, resource.RLIMIT_DATA, (CAP, CAP))
    done = subprocess.run([*CONDENSIN, *map(str, words)], capture_output=True, text=True, preexec_fn=cap)
    if done.returncode != 1 or not any(word in done.stderr for word in ("limit", "absurd")):
        raise RuntimeError(f"it wasn't refused for a limit: {done.stderr[-300:]}")
    return time.perf_counter() - started


@once_per_code
def input_refusal_seconds(bench: Bench, what: str) -> float:
    paths = {bench.scratch / name: content for name, content in OVERSIZED[what]().items()}
    try:
        for path, content in paths.items():
            path.write_bytes(content)
        return _refusal_seconds("pack", next(iter(paths)), "-o", bench.scratch / "refused.cnd")
    finally:
        for path in paths:
            path.unlink()


def overhead(bench: Bench, job: Job, name: str) -> float:
    facts = condensin.info(jobs.archive(bench, job))
    return facts["overhead"][name] / facts["bytes"]


def run(bench: Bench, report: Report) -> None:
    report.table(
        "The second reader",
        "The reader of the specification beside condensin, on each archive's first two blocks, or "
        f"{MOST_CALLS:,} calls if that is less.",
    )
    names = [f"{stem}.vcf.gz" for stem in CALL_SETS.split()] + [f"{stem}.bam" for stem in ALIGNMENTS.split()]
    cohorts = [THOUSAND_GENOMES, GATK, ARRAY, COHORT, jobs.BIOBANK, JOINT, IMPUTED]
    others = (Job((name,)) for name in [*names, *COLLECTIONS.split()])
    files = jobs.present(bench, [*jobs.SMALL_BAMS, WGS, *jobs.READS, *cohorts, *others])
    what = f"of {len(files)} archives, those on which they agree"
    report.alone(what, SHARE, partial(agreeing_share, bench, files), at_least(1, SHARE))

    report.table("Past a limit", "The time of a whole command until it refuses, with its memory capped at 2 GB.")
    for what in OVERSIZED:
        report.alone(what, SECONDS, partial(input_refusal_seconds, bench, what), within(5, SECONDS))
    for path in sorted(MALFORMED.glob("absurd*.cnd")):
        report.alone(f"`verify` of {path.name}", SECONDS, partial(_refusal_seconds, "verify", path), within(5, SECONDS))

    report.grid(
        "Bytes that more than a block depends on",
        "Shares of the archive. [Damage](damage.md) says what is lost with each.",
        *("archive", "header and container", "index", "models"),
    )
    for job in (WGS, jobs.SMALL_BAMS[0], PAIR, jobs.VIRUS, COHORT, GATK, ARRAY, THOUSAND_GENOMES):
        names = ("header and container", "index", "models")
        report.line(job.name, *((SHARE, partial(overhead, bench, job, name)) for name in names))
