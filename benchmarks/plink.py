"""PGEN, `.bed` and indexed VCF as peers, through plink2, pgenlib, bed-reader and cyvcf2."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import samples
from benchmarks.bench import Bench, once
from benchmarks.jobs import ARRAY, COHORT
from benchmarks.measuring import THREADS, best, command, median

SLAB = 30_000
"""Variants in a large load."""
FEW = 100
"""Variants in a small one."""
LOADS = 6
REGIONS = 12
MANY_REGIONS = 1000


@once
def pgen(bench: Bench, name: str) -> dict[str, Any]:
    """A cohort as PGEN: its `stem` and `bytes`, and the `seconds` to write it."""
    stem, path = bench.scratch_path(("pgen", name), ""), bench.path(name)
    source = ["--bfile", path.removesuffix(".bed")] if name.endswith(".bed") else ["--vcf", path]
    time = best(lambda: command("plink2", *source, "--make-pgen", "vzs", "--threads", THREADS, "--out", stem))
    size = sum(os.path.getsize(f"{stem}.{suffix}") for suffix in ("pgen", "pvar.zst", "psam"))
    return {"stem": stem, "bytes": size, "seconds": time}


def _reader(bench: Bench, name: str) -> Any:
    import pgenlib

    stem = pgen(bench, name)["stem"]
    return pgenlib.PgenReader(f"{stem}.pgen".encode(), pvar=pgenlib.PvarReader(f"{stem}.pvar.zst".encode()))


def pgen_range_seconds(bench: Bench, name: str, variants: int, count: int) -> float:
    with _reader(bench, name) as reader:
        spans = samples.spread(count, reader.get_variant_ct(), variants)
        out = np.empty((spans[0][1] - spans[0][0], reader.get_raw_sample_ct()), np.int8)
        return median(lambda span: reader.read_range(*span, out), spans)


def pgen_subject_seconds(bench: Bench, name: str) -> float:
    with _reader(bench, name) as reader:
        out = np.empty((reader.get_variant_ct(), 1), np.int8)

        def load(span: tuple[int, int]) -> None:
            reader.change_sample_subset(np.array(span[:1], np.uint32))
            reader.read_range(0, len(out), out)

        return median(load, samples.spread(LOADS, reader.get_raw_sample_ct()))


@once
def bed_seconds(bench: Bench) -> float:
    from bed_reader import open_bed

    with open_bed(Path(bench.path(ARRAY.name)), num_threads=THREADS) as bed:
        spans = samples.spread(LOADS, bed.sid_count, SLAB)
        return median(lambda span: bed.read(np.s_[:, span[0] : span[1]], dtype="int8"), spans)


@once
def vcf_seconds(bench: Bench, regions: list[str]) -> float:
    import cyvcf2

    vcf = cyvcf2.VCF(bench.path(COHORT.name), gts012=True, threads=THREADS)
    try:
        return median(lambda region: np.array([record.gt_types.astype(np.int8) for record in vcf(region)]), regions)
    finally:
        vcf.close()
