"""VCF files with FORMAT fields, and what `array` should give for them."""

import numpy as np

from genotypes.cohorts import META, Naive, vcf

JOINT_META = f"""{META}\
##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">
##FORMAT=<ID=PL,Number=G,Type=Integer,Description="">
##FORMAT=<ID=GP,Number=G,Type=Float,Description="">
"""
ODD_RECORDS = (
    "1 1 . A C . . . GT:DP:AD 0/1:007:1,+2 1/1:-0:.,3 ./.:.:.",
    "1 2 . A C . . . DP:GT 5:0/1 6 7:1|1",
    "1 3 . A C . . . GT:DP:DP 0/0:1:2 0/1:3 1:4:5",
    "1 4 . A C . . . GT:DP /0|1:1073741824 01/1:-1073741823 0/1:2147483647",
    "1 5 . A C . . . GT 0/1 0/0 1/1",
    "1 6 . A C . . . GT:DS:FT 0/1:1e-3:a,b 0/0:0.50: 1/1:-0.0:q;r",
    "1 7 . A C . . . GT:DS 0/1:nan 0/0:.5 1/1:1.",
    f"1 8 . A C . . . GT:PL 0/1:{','.join(map(str, range(40)))} 0/0:, 1/1:3,,4",
    "1 9 . A C . . . . . . .",
    "1 10 . A C . . . DP 1 2 3",
    "1 11 . A C . . . GT:AD 0/1:1,2 0/0: 1/1",
)
ODD = vcf(*ODD_RECORDS, samples="a b c", meta=JOINT_META)


def joint(rows: int, samples: int, seed: int = 0) -> str:
    """Depths, likelihoods and dosages that follow from one another, as a caller's do. A few cells lack them."""
    random = np.random.default_rng(seed)
    means = random.gamma(8, 4, samples)
    records = []
    for row in range(rows):
        copies = random.binomial(2, random.choice([0, 0.01, 0.3]), samples)
        depths = random.poisson(means * random.choice([0.2, 1, 1, 1.5, 40 if row % 50 == 49 else 1]))
        cells = []
        for copy, depth in zip(copies.tolist(), depths.tolist(), strict=True):
            others = int(random.binomial(depth, (0.002, 0.5, 0.998)[copy]))
            likelihoods = np.array([35 * others, 3 * depth, 35 * (depth - others)])
            likelihoods -= likelihoods.min()
            dosage = abs(copy - (int(random.integers(40)) / 1000 if copies.any() else 0))
            values = [("0/0", "0/1", "1/1")[copy], f"{depth - others},{others}", depth, min(99, sorted(likelihoods)[1])]
            values += [",".join(map(str, likelihoods)), f"{dosage:.4g}"]
            cells.append(random.choice(["./.", "./.:.:0"]) if random.random() < 0.01 else ":".join(map(str, values)))
        records.append(f"1 {10 * row + 1} v{row} A C 9 PASS DP={depths.sum()} GT:AD:DP:GQ:PL:DS {' '.join(cells)}")
    return vcf(*records, samples=" ".join(f"s{k}" for k in range(samples)), meta=JOINT_META)


def expected_array(naive: Naive, key: str, is_list: bool, dtype) -> np.ndarray:
    missing, padding = (np.nan, np.nan) if np.dtype(dtype).kind == "f" else (-1, -2)
    lists = [
        [missing if item in ".," else float(item) for item in (text or ".").split(",")] for text in naive.field(key)
    ]
    size = max(map(len, lists))
    array = np.array([own + [padding] * (size - len(own)) for own in lists]).reshape(*naive.shape, size)
    array[[key not in record[8].split(":") for record in naive.records]] = missing
    return (array if is_list else array[..., 0]).astype(dtype)
