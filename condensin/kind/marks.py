"""Marks: how many bytes each run of rows takes in the files that are given back, and where on the genome it lies.

With them, the place of every byte of such a file is known without decoding a row, and so is its index.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.core.arrays import Array, Ints, run_bounds, sums_between
from condensin.core.records import Count
from condensin.core.shapes import sound
from condensin.format.part_writer import PartWriter
from condensin.format.reader import Part

UNPLACED = -1
UNSORTED = -2
"""In place of a contig."""
STORED_FROM = 32 << 20
"""A part whose files have fewer bytes than this has no marks, since scanning it takes a moment."""
BUNDLE_MARKS = 1 << 16
LIMIT = 1 << 40
WINDOW_BITS = 14
"""An index tells positions apart no more finely than by windows of this many bits."""


@dataclass(frozen=True)
class MarkFacts:
    marks: list[Count] | None = None
    """The shared blocks that hold a part's marks, in order."""


class Marks(NamedTuple):
    """An element for each run. A run lies on one contig, in order of start, or else its contig says that it doesn't."""

    rows: Ints
    size: Ints
    second_size: Ints
    """In the file of the second mates."""
    contig: Ints
    start: Ints
    last_start: Ints
    end: Ints
    unmapped: Ints

    @classmethod
    def of_sizes(cls, rows: Ints, sizes: Sequence[Ints]) -> "Marks":
        """For rows that lie nowhere."""
        zeros = np.zeros(len(rows), np.int64)
        return cls(rows, sizes[0], sizes[1] if len(sizes) > 1 else zeros, zeros + UNSORTED, zeros, zeros, zeros, zeros)

    @classmethod
    def join(cls, pieces: Sequence["Marks"]) -> "Marks":
        return cls._make(np.concatenate([np.zeros((len(cls._fields), 0), np.int64), *pieces], axis=1))

    @property
    def packed(self) -> bytes:
        relative = self._replace(last_start=self.last_start - self.start, end=self.end - self.last_start)
        return pack_bundle(None, relative._asdict())

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Marks":
        rows = bundle.ints("rows", within=range(1, LIMIT))
        limits = {"contig": range(UNSORTED, 1 << 31)}
        marks = cls._make(bundle.ints(name, len(rows), limits.get(name, range(LIMIT))) for name in cls._fields)
        last_start = marks.start + marks.last_start
        return marks._replace(last_start=last_start, end=last_start + marks.end)

    def is_sorted(self) -> bool:
        """Whether an index can be made: each contig's rows are together and in order, and unplaced rows come last."""
        if not len(self.rows):
            return True
        contigs = self.contig[run_bounds(self.contig)[:-1]]
        are_together = len(np.unique(contigs)) == len(contigs) and (contigs[:-1] >= 0).all() and contigs[-1] != UNSORTED
        goes_back = (self.start[1:] < self.last_start[:-1]) & (self.contig[1:] == self.contig[:-1])
        return bool(are_together and not goes_back.any())

    def coarsened(self) -> "Marks":
        """Marks that give the same index in fewer bytes. The outer starts stay, to be compared with other marks."""
        if not len(self.rows) or not self.is_sorted():
            return self
        within = (1 << WINDOW_BITS) - 1
        least = np.where(self.contig == self.contig[0], self.start[0], 0)
        last_start = np.maximum(self.last_start & ~within, least)
        last_start[-1] = self.last_start[-1]
        end = np.minimum((self.end + within) & ~within, LIMIT - 1)
        return self._replace(start=np.maximum(self.start & ~within, least), last_start=last_start, end=end)


class Placed(NamedTuple):
    """An element for each row."""

    sizes: Ints
    contigs: Array
    starts: Array
    ends: Array
    is_unmapped: Array


def mark_rows(rows: Placed, bounds: Ints) -> Marks:
    """A mark for each run between `bounds`. Where the rows are sorted, a new contig starts a new one too."""
    starts = np.where(rows.contigs < 0, 0, np.maximum(rows.starts, 0)).astype(np.int64)
    changes = run_bounds(rows.contigs)
    goes_back = (starts[1:] < starts[:-1]) & (rows.contigs[1:] == rows.contigs[:-1])
    if goes_back.any() or len(np.unique(rows.contigs[changes[:-1]])) < len(changes) - 1 or rows.ends.max() >= LIMIT:
        return Marks.of_sizes(np.diff(bounds), [sums_between(rows.sizes, bounds)])
    bounds = np.union1d(bounds, changes)
    firsts = bounds[:-1]
    last_starts = starts[bounds[1:] - 1]
    return Marks.of_sizes(np.diff(bounds), [sums_between(rows.sizes, bounds)])._replace(
        contig=rows.contigs[firsts].astype(np.int64),
        start=starts[firsts],
        last_start=last_starts,
        end=np.maximum(np.maximum.reduceat(rows.ends, firsts), last_starts + 1),
        unmapped=sums_between(rows.is_unmapped, bounds),
    )


class MarkWriter:
    def __init__(self) -> None:
        self._waiting: list[Marks] = []
        self._count = 0
        self._size = 0
        self._packed: list[bytes] = []

    def add(self, marks: Marks) -> None:
        self._waiting.append(marks)
        self._count += len(marks.rows)
        self._size += int(marks.size.sum() + marks.second_size.sum())
        if self._count >= BUNDLE_MARKS:
            self._pack()

    def _pack(self) -> None:
        if self._waiting:
            self._packed.append(Marks.join(self._waiting).coarsened().packed)
        self._waiting = []
        self._count = 0

    def finish(self, part: PartWriter) -> MarkFacts:
        if self._size < STORED_FROM:
            return MarkFacts()
        self._pack()
        return MarkFacts([part.share(bundle) for bundle in self._packed])


def stored_marks(part: Part) -> Marks | None:
    numbers = part.facts(MarkFacts).marks
    if numbers is None:
        return None
    with part.container.naming_damage:
        marks = Marks.join([Marks.unpack(part.shared(number)) for number in numbers])
        sound(marks.rows.sum() == part.rows, "its marks have the wrong number of rows")
    return marks
