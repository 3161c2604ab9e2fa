"""The files that the manual's examples name."""

import gzip
import random

import pysam
import pytest

import condensin
from alignment_samples import bases, header_of, line, write_bam, write_fasta
from archive_samples import META, column_line
from read_samples import GENOME, fastq, simulate

KEYS = '##INFO=<ID=AF,Number=A,Type=Float,Description="">\n##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">\n'


def _vcf(rng, contig) -> str:
    def record(row):
        cells = (f"{rng.choice('001')}|{rng.choice('001')}:{rng.randrange(40)}" for _ in range(3))
        return "\t".join([f"{contig}\t{1 + 5000 * row}\trs{row}\tA\tC\t9\tPASS\tAF=0.3\tGT:DP", *cells]) + "\n"

    return META + KEYS + column_line(["NA12878", "NA12891", "NA12892"]) + "".join(map(record, range(600)))


@pytest.fixture(scope="session")
def example_files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("examples"), random.Random(0)
    genome = bases(rng, 1_002_000)
    write_fasta(folder / "genome.fa", {"chr20": genome})
    write_fasta(folder / "transcripts.fa", GENOME)
    starts = [*range(0, 3000, 10), *range(999_000, 1_001_900, 10)]
    reads = (
        line(f"r{k}", 0, "chr20", at + 1, 60, "50M", seq=genome[at : at + 50], qual="F5" * 25, tags="CB:Z:AC\tOQ:Z:I")
        for k, at in enumerate(starts)
    )
    write_bam(folder / "sample.bam", header_of({"chr20": len(genome)}, "coordinate"), reads)
    (folder / "bwa").write_text("#!/bin/sh\ncat <<'END'\n" + pysam.view("-h", str(folder / "sample.bam")) + "END\n")
    (folder / "bwa").chmod(0o755)
    first, second = simulate(1000)
    for name, records in (("a_1.fq.gz", first), ("a_2.fq.gz", second), ("rna.fq.gz", first)):
        (folder / name).write_bytes(gzip.compress(fastq(records)))
    (folder / "mixed.fq").write_bytes(fastq(read for pair in zip(first, second, strict=True) for read in pair))
    (folder / "cohort.vcf.gz").write_bytes(gzip.compress(_vcf(rng, 1).encode()))
    (folder / "targets.bed").write_text("chr20\t100\t200\n")
    (folder / "cases.txt").write_text("NA12892\n")
    (folder / "empty").mkdir()
    condensin.pack(folder / "sample.bam", folder / "sample.cnd")
    condensin.pack([folder / "a_1.fq.gz", folder / "a_2.fq.gz"], folder / "pair.cnd")
    for name in ("cohort", "chr1", "chr2", "chr3"):
        condensin.pack(folder / "cohort.vcf.gz", folder / f"{name}.cnd")
    with pytest.warns(condensin.CondensinWarning):
        for name in ("study.bed", "study.ped"):
            condensin.unpack(folder / "cohort.cnd", folder / name)
    return folder
