"""The command `python -m spec.reader`."""

import argparse
import sys
from pathlib import Path

from . import Error, unpack


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m spec.reader", description="Rebuild the files of an archive.")
    parser.add_argument("archive", metavar="ARCHIVE")
    parser.add_argument("-r", "--reference", metavar="FASTA", action="append", default=[], help="may repeat")
    parser.add_argument("-o", "--output", metavar="OUT", action="append", required=True, help="one for each file")
    parser.add_argument("--rows", metavar="N", type=int, help="give only the first N rows")
    options = parser.parse_args()
    if options.rows is not None and options.rows < 0:
        parser.error("--rows must not be negative")
    try:
        files = unpack(options.archive, options.reference, options.rows)
        if len(files) != len(options.output):
            parser.error(f"the archive gives back {len(files)} file(s); give one -o for each")
        for name, content in zip(options.output, files, strict=True):
            Path(name).write_bytes(content)
    except Error as fault:
        sys.exit(f"{options.archive}: {type(fault).__name__}: {fault}")
    except OSError as fault:
        sys.exit(str(fault))


if __name__ == "__main__":
    main()
