"""Runs seeded trials on the frozen vectors, in child processes under a cap on memory and time.

Trial N depends on N alone, so `--first N --forged 1` repeats one. Set NUMBA_BOUNDSCHECK=1 to have an access past the
end of an array reported, though it may do no visible harm.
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
from fuzzing.trials import TRIALS, exercise
from vectors import VECTORS

MEMORY, SECONDS = 2 << 30, 30
FORK = multiprocessing.get_context("fork")


def _run(sort: str, numbers: range, folder: Path, results) -> None:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY, MEMORY))
    for number in numbers:
        signal.alarm(SECONDS)
        try:
            outcome = TRIALS[sort](random.Random(f"{sort} {number}"), VECTORS[number % len(VECTORS)], folder)
        except MemoryError:  # a forged size may lie within the format's limits, and past this process's cap
            outcome = "out of memory" if sort == "forged" else f"FAILED\n{traceback.format_exc(-4)}"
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


def _compile(with_packing: bool) -> None:
    """Load the kernels once, outside any trial's time."""
    if with_packing:
        condensin.warmup(threads=1)
    with tempfile.TemporaryDirectory() as folder:
        for vector in VECTORS:
            assert exercise(vector.archive, vector, Path(folder)) == "read", vector.name


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m fuzzing", description=__doc__)
    for sort in TRIALS:
        parser.add_argument(f"--{sort}", type=int, default=0, metavar="COUNT")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--processes", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", condensin.CondensinWarning)
    pysam.set_verbosity(0)
    _compile(arguments.mangled > 0)
    processes, failures = arguments.processes, 0
    for sort in TRIALS:
        if numbers := range(arguments.first, arguments.first + getattr(arguments, sort)):
            with FORK.Pool(processes) as pool:
                shares = pool.starmap(_share, [(sort, numbers[k::processes]) for k in range(processes)])
            outcomes = sum(shares, Counter())
            print(f"{sort}: {', '.join(f'{count:,} {name}' for name, count in outcomes.most_common())}", flush=True)
            failures += outcomes["FAILED"]
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
