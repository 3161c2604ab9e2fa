"""Reads a file or pipe, whatever compresses it, as chunks that end where records do.

BGZF is inflated by the worker that takes the chunk. The other compressions can only be undone in sequence.
"""

import codecs
import contextlib
import os
import re
import stat
import sys
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from condensin.core.arrays import MAX_RECORD, PAD, Bytes, Ints, padded
from condensin.core.errors import InputError, url_name
from condensin.core.output import STANDARD_STREAM, is_stream, is_url
from condensin.core.pipeline import Job
from condensin.interchange.compression import bgzf
from condensin.interchange.compression.fingerprints import Fingerprint
from condensin.interchange.compression.streams import (
    DAMAGE,
    MAGIC_SIZE,
    RawFile,
    Streams,
    TrailingBytesError,
    compression_of,
)

HEADROOM = 1 << 18
"""Room before a chunk for the end of the one before it."""
STEP = 1 << 16


class Chunk(NamedTuple):
    """A stretch of content at HEADROOM in `buffer`, or the BGZF blocks that will be inflated to there."""

    buffer: Bytes | None
    size: int
    blocks: tuple[Bytes, Ints, Ints, int] | None = None
    """The compressed bytes, the blocks' bounds before and after inflating, and the first one's place in the file."""


class Input:
    def __init__(
        self, path: str, file: BinaryIO | None = None, check_end: Callable[[], None] = lambda: None, start: bytes = b""
    ) -> None:
        """Reads `start` and then `file`, if there is one.

        `check_end` is called at its end, to raise if whatever wrote it has failed.
        """
        if file is None and is_url(path) and not os.path.exists(path):
            raise InputError(
                f"can't read {url_name(path)}: only archives are read from URLs; download it, or pipe it in as -"
            )
        self._check_end = check_end
        self.path = path
        self.name = "standard input" if path == STANDARD_STREAM else path
        is_whole_file = self.is_whole_file = file is None
        self._has_own_path = file is None and not is_stream(path)
        with self._guard():
            if file is None:
                file = open(  # noqa: SIM115
                    sys.stdin.fileno() if path == STANDARD_STREAM else path, "rb", 0, closefd=path != STANDARD_STREAM
                )
            self._raw = RawFile(file)
            self._raw.give_back(start)
            self._status = os.fstat(file.fileno())
            self.size = self._status.st_size if stat.S_ISREG(self._status.st_mode) else None
            start = self._raw.read(bgzf.HEADER_SIZE) or b""
        self._raw.give_back(start)
        compression = compression_of(start)
        self.compression = compression.name if compression else ""
        self._is_bgzf = bgzf.is_block(start)
        self.fingerprint = Fingerprint() if compression and is_whole_file else None
        if self.fingerprint:
            self.fingerprint.add(self._raw.returned)
            self._raw.watch = self.fingerprint.add
        self._stream: Any = Streams(self._raw, compression) if compression else self._raw
        self._ended_well = False
        self._head = bytearray()
        self._ratio = 4.0

    def close(self) -> None:
        self._raw.file.close()
        if self.fingerprint:
            self.fingerprint.close()

    @property
    def is_bgzf(self) -> bool:
        """Whether all that has been read is."""
        return self._is_bgzf

    @property
    def position(self) -> int:
        """How many bytes of the file have been read."""
        return self._raw.position

    def check_unchanged(self) -> None:
        """Raise if the file has been written to or replaced since it was opened."""
        if self.size is None:
            return
        with self._guard():
            now = os.stat(self.path if self._has_own_path else self._raw.file.fileno())
        before = self._status
        is_same = (now.st_size, now.st_mtime_ns) == (before.st_size, before.st_mtime_ns)
        if not is_same or not os.path.samestat(now, before):
            raise InputError(f"{self.name} changed while it was read; try again once nothing is writing to it")

    @contextlib.contextmanager
    def _guard(self) -> Iterator[None]:
        try:
            yield
        except EOFError:
            where = f"its {self.compression} stream ends early, at byte {self.position}"
            raise InputError(f"{self.name} is truncated: {where}") from None
        except TrailingBytesError as error:
            raise InputError(
                f"{self.name} has bytes after the end of its {self.compression} stream, at byte {error.args[0]:,}; "
                f"if they don't matter, pipe it through `{self.compression} -dc`"
            ) from None
        except (OSError, *DAMAGE) as error:
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"can't read {self.name}: {error.strerror}") from None
            raise InputError(f"{self.name} is damaged before byte {self.position}: {error}") from None

    def _next_blocks(self, size: int) -> Chunk | None:
        """BGZF blocks that hold `size` bytes, or as many as are left. None if plain gzip follows."""
        wanted = int(size / self._ratio * 1.05) + 2 * bgzf.MAX_BLOCK
        while True:
            start = self.position
            packed = np.empty(wanted + PAD, np.uint8)
            got = self._raw.readinto(packed[:wanted])
            bounds, sizes, foreign = bgzf.scan(packed, got, size)
            if sizes[-1] >= size or foreign or got < wanted:
                break
            self._raw.give_back(packed[:got].data)
            wanted *= 2
        self._raw.give_back(packed[bounds[-1] : got].data)
        if len(bounds) > 1:
            if self.fingerprint:
                self.fingerprint.add_blocks(packed, bounds, sizes)
            self._ended_well = sizes[-1] == sizes[-2]
            self._ratio = max(0.5, sizes[-1] / bounds[-1])
            chunk = Chunk(None, int(sizes[-1]), (packed, bounds, sizes, start))
            return chunk if chunk.size else (self.load(chunk), self._next_blocks(size))[1]
        if foreign:
            self._is_bgzf = False
            return None
        self._check_end()
        if got and not bgzf.END_BLOCK.startswith(packed[: min(got, 2)].tobytes()):
            raise TrailingBytesError(self.position)
        if got:
            raise EOFError
        if not self._ended_well:
            raise InputError(
                f"{self.name} is truncated: it lacks the empty block that ends a BGZF file. "
                "If you know that it is whole, pipe it through `gzip -dc`"
            )
        return Chunk(np.empty(HEADROOM + PAD, np.uint8), 0)

    def _next(self, size: int) -> Chunk:
        """An empty chunk is the last."""
        with self._guard():
            chunk = self._next_blocks(size) if self._is_bgzf else None
            if chunk is None:
                buffer = np.empty(HEADROOM + size + PAD, np.uint8)
                done = 0
                while done < size and (count := self._stream.readinto(buffer.data[HEADROOM + done : HEADROOM + size])):
                    done += count
                chunk = Chunk(buffer, done)
        if not chunk.size:
            self._check_end()
            self.check_unchanged()
        return chunk

    def load(self, chunk: Chunk) -> Bytes:
        if chunk.blocks is None:
            assert chunk.buffer is not None
            return chunk.buffer
        packed, bounds, sizes, start = chunk.blocks
        buffer = np.empty(HEADROOM + chunk.size + PAD, np.uint8)
        failed = bgzf.inflate(packed, bounds, sizes, buffer[HEADROOM:])
        if failed >= 0:
            raise InputError(f"{self.name} is damaged: the BGZF block at byte {start + bounds[failed]} doesn't inflate")
        return buffer

    def _hold(self, size: int) -> int:
        """Read ahead until `size` bytes are held, or all that are left. Returns how many are."""
        while len(self._head) < size:
            chunk = self._next(min(max(STEP, size - len(self._head)), 1 << 24))
            if not chunk.size:
                break
            self._head += self.load(chunk)[HEADROOM : HEADROOM + chunk.size].data
        return len(self._head)

    def peek(self, size: int) -> bytes:
        """The next `size` bytes, or all that are left, without consuming them."""
        self._hold(size)
        return bytes(memoryview(self._head)[:size])

    def read(self, size: int) -> bytes:
        data = self.peek(size)
        del self._head[:size]
        return data

    def read_line(self) -> bytes:
        """The next line with its newline, if it has one."""
        searched = 0
        while (end := self._head.find(b"\n", searched)) < 0:
            searched = len(self._head)
            if searched > MAX_RECORD:
                raise InputError(f"{self.name} has a line that is longer than the limit of 256 MiB")
            if self._hold(min(2 * searched, MAX_RECORD) + 1) == searched:
                return self.read(searched)
        return self.read(end + 1)

    def read_header_lines(self, marks: bytes) -> Iterator[bytes]:
        """The lines at this point that start with any of some bytes, many at a time."""
        lines = re.compile(rb"(?:(?=[%s])[^\n]*\n)*+" % marks)
        size = 0
        while (first := self.peek(1)) and first in marks:
            found = lines.match(self._head)
            text = self.read(found.end()) if found and found.end() else self.read_line()
            if (size := size + len(text)) > MAX_RECORD:
                raise InputError(f"{self.name} has a header that is past the limit of 256 MiB")
            yield text

    def chunks(self, size: int) -> Iterator[Chunk]:
        """All that is left, ending with an empty chunk. What was peeked at goes to `Cutter`."""
        while True:
            chunk = self._next(size)
            yield chunk
            if not chunk.size:
                return

    def pieces(self) -> Iterator[bytes]:
        """All that is left, for a reader that needs no threads."""
        return iter(lambda: self.read(1 << 20), b"")

    def take_peeked(self) -> Bytes:
        return np.frombuffer(bytearray(self.read(len(self._head))), np.uint8)


def refuse_wrapped(source: Input) -> None:
    """Refuse content that is still compressed, or is text of more than a byte a letter."""
    if inner := compression_of(source.peek(MAGIC_SIZE)):
        raise InputError(
            f"{source.name} is compressed twice, with {inner.name} inside {source.compression}; "
            f"pipe it through `{source.compression} -dc`"
        )
    if source.peek(4).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        raise InputError(f"{source.name} is UTF-16 or UTF-32 text; convert it with `iconv -f UTF-16 -t UTF-8`")


def refuse_bare_returns(source: Input) -> None:
    """A file whose lines end as on the classic Mac OS would be read as a single record."""
    start = source.peek(STEP).rstrip()
    if b"\r" in start and b"\n" not in start:
        raise InputError(f"{source.name}: its lines end with a bare carriage return; convert them with `mac2unix`")


def read_whole(source: Input) -> bytes:
    data = source.read(MAX_RECORD + 1)
    if len(data) > MAX_RECORD:
        raise InputError(f"{source.name} is larger than the limit of 256 MiB")
    return data


def read_small_text(path: str) -> list[bytes]:
    """The lines of a list that a person may have typed or saved: any line ending, with or without a byte-order mark."""
    with contextlib.closing(Input(path)) as source:
        data = read_whole(source)
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            data = data.decode(encoding, "replace").encode()
            break
    return data.removeprefix(codecs.BOM_UTF8).splitlines()


class Cutter:
    """Moves the unfinished record at the end of each chunk to the start of the next."""

    def __init__(self, source: Input) -> None:
        self._source = source
        self._carry = source.take_peeked()
        self._long = padded(0)
        """While a record spans whole chunks, a buffer that starts with it and has room for the rest."""

    def join(self, buffer: Bytes, size: int) -> tuple[Bytes, int]:
        """What was carried, then a loaded chunk. The result is padded."""
        carried = len(self._carry)
        if carried and len(self._long) >= carried + size + PAD and self._carry.base is self._long:
            text = self._long[: carried + size + PAD]
            text[carried : carried + size] = buffer[HEADROOM : HEADROOM + size]
        elif carried > HEADROOM:
            text = np.concatenate([self._carry, buffer[HEADROOM : HEADROOM + size + PAD]])
        else:
            text = buffer[HEADROOM - carried :]
            text[:carried] = self._carry
        text[carried + size : carried + size + PAD] = 0
        return text, carried + size

    def keep(self, text: Bytes, end: int, size: int) -> None:
        """Carry what follows `end`."""
        if size - end > MAX_RECORD:
            raise InputError(f"{self._source.name} has a record or line that is longer than the limit of 256 MiB")
        if end or size <= HEADROOM:
            self._carry = text[end:size].copy()
            self._long = padded(0)
            return
        if text.base is not self._long:
            self._long = padded(min(4 * size, MAX_RECORD + size))
            self._long[:size] = text[:size]
        self._carry = self._long[:size]

    def cut(self, job: Job, chunk: Chunk, find_end: Callable[[Bytes, int, bool], int]) -> tuple[Bytes, int]:
        """A padded buffer, and the size of the whole records at its start.

        `find_end(text, size, is_last)` gives that size. Its calls come one at a time and in order.
        """
        buffer = self._source.load(chunk)
        with job.turn(self):
            text, size = self.join(buffer, chunk.size)
            end = find_end(text, size, not chunk.size)
            self.keep(text, end, size)
        return text if end else np.zeros(PAD, np.uint8), end  # the text may now be what is carried
