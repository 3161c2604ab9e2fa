"""Zstandard frames, with a cap on what one may expand to."""

import threading
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import zstandard

from condensin.core.arrays import MAX_DECODED, Bytes, Ints, offsets_of, padded_copy
from condensin.core.errors import DamagedArchiveError

LARGE_PIECE = 256
"""A piece of this many bytes earns its own entropy tables."""
_local = threading.local()  # zstandard's objects aren't thread-safe, and are slow to make


def _compressor(level: int) -> zstandard.ZstdCompressor:
    compressors: dict[int, zstandard.ZstdCompressor] = vars(_local).setdefault("compressors", {})
    if level not in compressors:
        compressors[level] = zstandard.ZstdCompressor(level)
    return compressors[level]


def compress(data: Any, level: int) -> bytes:
    return _compressor(level).compress(data)


def compress_long(data: Any, level: int, shortest_match: int) -> bytes:
    """A frame whose matches may reach across all of it."""
    reach = min(max(len(data).bit_length(), 10), 24)
    settings = zstandard.ZstdCompressionParameters.from_level(
        level, source_size=len(data), min_match=shortest_match, window_log=reach, hash_log=reach
    )
    return zstandard.ZstdCompressor(compression_params=settings).compress(data)


def compress_pieces(pieces: Iterable[Any], level: int) -> bytes:
    """One frame in which each large piece has entropy tables of its own."""
    views = [memoryview(piece) for piece in pieces]
    stream = _compressor(level).compressobj(sum(view.nbytes for view in views))
    out = []
    for view in views:
        out.append(stream.compress(view))
        if view.nbytes >= LARGE_PIECE:
            out.append(stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK))
    return b"".join([*out, stream.flush()])


def stored_frame(data: bytes) -> bytes:
    """One segment with its size in four bytes, and then raw blocks."""
    step = zstandard.BLOCKSIZE_MAX
    out = [zstandard.FRAME_HEADER, b"\xa0", len(data).to_bytes(4, "little")]
    for at in range(0, max(1, len(data)), step):
        block = data[at : at + step]
        out += [(len(block) << 3 | (at + step >= len(data))).to_bytes(3, "little"), block]
    return b"".join(out)


def decompress(frame: Any, limit: int = MAX_DECODED) -> bytes:
    """The content of a frame from an archive, which must state a size of at most `limit` bytes."""
    if not hasattr(_local, "decompressor"):
        _local.decompressor = zstandard.ZstdDecompressor()
    try:
        if not 0 <= zstandard.frame_content_size(frame) <= limit:
            raise DamagedArchiveError("a zstd frame claims a size past the limit, or none")
        return bytes(_local.decompressor.decompress(frame))
    except zstandard.ZstdError as error:
        if "Allocation error" in str(error):
            raise MemoryError from None
        raise DamagedArchiveError(f"a zstd frame doesn't decode: {error}") from None


def compress_each(data: Bytes, bounds: Ints, level: int) -> tuple[Bytes, Ints]:
    """A frame for each piece of `data`, or no bytes for an empty piece; and the frames' bounds."""
    frames = [compress(data[start:end], level) if end > start else b"" for start, end in pairwise(bounds.tolist())]
    return padded_copy(b"".join(frames)), offsets_of([len(frame) for frame in frames])


def decompress_each(data: Bytes, starts: Ints, ends: Ints) -> tuple[Bytes, Ints]:
    """The reverse of `compress_each`."""
    pieces = []
    room = MAX_DECODED // 2
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        pieces.append(decompress(data[start:end], room) if end > start else b"")
        room -= len(pieces[-1])
    return padded_copy(b"".join(pieces)), offsets_of(np.array([len(piece) for piece in pieces], np.int64))
