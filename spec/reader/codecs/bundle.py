"""A JSON head and named arrays in one frame (codecs/bundle.md)."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..conventions import MAX_BUNDLE_ARRAYS, MAX_BUNDLE_FRAME, Cursor, check
from .zstd import unzstd


@dataclass
class Bundle:
    head: Any
    integers: dict[str, list[int]] = field(default_factory=dict)
    data: dict[str, bytes] = field(default_factory=dict)


def read_bundle(frame: bytes) -> Bundle:
    return parse_bundle(unzstd(frame, MAX_BUNDLE_FRAME))


def parse_bundle(content: bytes) -> Bundle:
    cursor = Cursor(content)
    contents = json.loads(cursor.take(cursor.uint(4)))
    bundle, room = Bundle(contents["head"]), MAX_BUNDLE_ARRAYS
    for name, count, *form in contents["arrays"]:
        room -= 8 * count if form else count
        check(count >= 0 and room >= 0, "a bundle's arrays are too large")
        if form:
            bundle.integers[name] = read_integers(cursor, count, *form)
        else:
            bundle.data[name] = cursor.take(count)
    cursor.finish()
    return bundle


def read_integers(cursor: Cursor, count: int, width: int, least: int, delta: int) -> list[int]:
    check(0 <= width <= 8 and delta in (0, 1), "a bundle's array has a bad form")
    values = np.full(count, least % (1 << 64), np.uint64)
    for plane in range(width):
        values += np.frombuffer(cursor.take(count), np.uint8).astype(np.uint64) << np.uint64(8 * plane)
    integers: list[int] = (values.cumsum() if delta else values).view(np.int64).tolist()
    return integers
