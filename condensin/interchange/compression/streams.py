"""Undoes gzip, bzip2, xz and zstd, which can only be read in sequence.

The libraries' own readers take a truncated or damaged later stream for the end of the file, or hide what it is.
"""

import bz2
import io
import lzma
import re
import select
from collections.abc import Callable
from typing import Any, BinaryIO, NamedTuple

import zstandard
from isal import igzip_lib, isal_zlib

STEP = 1 << 16
DAMAGE: tuple[Any, ...] = (isal_zlib.error, lzma.LZMAError, zstandard.ZstdError)
"""What the libraries raise for bad data, besides OSError."""


class TrailingBytesError(Exception):
    """A whole stream is followed by what isn't one. The argument is where that starts."""


class RawFile(io.RawIOBase):
    """A file that can take bytes back, and counts what it has given."""

    def __init__(self, file: BinaryIO) -> None:
        self.file = file
        self.returned = memoryview(b"")
        self.position = 0
        self.watch: Callable[[Any], None] | None = None
        """Gets each byte that is read from the file, once."""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        """Fills the buffer unless the file ends, so that how a pipe delivers its bytes changes nothing."""
        view = memoryview(buffer).cast("B")
        done = min(len(view), len(self.returned))
        view[:done] = self.returned[:done]
        self.returned = self.returned[done:]
        while done < len(view) and (count := self.file.readinto(view[done:])) != 0:  # type: ignore[attr-defined]
            if count is None:  # a non-blocking pipe that is empty for now
                select.select([self.file], [], [])
            else:
                if self.watch:
                    self.watch(view[done : done + count])
                done += count
        self.position += done
        return done

    def give_back(self, data: Any) -> None:
        self.returned = memoryview(bytes(data) + bytes(self.returned))
        self.position -= len(data)


class _ZstdFrame:
    """zstandard's decompressor, with the members that those of bz2 and lzma have."""

    def __init__(self) -> None:
        self._frame = zstandard.ZstdDecompressor(max_window_size=1 << 31).decompressobj()
        self._input = memoryview(b"")
        self._ready = memoryview(b"")

    @property
    def needs_input(self) -> bool:
        return not self._input and not self._ready

    @property
    def eof(self) -> bool:
        return self._frame.eof and not self._ready

    @property
    def unused_data(self) -> bytes:
        return self._frame.unused_data + self._input

    def decompress(self, data: bytes, most: int) -> memoryview:
        self._input = memoryview(data) if data else self._input
        if not self._ready:  # it has no limit on what it gives, so it gets a little at a time
            self._ready = memoryview(self._frame.decompress(self._input[: STEP // 8]))
            self._input = self._input[STEP // 8 :]
        content = self._ready[:most]
        self._ready = self._ready[most:]
        return content


class Compression(NamedTuple):
    name: str
    magic: bytes
    """A regular expression for how each stream starts."""
    new_stream: Callable[[], Any]
    padding: bytes = b""
    """What may lie between and after the streams."""


GZIP = Compression("gzip", rb"\x1f\x8b", lambda: igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP), b"\0")
COMPRESSIONS = (
    GZIP,
    Compression("bzip2", rb"BZh.(1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
    Compression("xz", rb"\xfd7zXZ\0", lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ), b"\0"),
    Compression("zstd", rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _ZstdFrame),
)
MAGIC_SIZE = 10


def compression_of(start: bytes) -> Compression | None:
    return next((each for each in COMPRESSIONS if re.match(each.magic, start)), None)


class Streams(io.RawIOBase):
    """The content of compressed streams, one after another."""

    def __init__(self, raw: RawFile, compression: Compression) -> None:
        self._raw = raw
        self._compression = compression
        self._stream: Any = None

    def _start_stream(self) -> bool:
        """Returns whether there is another."""
        data = b""
        while not data:
            if not (data := self._raw.read(STEP) or b""):
                return False
            data = data.lstrip(self._compression.padding)
        data += self._raw.read(MAGIC_SIZE) or b""
        self._raw.give_back(data)
        if not re.match(self._compression.magic, data):
            raise TrailingBytesError(self._raw.position)
        self._stream = self._compression.new_stream()
        return True

    def readinto(self, buffer: Any) -> int:
        while self._stream is not None or self._start_stream():
            data = b""
            if self._stream.needs_input and not (data := self._raw.read(STEP) or b""):
                raise EOFError
            content = self._stream.decompress(data, min(len(buffer), 16 * STEP))
            if self._stream.eof:
                self._raw.give_back(self._stream.unused_data)
                self._stream = None
            if content:
                buffer[: len(content)] = content
                return len(content)
        return 0
