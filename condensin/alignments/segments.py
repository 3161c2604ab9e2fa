"""Turns records of BAM into pysam's objects, which only pysam's own reader can make."""

import os
import tempfile
import weakref
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from condensin.core.arrays import Bytes
from condensin.interchange.compression import bgzf

GAP = 4 << 20
"""Between the header and the records: more than htslib buffers."""
AT_ONCE = 256
"""So many objects are made at a time, so that the reader is never in use when the caller forks."""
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
        start = wrap(np.frombuffer(bytearray(header), np.uint8)).tobytes() + bgzf.END_BLOCK
        self._write(start, 0)
        self._records_at = len(start) + GAP
        self.stream = pysam.AlignmentFile(f"/dev/fd/{self._descriptor}", "rb", check_sq=False)
        self.process = os.getpid()
        self.most_bytes = 0

    def _write(self, data: Any, offset: int) -> None:
        done = 0
        while done < len(data):
            done += os.pwrite(self._descriptor, memoryview(data)[done:], offset + done)

    def load(self, records: Bytes, skipped: int) -> None:
        """Have the stream stand after the first so many of these records."""
        self.most_bytes = max(self.most_bytes, len(records))
        self._write(records, self._records_at)
        self.stream.seek(0)  # or else htslib might keep what it has buffered of the last records
        self.stream.seek(self._records_at << 16)
        deque(islice(self.stream, skipped), 0)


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

    def segments(self, pieces: Iterable[tuple[Bytes, int]]) -> Iterator[list[Any]]:
        """Some segments at a time. A piece is wrapped, and comes with its number of records."""
        reader = None
        for records, count in pieces:
            for done in range(0, count, AT_ONCE):
                if reader is None or reader.process != os.getpid():  # its file is shared with the parent
                    reader = self._borrow()
                    reader.load(records, done)
                elif not done:
                    reader.load(records, 0)
                yield list(islice(reader.stream, min(AT_ONCE, count - done)))
        if reader and reader.most_bytes <= KEPT_BYTES:
            self._idle[reader.process] = reader
