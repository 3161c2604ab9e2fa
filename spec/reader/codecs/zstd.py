"""Zstandard frames (codecs/zstd.md)."""

import zstandard

from ..conventions import MAX_BLOCK_FRAME, Damaged, check


def unzstd(frame: bytes, limit: int) -> bytes:
    try:
        check(0 <= zstandard.frame_content_size(frame) <= limit, "a frame states no size, or too large a one")
        return zstandard.ZstdDecompressor().decompress(frame, allow_extra_data=False)
    except zstandard.ZstdError as fault:
        raise Damaged(f"a bad frame: {fault}") from fault


def optional_frame(data: bytes) -> bytes:
    return unzstd(data, MAX_BLOCK_FRAME) if data else b""
