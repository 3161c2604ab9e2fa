"""Inputs made for one run: the beginnings of corpus files, and wide simulated cohorts."""

import gzip
import itertools
from pathlib import Path

import numpy as np

from benchmarks.bench import Bench, once

WARM_UP_RECORDS = {".bam": 20_000, ".fq": 10_000, ".gz": 500}
WIDE_VARIANTS = 300
BED_MAGIC = b"\x6c\x1b\x01"
BED_CODES = np.array([0b11, 0b10, 0b00], np.uint8)
"""By the number of copies of A1."""


@once
def head(bench: Bench, name: str, records: int) -> str:
    """The first records of a BAM, a plain FASTQ or a BGZF VCF, in the same format."""
    import pysam

    source, path = bench.path(name), bench.scratch_path((name, records), "".join(Path(name).suffixes))
    if name.endswith(".bam"):
        with pysam.AlignmentFile(source) as bam, pysam.AlignmentFile(path, "wb", template=bam) as output:
            for record in itertools.islice(bam, records):
                output.write(record)
    elif name.endswith(".fq"):
        with open(source, "rb") as lines, open(path, "wb") as output:
            output.writelines(itertools.islice(lines, 4 * records))
    else:
        with gzip.open(source) as lines, pysam.BGZFile(path, "wb") as output:
            for line in lines:
                records -= not line.startswith(b"#")
                if records < 0:
                    break
                output.write(line)
    return path


def warm_up(bench: Bench, name: str) -> str:
    return head(bench, name, WARM_UP_RECORDS[Path(name).suffix])


@once
def wide_cohort(bench: Bench, subjects: int) -> str:
    """A PLINK file set of unrelated subjects, a multiple of 4. Allele frequencies are the same at every width."""
    stem, rng = bench.scratch / f"wide_{subjects}", np.random.default_rng(7)
    frequencies = np.exp(rng.uniform(np.log(0.001), np.log(0.5), WIDE_VARIANTS))
    with open(f"{stem}.bed", "wb") as bed:
        bed.write(BED_MAGIC)
        for frequency in frequencies:
            copies = (rng.random((2, subjects), np.float32) < frequency).sum(axis=0, dtype=np.uint8)
            codes = BED_CODES[copies].reshape(-1, 4)
            bed.write((codes[:, 0] | codes[:, 1] << 2 | codes[:, 2] << 4 | codes[:, 3] << 6).tobytes())
    Path(f"{stem}.bim").write_text("".join(f"1\tv{n}\t0\t{100 * n + 1}\tA\tG\n" for n in range(WIDE_VARIANTS)))
    Path(f"{stem}.fam").write_text("".join(f"f{n} s{n} 0 0 0 -9\n" for n in range(subjects)))
    return f"{stem}.bed"


def spread(count: int, extent: int, width: int = 1) -> list[tuple[int, int]]:
    """Seeded random ranges of this width within `range(extent)`, one from each of `count` equal strata, shuffled."""
    rng, width = np.random.default_rng(7), min(width, extent)
    starts = (rng.permutation(count) + rng.random(count)) / count * (extent - width)
    return [(int(start), int(start) + width) for start in starts]
