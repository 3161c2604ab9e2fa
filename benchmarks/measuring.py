"""Clocks and counters. The counters come from Linux's /proc."""

import multiprocessing
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
THREADS = 2
LONG_JOB = 4.0
"""Seconds. A job is run again until it has used this much in all."""
MOST_RUNS = 5
SPAWN = multiprocessing.get_context("spawn")


def seconds(work: Callable[..., object], *arguments: Any) -> float:
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def best(work: Callable[[], object]) -> float:
    """The time of a long job's only run, or of a short job's best."""
    times = [seconds(work)]
    while len(times) < MOST_RUNS and sum(times) < LONG_JOB:
        times.append(seconds(work))
    return min(times)


def median(query: Callable[[T], object], places: Sequence[T]) -> float:
    """The median time of a query at each place but the first, which warms the code and the index."""
    query(places[0])
    return statistics.median(seconds(query, place) for place in places[1:])


def _counter(file: str, name: str) -> int:
    return int(re.findall(rf"^{name}:\s*(\d+)", Path("/proc/self", file).read_text(), re.MULTILINE)[0])


def bytes_read(work: Callable[..., object], *arguments: Any) -> int:
    """What the job asks of the kernel in `read` calls, whether or not the page cache has it."""
    before = _counter("io", "rchar")
    work(*arguments)
    return _counter("io", "rchar") - before


def peak_memory() -> int:
    """Of this process. getrusage would count the parent too: its peak survives fork and exec."""
    return 1024 * _counter("status", "VmHWM")


def _with_peak(work: Callable[..., T], arguments: Sequence[Any]) -> tuple[T, int]:
    return work(*arguments), peak_memory()


def in_child(work: Callable[..., T], *arguments: Any) -> tuple[T, int]:
    """Run a job in a new process. Returns its result, and that process's peak resident bytes."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(_with_peak, work, arguments).result()


def command(*words: object, **options: Any) -> None:
    """Run a program, and raise with its last words if it fails."""
    options.setdefault("stdout", subprocess.DEVNULL)
    done = subprocess.run([str(word) for word in words], stderr=subprocess.PIPE, **options)
    if done.returncode:
        raise RuntimeError(f"{words[0]} ended with status {done.returncode}: {done.stderr[-500:].decode().strip()}")


def exhaust(items: Iterable[object]) -> None:
    for _ in items:
        pass
