"""A small archive of each kind, in many blocks, for the tests that treat all kinds alike."""

import random
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import numpy as np
import pysam
import pytest

import condensin
from alignment_samples import bases

META = (
    "##fileformat=VCFv4.2\n##contig=<ID=1,length=9000000>\n##contig=<ID=2>\n"
    '##INFO=<ID=DP,Number=1,Type=Integer,Description="Depth">\n'
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">\n'
)
VARIANTS, SAMPLES = 1500, 150


class Cohort(NamedTuple):
    vcf: Path
    archive: Path
    calls: np.ndarray
    """(variants, samples, 2). Every 50th variant has a third allele."""

    @property
    def dosages(self) -> np.ndarray:
        return np.where((self.calls < 0).any(axis=2), -1, (self.calls > 0).sum(axis=2))


def column_line(samples) -> str:
    return "\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *samples]) + "\n"


def rows_of(archive, *region) -> list[tuple]:
    """Every standard field of every row."""
    tables = ([column.tolist() for column in table.values()] for table in archive.batches(*region))
    return [row for columns in tables for row in zip(*columns, strict=True)]


@pytest.fixture(scope="session")
def cohort(tmp_path_factory) -> Cohort:
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("cohort")
    calls = (rng.random((VARIANTS, SAMPLES, 2)) < rng.uniform(0.05, 0.5, (VARIANTS, 1, 1))).astype(np.int8)
    calls[::50, 3, 1], calls[rng.random((VARIANTS, SAMPLES)) < 0.01] = 2, -1
    lines = [META, column_line(f"s{number}" for number in range(SAMPLES))]
    for row, pairs in enumerate(calls.tolist()):
        site = [1 + row // 1000, 1 + 1000 * row, f"v{row}" if row % 3 else ".", "A", "C" if row % 50 else "C,GT"]
        cells = (f"{a}{'|/'[row % 2]}{b}".replace("-1", ".") for a, b in pairs)
        lines.append("\t".join(map(str, [*site, row % 7 or ".", "PASS", f"DP={row}", "GT", *cells])) + "\n")
    (folder / "cohort.vcf").write_text("".join(lines))
    vcf = Path(pysam.tabix_index(str(folder / "cohort.vcf"), preset="vcf"))
    with (
        mock.patch("condensin.interchange.vcf.vcf_input.CHUNK_BYTES", 1 << 17),
        mock.patch("condensin.genotypes.encoder.BATCH_ROWS", 300),
        mock.patch("condensin.genotypes.encoder.tile_width", return_value=64),
        mock.patch("condensin.genotypes.calls.tile_width", return_value=64),
    ):
        return Cohort(vcf, Path(condensin.pack(vcf).path), calls)


@pytest.fixture(scope="session")
def reads_archive(tmp_path_factory) -> Path:
    rng, fastq = random.Random(0), tmp_path_factory.mktemp("reads") / "reads.fastq"
    reads = (bases(rng, rng.randrange(30, 90)) for _ in range(1000))
    fastq.write_text("".join(f"@r{k}\n{read}\n+\n{read.replace('A', '#')}\n" for k, read in enumerate(reads)))
    with mock.patch.dict("condensin.reads.encoder.BLOCK_WORK", default=8000):
        return Path(condensin.pack(fastq, bases="context").path)


@pytest.fixture(params=["alignments", "reads", "genotypes"])
def any_archive(request) -> Path:
    if request.param == "genotypes":
        return request.getfixturevalue("cohort").archive
    return request.getfixturevalue("aligned_archive" if request.param == "alignments" else "reads_archive")
