"""The FASTA files that a user names, read by position and never held in memory.

A plain file with a fresh `.fai` can be read where it lies. Any other is first copied to a temporary file, upper-cased
and without line ends.
"""

import codecs
import contextlib
import hashlib
import mmap
import os
import tempfile
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import CODES, UNKNOWN
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints, offsets_of, padded
from condensin.core.errors import InputError
from condensin.core.output import write_error
from condensin.core.ragged import to_text
from condensin.index.regions import POSITION_BITS
from condensin.interchange.compression.streams import MAGIC_SIZE, compression_of
from condensin.interchange.inputs import Input, refuse_wrapped
from condensin.reference.window import Window

UPPER = bytes(range(256)).upper()
BLANKS = bytes(range(33))
ONE_LINE = 1 << 40
CHUNK = 1 << 22
LARGE_FILE = 1 << 26
STORE, OFFSET, LENGTH, LINE_BASES, LINE_BYTES = range(5)
"""The columns of a *geometry*, which has those fields of a Contig for each contig of an archive."""
NOWHERE = (-1, 0, 0, 1, 1)
"""The geometry of a contig that the files lack."""


class Contig(NamedTuple):
    name: str
    path: str
    store: int
    """Which of the mapped files holds it."""
    offset: int
    length: int
    line_bases: int = ONE_LINE
    line_bytes: int = ONE_LINE


@kernel
def _gather(text: Bytes, store: int, geometry: Array, window: Window) -> None:
    """Fill those of the window's stretches whose contigs are in `text`, the mapped file with this number."""
    for stretch in range(len(window.keys)):
        at = window.offsets[stretch]
        stop = window.offsets[stretch + 1]
        contig = window.keys[stretch] >> POSITION_BITS
        position = (window.keys[stretch] & ((1 << POSITION_BITS) - 1)) - 1
        if contig >= len(geometry) or geometry[contig, STORE] != store or position < 0:
            continue
        offset = geometry[contig, OFFSET]
        length = geometry[contig, LENGTH]
        line_bases = geometry[contig, LINE_BASES]
        line_bytes = geometry[contig, LINE_BYTES]
        stop = min(stop, at + length - position)
        while at < stop:
            start = offset + position // line_bases * line_bytes + position % line_bases
            count = min(stop - at, line_bases - position % line_bases, len(text) - start)
            if count <= 0:
                break
            for k in range(count):
                window.bases[at + k] = CODES[text[start + k]]
            at = at + count
            position = position + count


def _indexed_contig(line: bytes, path: str, store: int) -> Contig:
    """From a line of a `.fai`. Raises ValueError if it isn't one."""
    name, *fields = line.split(b"\t")
    length, offset, line_bases, line_bytes = map(int, fields[:4])
    contig = Contig(to_text(name), path, store, offset, length, max(1, line_bases), line_bytes)
    if not all(0 <= number < 1 << 48 for number in (offset, length, contig.line_bases, line_bytes)):
        raise ValueError(line)
    return contig


class ReferenceSet:
    def __init__(self, paths: Sequence[str], tmp_dir: str | None = None, trust_index: bool = False) -> None:
        """`trust_index` is for readers, whose page checksums would expose a `.fai` that is out of date."""
        self.sequences: list[Contig] = []
        self._maps: list[mmap.mmap | None] = [None]
        try:
            self.spool = tempfile.TemporaryFile(dir=tmp_dir)  # noqa: SIM115
            for path in paths:
                if not (trust_index and self._use_index(path)):
                    with contextlib.closing(Input(path)) as source:
                        self._copy(source)
            self.spool.write(b"\n")
            self.spool.flush()
        except OSError as error:
            raise write_error(
                f"a temporary copy of the reference in {tmp_dir or tempfile.gettempdir()}", error
            ) from None
        self._maps[0] = mmap.mmap(self.spool.fileno(), 0, mmap.MAP_PRIVATE)
        self.by_name = {sequence.name: sequence for sequence in reversed(self.sequences)}
        """The first sequence of each name."""

    def _use_index(self, path: str) -> bool:
        """Map a file where it lies, if it is plain and has a fresh and sound `.fai`. Returns whether it did."""
        try:
            with open(path, "rb") as file, open(f"{path}.fai", "rb") as index:
                if compression_of(file.read(MAGIC_SIZE)) or os.path.getmtime(index.name) < os.path.getmtime(path):
                    return False
                listed = [_indexed_contig(line, path, len(self._maps)) for line in index]
                if not listed:
                    return False
                self._maps.append(mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE))
        except (OSError, ValueError):
            return False
        self.sequences += listed
        return True

    def _copy(self, source: Input) -> None:
        """Add a file's sequences to the temporary file."""
        refuse_wrapped(source)
        if source.peek(3) == codecs.BOM_UTF8:
            source.read(3)
        starts: list[tuple[str, int]] = []
        while data := source.read(CHUNK):
            if b">" in data[data.rfind(b"\n") + 1 :]:  # the chunk ends inside a title
                data += source.read_line()
            if b"\r" in data:
                data = data.replace(b"\r", b"\n")
            if data.startswith(b">"):
                data = b"\n" + data
            for number, piece in enumerate(data.split(b"\n>")):
                if number:
                    title, _, piece = piece.partition(b"\n")
                    starts.append((to_text((title.split() or [b""])[0]), self.spool.tell()))
                bases = piece.translate(UPPER, BLANKS)
                if bases and not starts:
                    raise InputError(f"{source.name} isn't a FASTA file: it doesn't start with '>'")
                self.spool.write(bases)
        if not starts:
            raise InputError(f"{source.name} has no sequences")
        ends = [start for _, start in starts[1:]] + [self.spool.tell()]
        self.sequences += [
            Contig(name, source.name, 0, at, end - at) for (name, at), end in zip(starts, ends, strict=True)
        ]

    def md5(self, sequence: Contig) -> str:
        """As in the M5 of a SAM header. The sequence must be one that was copied."""
        digest = hashlib.md5(usedforsecurity=False)
        for at in range(0, sequence.length, CHUNK):
            digest.update(os.pread(self.spool.fileno(), min(CHUNK, sequence.length - at), sequence.offset + at))
        return digest.hexdigest()

    @staticmethod
    def geometry(sequences: Sequence[Contig | None]) -> Array:
        """Where to find each contig of an archive, for `read`."""
        rows = [NOWHERE if sequence is None else sequence[2:] for sequence in sequences]
        return np.array(rows, np.int64).reshape(-1, len(NOWHERE))

    def read(self, geometry: Array, keys: Ints, lengths: Ints) -> Window:
        """The stretches with these keys and lengths. What isn't A, C, G or T, or isn't there, is UNKNOWN."""
        offsets = offsets_of(lengths)
        window = Window(keys, offsets, padded(offsets[-1]))
        window.bases[:] = UNKNOWN
        for store, mapped in enumerate(self._maps):
            assert mapped is not None
            _gather(np.frombuffer(mapped, np.uint8), store, geometry, window)
            if len(mapped) > LARGE_FILE:  # or else a whole genome would come to count as this process's memory
                mapped.madvise(mmap.MADV_DONTNEED)
        return window
