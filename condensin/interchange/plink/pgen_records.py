"""The container of a `.pgen` file: what pgenlib doesn't tell of it, and what it can't write.

pgenlib writes a variant with phase or with dosages, never both, and takes the calls from the dosages. But a record's
dosages follow all else in it. So pgenlib writes the calls, and the dosages are appended to its records here.
"""

import os
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from condensin.core.arrays import Array, Bytes, Ints, joined, offsets_of
from condensin.core.errors import InputError

START = struct.Struct("<2sBIIB")
MAGIC = b"\x6c\x1b"
FIXED_TYPES = {2: 0, 3: 0x40, 4: 0xC0}
"""For each mode whose records have one width, their type."""
VARIABLE = 0x10
BLOCK = 1 << 16
HAS_PHASE = 0x10
HAS_DOSAGES = 0x60
HAS_PHASED_DOSAGES = 0x80
NONE_PROVISIONAL, ALL_PROVISIONAL, SOME_PROVISIONAL = 1, 2, 3
ONE = 1 << 14
"""The dosage of one allele."""


class Directory(NamedTuple):
    """What the header says of each record."""

    samples: int
    types: Bytes
    sizes: Ints
    """Empty if all records have one width."""
    provisional: Array


def _read(file: BinaryIO, size: int, name: str) -> Bytes:
    if size > os.fstat(file.fileno()).st_size - file.tell():
        raise InputError(f"{name} is truncated: its header ends early")
    return np.frombuffer(file.read(size), np.uint8)


def _flags(file: BinaryIO, count: int, name: str) -> Array:
    return np.unpackbits(_read(file, -(-count // 8), name), count=count, bitorder="little").view(bool)


def read_directory(file: BinaryIO, name: str) -> Directory:
    """Leaves the file at its first record."""
    magic, mode, variants, samples, control = START.unpack(_read(file, START.size, name).tobytes())
    if magic != MAGIC or (mode not in FIXED_TYPES and mode != VARIABLE) or control & 0x38:
        raise InputError(f"{name} isn't a PGEN file of a usual storage mode; rewrite it with `plink2 --make-pgen`")
    is_listed = control >> 6 == SOME_PROVISIONAL
    types, sizes, flags = [], [], []
    if mode == VARIABLE:
        _read(file, 8 * -(-variants // BLOCK), name)
    for first in range(0, variants if mode == VARIABLE else 0, BLOCK):
        count = min(BLOCK, variants - first)
        data = _read(file, count if control & 4 else -(-count // 2), name)
        types.append(data if control & 4 else np.stack([data & 15, data >> 4], axis=1).ravel()[:count])
        width = (control & 3) + 1
        sizes.append(_read(file, count * width, name).reshape(count, width) @ 256 ** np.arange(width))
        flags += [_flags(file, count, name)] if is_listed else []
    if mode != VARIABLE:
        types = [np.broadcast_to(np.uint8(FIXED_TYPES[mode]), variants)]
        flags = [_flags(file, variants, name)] if is_listed else []
    provisional = joined(flags, bool) if is_listed else np.broadcast_to(control >> 6 == ALL_PROVISIONAL, variants)
    return Directory(samples, joined(types, np.uint8), joined(sizes), provisional)


def header_of(directory: Directory) -> Iterator[bytes]:
    samples, types, sizes, provisional = directory
    marked = ALL_PROVISIONAL if provisional.all() else SOME_PROVISIONAL if provisional.any() else NONE_PROVISIONAL
    width = max(1, -(-int(sizes.max(initial=0)).bit_length() // 8))
    blocks = []
    for first in range(0, len(types), BLOCK):
        own = slice(first, first + BLOCK)
        listed = sizes[own].astype("<u4").view(np.uint8).reshape(-1, 4)[:, :width]
        flags = np.packbits(provisional[own], bitorder="little").tobytes() if marked == SOME_PROVISIONAL else b""
        blocks.append(types[own].tobytes() + listed.tobytes() + flags)
    yield START.pack(MAGIC, VARIABLE, len(types), samples, marked << 6 | 4 | (width - 1))
    yield (offsets_of(sizes)[:-1:BLOCK] + START.size + sum(8 + len(block) for block in blocks)).astype("<u8").tobytes()
    yield from blocks


def dosage_tracks(is_listed: Array, dosages: Ints, differences: Ints) -> tuple[int, bytes]:
    """What to add to a record's type and to its bytes. `differences` are the first haplotype's less the second's."""
    if not is_listed.any():
        return 0, b""
    tracks = np.packbits(is_listed, bitorder="little").tobytes() + dosages[is_listed].astype("<u2").tobytes()
    own = differences[is_listed]
    if not own.any():
        return HAS_DOSAGES, tracks
    tracks += np.packbits(own != 0, bitorder="little").tobytes() + own[own != 0].astype("<i2").tobytes()
    return HAS_DOSAGES | HAS_PHASED_DOSAGES, tracks
