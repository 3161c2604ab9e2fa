"""Seeded files with values spelt as other programs spell them: a query agrees with a peer, or `pack` says why not."""

import random

import numpy as np
import pysam
import pytest

import condensin
from genotypes.cell_samples import JOINT_META
from genotypes.cohorts import run_plink, vcf

CALLS = ["0/1", "1|0", "./1", ".", "1", "0/0/1", "|0|1", "00/01", "+1/0", "0-1", "A/C"]
INTEGERS = ["7", "007", "+7", "-7", ".", "7.0", "7.5", "2e+05", "7,8", "NA", "0x10", "-0", "1073741825"]
FLOATS = ["0.5", ".5", "5.", "5e-1", "5E+2", "-0.0", "+1.25", "inf", "-Infinity", "0,5", "NA", "1d3", "."]
POSITIONS = ["{}", "{}", "0{}", "+{}"]
GENOTYPES = ["A A", "A C", "C A", "C C", "0 0", "A\tC", "C   C"]


def mutated(rng, usual, odd):
    return rng.choice(odd) if rng.random() < 0.06 else usual


def mutated_vcf(rng):
    records = []
    for row in range(4):
        keys = ["GT", "DP", "DS"] if rng.random() < 0.8 else ["DP", "DS"]
        values = {"GT": ("0/1", CALLS), "DP": (str(row), INTEGERS), "DS": ("1.5", FLOATS)}
        cells = [":".join(mutated(rng, *values[key]) for key in keys[: rng.choice([1, 3, 3, 3])]) for _ in "ab"]
        info = f"DP={mutated(rng, '3', INTEGERS)};AF={mutated(rng, '0.1', FLOATS)}"
        site = f"1 {rng.choice(POSITIONS).format(row + 1)} . A C {mutated(rng, '9', FLOATS)} . {info}"
        records.append(f"{site} {':'.join(keys)} {' '.join(cells)}")
    return vcf(*records, meta=JOINT_META)


def as_floats(values):
    """To the precision of BCF, with None for what is missing."""
    flat = [item for value in values for item in (value if isinstance(value, tuple | list) else [value])]
    return [None if item is None else float(np.float32(item)) for item in flat]


def peer_columns(path):
    with pysam.VariantFile(path) as file:
        records = list(file)
        cells = [cell for record in records for cell in record.samples.values()]
        return {
            "POS": [record.pos for record in records],
            "QUAL": as_floats(record.qual for record in records),
            "INFO/DP": as_floats(record.info.get("DP") for record in records),
            "INFO/AF": as_floats(record.info.get("AF") for record in records),
            "FORMAT/GT": [[-1 if own is None else own for own in cell.get("GT") or [None]] for cell in cells],
            "FORMAT/DP": as_floats(cell.get("DP") for cell in cells),
            "FORMAT/DS": as_floats(cell.get("DS") for cell in cells),
        }


def our_columns(path):
    with condensin.open(path) as archive:
        table = archive.variants(fields=["position", "quality", "INFO/DP", "INFO/AF"])
        calls = archive.calls()
        columns = {name: archive.field(name) for name in ("FORMAT/DP", "FORMAT/DS")}
    columns = {name: own if isinstance(own, condensin.Ragged) else own.ravel() for name, own in columns.items()}
    columns |= {"QUAL": table["quality"], "INFO/DP": table["INFO/DP"], "INFO/AF": table["INFO/AF"]}
    return {name: as_floats(column.tolist()) for name, column in columns.items()} | {
        "POS": table["position"].tolist(),
        "FORMAT/GT": [[own for own in call if own != -2] for call in calls.reshape(-1, calls.shape[2]).tolist()],
    }


def test_vcf_values_agree_with_htslib(tmp_path):
    compared = 0
    for seed in range(150):
        text = mutated_vcf(random.Random(seed))
        (tmp_path / "a.vcf").write_text(text)
        report = condensin.pack(tmp_path / "a.vcf", force=True, profile="fast")
        condensin.verify(report.path, against=tmp_path / "a.vcf")
        ours = our_columns(report.path)
        try:
            theirs = peer_columns(tmp_path / "a.vcf")
        except (OSError, ValueError):
            continue
        for name in ours:
            # htslib reads an integer only up to its exponent
            if not any(name in note for note in report.notes) and not (name == "INFO/DP" and "2e+05" in text):
                assert ours[name] == theirs[name], (seed, name)
                compared += 1
    assert compared > 400


@pytest.mark.parametrize("seed", range(12))
def test_ped_calls_agree_with_plink(tmp_path, seed):
    rng = random.Random(seed)
    ending = rng.choice(["\n", "\r\n"])
    is_compound = rng.random() < 0.3
    lines = []
    for subject in range(6):
        calls = ["".join(call.split()) if is_compound else call for call in rng.choices(GENOTYPES, k=4)]
        lines.append(rng.choice([" ", "\t"]).join([f"f{subject} s{subject} 0 0 {rng.choice('012')} -9", *calls]))
    (tmp_path / "a.ped").write_bytes((ending.join(lines) + ending).encode())
    (tmp_path / "a.map").write_text("".join(f"1 m{k} {rng.choice(['0', '0.5'])} {k + 1}\n" for k in range(4)))
    run_plink("plink2", tmp_path, "--pedmap a --export vcf --out theirs")
    with pysam.VariantFile(tmp_path / "theirs.vcf") as file:
        theirs = [[sorted(own or "." for own in cell.alleles) for cell in record.samples.values()] for record in file]
    with condensin.open(condensin.pack(tmp_path / "a.ped").path) as archive:
        table = archive.variants(fields=["ref", "alt"])
        alleles = [[ref, alt, "."] for ref, alt in zip(table["ref"], table["alt"], strict=True)]
        ours = [
            [sorted(own[k] for k in call) for call in row] for own, row in zip(alleles, archive.calls(), strict=True)
        ]
    assert ours == theirs
