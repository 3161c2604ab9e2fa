"""Asks HDF5 for the root's attributes and for where datasets lie. Their bytes are then read without it.

HDF5 reads through our Storage, so it takes no file lock and works on URLs, and no handle stays open.
"""

import contextlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import h5py
import numpy as np

from condensin.core.errors import ArchiveError, DamagedArchiveError, UnsupportedArchiveError
from condensin.core.shapes import COUNT, check_shape, parse_json
from condensin.format import layout
from condensin.format.frames import END, FOOTER
from condensin.format.storage import Storage

SIGNATURE = b"\x89HDF\r\n\x1a\n"
MAX_ATTRIBUTE = 1 << 16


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


class Root(NamedTuple):
    kind: str
    version: tuple[int, int]
    features: list[str]
    manifest_crc: int


@contextlib.contextmanager
def _asking_hdf5(storage: Storage) -> Iterator[None]:
    """For calls into h5py alone, which reports broken metadata as any of these."""
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        reason = "it is cut short" if "truncated file" in str(error) else f"its HDF5 structure is broken ({error})"
        raise DamagedArchiveError(f"{storage.name} is damaged: {storage.explain_damage() or reason}") from None


@contextlib.contextmanager
def open_hdf5(storage: Storage) -> Iterator[h5py.File]:
    if storage.size < len(SIGNATURE) or storage.read_small(0, len(SIGNATURE)) != SIGNATURE:
        if storage.size >= FOOTER.size and storage.read_small(storage.size - FOOTER.size, len(END)) == END:
            advice = "`condensin unpack --salvage` may well give every row"
            raise DamagedArchiveError(f"{storage.name} is damaged at its start; {advice}")
        raise ArchiveError(f"{storage.name} is not a condensin archive")
    cursor = _Cursor(storage)
    try:
        with _asking_hdf5(storage):
            file = h5py.File(cursor, "r")
        with file:
            yield file
    finally:
        if cursor.failure is not None:
            raise cursor.failure


def _attribute(file: h5py.File, storage: Storage, name: str) -> Any:
    """Its value, or None. Only small attributes of fixed size are read: others lie outside HDF5's checksums."""
    with _asking_hdf5(storage):
        if name not in file.attrs:
            return None
        attribute = file.attrs.get_id(name)
        if attribute.dtype.kind not in "Sui" or attribute.get_storage_size() > MAX_ATTRIBUTE:
            return None
        return np.asarray(file.attrs[name]).tolist()


def checked_root(name: str, attributes: Mapping[str, Any]) -> Root:
    """The root's attributes, with text as strings, if this release can read the archive."""
    check_shape(attributes.get("version"), (COUNT, COUNT), "its version")
    major, minor = attributes["version"]
    if major > layout.VERSION[0]:
        raise UnsupportedArchiveError(
            f"{name} has format {major}.{minor}, which is too new for this release; upgrade condensin"
        )
    if major < layout.VERSION[0]:
        raise UnsupportedArchiveError(f"{name} has format {major}.{minor}, which is too old for this release")
    check_shape(attributes, {"features": [str], "kind": str, "manifest_crc": COUNT}, "its root")
    if unknown := sorted(set(attributes["features"]) - layout.KNOWN_FEATURES):
        raise UnsupportedArchiveError(f"{name} needs the features {unknown!r}; upgrade condensin")
    return Root(attributes["kind"], (major, minor), attributes["features"], attributes["manifest_crc"])


def read_root(file: h5py.File, storage: Storage) -> Root:
    if _attribute(file, storage, "format") != layout.FORMAT_NAME.encode():
        raise ArchiveError(f"{storage.name} is an HDF5 file, but not a condensin archive")
    attributes = {key: _attribute(file, storage, key) for key in Root._fields}
    if isinstance(attributes["kind"], bytes):
        attributes["kind"] = attributes["kind"].decode(errors="replace")
    with contextlib.suppress(DamagedArchiveError):  # it is reported once the version is known to be ours
        if isinstance(attributes["features"], bytes):
            attributes["features"] = parse_json(attributes["features"], [str], "its list of features")
    return checked_root(storage.name, attributes)


def stated_size(storage: Storage) -> int:
    """Where HDF5 says that its file ends, or the real end if the superblock isn't of the version that we write."""
    superblock = storage.read_small(0, 36)
    return int.from_bytes(superblock[28:], "little") if superblock[8:11] == b"\x03\x08\x08" else storage.size


def locate(file: h5py.File, storage: Storage, paths: Iterable[str]) -> dict[str, Extent]:
    """Where the datasets lie. One that is anything but plain bytes inside this file is refused."""
    extents = {}
    followed = set()
    for path in paths:
        steps = path.split("/")
        with _asking_hdf5(storage):
            for link in ("/".join(steps[: depth + 1]) for depth in range(len(steps))):
                if link not in followed and file.id.links.get_info(link.encode()).type != h5py.h5l.TYPE_HARD:
                    raise DamagedArchiveError(f"{storage.name} is refused: {link} is a link to somewhere else")
                followed.add(link)
            dataset = h5py.h5d.open(file.id, path.encode())
            options = dataset.get_create_plist()
            offset = dataset.get_offset()
            is_inside = options.get_layout() == h5py.h5d.CONTIGUOUS and not options.get_external_count()
            if not is_inside or dataset.dtype != np.uint8 or dataset.rank != 1 or offset is None:
                raise DamagedArchiveError(f"{storage.name} is refused: {path} isn't plain bytes inside the file")
            extents[path] = Extent(offset, dataset.shape[0])
        if sum(extents[path]) > storage.size:
            raise DamagedArchiveError(f"{storage.name} is damaged: it ends before {path} does")
    return extents
