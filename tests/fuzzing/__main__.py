"""Runs seeded trials on the frozen vectors, in child processes under a cap on memory and time.

Trial N depends on N alone, so `--first N --count 1` repeats one. Set NUMBA_BOUNDSCHECK=1 to have an access past the end
of an array reported, though it may do no visible harm.
"""

import argparse
import multiprocessing
import os
import random
import resource
import signal
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from pathlib import Path

import pysam

import condensin
from condensin.format.reader import Untrusted
from fuzzing.trials import TRIALS, exercise
from vectors import VECTORS

MEMORY, SECONDS = 2 << 30, 30
KERNEL_OVERRUNS = ("index is out of bounds", "access out of bounds")
FORK = multiprocessing.get_context("fork")


def _expose_overruns() -> None:
    """The package reports any IndexError as damage, but a kernel's would be a stray access without the checks."""
    convert = Untrusted.__exit__

    def leave(self, kind, error, trace):
        assert not (isinstance(error, IndexError) and str(error) in KERNEL_OVERRUNS), "a kernel left its array"
        convert(self, kind, error, trace)

    Untrusted.__exit__ = leave


def _run(sort: str, numbers: range, folder: Path, results) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    for number in numbers:
        signal.alarm(SECONDS)
        try:
            outcome = TRIALS[sort](random.Random(f"{sort} {number}"), VECTORS[number % len(VECTORS)], folder)
        except Exception:
            outcome = f"FAILED\n{traceback.format_exc(-4)}"
        results.send(outcome)


def _share(sort: str, numbers: range) -> Counter:
    """Run some trials, and start a new process whenever one dies."""
    outcomes: Counter = Counter()
    with tempfile.TemporaryDirectory() as folder:
        while numbers:
            ours, theirs = FORK.Pipe(duplex=False)
            if not (child := os.fork()):
                _run(sort, numbers, Path(folder), theirs)
                os._exit(0)
            theirs.close()
            is_alive = True
            while numbers and is_alive:
                try:
                    outcome = ours.recv()
                except EOFError:
                    is_alive, status = False, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
                    outcome = "FAILED\nit hung" if status == -signal.SIGALRM else f"FAILED\nit crashed ({status})"
                if outcome.startswith("FAILED"):
                    print(f"{sort} {numbers[0]} ({VECTORS[numbers[0] % len(VECTORS)].name}): {outcome}", flush=True)
                outcomes[outcome.partition("\n")[0]] += 1
                numbers = numbers[1:]
    return outcomes


def _compile(sort: str) -> None:
    """Load the kernels once, outside any trial's time."""
    if sort == "mangled":
        condensin.warmup()
    with tempfile.TemporaryDirectory() as folder:
        for vector in VECTORS:
            assert exercise(vector.archive, vector, Path(folder)) == "read", vector.name


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzzing", description=__doc__)
    parser.add_argument("sort", choices=TRIALS)
    parser.add_argument("--count", type=int, required=True)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int, default=1)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", condensin.CondensinWarning)
    pysam.set_verbosity(0)
    _expose_overruns()
    _compile(arguments.sort)
    numbers, processes = range(arguments.first, arguments.first + arguments.count), arguments.processes
    with FORK.Pool(processes) as pool:
        outcomes = sum(
            pool.starmap(_share, [(arguments.sort, numbers[k::processes]) for k in range(processes)]), Counter()
        )
    print(f"{arguments.sort}: {', '.join(f'{count:,} {outcome}' for outcome, count in outcomes.most_common())}")
    sys.exit(bool(outcomes["FAILED"]))


if __name__ == "__main__":
    main()
