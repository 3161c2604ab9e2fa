"""BGZF: gzip in blocks of at most 64 KB that each state their size, so that threads can share the work."""

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.compiling.machine import copy, load16, load32, store16, store32
from condensin.core import libdeflate
from condensin.core.arrays import Bytes, Ints, padded
from condensin.core.text import letters

HEADER = letters(bytes.fromhex("1f8b08040000000000ff060042430200"))
"""All of a block's header but its last field, which is the block's size less one."""
HEADER_SIZE = 18
EXTRA_SIZE = 6
"""The size of gzip's extra field, which holds the block's size."""
TRAILER_SIZE = 8
MAX_BLOCK = 1 << 16
CONTENT_SIZE = 0xFF00
END_BLOCK = HEADER.tobytes() + bytes.fromhex("1b0003000000000000000000")
LEVEL = 6


def is_block(start: bytes) -> bool:
    return start[:4] == END_BLOCK[:4] and start[10:16] == END_BLOCK[10:16]


@kernel
def _scan(data: Bytes, size: int, wanted: int, bounds: Ints, sizes: Ints) -> tuple[int, bool]:
    """Fill in where each block ends, packed and inflated. Returns their count, and whether a non-block followed."""
    count = 0
    at = 0
    while sizes[count] < wanted and at + HEADER_SIZE <= size:
        length = load16(data, at + 16) + 1
        marked = load32(data, at) == load32(HEADER, 0) and load32(data, at + 12) == load32(HEADER, 12)
        if not marked or load16(data, at + 10) != EXTRA_SIZE or length < HEADER_SIZE + TRAILER_SIZE:
            return count, True
        if at + length > size:
            break
        if load32(data, at + length - 4) > MAX_BLOCK:
            return count, True
        at += length
        count += 1
        bounds[count] = at
        sizes[count] = sizes[count - 1] + load32(data, at - 4)
    return count, False


def scan(data: Bytes, size: int, wanted: int) -> tuple[Ints, Ints, bool]:
    """The bounds, packed and inflated, of whole blocks that hold `wanted` bytes; and whether a non-block stopped it."""
    bounds, sizes = np.empty((2, size // (HEADER_SIZE + TRAILER_SIZE) + 2), np.int64)
    bounds[0] = sizes[0] = 0
    count, foreign = _scan(data, size, wanted, bounds, sizes)
    return bounds[: count + 1], sizes[: count + 1], foreign


@kernel
def _inflate(function: int, handle: int, data: Bytes, bounds: Ints, sizes: Ints, out: Bytes) -> int:
    """Inflate each block to its place in `out`. Returns the first that is damaged, or -1."""
    for block in range(len(bounds) - 1):
        size = bounds[block + 1] - bounds[block]
        room = sizes[block + 1] - sizes[block]
        if not libdeflate.inflate(function, handle, data, bounds[block], size, out, sizes[block], room):
            return block
    return -1


def inflate(data: Bytes, bounds: Ints, sizes: Ints, out: Bytes) -> int:
    """Returns the first block that is damaged, or -1."""
    with libdeflate.engine("decompressor") as handle:
        return _inflate(libdeflate.function("gzip_decompress"), handle, data, bounds, sizes, out)


@kernel
def _compress(deflate: int, crc32: int, handle: int, data: Bytes, out: Bytes) -> int:
    """Write `data` to `out` as blocks, with libdeflate's two functions and its compressor. Returns their size."""
    at = 0
    for start in range(0, len(data), CONTENT_SIZE):
        size = min(CONTENT_SIZE, len(data) - start)
        room = MAX_BLOCK - HEADER_SIZE - TRAILER_SIZE
        end = at + HEADER_SIZE + libdeflate.deflate(deflate, handle, data, start, size, out, at + HEADER_SIZE, room)
        copy(out, at, HEADER, 0, len(HEADER))
        store16(out, at + len(HEADER), end + TRAILER_SIZE - at - 1)
        store32(out, end, libdeflate.checksum(crc32, data, start, size, 0))
        store32(out, end + 4, size)
        at = end + TRAILER_SIZE
    return at


def compress(data: Bytes, level: int = LEVEL) -> Bytes:
    """Blocks that hold `data`. A file is any number of these, and then END_BLOCK."""
    out = padded((len(data) // CONTENT_SIZE + 1) * MAX_BLOCK)
    with libdeflate.engine("compressor", level) as handle:
        size = _compress(libdeflate.function("deflate_compress"), libdeflate.function("crc32"), handle, data, out)
    return out[:size]
