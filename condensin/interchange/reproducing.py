"""Sinks that compress content as its original was, and say if the bytes come out otherwise."""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, BinaryIO

from condensin.core.arrays import offsets_of
from condensin.core.pipeline import ordered_map
from condensin.interchange.compression.bgzf import END_BLOCK, HEADER_SIZE, MAX_BLOCK, TRAILER_SIZE
from condensin.interchange.compression.deflaters import Deflater, deflaters
from condensin.interchange.compression.fingerprints import CHECK_MASK, STAMP, BgzfBlocks, run_starts
from condensin.interchange.sinks import Sink

BATCH_BYTES = 8 << 20
LONGEST_STREAM = (1 << 16) - HEADER_SIZE - TRAILER_SIZE
TELLING_BYTES = 1 << 15
"""Many deflaters agree on less content than this."""
EMPTY_STREAM = END_BLOCK[HEADER_SIZE:-TRAILER_SIZE]


class OtherBytesError(Exception):
    """The argument says why the original's bytes can't be made."""


class HashedSink(Sink):
    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.sha256 = hashlib.sha256()

    def emit(self, data: Any) -> None:
        self.sha256.update(data)
        self.file.write(data)

    def write(self, prepared: Any) -> None:
        if len(prepared):
            self.emit(prepared)

    def finish(self) -> None:
        """Call it after the last content."""


class GzipSink(HashedSink):
    def __init__(self, file: BinaryIO, header: bytes, stream: Any) -> None:
        super().__init__(file)
        self._stream = stream
        self._crc = 0
        self._size = 0
        self.emit(header)

    def write(self, prepared: Any) -> None:
        self._crc = zlib.crc32(prepared, self._crc)
        self._size += len(prepared)
        self.emit(self._stream.compress(prepared))

    def finish(self) -> None:
        self.emit(self._stream.flush() + struct.pack("<II", self._crc, self._size & 0xFFFFFFFF))


class BgzfSink(HashedSink):
    """Each run of blocks has a check, so a file that several tools made, as after `samtools reheader`, comes back."""

    def __init__(self, file: BinaryIO, blocks: BgzfBlocks, likeliest: str | None, threads: int) -> None:
        super().__init__(file)
        self._blocks = blocks
        self._bounds = [*run_starts(len(blocks.sizes), blocks.run).tolist(), len(blocks.sizes)]
        self._deflaters = sorted(deflaters().values(), key=lambda own: own.name != likeliest)
        self._threads = threads
        self._waiting = bytearray()
        self._runs_done = 0

    def _attempts(self, contents: list[bytes]) -> Iterator[tuple[Deflater, list[bytes | bytearray]]]:
        """An empty block is mostly the fixed end marker, and otherwise what the deflater makes of nothing."""
        for deflater in self._deflaters:
            streams = [deflater.compress(content) for content in contents]
            if not all(contents):
                yield (
                    deflater,
                    [own if content else EMPTY_STREAM for content, own in zip(contents, streams, strict=True)],
                )
            yield deflater, streams

    def _block(self, number: int, content: bytes, stream: bytes | bytearray) -> bytes:
        stamp = int(self._blocks.stamps[number]).to_bytes(6, "little")
        size = struct.pack("<H", HEADER_SIZE + len(stream) + TRAILER_SIZE - 1)
        header = END_BLOCK[: STAMP.start] + stamp + END_BLOCK[STAMP.stop : 16] + size
        return header + stream + struct.pack("<II", zlib.crc32(content), len(content))

    def _run(self, task: tuple[int, list[bytes]]) -> bytes:
        run, contents = task
        numbers = range(self._bounds[run], self._bounds[run + 1])
        for deflater, streams in self._attempts(contents):
            fits = max(map(len, streams)) <= LONGEST_STREAM
            if fits and sum(map(zlib.crc32, streams)) & CHECK_MASK == self._blocks.checks[run]:
                if sum(map(len, contents)) > TELLING_BYTES and deflater is not self._deflaters[0]:
                    self._deflaters = sorted(self._deflaters, key=lambda own: own is not deflater)
                return b"".join(map(self._block, numbers, contents, streams))
        libraries = ", ".join(dict.fromkeys(name.split()[0] for name in deflaters() if " " in name))
        which = f"block {numbers[0]:,}" if len(numbers) == 1 else f"blocks {numbers[0]:,} to {numbers[-1]:,}"
        raise OtherBytesError(f"none of the installed libraries ({libraries}) makes {which} of its BGZF")

    def _whole_runs(self) -> Iterator[tuple[int, list[bytes]]]:
        while (run := self._runs_done) < len(self._blocks.checks):
            edges = offsets_of(self._blocks.sizes[self._bounds[run] : self._bounds[run + 1]]).tolist()
            if edges[-1] > len(self._waiting):
                return
            yield run, [bytes(self._waiting[start:end]) for start, end in pairwise(edges)]
            del self._waiting[: edges[-1]]
            self._runs_done += 1

    def write(self, prepared: Any) -> None:
        self._waiting += memoryview(prepared)
        if len(self._waiting) >= max(BATCH_BYTES, self._threads * self._blocks.run * MAX_BLOCK):
            self.finish()

    def finish(self) -> None:
        for blocks in ordered_map(self._run, self._whole_runs(), self._threads, slack=64 // self._blocks.run):
            self.emit(blocks)
