"""Turns records of BAM into pysam's objects, which only pysam's own reader can make."""

import os
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from condensin.core.arrays import Bytes
from condensin.interchange.compression import bgzf

PLACES = (1 << 30, 1 << 32)
"""Records go to these offsets in turn, since htslib wouldn't read again what it has buffered."""
KEPT_BYTES = 16 << 20
"""A reader that has held more than this at once isn't kept."""


def wrap(records: Bytes) -> Bytes:
    """As stored blocks of BGZF, since pysam can't seek in a plain BAM."""
    return bgzf.compress(records, 0)


def _scratch_descriptor() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("condensin")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())


class _Reader:
    """pysam, open on a file in memory. A header may have thousands of contigs, and is parsed only this once."""

    def __init__(self, header: bytes) -> None:
        import pysam

        self._descriptor = _scratch_descriptor()
        weakref.finalize(self, os.close, self._descriptor)
        self._write(wrap(np.frombuffer(bytearray(header), np.uint8)).tobytes() + bgzf.END_BLOCK, 0)
        self.stream = pysam.AlignmentFile(f"/dev/fd/{self._descriptor}", "rb", check_sq=False)
        self.process = os.getpid()
        self.most_bytes = 0
        self._turns = 0

    def _write(self, data: Any, offset: int) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, memoryview(data)[done:], offset + done)

    def read(self, records: Bytes, count: int) -> Iterator[Any]:
        self._turns += 1
        self.most_bytes = max(self.most_bytes, len(records))
        offset = PLACES[self._turns % len(PLACES)]
        self._write(records, offset)
        self.stream.seek(offset << 16)
        return islice(self.stream, count)


class SegmentMaker:
    """Any number of threads may use it, also after a `fork`. It raises OSError or ValueError for what pysam refuses."""

    def __init__(self, header: bytes) -> None:
        self._header = header
        self._idle: dict[int, _Reader] = {}
        """One at most, by the process that it belongs to."""

    def _borrow(self) -> _Reader:
        return self._idle.pop(os.getpid(), None) or _Reader(self._header)

    def header(self) -> Any:
        return _Reader(self._header).stream.header

    def segments(self, pieces: Iterable[tuple[Bytes, int]]) -> Iterator[Iterator[Any]]:
        """The segments of each piece in turn. A piece is wrapped, and comes with its number of records."""
        reader = None
        for records, count in pieces:
            if count:
                reader = reader if reader and reader.process == os.getpid() else self._borrow()
                yield reader.read(records, count)
        if reader and reader.most_bytes <= KEPT_BYTES:
            self._idle[reader.process] = reader
