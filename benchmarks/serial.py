"""Splits the time of a job on one thread into what any number of threads could share, and what they couldn't."""

import contextlib
import cProfile
import pstats
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any
from unittest import mock

from numba.core.dispatcher import Dispatcher

from condensin.core import pipeline
from condensin.reference import assembly

WITHOUT_GIL = ("crc32", "preadv", "Zstd", "pwrite")
"""Library calls that release the GIL, by a piece of their names. numpy often does too, but isn't given credit."""


def kernel_names() -> dict[tuple[str, int], str]:
    """Each kernel's module and name, by the file and line under which a profile lists it."""
    modules = [module for name, module in sys.modules.items() if name.startswith("condensin")]
    found = (value.py_func for module in modules for value in vars(module).values() if isinstance(value, Dispatcher))
    return {
        (kernel.__code__.co_filename, kernel.__code__.co_firstlineno): f"{kernel.__module__}.{kernel.__name__}"
        for kernel in found
    }


def shares(job: Callable[[], object]) -> dict[str, float]:
    """The shares of the time `outside` the workers, in their `turns`, and in their `python` and numpy."""
    profile, spent, take_turn = cProfile.Profile(builtins=True), {"work": 0.0, "turns": 0.0}, pipeline.Job.turn

    running: set[str] = set()

    @contextlib.contextmanager
    def timing(name: str, before: Callable[[], None], after: Callable[[], None]) -> Iterator[None]:
        if name in running or "turns" in running:  # what a step spreads over threads is counted with that step
            yield
            return
        running.add(name)
        started = time.perf_counter()
        before()
        try:
            yield
        finally:
            after()
            running.remove(name)
            spent[name] += time.perf_counter() - started

    def watched_map(work: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            with timing("work", profile.enable, profile.disable):
                result = work(item)
            yield result

    @contextlib.contextmanager
    def watched_turn(self: pipeline.Job, step: object) -> Iterator[None]:
        with timing("turns", profile.disable, profile.enable), take_turn(self, step):
            yield

    def watched_walk(*arguments: Any) -> None:
        with timing("work", profile.enable, profile.disable):
            walk(*arguments)

    walk = assembly._walk_some
    with (
        mock.patch.object(assembly, "_walk_some", watched_walk),
        mock.patch.object(pipeline, "map", watched_map, create=True),
        mock.patch.object(pipeline.Job, "turn", watched_turn),
    ):
        started = time.perf_counter()
        job()
        total = time.perf_counter() - started
    kernels, calls = kernel_names(), pstats.Stats(profile).stats.items()
    free = sum(row[2] for key, row in calls if key[:2] in kernels or any(word in key[2] for word in WITHOUT_GIL))
    parts = {"outside": total - spent["work"], "turns": spent["turns"], "python": spent["work"] - spent["turns"] - free}
    return {name: seconds / total for name, seconds in parts.items()}
