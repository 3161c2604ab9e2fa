"""Counts the confidently mapped reads of each cell barcode, in DuckDB. Bases and qualities are never decoded.

python barcode_counts.py cells.cnd
"""

import sys

import duckdb

import condensin

NOT_COUNTED = 0xF04
"""Unmapped, secondary, failed, duplicate and supplementary records."""

with condensin.open(sys.argv[1]) as alignments:
    reads = alignments.to_arrow(fields=["CB"], min_mapq=30, exclude_flags=NOT_COUNTED)
    counts = duckdb.sql("SELECT CB, count(*) AS n FROM reads WHERE CB IS NOT NULL GROUP BY CB ORDER BY n DESC, CB")
    for barcode, count in counts.fetchall():
        print(barcode, count, sep="\t")
