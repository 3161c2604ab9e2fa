"""`warmup`: compile every kernel, by packing, querying and unpacking small generated files of every format."""

import importlib.util
import os
import random
import subprocess
import sys
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from condensin.api.kinds import KINDS
from condensin.api.opening import open
from condensin.api.packing import pack
from condensin.api.unpacking import unpack, view
from condensin.api.verifying import verify
from condensin.core.cores import thread_count
from condensin.core.errors import Error
from condensin.core.output import temporary_folder
from condensin.core.pipeline import ordered_map
from condensin.interchange.vcf.vcf_making import Cells, record_text
from condensin.kind.options import Progress

if TYPE_CHECKING:
    from condensin.genotypes.handle import Genotypes

ROWS = 600
LENGTH = 100
SAMPLES = 40
OLD_ARCHIVE = Path(__file__).with_name("format_1_0.cnd")
"""One variant with a DP, as release 1.0 packed it. Its FORMAT fields have kernels of their own."""


def _write_examples(folder: Path) -> None:
    rng = random.Random(0)
    genome = "".join(rng.choices("ACGT", k=3000))
    (folder / "genome.fa").write_text(f">one\n{genome}\n")
    sam = [f"@SQ\tSN:one\tLN:{len(genome)}\n"]
    fastq = []
    vcf = [
        "##fileformat=VCFv4.2\n##INFO=<ID=AF,Number=.,Type=Float>\n",
        "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT",
        *(f"\ts{k}" for k in range(SAMPLES)),
    ]
    for row in range(ROWS):
        bases = "".join(base if rng.random() > 0.01 else rng.choice("ACGTN") for base in genome[4 * row :][:LENGTH])
        qualities = "".join("#" if base == "N" else rng.choice("5?FI") for base in bases)
        tags = f"XB:Z:{rng.choice(['AC', 'GT'])}\tXN:i:{rng.randrange(9)}"
        tags += f"\tOQ:Z:{''.join(rng.choices('AB', k=LENGTH))}\tmv:B:c,5{',1,0' * LENGTH}\tMM:Z:N+n{',0' * 20};"
        sam.append(f"r{row}\t0\tone\t{4 * row + 1}\t60\t{LENGTH}M\t*\t0\t0\t{bases}\t{qualities}\t{tags}\n")
        if row % 9 == 0:
            sam.append(sam[-1].replace("\t0\t", "\t256\t", 1))
        fastq.append(f"@r{row // 2}\n{bases}\n+\n{qualities}\n")
        cells = (f"\t{rng.choice(['0|0', '0|1', '1|1', './1'])}:{rng.randrange(30)}:1,{row}:x" for _ in range(SAMPLES))
        vcf += [f"\none\t{row + 1}\tv{row}\tA\tC\t9\tPASS\tDP={row};AF=0.5,1;AC=1,2;AN=2\tGT:DP:AD:FT", *cells]
    sam += [f"u{row}\t4\t*\t0\t0\t*\t*\t0\t0\t{genome[9 * row :][:LENGTH]}\t*\n" for row in range(ROWS // 4)]
    for name, lines in (("a.sam", sam), ("r.fastq", fastq), ("g.vcf", [*vcf, "\n"])):
        (folder / name).write_text("".join(lines))


def _query(archive: Any, has_regions: bool) -> None:
    region = "one:1-500" if has_regions else None
    list(archive.batches(region, rows=[3, 1]))
    archive.find("r1")
    if archive.kind == "alignments":
        archive.columns(region, fields=["XB", "XN"])
        for query in (archive.coverage, archive.base_counts, lambda region: list(archive.fetch(region))):
            query(region)
    elif archive.kind == "reads":
        archive.starting_with("AC")
    else:
        for query in (archive.calls, archive.phased, archive.dosages, archive.allele_counts):
            query(region, samples=[1, 0])
        if importlib.util.find_spec("scipy"):
            archive.sparse(region)
            archive.operator(region, scale=True) @ ([1] * len(archive.samples))
        if "FORMAT/DP" in archive.fields:
            for key in ("DP", "AD", "FT"):
                archive.field(key, region)
            for dtype in ("int8", "int16", "int32", "float32", "float64"):
                archive.array("DP", region, dtype=dtype)
            archive.array("DP", region, dtype="float16")
            archive.variants(region, fields=["INFO/AF"])


def _read_old_archive() -> None:
    with open(OLD_ARCHIVE) as archive:
        cast("Genotypes", archive).array("DP")
    view(OLD_ARCHIVE, output=os.devnull, drop="INFO/DP,FORMAT/DP")


def _steps(folder: Path) -> dict[str, Sequence[Callable[[], object]]]:
    def exercise(name: str, conversions: tuple[str, ...] = (), **options: Any) -> None:
        archive = folder / "example.cnd"
        pack(folder / name, archive, threads=1, force=True, verify=True, **options)
        with open(archive, reference=options.get("reference")) as handle:
            _query(handle, name != "g.linkage" and (handle.kind != "reads" or options.get("bases") == "mapped"))
        if name.endswith((".sam", ".bcf")):
            verify(archive, against=folder / name)
        view(archive, output=os.devnull, rows=slice(9), reference=options.get("reference"))
        for converted in conversions:
            unpack(archive, folder / converted, force=True)

    reference = folder / "genome.fa"
    alignments = [
        partial(exercise, "a.sam", ("a.bam", "a.bowtie")),
        partial(exercise, "a.bam", reference=reference, embed=False, profile="fast", index_names=True, parity=1),
        partial(exercise, "a.bam", profile="max", reorder=True, drop="names,tag:XB", quantize="illumina"),
        partial(exercise, "a.bam", reference=reference, codec=["mismatches=mismatch-quality", "start=placement-lanes"]),
        partial(exercise, "a.bowtie"),
    ]
    reads = [
        partial(exercise, "r.fastq", bases="path", reference=reference, reorder=True),
        partial(exercise, "r.fastq", bases="mapped", reference=reference, reorder=True),
        partial(exercise, "r.fastq", interleaved=True, index_names=True, quantize="step:2"),
        partial(exercise, "r.fastq", bases="context", profile="max"),
    ]
    genotypes: list[Callable[[], object]] = [
        partial(exercise, "g.vcf", ("g.bcf", "g.bed", "p.ped", "g.linkage"), index_names=True, codec="GT=pbwt"),
        *(partial(exercise, name) for name in ("g.bcf", "g.bed", "p.ped", "g.linkage")),
        _read_old_archive,
        partial(record_text, b"", Cells(np.zeros((1, 2), np.int32), np.zeros(1, bool), {})),
    ]
    return {"alignments": alignments, "genotypes": genotypes, "reads": reads}


def compile_kind(kind: str) -> None:
    with temporary_folder(None) as folder, warnings.catch_warnings(action="ignore"):
        _write_examples(Path(folder))
        for step in _steps(Path(folder))[kind]:
            step()


def _compile_in_child(kind: str) -> None:
    """The compiler holds one lock, so only processes can share its work."""
    program = f"import sys; sys.path[:] = {sys.path!r}; import {__name__} as warming; warming.compile_kind({kind!r})"
    child = subprocess.run([sys.executable, "-c", program], stdin=subprocess.DEVNULL, capture_output=True, text=True)
    if child.returncode:
        raise Error(f"the kernels for {kind} don't compile: {child.stderr.strip().rpartition(chr(10))[2]}")


def warmup(*, threads: int | None = None, progress: Progress | None = None) -> None:
    """Compile every kernel into the cache, so that no later command has to. It takes some minutes."""
    workers = thread_count(threads)
    with closing(ordered_map(_compile_in_child if workers > 1 else compile_kind, KINDS, workers)) as finished:
        for done, _ in enumerate(finished, 1):
            if progress:
                progress(done, len(KINDS))
