"""Reads phased genotypes as VCF, and writes what joint calling of 30x reads would make of them: AD, DP, GQ and PL."""

import sys
from typing import Any

import numpy as np

INFO_KEYS = {
    "AC": ("A", "Integer", "Allele count"),
    "AF": ("A", "Float", "Allele frequency"),
    "AN": (1, "Integer", "Called alleles"),
    "DP": (1, "Integer", "Total depth"),
    "MQ": (1, "Float", "Mapping quality"),
    "QD": (1, "Float", "Quality by depth"),
}
FORMAT_KEYS = {
    "GT": (1, "String", "Genotype"),
    "AD": ("R", "Integer", "Depth of each allele"),
    "DP": (1, "Integer", "Depth"),
    "GQ": (1, "Integer", "Genotype quality"),
    "PL": ("G", "Integer", "Phred-scaled likelihoods"),
}
ALT_SHARES = np.array([0.002, 0.48, 1 - 0.002])
"""Of the reads, by the true number of copies."""
SPELLINGS = ("0/0", "0/1", "1/1", "./.")
UNCALLED = 3
POOR_SITES = 0.03
POOR_DEPTH = 0.15


def meta_lines() -> list[str]:
    lines = [
        "##fileformat=VCFv4.2",
        "##contig=<ID=1,length=10000000>",
        '##FILTER=<ID=LowQual,Description="Low quality">',
    ]
    for kind, keys in (("INFO", INFO_KEYS), ("FORMAT", FORMAT_KEYS)):
        for key, (number, type, description) in keys.items():
            lines.append(f'##{kind}=<ID={key},Number={number},Type={type},Description="{description}">')
    return lines


def call_site(rng: Any, copies: Any, mean_depths: Any) -> list[str]:
    """The columns from QUAL on."""
    expected = mean_depths * rng.gamma(12, 1 / 12)
    depths = rng.poisson(expected * POOR_DEPTH if rng.random() < POOR_SITES else expected)
    alts = rng.binomial(depths, ALT_SHARES[copies])
    refs = depths - alts
    per_read = rng.normal(35, 3, len(depths))
    costs = np.column_stack([alts * per_read, depths * 3.01, refs * per_read])
    costs = np.rint(costs - costs.min(axis=1, keepdims=True)).astype(int)
    calls = np.where(depths == 0, UNCALLED, costs.argmin(axis=1))
    margins = np.partition(costs, 1)[:, 1].clip(max=99)

    made = calls[calls != UNCALLED]
    alleles = max(1, 2 * len(made))
    evidence = costs[:, 0].sum()
    info = {
        "AC": made.sum(),
        "AF": f"{made.sum() / alleles:.3e}",
        "AN": alleles,
        "DP": depths.sum(),
        "MQ": f"{min(60, rng.normal(61, 2)):.2f}",
        "QD": f"{evidence / max(1, depths[np.isin(calls, (1, 2))].sum()):.2f}",
    }
    site = [f"{evidence + rng.random():.2f}", "PASS" if evidence > 100 else "LowQual"]
    site += [";".join(f"{key}={value}" for key, value in info.items()), ":".join(FORMAT_KEYS)]
    table = np.column_stack([calls, refs, alts, depths, margins, costs]).tolist()
    return site + [f"{SPELLINGS[gt]}:{ref},{alt}:{dp}:{gq}:{a},{b},{c}" for gt, ref, alt, dp, gq, a, b, c in table]


def main() -> None:
    rng = np.random.default_rng(7)
    column_line = next(line for line in sys.stdin if line.startswith("#CHROM"))
    print(*meta_lines(), column_line, sep="\n", end="")
    mean_depths = rng.gamma(60, 0.5, len(column_line.split("\t")[9:]))
    for line in sys.stdin:
        columns = line.split("\t", 9)
        haplotypes = np.frombuffer(columns[9].encode(), np.uint8)[::2].reshape(-1, 2)
        print("\t".join(columns[:5] + call_site(rng, (haplotypes != ord("0")).sum(axis=1), mean_depths)))


if __name__ == "__main__":
    main()
