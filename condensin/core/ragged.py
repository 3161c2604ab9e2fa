"""Columns of text or lists, and the tables that hold them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from condensin.core.arrays import Array, Ints, offsets_of


class Ragged:
    """Rows of different lengths, laid back to back.

    Row `i` is `values[offsets[i]:offsets[i + 1]]`, and is absent where `mask[i]` is true. Indexing with an integer
    gives a `str` for text, an array for numbers and `None` for an absent row. A slice, integer array or boolean mask
    gives another `Ragged`. Text compares with a `str` row by row, as an array does.

    >>> names = Ragged.from_strings(["ab", None, "c"])
    >>> names[2], names[:2].tolist()
    ('c', ['ab', None])
    """

    __slots__ = ("is_text", "mask", "offsets", "values")

    def __init__(self, values: Array, offsets: Ints, mask: Array | None = None, *, is_text: bool = False) -> None:
        self.values = values
        self.offsets = offsets
        self.mask = np.zeros(len(offsets) - 1, bool) if mask is None else mask
        self.is_text = is_text

    @classmethod
    def from_strings(cls, strings: Iterable[str | None]) -> "Ragged":
        rows = [None if string is None else to_bytes(string) for string in strings]
        values = np.frombuffer(bytearray(b"".join(row or b"" for row in rows)), np.uint8)
        mask = np.array([row is None for row in rows], bool)
        return cls(values, offsets_of([len(row or b"") for row in rows]), mask, is_text=True)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int | np.integer):
            row = range(len(self))[index]
            if self.mask[row]:
                return None
            values = self.values[self.offsets[row] : self.offsets[row + 1]]
            return to_text(values.tobytes()) if self.is_text else values
        from condensin.core.gather import gather_runs  # numba is slow to import, and a plain look-up doesn't need it

        index = index if isinstance(index, slice) or len(index) else slice(0)
        starts = self.offsets[:-1][index]
        ends = self.offsets[1:][index]
        values, offsets = gather_runs(np.ma.getdata(self.values), starts, ends - starts)
        if np.ma.isMaskedArray(self.values):
            values = np.ma.array(values, mask=gather_runs(np.ma.getmaskarray(self.values), starts, ends - starts)[0])
        return Ragged(values, offsets, self.mask[index], is_text=self.is_text)

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __eq__(self, other: object) -> Any:
        if other is None:
            return NotImplemented
        if not (self.is_text and isinstance(other, str)):
            raise TypeError("a Ragged of text compares with a str; for anything else, use its tolist() or values")
        wanted = to_bytes(other)
        rows = np.flatnonzero((np.diff(self.offsets) == len(wanted)) & ~self.mask)
        for place, byte in enumerate(wanted):
            rows = rows[self.values[self.offsets[rows] + place] == byte]
        same = np.zeros(len(self), bool)
        same[rows] = True
        return same

    def __ne__(self, other: object) -> Any:
        return NotImplemented if other is None else ~(self == other)

    def tolist(self) -> list[Any]:
        """The rows as `str`s or lists, with `None` for what is absent."""
        bounds = self.offsets.tolist()
        flat: Any = self.values.tolist() if not self.is_text else self.values.tobytes()
        rows: list[Any] = [flat[start:end] for start, end in zip(bounds, bounds[1:], strict=False)]
        if self.is_text:
            rows = [to_text(row) for row in rows]
        for absent in np.flatnonzero(self.mask).tolist():
            rows[absent] = None
        return rows

    def __repr__(self) -> str:
        shown = ", ".join(repr(self[row]) for row in range(min(len(self), 3)))
        return f"Ragged([{shown}{', ...' if len(self) > 3 else ''}], rows={len(self)})"


Column: TypeAlias = Any
"""A numpy array, a masked array or a Ragged."""
Table: TypeAlias = dict[str, Column]


def to_text(data: bytes) -> str:
    """UTF-8, with any other byte kept as a surrogate so that nothing is lost."""
    return data.decode("utf-8", "surrogateescape")


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def gather_text(text: Array, starts: Array, sizes: Array, mask: Array | None = None) -> Ragged:
    """The runs `text[start:start + size]` as a column."""
    from condensin.core.gather import gather_runs

    return Ragged(*gather_runs(text, starts, sizes), mask, is_text=True)


def join_columns(pieces: Sequence[Column]) -> Column:
    """One column from one or more pieces of it."""
    if len(pieces) == 1:
        return pieces[0]
    if not isinstance(pieces[0], Ragged):
        return (np.ma if any(np.ma.isMaskedArray(piece) for piece in pieces) else np).concatenate(pieces)
    return Ragged(
        join_columns([piece.values[piece.offsets[0] : piece.offsets[-1]] for piece in pieces]),
        offsets_of(np.concatenate([np.diff(piece.offsets) for piece in pieces])),
        np.concatenate([piece.mask for piece in pieces]),
        is_text=pieces[0].is_text,
    )
