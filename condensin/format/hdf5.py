"""Asks HDF5 for the root's attributes and for where datasets lie. Their bytes are then read without it.

HDF5 reads through our Storage, so it takes no file lock and works on URLs, and no handle stays open.
"""

import contextlib
import json
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import h5py
import numpy as np

from condensin.core.errors import ArchiveError, DamagedArchiveError, Error, UnsupportedArchiveError
from condensin.format import layout
from condensin.format.storage import Storage

SIGNATURE = b"\x89HDF\r\n\x1a\n"


class Extent(NamedTuple):
    offset: int
    size: int


class _Cursor:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._at = 0
        self.failure: BaseException | None = None

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._storage.size)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def read(self, size: int) -> bytes:
        size = max(0, min(size, self._storage.size - self._at))
        try:
            data = self._storage.read_small(self._at, size) if size else b""
        except BaseException as error:  # raised again once HDF5 has been left
            self.failure = error
            data = bytes(size)
        self._at += size
        return bytes(data)


@contextlib.contextmanager
def open_hdf5(storage: Storage) -> Iterator[h5py.File]:
    if storage.size < len(SIGNATURE) or storage.read_small(0, len(SIGNATURE)) != SIGNATURE:
        raise ArchiveError(f"{storage.name} is not a condensin archive")
    cursor = _Cursor(storage)
    try:
        with h5py.File(cursor, "r") as file:
            yield file
    except Error:
        raise
    except Exception as error:  # damaged metadata arrives as almost anything
        reason = "it is cut short" if "truncated file" in str(error) else f"its HDF5 structure is broken ({error})"
        raise DamagedArchiveError(f"{storage.name} is damaged: {storage.explain_damage() or reason}") from None
    finally:
        if cursor.failure is not None:
            raise cursor.failure


def _attribute(file: h5py.File, name: str, kinds: str) -> Any:
    """Only small attributes of fixed size are read: variable-length ones lie outside HDF5's checksums."""
    attribute = file.attrs.get_id(name)
    if attribute.dtype.kind not in kinds or attribute.get_storage_size() > 1 << 16:
        raise TypeError(f"attribute {name} has the wrong type")
    return np.asarray(file.attrs[name]).tolist()


def read_root(file: h5py.File, name: str) -> tuple[str, tuple[int, int], int]:
    """Check that this release can read the archive. Returns its kind, version and manifest's checksum."""
    named = "format" in file.attrs and file.attrs.get_id("format").dtype.kind == "S"
    if not named or _attribute(file, "format", "S") != layout.FORMAT_NAME.encode():
        raise ArchiveError(f"{name} is an HDF5 file, but not a condensin archive")
    major, minor = _attribute(file, "version", "ui")
    if major != layout.VERSION[0]:
        age, cure = ("new", "; upgrade condensin") if major > layout.VERSION[0] else ("old", "")
        raise UnsupportedArchiveError(f"{name} has format {major}.{minor}, which is too {age} for this release{cure}")
    unknown = sorted(set(json.loads(_attribute(file, "features", "S"))) - layout.KNOWN_FEATURES)
    if unknown:
        raise UnsupportedArchiveError(f"{name} needs the features {unknown!r}; upgrade condensin")
    return _attribute(file, "kind", "S").decode(), (major, minor), int(_attribute(file, "manifest_crc", "ui"))


def locate(file: h5py.File, storage: Storage, paths: Iterable[str]) -> dict[str, Extent]:
    """Where the datasets lie. One that is anything but plain bytes inside this file is refused."""
    extents = {}
    followed = set()
    for path in paths:
        steps = path.split("/")
        for link in ("/".join(steps[: depth + 1]) for depth in range(len(steps))):
            if link not in followed and file.id.links.get_info(link.encode()).type != h5py.h5l.TYPE_HARD:
                raise DamagedArchiveError(f"{storage.name} is refused: {link} is a link to somewhere else")
            followed.add(link)
        dataset = h5py.h5d.open(file.id, path.encode())
        options = dataset.get_create_plist()
        offset = dataset.get_offset()
        plain = options.get_layout() == h5py.h5d.CONTIGUOUS and not options.get_external_count()
        if not plain or dataset.dtype != np.uint8 or dataset.rank != 1 or offset is None:
            raise DamagedArchiveError(f"{storage.name} is refused: {path} isn't plain bytes inside the file")
        extents[path] = Extent(offset, dataset.shape[0])
        if sum(extents[path]) > storage.size:
            raise DamagedArchiveError(f"{storage.name} is damaged: it ends before {path} does")
    return extents
