"""Writes a small genome, reads that are aligned to it, and a cohort of three populations.

python simulate.py FOLDER
"""

import random
import sys
from pathlib import Path

import numpy as np
import pysam

GENOME_LENGTH = 200_000
READ_LENGTH = 100
READS = 40_000
DELETION = range(120_000, 140_000)
"""One of the two copies lacks this, so it has half the depth."""
POPULATIONS = ("north", "east", "south")
SUBJECTS_EACH = 100
VARIANTS = 2000
DRIFT = 0.03
VCF_HEADER = f"""\
##fileformat=VCFv4.3
##contig=<ID=chr1,length={GENOME_LENGTH}>
##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="Depth">
#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT"""


def random_genome() -> str:
    return "".join(random.Random(0).choices("ACGT", k=GENOME_LENGTH))


def write_alignments(path: Path, genome: str) -> Path:
    """A sorted BAM, with errors where the quality is low."""
    rng = random.Random(1)
    starts = sorted(rng.choices(range(GENOME_LENGTH - READ_LENGTH), k=READS))
    with pysam.AlignmentFile(path, "wb", reference_names=["chr1"], reference_lengths=[GENOME_LENGTH]) as bam:
        for start in (start for start in starts if start not in DELETION or rng.random() < 0.5):
            qualities = rng.choices([2, 11, 25, 37], [1, 3, 6, 90], k=READ_LENGTH)
            truth = zip(genome[start : start + READ_LENGTH], qualities, strict=True)
            read = pysam.AlignedSegment(bam.header)
            read.query_name = f"SIM:1:{rng.randrange(1101, 1120)}:{rng.randrange(30_000)}:{rng.randrange(30_000)}"
            read.flag, read.reference_id, read.reference_start = rng.choice([0, 16]), 0, start
            read.mapping_quality, read.cigarstring = 60, f"{READ_LENGTH}M"
            read.query_sequence = "".join(base if quality > 2 else rng.choice("ACGT") for base, quality in truth)
            read.query_qualities = qualities
            bam.write(read)
    return path


def write_cohort(path: Path, genome: str) -> None:
    """Each population's frequencies have drifted from those that all began with."""
    rng = np.random.default_rng(2)
    names = [f"{population}{k}" for population in POPULATIONS for k in range(SUBJECTS_EACH)]
    with open(path, "w") as file:
        print(VCF_HEADER, *names, sep="\t", file=file)
        for number, at in enumerate(np.sort(rng.choice(GENOME_LENGTH, VARIANTS, replace=False))):
            first = rng.uniform(0.05, 0.5)
            drifted = rng.beta(first / DRIFT, (1 - first) / DRIFT, len(POPULATIONS))
            copies = rng.binomial(2, np.repeat(drifted, SUBJECTS_EACH))
            calls = np.array(["0/0", "0/1", "1/1"])[copies]
            cells = (f"{call}:{depth}" for call, depth in zip(calls, rng.poisson(30, len(names)), strict=True))
            other = "CGTA"["ACGT".index(genome[at])]
            print(
                "chr1", at + 1, f"v{number}", genome[at], other, ".", "PASS", ".", "GT:DP", *cells, sep="\t", file=file
            )


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir(exist_ok=True)
    sequence = random_genome()
    (folder / "genome.fa").write_text(f">chr1\n{sequence}\n")
    pysam.faidx(str(folder / "genome.fa"))
    write_alignments(folder / "sample.bam", sequence)
    write_cohort(folder / "cohort.vcf", sequence)
