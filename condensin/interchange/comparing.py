"""Compares text that we print with text from elsewhere, line by line."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import find
from condensin.core.arrays import Bytes, Ints, padded_copy
from condensin.core.floats import parse_float
from condensin.core.text import NEWLINE, same_text
from condensin.interchange.inputs import Input

PRINTED_DIGITS = 6
FLOAT_PRECISION = 2**-23
SMALLEST_FLOAT = 1.2e-38
"""Below this, a 32-bit float has fewer digits."""
BATCH = 1 << 14


class Texts(NamedTuple):
    """Both are padded."""

    ours: Bytes
    theirs: Bytes


class Pair(NamedTuple):
    """A stretch of each text."""

    at: int
    end: int
    their_at: int
    their_end: int


Judge: TypeAlias = Callable[[Texts, Ints], tuple[int, int]]
"""Takes pairs of lines, (pairs, 4). Returns the first that differs in meaning and the column where, or -1 and -1."""


class DifferenceError(Exception):
    """A line means something else, or one text has more lines than the other."""

    def __init__(self, line: int, column: int = -1, ours: bytes = b"", theirs: bytes = b"") -> None:
        self.line = line
        """Counted from 1."""
        self.column = column
        self.ours = ours
        self.theirs = theirs


@helper
def is_same(texts: Texts, pair: Pair) -> bool:
    return same_text(
        texts.ours, pair.at, pair.end - pair.at, texts.theirs, pair.their_at, pair.their_end - pair.their_at
    )


@helper
def is_same_number(texts: Texts, pair: Pair) -> bool:
    """Whether one is what htslib prints for the other: a 32-bit float, rounded to six digits."""
    ours, is_number = parse_float(texts.ours, pair.at, pair.end)
    theirs, is_their_number = parse_float(texts.theirs, pair.their_at, pair.their_end)
    if not (is_number and is_their_number):
        return False
    if not (math.isfinite(ours) and math.isfinite(theirs)):
        return ours == theirs or (math.isnan(ours) and math.isnan(theirs))
    size = max(min(abs(ours), abs(theirs)), SMALLEST_FLOAT)
    last_digit = math.pow(10.0, math.floor(math.log10(size)) + 1 - PRINTED_DIGITS)
    return abs(ours - theirs) <= last_digit / 2 + size * FLOAT_PRECISION


@kernel
def _list_differing(texts: Texts, rest: Pair, pairs: Ints) -> tuple[int, int, int, int]:
    """Go through the lines of both stretches until one ends or `pairs` is full of the bounds of those that differ.

    Returns how many differ, how many were seen, and where each text's next line starts.
    """
    at = rest.at
    their_at = rest.their_at
    count = 0
    lines = 0
    while at < rest.end and their_at < rest.their_end and count < len(pairs):
        end = find(texts.ours, at, rest.end, NEWLINE)
        their_end = find(texts.theirs, their_at, rest.their_end, NEWLINE)
        if their_end == rest.their_end or not is_same(texts, Pair(at, end, their_at, their_end)):
            pairs[count, 0] = at
            pairs[count, 1] = end
            pairs[count, 2] = their_at
            pairs[count, 3] = their_end
            count += 1
        at = end + 1
        their_at = their_end + 1
        lines += 1
    return count, lines, at, their_at


def whole_lines(source: Input) -> Iterator[bytes]:
    """All that is left of a source, in pieces that end where lines do."""
    while data := source.read(1 << 20):
        yield data if data.endswith(b"\n") else data + source.read_line()


class Comparison:
    """Takes our text in order, and draws on theirs as it needs to."""

    def __init__(self, next_piece: Callable[[], bytes], judge: Judge) -> None:
        """`next_piece` gives whole lines of their text, and nothing at its end."""
        self._next_piece = next_piece
        self._judge = judge
        self._theirs = padded_copy(b"")
        self._size = 0
        self._at = 0
        self.lines = 0
        self.respelt = 0
        """How many lines differ, but mean the same."""

    def _has_more(self) -> bool:
        if self._at >= self._size:
            piece = self._next_piece()
            self._theirs = padded_copy(piece)
            self._size = len(piece)
            self._at = 0
        return self._size > 0

    def take(self, text: Bytes | bytes) -> None:
        """Compare the next whole lines. Raises DifferenceError."""
        ours = padded_copy(text)
        pairs = np.empty((BATCH, 4), np.int64)
        at = 0
        while at < len(text):
            if not self._has_more():
                raise DifferenceError(self.lines + 1)
            texts = Texts(ours, self._theirs)
            first = at
            count, lines, at, self._at = _list_differing(texts, Pair(at, len(text), self._at, self._size), pairs)
            wrong, column = self._judge(texts, pairs[:count])
            if wrong >= 0:
                pair = Pair(*pairs[wrong].tolist())
                line = self.lines + np.count_nonzero(ours[first : pair.at] == NEWLINE) + 1
                theirs = self._theirs[pair.their_at : pair.their_end]
                raise DifferenceError(int(line), column, ours[pair.at : pair.end].tobytes(), theirs.tobytes())
            self.lines += lines
            self.respelt += count

    def rest(self) -> list[bytes]:
        """What has been drawn of their text, and not yet compared."""
        return [self._theirs[self._at : self._size].tobytes()]

    def finish(self) -> None:
        if self._has_more():
            raise DifferenceError(self.lines + 1)
