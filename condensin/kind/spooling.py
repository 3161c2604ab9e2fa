"""Keeps batches in a temporary file, for options that must see all of the input before any of it is coded."""

import os
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from condensin.core.arrays import PAD, Array
from condensin.core.output import write_error
from condensin.core.pipeline import ordered_map

THREADS_TO_A_READER = 4


class Spooled(NamedTuple):
    """Where one array lies in the file."""

    offset: int
    length: int
    dtype: np.dtype


class Spool:
    def __init__(self, tmp_dir: str | None) -> None:
        self._where = f"a temporary file in {tmp_dir or tempfile.gettempdir()}"
        self._lock = threading.Lock()
        self._size = 0
        try:
            self._file = tempfile.TemporaryFile(dir=tmp_dir, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise write_error(self._where, error) from None

    def _write(self, array: Array) -> Spooled:
        data = np.ascontiguousarray(array).view(np.uint8)
        with self._lock:
            offset = self._size
            self._size += len(data)
        done = 0
        try:
            while done < len(data):
                done += os.pwrite(self._file.fileno(), data[done:].data, offset + done)
        except OSError as error:
            raise write_error(self._where, error) from None
        return Spooled(offset, len(array), array.dtype)

    def add(self, arrays: Sequence[Array]) -> list[Spooled]:
        """Any thread may add a batch. What it returns is for `replay`."""
        return [self._write(array) for array in arrays]

    def _read(self, spooled: Spooled) -> Array:
        array = np.empty(spooled.length + PAD, spooled.dtype)[: spooled.length]
        data = array.view(np.uint8)
        done = 0
        while done < len(data):
            count = os.preadv(self._file.fileno(), [data[done:].data], spooled.offset + done)
            if not count:
                raise write_error(self._where, OSError("it has been cut short"))
            done += count
        return array

    def replay(self, batches: Sequence[list[Spooled]], threads: int) -> Iterator[list[Array]]:
        """The batches, once. Each array is a view of a padded one. With many threads, some of them read ahead."""
        readers = -(-threads // THREADS_TO_A_READER)
        with self._file, closing(ordered_map(lambda batch: [*map(self._read, batch)], batches, readers)) as found:
            yield from found
