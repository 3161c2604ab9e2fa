"""The guard: a sum of the bytes that many blocks depend on, from which any one stretch of them can be made again.

The manifests, the header, the index and the models are laid end to end and cut into *shards*, each with a CRC. Shard
`n` is added, by XOR, to column `n % columns`. So the guard takes only as much as the longest stretch that it mends.
"""

import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import count

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.core.arrays import MAX_RECORD
from condensin.core.shapes import sound
from condensin.format.hdf5 import Extent
from condensin.format.layout import INDEX, SHARED
from condensin.format.storage import MendedStorage, Storage, read_what_is_left

BURST = 4096
"""What a guard can mend beyond its largest block."""
COLUMNS = 16
AFFORDABLE = 400
"""A small archive spends no more than one part in this many on its guard, or else guards less."""
LARGE_ARCHIVE = 4 << 20
LEVEL = 15
Read = Callable[[int, int], bytes | bytearray]


def _shards(read: Read, extents: Sequence[Extent], size: int) -> Iterator[tuple[list[Extent], bytes]]:
    """Where each shard lies in the file, and its bytes. The last is filled up with zeros."""
    pieces: list[Extent] = []
    room = size
    for offset, left in extents:
        while left:
            pieces.append(Extent(offset, min(left, room)))
            offset, left, room = offset + pieces[-1].size, left - pieces[-1].size, room - pieces[-1].size
            if not room:
                yield pieces, b"".join(read(*piece) for piece in pieces)
                pieces, room = [], size
    if pieces:
        yield pieces, b"".join(read(*piece) for piece in pieces) + bytes(room)


def _tier(path: str) -> int | None:
    """0 for what is guarded first, and None for ordinary blocks."""
    name = path.rpartition("/")[2].partition(".")[0]
    return {"manifest": 0, "header": 1, INDEX: 1, SHARED: 2}.get(name)


def is_vital(path: str) -> bool:
    return _tier(path) is not None


def _guarded(extents: Mapping[str, Extent], tiers: int) -> list[Extent]:
    return sorted(extent for path, extent in extents.items() if _tier(path) in range(tiers))


def _pack(read: Read, extents: Mapping[str, Extent], tiers: int, largest_block: int) -> bytes:
    guarded = _guarded(extents, tiers)
    total = sum(extent.size for extent in guarded)
    wholes = (extent.size for path, extent in extents.items() if _tier(path) in range(tiers) and "." not in path)
    reach = max(largest_block, *wholes) + BURST
    size, columns = (total, 1) if total <= reach else (-(-reach // (COLUMNS - 1)), COLUMNS)
    sums = np.zeros((columns, size), np.uint8)
    crcs = []
    for number, (_, shard) in enumerate(_shards(read, guarded, size)):
        sums[number % columns] ^= np.frombuffer(shard, np.uint8)
        crcs.append(zlib.crc32(shard))
    return pack_bundle([tiers, size], {"crcs": np.array(crcs), "sums": sums.ravel()}, LEVEL)


def pack_guard(read: Read, extents: Mapping[str, Extent], largest_block: int, archive_size: int) -> bytes:
    """`largest_block` is the size of the largest model or index page."""
    for tiers in (3, 2):
        guard = _pack(read, extents, tiers, largest_block)
        if archive_size >= LARGE_ARCHIVE or len(guard) <= archive_size // AFFORDABLE:
            return guard
    return _pack(read, extents, 1, largest_block)


def mend(storage: Storage, extents: Mapping[str, Extent], guard: Bundle, mended: MendedStorage) -> None:
    """Patch every damaged shard that is the only one in its column."""
    tiers, size = guard.checked_head((range(1, 4), range(1, 2 * MAX_RECORD)))
    sums = guard.bytes("sums")
    guarded = _guarded(extents, tiers)
    total = sum(extent.size for extent in guarded)
    sound(len(sums) and len(sums) % size == 0 and total <= storage.size, "its guard makes no sense")
    sums = sums.reshape(-1, size)
    crcs = guard.ints("crcs", -(-total // size)).tolist()
    damaged = []
    shards = _shards(lambda offset, length: read_what_is_left(storage, offset, length), guarded, size)
    for number, crc, (pieces, shard) in zip(count(), crcs, shards):
        if zlib.crc32(shard) == crc:
            sums[number % len(sums)] ^= np.frombuffer(shard, np.uint8)
        else:
            damaged.append((sums[number % len(sums)], crc, pieces))
    for rest, crc, pieces in damaged:
        at = 0
        for offset, length in pieces if zlib.crc32(rest.tobytes()) == crc else ():
            mended.patch(offset, rest[at : at + length].tobytes())
            at += length
