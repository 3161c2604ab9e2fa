"""A stable external sort of records by an integer key."""

import os
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from typing import BinaryIO, NamedTuple

import numpy as np

from condensin.core.arrays import Bytes, Ints, cut_by_weight, joined, offsets_of
from condensin.core.gather import gather_runs
from condensin.core.output import write_error

OVERHEAD = 24
"""The bytes that sorting needs for each record, besides the record."""


class Batch(NamedTuple):
    keys: Ints
    data: Bytes
    bounds: Ints
    """Where each record starts in `data`, and where the last one ends."""


def _merged(batches: list[Batch], size: int) -> Iterator[Batch]:
    """The records in order, in padded batches of about `size` bytes. The list is emptied."""
    keys = joined([batch.keys for batch in batches])
    sizes = joined([np.diff(batch.bounds) for batch in batches])
    data = joined([batch.data[batch.bounds[0] : batch.bounds[-1]] for batch in batches], np.uint8)
    batches.clear()
    order = np.argsort(keys, kind="stable")
    starts = offsets_of(sizes)
    edges = cut_by_weight(sizes[order] + OVERHEAD, size).tolist() if len(keys) else []
    for first, last in pairwise(edges):
        rows = order[first:last]
        yield Batch(keys[rows], *gather_runs(data, starts[rows], sizes[rows], pad=True))


class Sorter:
    """Holds about `memory` bytes at most. Past that, it spills sorted runs to a temporary file and merges them."""

    def __init__(self, memory: int, tmp_dir: str | None) -> None:
        self._budget = memory // 3
        self._tmp_dir = tmp_dir
        self._held: list[Batch] = []
        self._held_bytes = 0
        self.count = 0
        self._file: BinaryIO | None = None
        self._runs: list[list[tuple[int, int, int]]] = []
        """For each spilled run, the offset, records and bytes of each of its batches."""

    def add(self, keys: Ints, data: Bytes, bounds: Ints) -> None:
        self._held.append(Batch(keys, data, bounds))
        self._held_bytes += int(bounds[-1] - bounds[0]) + OVERHEAD * len(keys)
        self.count += len(keys)
        if self._held_bytes > self._budget:
            self._spill()

    def _spill(self) -> None:
        self._runs.append([])
        self._held_bytes = 0
        try:
            self._file = self._file or tempfile.TemporaryFile(dir=self._tmp_dir)  # noqa: SIM115
            for keys, data, bounds in _merged(self._held, min(1 << 20, self._budget // 64 + 1)):
                self._runs[-1].append((self._file.tell(), len(keys), int(bounds[-1])))
                self._file.writelines([keys.data, bounds.data, data[: bounds[-1]].data])
            self._file.flush()
        except OSError as error:
            raise write_error(f"a temporary file in {self._tmp_dir or tempfile.gettempdir()}", error) from None

    def _load(self, offset: int, count: int, size: int) -> Batch:
        assert self._file is not None
        numbers_size = 8 * (2 * count + 1)  # the keys and the bounds
        raw = np.empty(numbers_size + size, np.uint8)
        os.preadv(self._file.fileno(), [raw.data], offset)
        numbers = raw[:numbers_size].view(np.int64)
        return Batch(numbers[:count], raw[numbers_size:], numbers[count:])

    def sorted(self, size: int) -> Iterator[Batch]:
        """All records by key, and equal keys in the order that they came, in padded batches of about `size` bytes."""
        if self._file is None:
            yield from _merged(self._held, size)
            return
        self._spill()
        with self._file:
            waiting = [iter(run) for run in self._runs if run]
            heads = {number: self._load(*next(run)) for number, run in enumerate(waiting)}
            ready: list[Batch] = []
            while heads:
                # Nothing unread can come before the end of the head that ends first.
                limit, first = min((int(head.keys[-1]), number) for number, head in heads.items())
                taken = []
                for number, (keys, data, bounds) in list(heads.items()):
                    count = int(keys.searchsorted(limit, "right" if number <= first else "left"))
                    taken.append(Batch(keys[:count], data, bounds[: count + 1]))
                    heads[number] = Batch(keys[count:], data, bounds[count:])
                following = next(waiting[first], None)
                if following is None:
                    del heads[first]
                else:
                    heads[first] = self._load(*following)
                ready += _merged(taken, 1 << 40)
                if not heads or sum(int(batch.bounds[-1]) + OVERHEAD * len(batch.keys) for batch in ready) >= size:
                    yield from _merged(ready, 1 << 40)
