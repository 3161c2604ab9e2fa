"""Transposes a matrix that may not fit in memory, through a temporary file."""

import contextlib
import os
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np

from condensin.core.arrays import Array
from condensin.core.output import write_error

STRIPE_BYTES = 1 << 25


class Transposer:
    """Takes rows, and gives columns. Rows are gathered into stripes, and each stripe is stored column by column."""

    def __init__(self, columns: int, dtype: Any, tmp_dir: str | None) -> None:
        self.columns = columns
        self.rows = 0
        self._dtype = np.dtype(dtype)
        self._tmp_dir = tmp_dir
        self._held: list[Array] = []
        self._stripes: list[tuple[int, int]] = []
        """The offset and the number of rows of each."""
        with self._writing():
            self._file = tempfile.TemporaryFile(dir=tmp_dir)  # noqa: SIM115

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise write_error(f"a temporary file in {self._tmp_dir or tempfile.gettempdir()}", error) from None

    def add(self, rows: Array) -> None:
        self._held.append(rows)
        self.rows += len(rows)
        if sum(held.nbytes for held in self._held) >= STRIPE_BYTES:
            self._store()

    def _store(self) -> None:
        if self._held:
            stripe = np.concatenate(self._held)
            self._held = []
            self._stripes.append((self._file.tell(), len(stripe)))
            with self._writing():
                self._file.write(stripe.T.tobytes())
                self._file.flush()

    def transposed(self, budget: int) -> Iterator[Array]:
        """Matrices of some whole columns each, with a row for each column, of about `budget` bytes."""
        self._store()
        size = self._dtype.itemsize
        step = max(1, budget // max(1, self.rows * size))
        with self._file:
            for first in range(0, self.columns, step):
                out = np.empty((min(step, self.columns - first), self.rows), self._dtype)
                at = 0
                for offset, rows in self._stripes:
                    piece = np.empty((len(out), rows), self._dtype)
                    raw = piece.reshape(-1).view(np.uint8)
                    os.preadv(self._file.fileno(), [raw.data], offset + first * rows * size)
                    out[:, at : at + rows] = piece
                    at += rows
                yield out
