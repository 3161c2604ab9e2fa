"""Seeded genotype files, and a naive reader of VCF that says what queries on them should give."""

import contextlib
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import condensin

META = """\
##fileformat=VCFv4.3
##contig=<ID=1,length=1000000>
##contig=<ID=X>
##FILTER=<ID=low,Description="">
##INFO=<ID=AF,Number=A,Type=Float,Description="">
##INFO=<ID=DP,Number=1,Type=Integer,Description="">
##INFO=<ID=DB,Number=0,Type=Flag,Description="">
##INFO=<ID=END,Number=1,Type=Integer,Description="">
##INFO=<ID=SVLEN,Number=A,Type=Integer,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=AD,Number=R,Type=Integer,Description="">
##FORMAT=<ID=GQ,Number=1,Type=Integer,Description="">
##FORMAT=<ID=DS,Number=1,Type=Float,Description="">
##FORMAT=<ID=FT,Number=1,Type=String,Description="">
"""
COLUMNS = "#CHROM POS ID REF ALT QUAL FILTER INFO"
ODD_CALLS = ("./.", ".", "./1", "1/.", ".|.", "0", "1", "1/0", "0|1", "0/1/1", "1|1|1", "0/0|1", "./././1")


def vcf(*records: str, samples: str = "a b", meta: str = META) -> str:
    """A VCF file, from records that have spaces for tabs."""
    lines = [COLUMNS + f" FORMAT {samples}" * bool(samples), *records]
    return meta + "".join(line.replace(" ", "\t") + "\n" for line in lines)


def cohort(rows: int, samples: int, seed: int = 0, with_fields: float = 0.2, odd: float = 0.3) -> str:
    """Variants in linkage, of every frequency and style. A share `odd` of them have some calls of any other kind."""
    random, records, position = np.random.default_rng(seed), [], 1
    founders = random.integers(12, size=(samples, 2))
    for row in range(rows):
        position += int(random.integers(40))
        frequency, alternates = random.choice([0, 0.02, 0.1, 0.5, 0.9, 1]), random.choice([1, 1, 1, 1, 2, 3])
        alleles = ((random.random(12) < frequency)[founders] ^ (random.random((samples, 2)) < 0.01)).astype(int)
        alleles *= random.integers(1, alternates + 1, alleles.shape)
        style = random.choice(["{}|{}"] * 4 + ["{}/{}"] * 2 + ["{1}/{0}", "{}"])
        alleles = np.sort(alleles) if random.random() < 0.6 and "/" in style else alleles
        calls = [style.format(*pair) for pair in alleles.tolist()]
        for sample in random.integers(samples, size=(1 + samples // 50) * (random.random() < odd)):
            calls[sample] = ODD_CALLS[random.integers(len(ODD_CALLS))]
        keys = "GT"
        if random.random() < with_fields:
            keys = "GT:AD:GQ:DS:FT"
            for sample, (depth, kept) in enumerate(random.integers(300, size=(samples, 2)).tolist()):
                depths = ",".join(str(depth // k) for k in range(2, alternates + 3))
                fields = [depths, str(depth) if depth % 7 else ".", f"{depth / 4:g}", "low" if depth & 1 else "PASS"]
                calls[sample] = ":".join([calls[sample], *fields[: min(kept % 12, 4)]])
        info = f"DP={row};AF={','.join(['0.25'] * alternates)}" + ";DB" * (row % 3 == 0)
        info += f";END={position + 900}" * (row % 41 == 0)
        site = ["1" if 3 * row < 2 * rows else "X", str(position), f"rs{row}" if row % 5 else ".", "A" * (1 + row % 4)]
        site += [",".join("CGT"[:alternates]), f"{row / 2:g}" if row % 6 else ".", "PASS" if row % 4 else "low", info]
        records.append(" ".join([*site, keys, *calls]))
    return vcf(*records, samples=" ".join(f"s{k}" for k in range(samples)))


class Naive:
    """What a VCF file holds, read with `str.split`."""

    def __init__(self, text: str) -> None:
        lines = [line.rstrip("\r").split("\t") for line in text.lstrip("\ufeff").split("\n")]
        self.samples = next(line for line in lines if line[0] == "#CHROM")[9:]
        self.records = [line for line in lines if line[0] and line[0][0] != "#"]
        self.shape = len(self.records), len(self.samples)
        texts, numbers = np.unique([call or "." for call in self.field("GT")], return_inverse=True)
        alleles = [[-1 if a == "." else int(a) for a in re.findall(r"[\d.]+", call)] for call in texts]
        ploidy, numbers = max(map(len, alleles), default=1), numbers.reshape(self.shape)
        self.calls = np.array([call + [-2] * (ploidy - len(call)) for call in alleles], int).reshape(-1, ploidy)[
            numbers
        ]
        self.phased = np.array(["|" in call and "/" not in call for call in texts], bool)[numbers]
        self.dosages = np.where((self.calls == -1).any(axis=2), -1, (self.calls > 0).sum(axis=2))

    def field(self, key: str) -> list[str | None]:
        """Each call's value, variant after variant."""
        found = []
        for record in self.records if self.samples else []:
            place = record[8].split(":").index(key) if key in record[8].split(":") else 1000
            found += [(cell.split(":")[place:] or ["."])[0] for cell in record[9 : 9 + len(self.samples)]]
        return [None if value == "." else value for value in found]

    def allele_counts(self, rows, samples) -> list[list[int]]:
        sizes = [1 + (record[4] != ".") + record[4].count(",") for record in self.records]
        called = ((row, self.calls[row, samples]) for row in rows)
        return [np.bincount(calls[calls >= 0], minlength=sizes[row]).tolist() for row, calls in called]


def assert_same_calls(archive, naive: Naive, rows=None, samples=None, **selection) -> None:
    """Every way to ask for calls agrees with the naive reader. `selection`, if given, is to select `rows`."""
    asked = (selection or {"rows": rows}) | {"samples": samples}
    rows, samples = (
        np.arange(n)[slice(None) if k is None else k] for n, k in zip(naive.shape, (rows, samples), strict=True)
    )
    grid = np.ix_(rows, samples)
    np.testing.assert_array_equal(archive.calls(**asked), naive.calls[grid])
    np.testing.assert_array_equal(archive.phased(**asked), naive.phased[grid])
    np.testing.assert_array_equal(archive.dosages(**asked), naive.dosages[grid])
    np.testing.assert_array_equal(archive.sparse(**asked).toarray(), naive.dosages[grid])
    assert archive.allele_counts(**asked).tolist() == naive.allele_counts(rows, samples)


def packed(path: Path, content: str | bytes | None = None, **options) -> Path:
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(condensin.pack(path, force=True, **options).path)


def assert_round_trip(folder: Path, files: dict, **options) -> Path:
    """Pack the first of these files, and see that all come back. Returns the archive."""
    for name, content in files.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    first, back = folder / next(iter(files)), folder / "back"
    archive = packed(first, **options)
    back.mkdir(exist_ok=True)
    with contextlib.chdir(back):
        condensin.unpack(archive, force=True)
    for name in files:
        assert (back / name).read_bytes() == (folder / name).read_bytes()
    condensin.verify(archive, against=first)
    return archive


@contextlib.contextmanager
def small_blocks():
    """Cut even a small file into many chunks, batches, blocks, runs and stripes."""
    sizes = {
        "interchange.vcf.vcf_input.CHUNK_BYTES": 1 << 15,
        "genotypes.formats.bed.MOST_MARKERS": 70,
        "genotypes.formats.bed.STRIPE_BYTES": 1 << 12,
        "genotypes.formats.ped.STRIPE_BYTES": 1 << 12,
        "genotypes.encoder.BATCH_TEXT": 1 << 16,
        "genotypes.encoder.BATCH_ROWS": 200,
        "genotypes.encoder.BLOCK_TEXT": dict.fromkeys(("fast", "default", "max"), 1 << 12),
        "genotypes.calls.PHASED_ROWS": {"fast": 32, "default": 128, "max": 128},
        "genotypes.calls.UNPHASED_ROWS": {"fast": 32, "default": 100, "max": 100},
        "genotypes.calls.TILE_BESIDE_FIELDS": 128,
        "genotypes.cells.encoder.FIELD_TILE": 64,
        "genotypes.cells.reader.PIECE_CELLS": 1 << 12,
        "genotypes.cells.reader.HELD_CALLS": 1 << 12,
        "genotypes.scanner.RUN_WORK": 1 << 14,
        "genotypes.call_runs.RUN_CALLS": 1 << 14,
        "core.transposing.STRIPE_BYTES": 1 << 12,
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, size in sizes.items():
            patch.setattr(f"condensin.{name}", size)
        yield


def run_plink(program: str, folder: Path, arguments: str) -> None:
    if not shutil.which(program):
        pytest.skip(f"{program} isn't installed")
    command = [program, *arguments.split(), "--memory", "640", "--threads", "1"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
