"""Pack a file of alignments, query the archive, check the round trip, and print the sizes.

Run it as `python examples/demo.py [FILE]`. With no file, it simulates a small sequencing run.
"""

import sys
import tempfile
from pathlib import Path

from simulate import random_genome, write_alignments

import condensin


def query(alignments: condensin.Alignments) -> None:
    """Show the kilobase that starts at the first mapped read."""
    first = next(alignments.fetch(exclude_flags=4), None)
    if first is None:
        print("No read is mapped, so there is no region to query.")
        return
    region = first.reference_name, first.reference_start, first.reference_start + 1000
    table = alignments.columns(*region, fields=["name", "start", "cigar"])
    print(f"\n{region[0]}:{region[1] + 1:,}-{region[2]:,} has {alignments.count(*region):,} reads")
    for row in range(min(3, len(table["start"]))):
        print(f"  {table['name'][row]}  {table['start'][row] + 1}  {table['cigar'][row]!s:.40}")
    print(f"  greatest depth: {alignments.coverage(*region).max(initial=0)}")


def main(folder: Path) -> None:
    source = (
        Path(sys.argv[1]).expanduser()
        if len(sys.argv) > 1
        else write_alignments(folder / "simulated.bam", random_genome())
    )
    archive = folder / "demo.cnd"
    print(f"Packing {source.name}. The first run compiles for this machine, which takes a minute or so.", flush=True)
    report = condensin.pack(source, archive)
    with condensin.open(archive) as opened:
        if opened.kind == "alignments":
            query(opened)

    rows = condensin.verify(archive, against=source)
    print(f"\nAll {rows:,} rows come back exactly.\n")
    for name, column in condensin.info(archive)["columns"].items():
        if column["bytes"] >= report.bytes / 100:
            print(f"  {name:<22}{column['bytes']:>14,}")
    print(f"{'archive':<24}{report.bytes:>14,} bytes ({report.bytes / report.input_bytes:.0%} of the original)")
    print(f"{'original':<24}{report.input_bytes:>14,} bytes")


if __name__ == "__main__":
    try:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
    except condensin.Error as error:
        sys.exit(f"error: {error}")
