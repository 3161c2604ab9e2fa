"""What is noted of a compressed file as it is read, so that its very bytes can be made again."""

import hashlib
import zlib
from collections import deque
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.checksum import checksums
from condensin.core.arrays import Array, Bytes, Ints, joined
from condensin.interchange.compression.bgzf import HEADER_SIZE, TRAILER_SIZE
from condensin.interchange.compression.deflaters import RAW, deflaters

START_BYTES = 1 << 16
WAITING_READS = 4
CHECK_MASK = 0xFFFF
STAMP = slice(4, 10)
"""The time, flags and system in a gzip header."""
QUICK_TRIALS = 12
"""`pack` tries only so many deflaters. `--same-bytes` tries all of them on each block of BGZF."""
LONE_BLOCKS = 64
"""The first blocks always have a check each, since a header is often replaced by another tool than made the rest."""
LONGEST_RUN = 256
HAS_CRC, HAS_EXTRA, HAS_NAME, HAS_COMMENT = 2, 4, 8, 16


class BgzfBlocks(NamedTuple):
    sizes: Ints
    """Of each block's content."""
    stamps: Ints
    checks: Ints
    """For each run of blocks, the low bits of the sum of their DEFLATE streams' CRCs."""
    run: int
    """How many blocks share a check, after the LONE_BLOCKS."""


def run_starts(blocks: int, run: int) -> Ints:
    return np.concatenate([np.arange(min(blocks, LONE_BLOCKS)), np.arange(LONE_BLOCKS, blocks, run)])


class Fingerprint:
    def __init__(self) -> None:
        self._hashes = (hashlib.md5(usedforsecurity=False), hashlib.sha256())
        self._hasher = ThreadPoolExecutor(1, "condensin")
        self._hashing: deque[Future[None]] = deque()
        self._start = bytearray()
        self._blocks: list[Array] = []
        self._sample = b""
        """The largest block of BGZF."""

    def _hash(self, data: bytes) -> None:
        for own in self._hashes:
            own.update(data)

    def add(self, data: Any) -> None:
        """Takes all of the file's bytes, in order. Another thread hashes them, so that reading goes on."""
        self._start += data[: START_BYTES - len(self._start)]
        self._hashing.append(self._hasher.submit(self._hash, bytes(data)))
        if len(self._hashing) > WAITING_READS:
            self._hashing.popleft().result()

    def close(self) -> None:
        self._hasher.shutdown()

    def digests(self) -> tuple[str, str]:
        """The MD5 and the SHA-256."""
        while self._hashing:
            self._hashing.popleft().result()
        md5, sha256 = self._hashes
        return md5.hexdigest(), sha256.hexdigest()

    def add_blocks(self, packed: Bytes, bounds: Ints, sizes: Ints) -> None:
        """Takes all blocks of BGZF, in order, with their bounds before and after inflating."""
        stamps = np.zeros((len(bounds) - 1, 8), np.uint8)
        stamps[:, :6] = packed[bounds[:-1, None] + np.arange(STAMP.start, STAMP.stop)]
        checks = checksums(packed, bounds[:-1] + HEADER_SIZE, bounds[1:] - TRAILER_SIZE) & CHECK_MASK
        self._blocks.append(np.stack([np.diff(sizes), checks, stamps.view("<i8").ravel()]))
        largest = int(np.diff(bounds).argmax())
        if bounds[largest + 1] - bounds[largest] > len(self._sample) + HEADER_SIZE + TRAILER_SIZE:
            self._sample = packed[bounds[largest] + HEADER_SIZE : bounds[largest + 1] - TRAILER_SIZE].tobytes()

    def blocks(self, most_checks: int) -> BgzfBlocks:
        """The runs are as short as they can be with about `most_checks`."""
        sizes, checks, stamps = (joined([own[k] for own in self._blocks]) for k in range(3))
        run = min(-(-len(sizes) // most_checks), LONGEST_RUN)
        return BgzfBlocks(sizes, stamps, np.add.reduceat(checks, run_starts(len(sizes), run)) & CHECK_MASK, run)

    def block_deflater(self) -> str | None:
        content = zlib.decompress(self._sample, RAW)
        likeliest = list(deflaters().values())[:QUICK_TRIALS]
        return next((own.name for own in likeliest if own.compress(content) == self._sample), None)

    def gzip_header(self) -> bytes:
        start = self._start
        end = 10
        if start[3] & HAS_EXTRA:
            end += 2 + int.from_bytes(start[end : end + 2], "little")
        for flag in (HAS_NAME, HAS_COMMENT):
            if start[3] & flag:
                end = start.find(0, end) + 1 or len(start)
        return bytes(start[: end + (2 if start[3] & HAS_CRC else 0)])

    def stream_deflater(self) -> str | None:
        """Of plain gzip: one that gives the same start, as far as it gets without seeing the rest."""
        sample = bytes(self._start[len(self.gzip_header()) :])
        inflater = zlib.decompressobj(RAW)
        content = inflater.decompress(sample, 64 * START_BYTES)
        for deflater in deflaters().values():
            if deflater.new_stream and not deflater.name.startswith("isa-l"):
                stream = deflater.new_stream()
                made = stream.compress(content) + (stream.flush() if inflater.eof else b"")
                if made and sample.startswith(made):
                    return deflater.name
        return None
