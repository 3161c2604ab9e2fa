"""Keeps batches in a temporary file, for options that must see all of the input before any of it is coded."""

import tempfile
from collections.abc import Iterator, Sequence

import numpy as np

from condensin.core.arrays import PAD, Array
from condensin.core.output import write_error


class Spool:
    def __init__(self, tmp_dir: str | None) -> None:
        self._where = f"a temporary file in {tmp_dir or tempfile.gettempdir()}"
        self._listing: list[list[tuple[int, np.dtype]]] = []
        try:
            self._file = tempfile.TemporaryFile(dir=tmp_dir)  # noqa: SIM115
        except OSError as error:
            raise write_error(self._where, error) from None

    def add(self, arrays: Sequence[Array]) -> None:
        self._listing.append([(len(array), array.dtype) for array in arrays])
        try:
            self._file.writelines(np.ascontiguousarray(array).data for array in arrays)
            self._file.flush()
        except OSError as error:
            raise write_error(self._where, error) from None

    def replay(self) -> Iterator[list[Array]]:
        """The batches, once. Each array is a view of a padded one."""
        with self._file:
            self._file.seek(0)
            for shapes in self._listing:
                arrays = [np.empty(size + PAD, dtype)[:size] for size, dtype in shapes]
                for array in arrays:
                    self._file.readinto(array.data)
                yield arrays
