"""A bundle holds a JSON head and named integer arrays in one zstd frame. Models, index pages and headers are bundles.

Inside the frame: the length of a JSON text as a uint32, the text, and then each array. An array is stored as
differences from its least value (or, if `delta`, as steps between neighbours, less the least step), one byte plane
after another, with as many planes as its largest element needs.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs import zstd
from condensin.core.arrays import MAX_DECODED, Array, Bytes, Ints
from condensin.core.errors import DamagedArchiveError
from condensin.core.shapes import COUNT, INT64, Shape, check_shape, fits, parse_json, sound

LEVEL = 12
SMALL_HEADER = 1 << 18


def level_for(header_size: int) -> int:
    """A header that takes no time to compress gets the best that zstd can do."""
    return 19 if header_size < SMALL_HEADER else LEVEL


def pack_bundle(head: Any, arrays: Mapping[str, Array], level: int = LEVEL) -> bytes:
    """uint8 arrays come back as uint8, and all other arrays as int64."""
    listing = []
    planes = []
    for name, array in arrays.items():
        if array.dtype == np.uint8:
            listing.append([name, len(array)])
            planes.append(np.ascontiguousarray(array))
            continue
        values = array.astype("<i8")
        steps = np.diff(values, prepend=0)
        delta = len(values) > 2 and np.abs(steps[1:] / 1.0).mean() * 4 < values.std()
        values = steps if delta else values
        least = int(values.min()) if len(values) else 0
        width = ((int(values.max()) - least if len(values) else 0).bit_length() + 7) // 8
        listing.append([name, len(values), width, least, int(delta)])
        planes += [plane.copy() for plane in (values - least).view(np.uint8).reshape(-1, 8).T[:width]]
    text = json.dumps({"head": head, "arrays": listing}, separators=(",", ":")).encode()
    return zstd.compress_pieces([len(text).to_bytes(4, "little") + text, *planes], level)


def stored_bundle(head: Any, name: str, data: bytes) -> bytes:
    """A bundle of one array of bytes, whose frame holds it as it is."""
    text = json.dumps({"head": head, "arrays": [[name, len(data)]]}, separators=(",", ":")).encode()
    return zstd.stored_frame(len(text).to_bytes(4, "little") + text + data)


class _Stored(NamedTuple):
    """Where an array lies in the frame, and how it was stored."""

    at: int
    size: int
    is_bytes: bool
    width: int = 1
    least: int = 0
    is_delta: bool = False


def _stored(entry: list[Any], at: int) -> _Stored:
    if fits(entry, (str, COUNT)):
        return _Stored(at, entry[1], True)
    check_shape(entry, (str, COUNT, range(9), INT64, range(2)), "an array of a bundle")
    _, size, width, least, delta = entry
    return _Stored(at, size, False, width, least, bool(delta))


class Bundle:
    """An unpacked bundle. Arrays are rebuilt when they are asked for, and one that isn't as asked for is damage."""

    def __init__(self, frame: Any) -> None:
        self._data = zstd.decompress(frame)
        at = 4 + int.from_bytes(self._data[:4], "little")
        contents = parse_json(self._data[4:at], {"head": object, "arrays": [list]}, "a bundle")
        self.head: Any = contents["head"]
        """Unchecked. `checked_head` is for readers."""
        self._arrays: dict[str, _Stored] = {}
        rebuilt_bytes = 0
        for entry in contents["arrays"]:
            stored = _stored(entry, at)
            self._arrays[entry[0]] = stored
            at += stored.size * stored.width
            rebuilt_bytes += stored.size if stored.is_bytes else 8 * stored.size
            sound(rebuilt_bytes <= MAX_DECODED // 2, f"array {entry[0]!r} of a bundle claims an absurd size")
        sound(at == len(self._data), "a bundle's arrays don't fill it")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def names(self) -> list[str]:
        return list(self._arrays)

    def holds_bytes(self, name: str) -> bool:
        return self._arrays[name].is_bytes

    def checked_head(self, shape: Shape) -> Any:
        check_shape(self.head, shape, "a bundle's head")
        return self.head

    def _find(self, name: str, is_bytes: bool, size: int | None) -> _Stored:
        stored = self._arrays.get(name)
        if stored is None or stored.is_bytes != is_bytes:
            raise DamagedArchiveError(f"a bundle lacks its array {name!r} of {'bytes' if is_bytes else 'integers'}")
        if size is not None and stored.size != size:
            raise DamagedArchiveError(f"array {name!r} of a bundle has {stored.size} elements, and needs {size}")
        return stored

    def bytes(self, name: str, size: int | None = None) -> Bytes:
        stored = self._find(name, True, size)
        return np.frombuffer(self._data, np.uint8, stored.size, stored.at).copy()

    def ints(self, name: str, size: int | None = None, within: range | None = None) -> Ints:
        """`size` is how many there must be, and `within` where they must lie."""
        stored = self._find(name, False, size)
        planes = np.frombuffer(self._data, np.uint8, stored.size * stored.width, stored.at)
        words = np.zeros((stored.size, 8), np.uint8)
        words[:, : stored.width] = planes.reshape(stored.width, stored.size).T
        values = words.view("<i8").ravel() + np.int64(stored.least)
        if stored.is_delta:
            values = np.cumsum(values)
        if within is not None and len(values) and not within.start <= values.min() <= values.max() < within.stop:
            raise DamagedArchiveError(f"array {name!r} of a bundle has a value that is negative or absurd")
        return values
