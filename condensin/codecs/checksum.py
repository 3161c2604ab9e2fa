"""CRC-32 of many runs in one call, and of a whole from its pieces."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from isal import isal_zlib

from condensin.compiling.kernels import kernel
from condensin.core import libdeflate
from condensin.core.arrays import Bytes, Ints


@kernel
def _checksums(crc32: int, data: Bytes, starts: Ints, ends: Ints, out: Ints) -> None:
    """Fill `out` with the CRC-32 of each run. `crc32` is the address of libdeflate's function."""
    for run in range(len(starts)):
        out[run] = libdeflate.checksum(crc32, data, starts[run], ends[run] - starts[run], 0)


def checksums(data: Bytes, starts: Ints, ends: Ints) -> Ints:
    out = np.empty(len(starts), np.int64)
    _checksums(libdeflate.function("crc32"), data, starts, ends, out)
    return out


@kernel
def _first_wrong(crc32: int, data: Bytes, starts: Ints, ends: Ints, expected: Ints) -> int:
    """The first run whose CRC-32 isn't the expected one, or -1."""
    for run in range(len(starts)):
        if libdeflate.checksum(crc32, data, starts[run], ends[run] - starts[run], 0) != expected[run]:
            return run
    return -1


def first_wrong(data: Bytes, starts: Ints, ends: Ints, expected: Ints) -> int:
    """The first run that fails its checksum, or -1."""
    return _first_wrong(libdeflate.function("crc32"), data, starts, ends, expected)


class Digest(NamedTuple):
    """The length and CRC-32 of some content."""

    size: int = 0
    crc: int = 0

    @classmethod
    def of(cls, data: Any) -> "Digest":
        return cls(len(data), isal_zlib.crc32(memoryview(data)))

    def then(self, other: "Digest") -> "Digest":
        """The digest of this content followed by the other."""
        return Digest(self.size + other.size, isal_zlib.crc32_combine(self.crc, other.crc, other.size))


def digests_of(pieces: Iterable[Any]) -> list[Digest]:
    return [Digest.of(piece) for piece in pieces]


def extend_digests(totals: list[Digest], pieces: Iterable[Digest]) -> None:
    """Add one piece to each running total."""
    for number, piece in enumerate(pieces):
        if number == len(totals):
            totals.append(Digest())
        totals[number] = totals[number].then(piece)
