"""The comparisons that the papers made, repeated on this corpus, and the mapper's memory."""

import os
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import condensin
from benchmarks import jobs, samples
from benchmarks.bench import Bench, once, once_per_code
from benchmarks.jobs import VIRUS, Job
from benchmarks.measuring import in_child
from benchmarks.results import BYTES, COUNT, MEMORY, SHARE, Report, within
from benchmarks.suites.reads import BASES_ONLY
from condensin.codecs.calls.speedgene import form_sizes
from condensin.kind.options import PackOptions
from condensin.reference import mapper
from condensin.reference.fasta import ReferenceSet
from condensin.reference.flat import GRAIN, STEP, FlatReference, Layout

TITLE = "The papers' methods"
CODES = ("golomb", "rice", "gamma", "mov", "huffman", "rans")
MISMATCH_FORMS = ("mismatch-start", "mismatch-end", "mismatch-ranked")
WGS_RECORDS = 20_000
FREQUENCY_EDGES = (0.01, 0.05, 0.1, 0.2, 0.3)
FREQUENCY_BANDS = ("below 1%", "1 to 5%", "5 to 10%", "10 to 20%", "20 to 30%", "30% or more")
VARIANTS_AT_ONCE = 50_000
STRAINS = ("virus.fa", "virus_other.fa")
INDEX_MEMORY = PackOptions.memory * 3 // 4
"""What `pack` gives the mapper by default."""
GENOME = 3_000_000_000


def alignment_codes(bench: Bench, report: Report) -> None:
    files = {
        "virus.bam": Job(("virus.bam",), ("virus.fa",)),
        f"{WGS_RECORDS:,} records of wgs_sim.bam": Job(
            (samples.head(bench, "wgs_sim.bam", WGS_RECORDS),), jobs.WGS.references
        ),
    }

    def line(what: str, column: str, *codecs: str) -> None:
        options = {"profile": "fast", "codec": [f"{column}={codec}" for codec in codecs]}
        packs = (job.sized(**options) for job in files.values())
        report.line(what, *((BYTES, partial(jobs.column_bytes, bench, job, column)) for job in packs))

    note = "Bytes of the column `{0}`, under `--profile fast --codec {0}=CODEC`. Shared tables are not counted."
    report.grid("Integer codes", f"{note.format('start')} The starts are in REG bins.", "codec", *files)
    for code in CODES:
        line(f"`{code}`", "start", code)
    report.grid("Mismatch codings", note.format("mismatches"), "codec", *files)
    for form in MISMATCH_FORMS:
        line(f"`{form}`, fixed codes", "mismatches", form)
    for form in MISMATCH_FORMS:
        line(f"`{form}` and `rans`", "mismatches", form, "rans")


@once_per_code
def form_totals(bench: Bench, job: Job) -> list[list[float]]:
    """For each band of frequency: its variants, and their bytes in forms I, II and III and in the smallest of them."""
    totals = np.zeros((len(FREQUENCY_BANDS), 5))
    with jobs.opened(bench, job) as archive:
        subjects = len(archive.samples)
        for first in range(0, len(archive), VARIANTS_AT_ONCE):
            dosages = archive.dosages(rows=slice(first, first + VARIANTS_AT_ONCE))
            missing, reference, heterozygous = ((dosages == value).sum(axis=1) for value in (-1, 0, 1))
            rare = np.minimum(reference, subjects - missing - reference - heterozygous)
            frequencies = (2 * rare + heterozygous) / np.maximum(1, 2 * (subjects - missing))
            bits = form_sizes(subjects, rare, heterozygous, missing, (subjects - 1).bit_length())
            sizes = np.column_stack(np.broadcast_arrays(*bits)) / 8
            lines = np.column_stack([np.ones(len(sizes)), sizes, sizes.min(axis=1)])
            np.add.at(totals, np.digitize(frequencies, FREQUENCY_EDGES), lines)
    return totals.tolist()


def speedgene_forms(bench: Bench, report: Report) -> None:
    def total(job: Job, band: int, column: int) -> float:
        return form_totals(bench, job)[band][column]

    report.grid(
        "SpeedGene forms",
        "Bytes by the paper's formulas, from each variant's counts of calls. Phase is not counted.",
        *("minor allele frequency", "variants", "I, two bits", "II, lists", "III, bitmap", "the smallest of each"),
    )
    for job in (jobs.THOUSAND_GENOMES.sized(profile="fast"), jobs.ARRAY.sized(profile="fast")):
        for band, label in enumerate(FREQUENCY_BANDS):
            units = enumerate((COUNT, BYTES, BYTES, BYTES, BYTES))
            report.line(f"{job.name}, {label}", *((unit, partial(total, job, band, k)) for k, unit in units))


@once
def stub_reference(bench: Bench) -> str:
    """Shorter than a head, so the graph has no edge. With no reference at all, `pack` would assemble one."""
    path = Path(bench.scratch_path("stub", ".fa"))
    path.write_text(">stub\nACGT\n")
    return str(path)


def path_references(bench: Bench, report: Report) -> None:
    report.grid(
        "Path coding",
        "Whole archives, under `--bases path --reorder --drop names,qualities`. A given reference is left outside, and "
        "assembled contigs are stored inside.",
        *("reference", "bytes"),
    )
    given = {
        "rnaseq_1.fq.gz": {"good (transcripts.fa.gz)": "transcripts.fa.gz", "unrelated (virus.fa)": "virus.fa"},
        "virus.fq": {"good (virus.fa)": "virus.fa", "poor (virus_other.fa)": "virus_other.fa"},
    }
    for job in jobs.present(bench, [Job((name,)) for name in given]):
        for what, fasta in (given[job.name] | {"none (an empty graph)": stub_reference(bench)}).items():
            size = jobs.size(bench, job.sized(fasta, embed=False, bases="path", **BASES_ONLY))
            report.line(f"{job.name}, {what}", (BYTES, size))
        size = jobs.size(bench, job.sized(bases="path", **BASES_ONLY))
        report.line(f"{job.name}, assembled from the reads", (BYTES, size))


def several_references(bench: Bench, report: Report) -> None:
    endings = {"placed whole": "halved 0 times", "in halves": "halved 1 times", "not placed": "not placed"}

    def share(job: Job, ending: str) -> float:
        placed = condensin.info(jobs.archive(bench, job))["placed_bases"]
        return sum(bases for name, bases in placed.items() if name.endswith(ending)) / sum(placed.values())

    def smaller_pieces(job: Job) -> float:
        return max(0, 1 - sum(share(job, ending) for ending in endings.values()))

    report.grid(
        "One reference against two",
        "virus.fq under `--bases mapped --no-embed --drop names,qualities`: the archive, and shares of its bases.",
        *("references", "bytes", "placed whole", "in halves", "in smaller pieces", "not placed"),
    )
    for fastas in (STRAINS[:1], STRAINS[1:], STRAINS):
        job = VIRUS.sized(*fastas, embed=False, bases="mapped", drop="names,qualities")
        whole, halves, loose = ((SHARE, partial(share, job, ending)) for ending in endings.values())
        pieces = (SHARE, partial(smaller_pieces, job))
        report.line(" and ".join(fastas), (BYTES, jobs.size(bench, job)), whole, halves, pieces, loose)


def _index_facts(packed: np.ndarray, size: int) -> dict[str, int]:
    index = mapper.build_index(packed, size, INDEX_MEMORY)
    return {"bases": size, "stride": index.stride, "arrays": index.table.nbytes + size // 4 + size // GRAIN}


def _index_fasta(path: str) -> dict[str, int]:
    reference = FlatReference.from_fasta(ReferenceSet((path,)), os.path.basename)
    return _index_facts(reference.packed, reference.layout.size)


def _index_random(size: int) -> dict[str, int]:
    reference = FlatReference(Layout(["random"], np.array([size]), np.zeros(1, np.int64), ["random"]))
    rng = np.random.default_rng(7)
    for stretch in np.array_split(reference.packed[: size // 4], size // STEP + 1):
        stretch[:] = np.frombuffer(rng.bytes(len(stretch)), np.uint8)
    return _index_facts(reference.packed, size)


@once_per_code
def index_memory(bench: Bench) -> list[dict[str, int]]:
    """The facts of chr20.fa, of ten times as many bases, and of a genome."""
    _index_fasta(bench.path("virus.fa"))  # compiled here, so that the compiler's memory isn't counted in the children
    chromosome, first_peak = in_child(_index_fasta, bench.path("chr20.fa"))
    tenfold, peak = in_child(_index_random, 10 * chromosome["bases"])
    with mock.patch.object(mapper, "_fill"):  # a table that is sized and never filled takes no memory
        genome = _index_facts(np.zeros(0, np.uint8), GENOME)
    expected = genome["arrays"] + max(0, peak - tenfold["arrays"])
    return [chromosome | {"peak": first_peak}, tenfold | {"peak": peak}, genome | {"peak": expected}]


def mapper_memory(bench: Bench, report: Report) -> None:
    def fact(row: int, name: str) -> int:
        return index_memory(bench)[row][name]

    report.grid(
        "The mapper's memory",
        "A new process builds the index under the default `--memory`, and maps no reads. The arrays are the hash table "
        "and the reference. The random bases are made in memory. For 3 Gb the table is sized but not filled, and the "
        "peak is its arrays plus what the line above needs beyond its own.",
        *("reference", "bases", "bases between indexed k-mers", "arrays", "peak"),
    )
    units = {"bases": COUNT, "stride": COUNT, "arrays": MEMORY, "peak": MEMORY}
    for row, what in enumerate(("chr20.fa", "random, ten times as long", "3 Gb, calculated")):
        report.line(what, *((unit, partial(fact, row, name)) for name, unit in units.items()))
    report.table("The mapper's target")
    report.alone("peak memory of the index of 3 Gb, calculated", MEMORY, partial(fact, 2, "peak"), within(4e9, MEMORY))


def run(bench: Bench, report: Report) -> None:
    alignment_codes(bench, report)
    speedgene_forms(bench, report)
    path_references(bench, report)
    several_references(bench, report)
    mapper_memory(bench, report)
