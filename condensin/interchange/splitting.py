"""Cuts an indexed BAM or BGZF VCF into pieces that are each a whole file, without reading it."""

import contextlib
import io
import os
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from condensin.core.arrays import MAX_RECORD, Ints, joined
from condensin.core.errors import InputError
from condensin.core.text import letters
from condensin.interchange.compression import bgzf
from condensin.interchange.inputs import Input

PSEUDO_BIN = 37450
"""The bin of a BAI or TBI index that holds counts, not offsets."""
TRIES = 64
"""How many of the index's offsets are tried for each cut."""


def _index_path(path: str) -> str:
    for candidate in (f"{path}.csi", f"{path}.bai", f"{path}.tbi", f"{os.path.splitext(path)[0]}.bai"):
        if os.path.exists(candidate):
            return candidate
    raise InputError(f"packing {path} by pieces needs its index; make one with `samtools index` or `tabix`")


def _record_offsets(data: bytes) -> Ints:
    """The virtual offsets at which an index says that records start."""
    is_csi = data[:4] == b"CSI\1"
    if is_csi:
        depth, extra = struct.unpack_from("<2i", data, 8)
        (contigs,) = struct.unpack_from("<i", data, 16 + extra)
        at = 20 + extra
        pseudo = (8 ** min(depth + 1, 12) - 1) // 7 + 1
    else:
        (contigs,) = struct.unpack_from("<i", data, 4)
        pseudo = PSEUDO_BIN
        at = {b"BAI\1": 8, b"TBI\1": 36 + int.from_bytes(data[32:36], "little")}[data[:4]]
    found = []
    for _ in range(contigs):
        (bins,) = struct.unpack_from("<I", data, at)
        at = at + 4
        for _ in range(bins):
            number, chunks = struct.unpack_from("<I8xI" if is_csi else "<2I", data, at)
            at += 16 if is_csi else 8
            chunk_bounds = np.frombuffer(data, "<i8", 2 * chunks, at)
            if number != pseudo:
                found.append(chunk_bounds[::2])
            at += 16 * chunks
        if not is_csi:  # skip the linear index
            (intervals,) = struct.unpack_from("<I", data, at)
            at += 4 + 8 * intervals
    return np.unique(joined(found))


def _block_at(file: Any, offset: int) -> tuple[bytes, int]:
    """A BGZF block's content, and where the next block starts."""
    file.seek(offset)
    start = file.read(bgzf.HEADER_SIZE)
    if not bgzf.is_block(start):
        raise InputError(f"the index of {file.name} doesn't fit it; make it again")
    packed = letters(start + file.read(int.from_bytes(start[16:], "little") + 1 - len(start)))
    bounds, sizes, _ = bgzf.scan(packed, len(packed), 1)
    out = np.empty(sizes[-1], np.uint8)
    if len(bounds) < 2 or bgzf.inflate(packed, bounds, sizes, out) >= 0:
        raise InputError(f"{file.name} is damaged: the BGZF block at byte {offset} doesn't inflate")
    return out.tobytes(), offset + len(packed)


def _byte_before(file: Any, offset: int) -> bytes:
    """The last byte of the block that ends at an offset, if there is such a block and it has one."""
    first = max(0, offset - bgzf.MAX_BLOCK)
    file.seek(first)
    data = file.read(offset - first)
    at = len(data)
    while (at := data.rfind(bgzf.END_BLOCK[:4], 0, at)) >= 0:
        start = data[at : at + bgzf.HEADER_SIZE]
        if bgzf.is_block(start) and at + int.from_bytes(start[16:], "little") + 1 == len(data):
            return _block_at(file, first + at)[0][-1:]
    return b""


def _is_sound(file: Any, cut: int, is_text: bool) -> bool:
    """Text is cut only where it is plain that a record starts, so that no line can be lost or split.

    A wrong cut in a BAM file needs no test here: the piece before it ends inside a record, and is refused.
    """
    content = _block_at(file, cut >> 16)[0]
    at = cut & 0xFFFF
    if not is_text or at >= len(content):
        return at < len(content)
    if content[at] in b"#\r\n":
        return False
    before = content[at - 1 : at] if at else _byte_before(file, cut >> 16)
    return before == b"\n"


def cut_points(path: str, pieces: int, is_text: bool) -> list[int]:
    """Virtual offsets that cut the file into at most so many pieces, from 0 to its end. No two lie in one block."""
    with contextlib.closing(Input(_index_path(path))) as index:
        try:
            offsets = _record_offsets(index.read(4 * MAX_RECORD))
        except (struct.error, KeyError, ValueError):
            raise InputError(f"{index.name} isn't a BAI, CSI or TBI index, or is damaged") from None
    size = os.path.getsize(path)
    cuts = [0]
    first_block = offsets[:1] >> 16
    offsets = offsets[(offsets > 0) & (offsets >> 16 < size)]
    offsets = offsets[offsets >> 16 > first_block.max(initial=0)]
    even_cuts = (np.arange(1, pieces) * size // pieces) << 16
    with open(path, "rb") as file:
        for place in np.unique(offsets.searchsorted(even_cuts)).tolist():
            for cut in offsets[place : place + TRIES].tolist():
                if cut >> 16 > cuts[-1] >> 16 and _is_sound(file, cut, is_text):
                    cuts.append(cut)
                    break
    return [*cuts, size << 16]


class Piece(io.RawIOBase):
    """The file's header and its records between two cuts, as a BGZF file."""

    def __init__(self, path: str, header: bytes, start: int, end: int) -> None:
        self._file = open(path, "rb")  # noqa: SIM115
        self._parts = self._generate(header, start, end)
        self._ready = memoryview(b"")

    def _generate(self, header: bytes, start: int, end: int) -> Iterator[Any]:
        at = 0
        if start:
            content, at = _block_at(self._file, start >> 16)
            yield bgzf.compress(letters(header + content[start & 0xFFFF :]))
        self._file.seek(at)
        while at < end >> 16 and (data := self._file.read(min(1 << 22, (end >> 16) - at))):
            at += len(data)
            yield data
        if end >> 16 < os.fstat(self._file.fileno()).st_size:
            yield bgzf.compress(letters(_block_at(self._file, end >> 16)[0][: end & 0xFFFF]))
            yield bgzf.END_BLOCK

    def fileno(self) -> int:
        return self._file.fileno()

    def readinto(self, buffer: Any) -> int:
        while not len(self._ready):
            part = next(self._parts, None)
            if part is None:
                return 0
            self._ready = memoryview(part)
        count = min(len(buffer), len(self._ready))
        buffer[:count] = self._ready[:count]
        self._ready = self._ready[count:]
        return count

    def close(self) -> None:
        self._file.close()
