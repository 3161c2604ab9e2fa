"""Build the corpus in DIR, run condensin and its peers side by side, and rewrite docs/benchmarks.md."""

import argparse
import importlib
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks import machine, page
from benchmarks.bench import Bench
from benchmarks.results import Report, load_results
from benchmarks.suites import NAMES

HERE = Path(__file__).resolve().parent


def suite_names(text: str) -> list[str]:
    names = [name for name in text.split(",") if name]
    if unknown := [name for name in names if name not in NAMES]:
        raise argparse.ArgumentTypeError(f"there is no suite {unknown[0]!r}; choose from {', '.join(NAMES)}")
    return names


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("corpus", metavar="DIR", type=Path, help="holds the corpus, the results and the scratch files (about 8 GB)")
    add("--public", metavar="DIR", type=Path, help="the public test data, whose real/ files join the corpus")
    add(
        "--only",
        metavar="SUITE,...",
        type=suite_names,
        default=NAMES,
        help=f"run these, in this order, from {', '.join(NAMES)}; '' only rewrites the page",
    )
    add("--minutes", type=float, default=math.inf, help="start no measurement after this long")
    add("--keep", action="store_true", help="leave DIR/scratch, so that the next run reuses its files and timings")
    add("--docs", metavar="DIR", type=Path, default=HERE.parent / "docs", help="where the page and its plots go")
    arguments = parser.parse_args()
    if arguments.public and not arguments.public.is_dir():
        parser.error(f"{arguments.public} is not a folder")
    return arguments


def link_public_files(public: Path, corpus: Path) -> None:
    for file in (public / "real" if (public / "real").is_dir() else public).iterdir():
        if file.is_file() and not (corpus / file.name).exists():
            (corpus / file.name).unlink(missing_ok=True)  # a link whose target has moved
            (corpus / file.name).symlink_to(file.resolve())


def run_suite(name: str, bench: Bench, report: Report) -> None:
    started = time.monotonic()
    with report.guard(name):
        suite = importlib.import_module(f"benchmarks.suites.{name}")
        report.title = suite.TITLE
        suite.run(bench, report)
    print(f"{name} took {time.monotonic() - started:.0f} s", flush=True)


def main() -> None:
    arguments = parse_arguments()
    corpus = arguments.corpus.resolve()
    if arguments.only and subprocess.run(["bash", HERE / "corpus" / "build", corpus]).returncode:
        sys.exit(f"the corpus could not be built in {corpus}")
    if arguments.public:
        link_public_files(arguments.public, corpus)
    bench = Bench(corpus, deadline=time.monotonic() + 60 * arguments.minutes)
    # Without this, some releases of htslib look for a CRAM's reference on the network.
    os.environ["REF_PATH"] = os.environ["REF_CACHE"] = str(bench.scratch / "no-references")
    setting, results = machine.describe(), corpus / "results"
    try:
        for name in arguments.only:
            if bench.out_of_time():
                print(f"{name} was skipped: out of time")
            else:
                run_suite(name, bench, Report(results / f"{name}.json", setting))
    finally:
        print(f"wrote {page.write(load_results(results, NAMES), arguments.docs)}")
        if not arguments.keep:
            shutil.rmtree(bench.scratch)


if __name__ == "__main__":
    main()
