"""Generated raw reads, and the ways to pack them and get them back."""

import contextlib
import random
from pathlib import Path
from unittest import mock

import condensin
from alignment_samples import bases

Record = tuple[str, str, str]
"""A title, bases and qualities."""
_rng = random.Random(4)
GENOME = {"chr1": bases(_rng, 6000), "chr2": bases(_rng, 3000)}


@contextlib.contextmanager
def small_batches(batch_bytes: int = 1 << 16, block_work: int = 8000):
    """Make a small file span many batches, blocks and index pages."""
    with (
        mock.patch("condensin.reads.packer.BATCH_BYTES", batch_bytes),
        mock.patch.dict("condensin.reads.encoder.BLOCK_WORK", fast=block_work, default=block_work, max=block_work),
        mock.patch("condensin.reads.encoder.PATH_WORK", block_work),
        mock.patch("condensin.format.part_writer.PAGE_BLOCKS", 8),
    ):
        yield


def other_strand(sequence: str) -> str:
    return sequence[::-1].translate(str.maketrans("ACGT", "TGCA"))


def simulate(pairs: int, seed: int = 0) -> tuple[list[Record], list[Record]]:
    """Pairs from `GENOME`, with errors and Ns. Some are piled up, foreign, chimeric, very short or empty."""
    rng, mates = random.Random(seed), ([], [])
    for number in range(pairs):
        contig = GENOME[rng.choice(["chr1", "chr1", "chr2"])]
        start = 700 if number % 11 == 0 else rng.randrange(len(contig) - 300)
        fragment = contig[start : start + 250]
        fragment = {1: bases(rng, 250), 2: fragment[:40] + contig[100:310], 3: fragment[: number % 19]}.get(
            number % 30, fragment
        )
        fragment = other_strand(fragment) if number % 2 else fragment
        for mate, read in enumerate((fragment[:80], other_strand(fragment)[:70])):
            read = "".join(rng.choice("ACGTN") if rng.random() < 0.006 else base for base in read)
            qualities = "".join("#" if base == "N" else rng.choice("+,5:@FFFFI") for base in read)
            mates[mate].append((f"M1:7:{1101 + number // 200}:{number} {mate + 1}:N:0", read, qualities))
    return mates


def fastq(records) -> bytes:
    return "".join(f"@{title}\n{read}\n+\n{qualities}\n" for title, read, qualities in records).encode()


def records_of(text: bytes) -> list[Record]:
    """Of a FASTQ with four lines to a record."""
    lines = text.decode().splitlines()
    return list(zip((title[1:] for title in lines[::4]), lines[1::4], lines[3::4], strict=True))


def write_files(folder: Path, texts, suffix: str = "fq") -> list[Path]:
    paths = [folder / f"in_{number}.{suffix}" for number in range(1, len(texts) + 1)]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text)
    return paths


def pack_texts(folder: Path, *texts: bytes, suffix: str = "fq", **options) -> Path:
    return Path(condensin.pack(write_files(folder, texts, suffix), folder / "a.cnd", force=True, **options).path)


def round_trip(folder: Path, *texts: bytes, **options) -> list[bytes]:
    """What comes back of one file or a pair. The archive is `a.cnd` in the folder."""
    outputs = [folder / f"back_{number}" for number in range(len(texts))]
    given = None if options.get("embed", True) else options["reference"]
    condensin.unpack(pack_texts(folder, *texts, **options), outputs, reference=given, force=True)
    return [path.read_bytes() for path in outputs]
