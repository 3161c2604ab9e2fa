"""Virtual files: a size, and the bytes at any offset. They know nothing of HTTP or FUSE."""

import bisect
import struct
import threading
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

from isal import isal_zlib

from condensin.core.arrays import Ints
from condensin.format.reader import Container
from condensin.gateway.layouts import Layout, lay_out
from condensin.gateway.making import Maker
from condensin.interchange.compression.bgzf import CONTENT_SIZE, END_BLOCK
from condensin.kind.views import View

T = TypeVar("T")
BLOCK_HEAD = struct.Struct("<16sHBHH")
"""BGZF's header, and that of a DEFLATE block which is stored as it is."""
BLOCK_TAIL = struct.Struct("<II")
WRAPPING = BLOCK_HEAD.size + BLOCK_TAIL.size
BLOCK_SIZE = CONTENT_SIZE + WRAPPING


class VirtualFile(Protocol):
    @property
    def size(self) -> int: ...

    def read(self, offset: int, length: int) -> bytes:
        """All that the file has of a range. It raises sooner than give less."""


class Once(Generic[T]):
    """A value that is built when it is first needed, by one thread."""

    def __init__(self, build: Callable[[], T]) -> None:
        self._build = build
        self._lock = threading.Lock()
        self._built: list[T] = []

    def __call__(self) -> T:
        with self._lock:
            if not self._built:
                self._built.append(self._build())
            return self._built[0]


class SmallFile:
    """One that is held whole."""

    def __init__(self, build: Callable[[], bytes]) -> None:
        self._content = Once(build)

    @property
    def size(self) -> int:
        return len(self._content())

    def read(self, offset: int, length: int) -> bytes:
        return self._content()[offset : offset + length]


class RowFile:
    """A view's rows."""

    def __init__(self, container: Container, view: View, maker: Maker) -> None:
        self._container = container
        self._view = view
        self._maker = maker
        self.layout: Once[Layout] = Once(lambda: lay_out(container, view))

    @property
    def size(self) -> int:
        return self.layout().piece_offsets[-1]

    def piece_size(self, number: int) -> int:
        offsets = self.layout().piece_offsets
        return offsets[number + 1] - offsets[number]

    def stretch(self, first: int, size: int) -> range:
        layout = self.layout()
        if first >= len(layout.piece_parts):
            return range(0)
        part_end = bisect.bisect(layout.piece_parts, layout.piece_parts[first])
        return range(
            first, bisect.bisect_left(layout.piece_offsets, layout.piece_offsets[first] + size, first + 1, part_end)
        )

    def make(self, numbers: range) -> list[bytes]:
        layout = self.layout()
        rows = range(layout.piece_rows[numbers.start], layout.piece_rows[numbers.stop])
        with self._container.naming_damage:
            text = self._view.text(rows)
        if rows.stop in layout.unended:
            text += b"\n"
        edges = [
            offset - layout.piece_offsets[numbers.start]
            for offset in layout.piece_offsets[numbers.start : numbers.stop + 1]
        ]
        if len(text) != edges[-1]:
            raise self._container.damage(f"rows {rows.start}:{rows.stop} don't have the size that their marks give")
        return [text[start:end] for start, end in zip(edges, edges[1:], strict=False)]

    def read(self, offset: int, length: int) -> bytes:
        offsets = self.layout().piece_offsets
        end = min(offset + length, offsets[-1])
        found = []
        at = offset
        while at < end:
            number = bisect.bisect(offsets, at) - 1
            found.append(memoryview(self._maker.piece(self, number))[at - offsets[number] : end - offsets[number]])
            at = offsets[number + 1]
        return b"".join(found)


class JoinedFile:
    def __init__(self, *files: VirtualFile) -> None:
        self._files = files

    @property
    def size(self) -> int:
        return sum(file.size for file in self._files)

    def read(self, offset: int, length: int) -> bytes:
        found = []
        end = offset + length
        for file in self._files:
            size = file.size
            if offset < size and end > 0:
                found.append(file.read(max(offset, 0), end - max(offset, 0)))
            offset -= size
            end -= size
        return b"".join(found)


def _wrapped_size(size: int) -> int:
    return size + -(-size // CONTENT_SIZE) * WRAPPING


class _StoredBlocks:
    """Another file in stored blocks of BGZF, which makes the place of every byte a matter of arithmetic."""

    def __init__(self, content: VirtualFile) -> None:
        self._content = content

    @property
    def size(self) -> int:
        return _wrapped_size(self._content.size)

    def read(self, offset: int, length: int) -> bytes:
        end = offset + length
        first = offset // BLOCK_SIZE
        content = memoryview(self._content.read(first * CONTENT_SIZE, (-(-end // BLOCK_SIZE) - first) * CONTENT_SIZE))
        at = first * BLOCK_SIZE
        found = []
        for start in range(0, len(content), CONTENT_SIZE):
            data = content[start : start + CONTENT_SIZE]
            head = BLOCK_HEAD.pack(END_BLOCK, len(data) + WRAPPING - 1, 1, len(data), len(data) ^ 0xFFFF)
            for piece in (head, data, BLOCK_TAIL.pack(isal_zlib.crc32(data), len(data))):
                found.append(piece[max(0, offset - at) : max(0, end - at)])
                at += len(piece)
        return b"".join(found)


def held(content: bytes) -> SmallFile:
    return SmallFile(lambda: content)


def bgzf_file(*contents: VirtualFile) -> VirtualFile:
    """Each content starts a block of its own. igv.js can't find the end of a header that shares one with the rows."""
    return JoinedFile(*map(_StoredBlocks, contents), held(END_BLOCK))


def virtual_offsets(head_size: int, offsets: Ints) -> Ints:
    """Where bytes of the rows lie in the `bgzf_file` of a head and those rows, as its index says it."""
    return _wrapped_size(head_size) + offsets // CONTENT_SIZE * BLOCK_SIZE << 16 | offsets % CONTENT_SIZE
