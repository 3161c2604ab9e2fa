"""What the tests of `serve` and `mount` share."""

import os
import random
import shutil
import subprocess

import pytest

CAN_MOUNT = bool(shutil.which("fusermount3")) and os.access("/dev/fuse", os.R_OK | os.W_OK)


def write_cohort(path, rows=3000, contigs=("1", "2", "3"), first=1):
    """Sorted, with depths, long deletions and a few missing calls."""
    rng = random.Random(0)
    lines = ["##fileformat=VCFv4.2", *(f"##contig=<ID={name}>" for name in contigs)]
    lines += [
        '##FORMAT=<ID=GT,Number=1,Type=String,Description="">',
        '##FORMAT=<ID=DP,Number=1,Type=Integer,Description="">',
    ]
    lines.append("\t".join(["#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT", *(f"s{k}" for k in range(21))]))
    for contig in contigs:
        for row in range(rows // len(contigs)):
            calls = rng.choice([["0|0", "0|1", "1|0", "1|1"], ["0/0", "0/1", "1/1", "./."]])
            cells = (f"{rng.choice(calls)}:{rng.randrange(40)}" for _ in range(21))
            site = [
                contig,
                str(first + 97 * row),
                f"v{contig}_{row}",
                "A" * (1 + 900 * (row % 211 == 0)),
                "C",
                "9",
                "PASS",
                ".",
            ]
            lines.append("\t".join([*site, "GT:DP", *cells]))
    path.write_text("\n".join(lines) + "\n")
    return path


def output_of(tool, *arguments, cwd):
    """htslib keeps a fetched index in the current folder."""
    if not shutil.which(tool):
        pytest.skip(f"{tool} isn't installed")
    environment = os.environ | {"no_proxy": "127.0.0.1"}
    done = subprocess.run([tool, *map(str, arguments)], cwd=cwd, env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout
