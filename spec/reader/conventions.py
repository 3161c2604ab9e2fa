"""The errors, limits and small functions that every page uses (conventions.md)."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")

MAX_MANIFEST = 256 << 20
MAX_RECORD = 256 << 20
MAX_BUNDLE_FRAME = 1536 << 20
MAX_BLOCK_FRAME = 768 << 20
MAX_BUNDLE_ARRAYS = 768 << 20
MAX_BLOCK_ROWS = 1 << 24
MAX_BLOCK_BASES = (1 << 30) - 1
MAX_OPERATIONS = 1 << 27
MAX_SAMPLES = 10_000_000


class Error(Exception):
    """An archive can't be read."""


class Damaged(Error):
    """The archive breaks a rule of the format."""


class Unsupported(Error):
    """The archive needs a version, feature, kind, format or codec that this reader doesn't know."""


class WrongReference(Error):
    """The archive's reference is left outside, and the FASTA files don't hold it."""


def check(condition: object, fault: str) -> None:
    if not condition:
        raise Damaged(fault)


@contextmanager
def faults_as_damage() -> Iterator[None]:
    """An index out of range, a missing key and a value of the wrong type are all damage."""
    try:
        yield
    except (LookupError, ValueError, TypeError, ArithmeticError, StopIteration) as fault:
        raise Damaged(f"malformed content ({type(fault).__name__}: {fault})") from fault


def item(items: Sequence[T], index: int) -> T:
    """Indexing for a number that may be negative, which Python would count from the end."""
    check(0 <= index < len(items), "an index is out of range")
    return items[index]


def checked(data: bytes, crc: int, what: str) -> bytes:
    check(zlib.crc32(data) == crc, f"{what} fails its CRC")
    return data


def bytes_of(string: str) -> bytes:
    return string.encode("utf-8", "surrogateescape")


def signed(x: int, bits: int) -> int:
    x &= (1 << bits) - 1
    return x - ((x >> (bits - 1)) << bits)


def unzigzag(x: int) -> int:
    return (x >> 1) ^ -(x & 1)


def scramble(x: int) -> int:
    return (x * 0x9E3779B97F4A7C15) & 0xFFFFFFFFFFFFFFFF


def hash_bits(x: int, bits: int) -> int:
    return scramble(x) >> (64 - bits)


def little(x: int, size: int) -> bytes:
    return (x & ((1 << (8 * size)) - 1)).to_bytes(size, "little")


def decimal(x: int) -> bytes:
    return b"%d" % x


class Cursor:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def left(self) -> int:
        return len(self.data) - self.at

    def take(self, size: int) -> bytes:
        check(0 <= size <= len(self.data) - self.at, "data ends early")
        self.at += size
        return self.data[self.at - size : self.at]

    def rest(self) -> bytes:
        return self.take(self.left())

    def uint(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def finish(self) -> None:
        check(self.left() == 0, "bytes are left over")
