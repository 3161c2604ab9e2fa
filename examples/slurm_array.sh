#!/bin/bash
# Allele counts of a cohort, with one share of the variants for each task of a Slurm array.
#
#     condensin warmup
#     sbatch slurm_array.sh cohort.cnd
#     cat counts.*.tsv > counts.tsv     # once every task has ended
#
# The array must count from 0 without gaps. To repeat a failed task: PARTS=500 sbatch --array=17 ...
#SBATCH --array=0-499
#SBATCH --cpus-per-task=1
#SBATCH --mem=2G
set -euo pipefail

output=$(printf 'counts.%05d.tsv' "$SLURM_ARRAY_TASK_ID")
python - "$1" "$SLURM_ARRAY_TASK_ID" "${PARTS:-$SLURM_ARRAY_TASK_COUNT}" > "$output.partial" <<'PYTHON'
import sys

import condensin

STEP = 2000
share = condensin.open(sys.argv[1]).partition(int(sys.argv[2]), int(sys.argv[3]))
for first in range(0, len(share), STEP):
    rows = slice(first, first + STEP)
    sites, counts = share.variants(rows=rows, fields=["contig", "position"]), share.allele_counts(rows=rows)
    for contig, position, alleles in zip(sites["contig"].tolist(), sites["position"], counts.tolist()):
        print(contig, position, ",".join(map(str, alleles)), sep="\t")
PYTHON
mv "$output.partial" "$output"
