"""SAM and CRAM input. htslib turns them into BAM."""

import codecs
import contextlib
import os
import tempfile
from collections import deque
from collections.abc import Iterator, Mapping
from typing import BinaryIO

import numpy as np

from condensin.codecs.checksum import checksums
from condensin.core.arrays import MAX_RECORD, Bytes, Ints, joined, padded_copy
from condensin.core.errors import InputError, ReferenceMismatchError
from condensin.core.ragged import to_bytes
from condensin.core.text import NEWLINE
from condensin.interchange.htslib import read_through
from condensin.interchange.inputs import Input

TO_BAM = ("samtools", "view", "--no-PG", "-u", "-o", "{out}")
CRAM_END_SIZE = 38
CRAM_END_MARK = b"\xe0EOF"
"""From CRAM 2.1 on, the last container is at most this long, and has this in place of a position."""


def line_checksums(text: Bytes) -> Ints:
    ends = np.flatnonzero(text == NEWLINE) + 1
    return checksums(text, np.append(0, ends)[:-1], ends)


class SamLines:
    """Counts the lines of a SAM file that don't come back as they were, by their checksums."""

    def __init__(self, source: Input) -> None:
        self._source = source
        self._waiting: deque[Ints] = deque()
        self.changed = 0
        self.warnings: list[str] = []
        """From htslib, which changes more than spelling: it unmaps a read on a contig that the header lacks."""

    def pieces(self) -> Iterator[bytes]:
        source = self._source
        if source.peek(3) == codecs.BOM_UTF8:
            self.changed += len(source.read(3)) // 3
        for lines in list(source.read_header_lines(b"@")):  # htslib gets none of a header that is too long
            self.changed += lines.count(b"\r\n") + (not lines.endswith(b"\n"))
            yield lines
        while data := source.read(1 << 20):
            data += b"" if data.endswith(b"\n") else source.read_line()
            unfinished = not data.endswith(b"\n")
            self._waiting.append(np.append(line_checksums(padded_copy(data)), np.full(int(unfinished), -1)))
            yield data

    def compare(self, printed: Ints) -> None:
        """Take the checksums of the next records as they will be printed."""
        pieces: list[Ints] = []
        while self._waiting and sum(map(len, pieces)) < len(printed):
            pieces.append(self._waiting.popleft())
        given = joined(pieces)
        self._waiting.appendleft(given[len(printed) :])
        self.changed += int(np.count_nonzero(given[: len(printed)] != printed[: len(given)]))


def read_sam(source: Input, lines: SamLines) -> contextlib.AbstractContextManager[Input]:
    return read_through(source.name, [*TO_BAM, "-"], lines.pieces(), warnings=lines.warnings)


def _cram_contigs(source: Input) -> dict[str, int]:
    import pysam

    size = 1 << 16
    verbosity = pysam.set_verbosity(0)
    try:
        while True:
            start = source.peek(size)
            with tempfile.NamedTemporaryFile(suffix=".cram") as file, contextlib.suppress(OSError, ValueError):
                file.write(start)
                file.flush()
                with pysam.AlignmentFile(file.name, "rc", check_sq=False, ignore_truncation=True) as cram:
                    return dict(zip(cram.references, cram.lengths, strict=True))
            if len(start) < size or size > MAX_RECORD:
                raise InputError(f"{source.name}: the CRAM header is damaged, truncated or past the limit of 256 MiB")
            size *= 4
    finally:
        pysam.set_verbosity(verbosity)


def _whole_cram(source: Input) -> Iterator[bytes]:
    """The file's pieces. htslib takes a file that stops between two containers for a whole one."""
    has_end = b"\2\1" <= source.peek(6)[4:] < b"\4"
    tail = b""
    for piece in source.pieces():
        tail = (tail + piece[-CRAM_END_SIZE:])[-CRAM_END_SIZE:]
        yield piece
    if has_end and CRAM_END_MARK not in tail:
        raise InputError(f"{source.name} is truncated: it lacks the container that ends a CRAM file")


@contextlib.contextmanager
def read_cram(source: Input, bases: BinaryIO | None, places: Mapping[str, tuple[int, int]]) -> Iterator[Input]:
    """`bases` holds the user's references, and `places` has each one's offset and length in it.

    htslib gets an index that lists every contig, with the missing ones past the end of the file. It therefore never
    goes looking for a reference by the header's UR or M5.
    """
    import warnings

    with warnings.catch_warnings(action="ignore"):
        contigs = _cram_contigs(source)
    with tempfile.TemporaryDirectory() as folder:
        fasta = os.path.join(folder, "reference.fa")
        if bases is None:
            with open(fasta, "wb") as file:
                file.write(b"\n")
        else:
            os.symlink(f"/dev/fd/{bases.fileno()}", fasta)
        with open(f"{fasta}.fai", "wb") as index:
            for name, length in contigs.items():
                offset, size = places.get(name, (1 << 40, max(1, length)))
                if name in places and size != length:
                    raise ReferenceMismatchError(
                        f"contig {name} has {length} bases in {source.name}, but {size} in the reference"
                    )
                index.write(b"%s\t%d\t%d\t%d\t%d\n" % (to_bytes(name), size, offset, size, size + 1))
        # No threads: with them, htslib takes a container that it can't read for the end of the file, and succeeds.
        arguments = [*TO_BAM, *(["-T", fasta] if contigs else []), "-"]
        try:
            shared = [bases.fileno()] if bases else []
            with read_through(source.name, arguments, _whole_cram(source), shared) as converted:
                yield converted
        except InputError as error:
            cause = str(error).removeprefix(source.name)
            if "reference" in cause.lower() or "MD5" in cause:
                raise ReferenceMismatchError(
                    f"{source.name} needs the reference that it was made with; give it with -r"
                ) from None
            raise
