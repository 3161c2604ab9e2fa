"""A bundle holds a JSON head and named integer arrays in one zstd frame. Models, index pages and headers are bundles.

Inside the frame: the length of a JSON text as a uint32, the text, and then each array. An array is stored as
differences from its least value (or, if `delta`, as steps between neighbours, less the least step), one byte plane
after another, with as many planes as its largest element needs.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from condensin.codecs import zstd
from condensin.core.arrays import MAX_DECODED, Array, Bytes, Ints
from condensin.core.errors import DamagedArchiveError

LEVEL = 12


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


class Bundle:
    """An unpacked bundle. Arrays are rebuilt when they are asked for."""

    def __init__(self, frame: Any) -> None:
        self._data = zstd.decompress(frame)
        at = 4 + int.from_bytes(self._data[:4], "little")
        contents = json.loads(self._data[4:at])
        self.head: Any = contents["head"]
        self._arrays: dict[str, tuple[int, int, list[int]]] = {}
        elements = 0
        for name, count, *form in contents["arrays"]:
            width = form[0] if form else 1
            elements += count * (8 if form else 1)
            if not (count >= 0 and elements <= MAX_DECODED // 2 and 0 <= width <= 8):
                raise DamagedArchiveError(f"array {name!r} of a bundle claims an absurd size")
            self._arrays[name] = (at, count, form)
            at += count * width
        if at != len(self._data):
            raise DamagedArchiveError("a bundle's arrays don't fill it")

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def names(self) -> list[str]:
        return list(self._arrays)

    def bytes(self, name: str) -> Bytes:
        at, count, form = self._arrays[name]
        if form:
            raise DamagedArchiveError(f"array {name!r} of a bundle isn't of bytes")
        return np.frombuffer(self._data, np.uint8, count, at).copy()

    def ints(self, name: str) -> Ints:
        at, count, (width, least, delta) = self._arrays[name]
        planes = np.zeros((count, 8), np.uint8)
        planes[:, :width] = np.frombuffer(self._data, np.uint8, count * width, at).reshape(width, count).T
        values = planes.view("<i8").ravel() + np.int64(least)
        return np.cumsum(values) if delta else values
