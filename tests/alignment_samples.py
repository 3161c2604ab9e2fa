"""Generated alignments, and what htslib makes of them."""

import contextlib
import gzip
import random
import re
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pysam

import condensin

CONTIGS = {"chr1": 30_000, "chr2": 8_000, "HLA:1-5": 2_000, "bare": 500}
CIGARS = ["80M"] * 12 + ["7S73M", "5H70M10S", "30M2I48M", "40M3D40M", "30M900N50M", "40=1X39=", "20M1I9M2D50M", "600M"]
FIELDS = {
    "name": lambda r: r.query_name,
    "flag": lambda r: r.flag,
    "contig": lambda r: r.reference_name,
    "start": lambda r: r.reference_start,
    "mapq": lambda r: r.mapping_quality,
    "cigar": lambda r: r.cigarstring,
    "mate_contig": lambda r: r.next_reference_name,
    "mate_start": lambda r: r.next_reference_start,
    "template_length": lambda r: r.template_length,
    "sequence": lambda r: r.query_sequence,
    "qualities": lambda r: r.query_qualities and list(r.query_qualities),
}
"""Each column of a table, as pysam gives it for one record."""


class Sample(NamedTuple):
    bam: Path
    fasta: Path
    genome: dict[str, str]


@contextlib.contextmanager
def small_batches(batch_bytes: int = 1 << 17, block_work: int = 8000):
    """Make a small file span many batches, blocks and index pages."""
    with (
        mock.patch("condensin.alignments.packer.BATCH_BYTES", batch_bytes),
        mock.patch.dict("condensin.alignments.encoder.BLOCK_WORK", fast=block_work, default=block_work, max=block_work),
        mock.patch("condensin.format.part_writer.PAGE_BLOCKS", 8),
    ):
        yield


def bases(rng: random.Random, count: int) -> str:
    return "".join(rng.choices("ACGT", k=count))


def header_of(contigs: dict[str, int], order: str = "unknown") -> str:
    return f"@HD\tVN:1.6\tSO:{order}\n" + "".join(f"@SQ\tSN:{name}\tLN:{size}\n" for name, size in contigs.items())


def line(name="r", flag=0, contig="chr1", at=1, mapq=30, cigar="4M", mate="*\t0\t0", seq="ACGT", qual="*", tags=""):
    """A SAM line; `at` counts from 1."""
    return f"{name}\t{flag}\t{contig}\t{at}\t{mapq}\t{cigar}\t{mate}\t{seq}\t{qual}\t{tags}".rstrip("\t")


def write_fasta(path: Path, genome: dict[str, str]) -> Path:
    wrapped = {name: "\n".join(re.findall(".{1,60}", text)) for name, text in genome.items()}
    path.write_text("".join(f">{name} described\n{text}\n" for name, text in wrapped.items()))
    return path


def write_bam(path: Path, header: str, lines) -> Path:
    with pysam.AlignmentFile(path, "wb", header=pysam.AlignmentHeader.from_text(header)) as bam:
        for text in lines:
            bam.write(pysam.AlignedSegment.fromstring(text, bam.header))
    return path


def sam_lines(path: Path, **options) -> list[str]:
    with pysam.AlignmentFile(path, check_sq=False, **options) as file:
        return strings(file.fetch(until_eof=True))


def strings(records) -> list[str]:
    return [record.to_string() for record in records]


def inflated(path: Path) -> bytes:
    return gzip.decompress(path.read_bytes())


def assert_round_trip(bam: Path, folder: Path, **options) -> Path:
    """Pack a BAM, and hold the BAM and the SAM that come back to htslib's. Returns the archive."""
    archive, given = folder / "trip.cnd", None if options.get("embed", True) else options["reference"]
    condensin.pack(bam, archive, force=True, **options)
    for name in ("trip.bam", "trip.sam"):
        condensin.unpack(archive, folder / name, reference=given, force=True)
    assert inflated(folder / "trip.bam") == inflated(bam)
    assert [text for text in (folder / "trip.sam").read_text().split("\n")[:-1] if text[0] != "@"] == sam_lines(bam)
    return archive


def _read(rng: random.Random, contig: str, start: int, cigar: str) -> tuple[str, str]:
    pieces = []
    for size, operation in re.findall(r"(\d+)(\D)", cigar):
        if operation in "M=X":
            pieces.append(contig[start : start + int(size)].ljust(int(size), "A"))
        elif operation in "IS":
            pieces.append(bases(rng, int(size)))
        start += int(size) * (operation in "M=XDN")
    sequence = "".join(rng.choice("ACGTN") if rng.random() < 0.015 else base for base in "".join(pieces))
    return sequence, "".join(rng.choices("#,:FI", (1, 2, 4, 20, 8), k=len(sequence)))


def simulate(genome: dict[str, str], pairs: int, seed: int = 0) -> list[str]:
    """Pairs in the order of their names: clipped, gapped, spliced, piled up, flagged and unmapped, with tags."""
    rng, lines = random.Random(seed), []
    barcodes = [bases(rng, 16) for _ in range(20)]
    for number in range(pairs):
        name = f"M1:7:FC:1:{1101 + number // 200}:{rng.randrange(30_000)}:{number}"
        contig = rng.choices(list(genome)[:3], (15, 4, 1))[0]
        first = 700 if number % 11 == 0 else rng.randrange(len(genome[contig]) - 1300)
        starts, extra = (first, first + rng.randrange(250)), rng.choice([0] * 12 + [0x100, 0x200, 0x400, 0x800])
        for mate, flag in enumerate(rng.choice([(99, 147), (163, 83)])):
            cigar = "40M20000N40M" if contig == "chr1" and first < 5000 and number % 40 == 1 else rng.choice(CIGARS)
            sequence, qualities = _read(rng, genome[contig], starts[mate], cigar)
            tags = f"AS:i:{rng.randrange(-5, 300)}\tCB:Z:{rng.choice(barcodes)}-1\tXT:A:{rng.choice('UR')}"
            tags += f"\tde:f:{rng.randrange(64) / 64}\tZB:B:s,{number},-3" * (number % 3 == 0)
            link = f"=\t{starts[1 - mate] + 1}\t{(starts[1] - first + 80) * (1 - 2 * mate)}"
            place = flag | extra, contig, starts[mate] + 1, rng.choice([0, 17, 60, 60]), cigar, link
            if number % 50 == 7:
                place = 77 + 64 * mate, "*", 0, 0, "*", "*\t0\t0"
            elif number % 50 == 8 and mate:
                place = 133, contig, first + 1, 0, "*", f"=\t{first + 1}\t0"
            lines.append(line(name, *place, sequence, qualities, tags))
    return lines


def make_sample(folder: Path) -> Sample:
    rng = random.Random(1)
    genome = {name: bases(rng, size) for name, size in CONTIGS.items()}
    fasta, bam = write_fasta(folder / "genome.fa", genome), folder / "sample.bam"
    write_bam(folder / "by_name.bam", header_of(CONTIGS), simulate(genome, 1200))
    pysam.sort("--no-PG", "-o", str(folder / "sorted.bam"), str(folder / "by_name.bam"))
    bam.write_bytes(pysam.calmd("--no-PG", "-b", str(folder / "sorted.bam"), str(fasta)))
    pysam.index(str(bam))
    return Sample(bam, fasta, genome)
