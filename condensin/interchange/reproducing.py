"""Sinks that compress content as its original was, and say if the bytes come out otherwise."""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

from condensin.core.arrays import Ints
from condensin.core.pipeline import ordered_map
from condensin.interchange.compression.bgzf import END_BLOCK, HEADER_SIZE, TRAILER_SIZE
from condensin.interchange.compression.deflaters import Deflater, deflaters
from condensin.interchange.compression.fingerprints import CHECK_MASK, STAMP
from condensin.interchange.sinks import Sink

BATCH_BYTES = 8 << 20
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
    """Each block has its own check, so a file that several tools made, as `samtools reheader` does, comes back too."""

    def __init__(self, file: BinaryIO, blocks: dict[str, Ints], likeliest: str | None, threads: int) -> None:
        super().__init__(file)
        self._sizes, self._checks, self._stamps = (blocks[name] for name in ("sizes", "checks", "stamps"))
        self._deflaters = sorted(deflaters().values(), key=lambda own: own.name != likeliest)
        self._threads = threads
        self._waiting = bytearray()
        self._done = 0

    def _streams(self, content: bytes) -> Iterator[tuple[Deflater | None, bytes | bytearray]]:
        if not content:
            yield None, EMPTY_STREAM
        yield from ((own, own.compress(content)) for own in self._deflaters)

    def _block(self, task: tuple[int, bytes]) -> bytes:
        number, content = task
        for deflater, stream in self._streams(content):
            size = HEADER_SIZE + len(stream) + TRAILER_SIZE
            if zlib.crc32(stream) & CHECK_MASK == self._checks[number] and size <= 1 << 16:
                if deflater and len(content) > 1 << 15 and deflater is not self._deflaters[0]:
                    self._deflaters = sorted(self._deflaters, key=lambda own: own is not deflater)
                stamp = int(self._stamps[number]).to_bytes(6, "little")
                header = END_BLOCK[: STAMP.start] + stamp + END_BLOCK[STAMP.stop : 16] + struct.pack("<H", size - 1)
                return header + stream + struct.pack("<II", zlib.crc32(content), len(content))
        libraries = ", ".join(dict.fromkeys(name.split()[0] for name in deflaters() if " " in name))
        raise OtherBytesError(
            f"block {number:,} of its BGZF is as none of the installed libraries ({libraries}) makes it"
        )

    def _whole_blocks(self) -> Iterator[tuple[int, bytes]]:
        while self._done < len(self._sizes) and (size := int(self._sizes[self._done])) <= len(self._waiting):
            yield self._done, bytes(self._waiting[:size])
            del self._waiting[:size]
            self._done += 1

    def write(self, prepared: Any) -> None:
        self._waiting += memoryview(prepared)
        if len(self._waiting) >= BATCH_BYTES:
            self.finish()

    def finish(self) -> None:
        for block in ordered_map(self._block, self._whole_blocks(), self._threads, slack=64):
            self.emit(block)
