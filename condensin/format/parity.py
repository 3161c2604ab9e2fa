"""Parity over the raw bytes of an archive, which follows them:

    the archive | a frame that describes the parity | the checks | that frame again | the archive's footer again

The archive is cut into *shards*, and the checks are shards too. Shard `n` of either belongs to *stripe* `n % stripes`,
so one burst of damage is spread over all stripes.
"""

import functools
import os
from collections.abc import Iterator
from contextlib import closing
from typing import BinaryIO, NamedTuple

import numpy as np
from isal import isal_zlib

from condensin.codecs.bundle import Bundle, stored_bundle
from condensin.codecs.reed_solomon import COEFFICIENTS, MAX_CHECKS, MAX_SHARDS, Sums, solve
from condensin.core.arrays import Array, Ints
from condensin.core.errors import DamagedArchiveError, UsageError
from condensin.core.pipeline import ordered_map
from condensin.core.shapes import COUNT, sound
from condensin.format import frames
from condensin.format.frames import FOOTER
from condensin.format.storage import LocalStorage, Storage, read_what_is_left

LEAST_PERCENT = 0.5
SHARD_BYTES = 1 << 15
MOST_SHARDS = 1 << 20
"""A large archive has larger shards, so that the list of their CRCs stays short."""
MAX_SHARD_BYTES = 1 << 26
STEP_BYTES = 1 << 17
"""Neighbouring stripes are worked on together, up to this width."""


class Shape(NamedTuple):
    size: int
    """Of the archive without its parity."""
    shard: int
    stripes: int
    shards: int
    checks: int
    """How many of each a stripe has. Shards past the archive's end are zeros."""

    @property
    def row(self) -> int:
        return self.shard * self.stripes

    def steps(self) -> Iterator[range]:
        step = max(1, STEP_BYTES // self.shard)
        return (range(first, min(first + step, self.stripes)) for first in range(0, self.stripes, step))


class Parity(NamedTuple):
    shape: Shape
    crcs: Ints
    """(shards + checks, stripes)."""

    @property
    def bundle(self) -> bytes:
        """Not compressed, so that it is the same under any version of zstd."""
        return stored_bundle(list(self.shape), "crcs", self.crcs.astype("<u4").tobytes())

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Parity":
        limits = (
            COUNT,
            range(1, MAX_SHARD_BYTES),
            range(1, 1 << 24),
            range(1, MAX_SHARDS + 1),
            range(1, MAX_CHECKS + 1),
        )
        shape = Shape(*bundle.checked_head(limits))
        sound(0 <= shape.row * shape.shards - shape.size < shape.stripes * shape.shards, "its parity makes no sense")
        crcs = bundle.bytes("crcs", 4 * (shape.shards + shape.checks) * shape.stripes)
        return cls(shape, crcs.view("<u4").astype(np.int64).reshape(-1, shape.stripes))


def check_percent(percent: float) -> None:
    if not (percent == 0 or LEAST_PERCENT <= percent <= 100):
        raise UsageError(f"--parity must be 0, or from {LEAST_PERCENT} to 100 percent, not {percent}")


def _shape_for(size: int, percent: float) -> Shape:
    checks = min(MAX_CHECKS, int(MAX_SHARDS * percent / 100))
    shards = round(100 * checks / percent)
    stripes = max(1, round(size / shards / max(SHARD_BYTES, size // MOST_SHARDS)))
    return Shape(size, -(-size // (stripes * shards)), stripes, shards, checks)


def _read(storage: Storage, shape: Shape, start: int, end: int, stripes: range) -> Array:
    """Some stripes' shards, of the row that starts at an offset. From `end` on there are zeros."""
    offset = start + stripes.start * shape.shard
    data = np.zeros(len(stripes) * shape.shard, np.uint8)
    present = max(0, min(len(data), end - offset))
    data[:present] = np.frombuffer(read_what_is_left(storage, offset, present), np.uint8)
    return data.reshape(len(stripes), shape.shard)


def _crcs(shards: Array) -> list[int]:
    return [isal_zlib.crc32(shard) for shard in shards]


def _sum_up(storage: Storage, shape: Shape, stripes: range, expected: Ints | None = None) -> tuple[Array, Ints]:
    """The checks of some stripes, and their shards' CRCs. Shards whose CRCs aren't as expected count as zeros."""
    sums = Sums(len(stripes) * shape.shard)
    crcs = np.empty((shape.shards, len(stripes)), np.int64)
    for number in range(shape.shards):
        shards = _read(storage, shape, number * shape.row, shape.size, stripes)
        crcs[number] = _crcs(shards)
        if expected is not None:
            shards[crcs[number] != expected[number]] = 0
        sums.add(COEFFICIENTS[: shape.checks, number], shards.ravel())
    return sums.rows(shape.checks).reshape(shape.checks, len(stripes), shape.shard), crcs


def write_at(file: BinaryIO, offset: int, data: bytes | bytearray) -> None:
    file.seek(offset)
    file.write(data)


@functools.lru_cache(4)
def _checks_start(shape: Shape) -> int:
    blank = Parity(shape, np.zeros((shape.shards + shape.checks, shape.stripes), np.int64))
    return shape.size + frames.HEAD_SIZE + len(blank.bundle)


def _wrappings(parity: Parity, footer: bytes) -> list[tuple[int, bytes]]:
    """The offsets and bytes of what comes before the checks, and after them."""
    shape = parity.shape
    end = _checks_start(shape) + shape.checks * shape.row
    first = frames.frame(frames.PARITY, shape.size, parity.bundle)
    return [(shape.size, first), (end, frames.frame(frames.PARITY, end, parity.bundle) + footer)]


def write_parity(file: BinaryIO, shape: Shape, threads: int) -> Parity:
    """Write it after the archive, with which the file ends."""
    crcs = np.empty((shape.shards + shape.checks, shape.stripes), np.int64)
    with closing(LocalStorage(file.name)) as storage:
        footer = bytes(storage.read_small(shape.size - FOOTER.size, FOOTER.size))
        with closing(ordered_map(lambda stripes: _sum_up(storage, shape, stripes), shape.steps(), threads)) as sums:
            for stripes, (checks, own) in zip(shape.steps(), sums, strict=True):
                crcs[:, stripes.start : stripes.stop] = [*own, *map(_crcs, checks)]
                for number, row in enumerate(checks):
                    write_at(
                        file, _checks_start(shape) + number * shape.row + stripes.start * shape.shard, row.tobytes()
                    )
    parity = Parity(shape, crcs)
    for offset, data in _wrappings(parity, footer):
        write_at(file, offset, data)
    return parity


def add_parity(file: BinaryIO, percent: float, threads: int) -> None:
    if percent:
        write_parity(file, _shape_for(file.seek(0, os.SEEK_END), percent), threads)


def find_parity(storage: Storage, likely_offset: int | None) -> Parity | None:
    """It takes a scan of the file, unless its first frame is at the likely offset."""
    if likely_offset is not None and (found := frames.read_frame(storage, frames.PARITY, likely_offset)):
        return Parity.unpack(found[0])
    for _, offset, bundle in frames.scan_frames(storage, [frames.PARITY]):
        parity = Parity.unpack(bundle)
        sound(parity.shape.size <= offset, "its parity makes no sense")
        return parity
    return None


class Survey(NamedTuple):
    is_lost: Array
    """For each of a parity's CRCs, whether its shard fails it."""
    is_intact: bool
    can_be_repaired: bool


def survey(storage: Storage, parity: Parity, threads: int) -> Survey:
    shape = parity.shape
    sound(shape.size <= storage.size, "its parity makes no sense")
    start = _checks_start(shape)
    rows = [(number * shape.row, shape.size) for number in range(shape.shards)]
    rows += [(start + number * shape.row, storage.size) for number in range(shape.checks)]

    def row_crcs(row: tuple[int, int]) -> list[int]:
        return [crc for stripes in shape.steps() for crc in _crcs(_read(storage, shape, *row, stripes))]

    is_lost = np.array(list(ordered_map(row_crcs, rows, threads))) != parity.crcs
    wrappings = _wrappings(parity, bytes(read_what_is_left(storage, shape.size - FOOTER.size, FOOTER.size)))
    is_wrapped = all(read_what_is_left(storage, offset, len(data)) == data for offset, data in wrappings)
    is_intact = is_wrapped and not is_lost.any() and storage.size == wrappings[1][0] + len(wrappings[1][1])
    return Survey(
        is_lost, is_intact, bool(is_lost.sum(axis=0).max() <= shape.checks or not is_lost[: shape.shards].any())
    )


def lost_shards(storage: Storage, parity: Parity, is_lost: Array) -> Iterator[tuple[int, bytes]]:
    """The offset and the right bytes of each damaged shard of the archive."""
    shape = parity.shape
    for stripe in np.flatnonzero(is_lost[: shape.shards].any(axis=0)).tolist():
        own = range(stripe, stripe + 1)
        lost = np.flatnonzero(is_lost[: shape.shards, stripe]).tolist()
        checks = np.flatnonzero(~is_lost[shape.shards :, stripe]).tolist()[: len(lost)]
        if len(checks) < len(lost):
            raise DamagedArchiveError("more is damaged than its parity can repair")
        stored = [_read(storage, shape, _checks_start(shape) + k * shape.row, storage.size, own)[0] for k in checks]
        others = _sum_up(storage, shape, own, parity.crcs[:, stripe : stripe + 1])[0][checks, 0]
        for number, shard in zip(lost, solve(lost, checks, stored ^ others), strict=True):
            offset = number * shape.row + stripe * shape.shard
            yield offset, shard[: max(0, shape.size - offset)].tobytes()
