"""Where each run of rows lies in a view's file. Marks that an archive lacks are made once, and kept in a cache."""

import contextlib
import hashlib
import os
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import condensin
from condensin.codecs.bundle import Bundle
from condensin.core.arrays import Ints, offsets_of, run_bounds
from condensin.core.errors import DamagedArchiveError
from condensin.core.shapes import sound
from condensin.format.reader import Container, Part
from condensin.kind.marks import Marks, stored_marks
from condensin.kind.views import View

PIECE_BYTES = 1 << 17
"""Marks that start within the same so many bytes are made together."""
CACHED_FROM = 1 << 20
"""Parts of fewer bytes than this are scanned each time."""


def _cache_path(part: Part, view: View) -> Path:
    chosen = os.environ.get("CONDENSIN_CACHE_DIR")
    folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "condensin")
    key = repr((condensin.__version__, part.container.facts.text, part.number, view.suffix))
    return folder / "marks" / hashlib.sha256(key.encode()).hexdigest()


def _scanned(part: Part, view: View) -> Marks:
    assert view.scan
    if view.is_quick or sum(part.layout.tracks.values()) < CACHED_FROM:
        return view.scan(part)
    path = _cache_path(part, view)
    with contextlib.suppress(OSError, DamagedArchiveError):
        kept = path.read_bytes()
        sound(kept[:4] == zlib.crc32(kept[4:]).to_bytes(4, "little"), "cached marks fail their checksum")
        return Marks.unpack(Bundle(kept[4:]))
    marks = view.scan(part)
    with contextlib.suppress(OSError):  # without a cache, the next run scans again
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(zlib.crc32(marks.packed).to_bytes(4, "little") + marks.packed)
        os.replace(file.name, path)
    return marks


class Layout(NamedTuple):
    marks: Marks
    """Of the whole archive. Their `contig` numbers `contigs`."""
    contigs: list[bytes]
    offsets: Ints
    """Where each mark's bytes start among those of the rows, and where the last one's end."""
    piece_rows: list[int]
    piece_offsets: list[int]
    """The bounds of the *pieces*, each of which is some marks of one part."""
    piece_parts: list[int]
    unended: set[int]
    """The rows before which a part's last line gets the end that it lacks."""


def _lacks_its_end(view: View, row: int) -> bool:
    """Whether `unpack` puts anything between this row and the one before."""
    apart = len(view.text(range(row - 1, row))) + len(view.text(range(row, row + 1)))
    return len(view.text(range(row - 1, row + 1))) > apart


def lay_out(container: Container, view: View) -> Layout:
    numbers: dict[bytes, int] = {}
    contigs: list[bytes] = []
    pieces = []
    unended = set()
    for part in container.parts():
        marks = (stored_marks(part) if view.is_stored else None) or _scanned(part, view)
        names = view.contigs(part)
        sound(marks.contig.max(initial=-1) < len(names), "its marks name a contig that it lacks")
        if view.index == "bam":
            contigs = list(names)
        elif len(names):
            own = np.array([numbers.setdefault(name, len(numbers)) for name in names])
            marks = marks._replace(contig=np.where(marks.contig < 0, marks.contig, own[np.maximum(marks.contig, 0)]))
            contigs = list(numbers)
        marks = marks._replace(size=(marks.second_size if view.is_second else marks.size).copy())
        end = part.first_row + part.rows
        if view.has_lines and part.rows and end < container.rows and _lacks_its_end(view, end):
            marks.size[-1] += 1
            unended.add(end)
        pieces.append(marks)
    marks = Marks.join(pieces)
    parts = np.repeat(np.arange(len(pieces)), [len(own.rows) for own in pieces])
    offsets = offsets_of(marks.size)
    edges = run_bounds(parts, offsets[:-1] // PIECE_BYTES)
    rows = offsets_of(marks.rows)[edges].tolist()
    return Layout(marks, contigs, offsets, rows, offsets[edges].tolist(), parts[edges[:-1]].tolist(), unended)
