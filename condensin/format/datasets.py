"""Writes the HDF5 file: datasets of plain bytes, and the root's attributes."""

import json
import os
from collections.abc import Callable, Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np

from condensin.format import layout
from condensin.format.hdf5 import Extent, Root


def json_bytes(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), sort_keys=True).encode()


class _ShieldedFile:
    """The file as HDF5 sees it. HDF5 can crash while it unwinds from a failed write, so it is never told of one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: BaseException | None = None
        self.seek = file.seek
        self.tell = file.tell
        self.read = file.read

    def _attempt(self, action: Any, argument: Any) -> None:
        try:
            if self.failure is None:
                action(argument)
        except BaseException as error:
            self.failure = error

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def truncate(self, size: int) -> int:
        self._attempt(self._file.truncate, size)
        return size

    def flush(self) -> None:
        """The caller syncs the file once it is whole."""


class DatasetWriter:
    def __init__(self, file: BinaryIO) -> None:
        self._raw = file
        self._file = _ShieldedFile(file)
        self._hdf5 = h5py.File(self._file, "w", libver=layout.LIBRARY_VERSIONS)
        self.extents: dict[str, Extent] = {}
        self.size = 0
        """Of the datasets so far."""

    def close(self) -> None:
        self._hdf5.close()

    def check(self) -> None:
        if self._file.failure is not None:
            raise self._file.failure

    def _declare(self, path: str, size: int) -> Any:
        return self._hdf5.create_dataset(path, (size,), np.uint8, track_times=False)

    def _fill(self, path: str, dataset: Any, data: Any) -> None:
        dataset[...] = np.frombuffer(data, np.uint8)
        self.check()
        self.extents[path] = Extent(dataset.id.get_offset(), len(data))

    def store(self, datasets: Mapping[str, Any]) -> None:
        """In the order given. All are declared before any is filled, which keeps HDF5's own bytes together."""
        made = {path: self._declare(path, len(data)) for path, data in datasets.items()}
        for path, data in datasets.items():
            self._fill(path, made.pop(path), data)
            self.size += len(data)
        if hasattr(os, "posix_fadvise"):  # start writing to disk now, so that the final sync has little to wait for
            os.posix_fadvise(self._raw.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def store_placed(self, path: str, data_at: Callable[[int], bytes]) -> None:
        """Store what depends on its own offset, though not in its size."""
        blank = data_at(0)
        dataset = self._declare(path, len(blank))
        self._fill(path, dataset, blank)
        self._fill(path, dataset, data_at(self.extents.pop(path).offset))
        del self.extents[path]  # no reader looks for it by name

    def describe(self, root: Root) -> None:
        attributes = self._hdf5.attrs
        attributes["format"] = np.bytes_(layout.FORMAT_NAME)
        attributes["version"] = np.array(root.version, "<u4")
        attributes["kind"] = np.bytes_(root.kind)
        attributes["features"] = np.bytes_(json_bytes(root.features))
        attributes["manifest_crc"] = np.array(root.manifest_crc, "<u4")
