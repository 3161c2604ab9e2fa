"""What lossy qualities do to variant calls, by the four measures of Li et al. (2014)."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pysam
import pysam.bcftools

import condensin
from benchmarks import jobs
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import WGS, Job
from benchmarks.measuring import SPAWN, THREADS
from benchmarks.results import BYTES, COUNT, SHARE, Report, Target

TITLE = "The harm of lossy qualities"
EXACT = "exact"
SETTINGS = ("illumina", "step:8", "kmeans:10", "kmeans:3")
MEASURES = ("precision", "recall", "specificity", "genotype concordance")
STRETCH = range(1_000_000, 1_300_000)
FULL_DEPTH, LOW_DEPTH = 30, 8
BASES_PER_SUBSTITUTION = 300
ALL_ABOVE_95 = Target("below 5%", 0.05, on_ratio=False, strict=True)
Calls = dict[tuple[int, str], list[str]]
"""Genotypes, by 0-based position and alternate alleles."""


class Case(NamedTuple):
    job: Job
    fasta: str
    """What the variants are called against."""
    span: range


@once
def stretch(bench: Bench, depth: int) -> str:
    """The reads of wgs_sim.bam in STRETCH, thinned to this depth."""
    source, path = bench.path(WGS.inputs[0]), bench.scratch_path(("stretch", depth), ".bam")
    with pysam.AlignmentFile(source) as bam:
        region = f"{bam.references[0]}:{STRETCH.start + 1}-{STRETCH.stop}"
    thinning = ["--subsample", str(depth / FULL_DEPTH), "--subsample-seed", "7"] if depth < FULL_DEPTH else []
    pysam.view("--no-PG", "-1", *thinning, "-o", path, source, region, catch_stdout=False)
    return path


@once
def substituted_reference(bench: Bench) -> str:
    """A copy of wgs_sim.fa from which every read differs at some seeded places in STRETCH."""
    with pysam.FastaFile(bench.path(WGS.references[0])) as fasta:
        name = fasta.references[0]
        bases = bytearray(fasta.fetch(name).upper(), "ascii")
    rng, path = np.random.default_rng(7), bench.scratch_path("substituted", ".fa")
    for position in rng.choice(STRETCH, len(STRETCH) // BASES_PER_SUBSTITUTION, replace=False):
        bases[position] = rng.choice([base for base in b"ACGT" if base != bases[position]])
    Path(path).write_bytes(b">%s\n%s\n" % (name.encode(), bases))
    pysam.faidx(path)
    return path


def _call(bam: str, fasta: str, span: range, stem: str) -> Calls:
    pysam.set_verbosity(1)  # htslib warns of the type that bcftools itself gives to MQ
    piled, called = f"{stem}.pileup.bcf", f"{stem}.vcf"
    pysam.bcftools.mpileup("--skip-indels", "-f", fasta, "-Ou", "-o", piled, bam, catch_stdout=False)
    pysam.bcftools.call("-mv", "-o", called, piled, catch_stdout=False)
    os.remove(piled)
    with pysam.VariantFile(called) as variants:
        return {
            (variant.start, ",".join(sorted(variant.alts))): sorted(map(str, variant.samples[0].alleles))
            for variant in variants
            if variant.start in span
        }


def agreement(original: Calls, lossy: Calls, positions: int) -> dict[str, float]:
    """The four measures, with the original's calls as the truth."""
    kept = original.keys() & lossy.keys()
    variant = {position for position, _ in original}
    invented = {position for position, _ in lossy} - variant
    shares = (
        len(kept) / max(1, len(lossy)),
        len(kept) / len(original),
        1 - len(invented) / (positions - len(variant)),
        sum(original[site] == lossy[site] for site in kept) / max(1, len(kept)),
    )
    return dict(zip(MEASURES, shares, strict=True))


@once_per_code
def harm(bench: Bench, case: Case) -> dict[str, dict[str, Any]]:
    """For the exact archive and each setting: its `bytes`, its number of `calls`, and the four measures."""
    packs = {EXACT: case.job} | {setting: case.job.sized(quantize=setting) for setting in SETTINGS}
    with ProcessPoolExecutor(THREADS, SPAWN) as pool, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is lossy", condensin.CondensinWarning)
        pending = {}
        for setting, job in packs.items():
            bam, stem = bench.path(job.inputs[0]), bench.scratch_path(job, "")
            if setting != EXACT:
                archive, bam = jobs.archive(bench, job), f"{stem}.bam"
                mapping = condensin.info(archive)["quantization"]["mapping"]
                if all(int(old) == new for old, new in mapping.items()):
                    pending[setting] = pending[EXACT]
                    continue
                condensin.unpack(archive, bam, threads=1, force=True)
            pending[setting] = pool.submit(_call, bam, case.fasta, case.span, stem)
        calls = {setting: future.result() for setting, future in pending.items()}
    return {
        setting: {"bytes": jobs.pack(bench, job)["bytes"], "calls": len(calls[setting])}
        | agreement(calls[EXACT], calls[setting], len(case.span))
        for setting, job in packs.items()
    }


def cases(bench: Bench) -> dict[str, Case]:
    with pysam.FastaFile(bench.path("virus.fa")) as fasta:
        virus = Case(Job(("virus.bam",), ("virus.fa",)), bench.path("virus.fa"), range(fasta.lengths[0]))
    return {"virus.bam": virus} | {
        f"wgs_sim at {depth}x": Case(
            Job((stretch(bench, depth),), WGS.references), substituted_reference(bench), STRETCH
        )
        for depth in (FULL_DEPTH, LOW_DEPTH)
    }


def run(bench: Bench, report: Report) -> None:
    inputs, units = cases(bench), {"bytes": BYTES, "calls": COUNT} | dict.fromkeys(MEASURES, SHARE)

    def figure(name: str, setting: str, what: str) -> float:
        return harm(bench, inputs[name])[setting][what]

    def lowest(name: str, setting: str) -> float:
        return min(figure(name, setting, measure) for measure in MEASURES)

    def shortfall(name: str, setting: str) -> float:
        return 1 - lowest(name, setting)

    report.grid(
        "Variant calls",
        "Substitutions are called by `bcftools mpileup --skip-indels`, with its usual cap on depth, and `bcftools call "
        "-mv`, unfiltered. The calls on the original count as the truth. wgs_sim is "
        f"{len(STRETCH) // 1000} kb of that file, called against a copy of its reference with one seeded substitution "
        f"in {BASES_PER_SUBSTITUTION} bases. Those variants are all homozygous, and so easier to call than a real "
        "genome's.",
        *("input and `--quantize`", *units),
    )
    for name in inputs:
        for setting in (EXACT, *SETTINGS):
            figures = ((unit, partial(figure, name, setting, what)) for what, unit in units.items())
            report.line(f"{name}, {setting}", *figures)
    report.table("Targets for k-means", "The figure is how far the lowest of the four measures lies below 100%.")
    for name in inputs:
        setting = "kmeans:10" if name == "virus.bam" else "kmeans:3"
        report.alone(f"{name}, `{setting}`", SHARE, partial(shortfall, name, setting), ALL_ABOVE_95)
    for name in inputs:
        exact = figure(name, EXACT, "bytes")
        report.curves[name] = {
            setting: (figure(name, setting, "bytes") / exact, lowest(name, setting)) for setting in SETTINGS
        }
