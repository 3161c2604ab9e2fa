"""Decodes the calls of some rows and samples as states, and keeps them for a scan."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from condensin.codecs.calls.calls import EXCEPTION, STATES, States
from condensin.core.arrays import Array, Bytes, Ints, claimed, joined, offsets_of
from condensin.core.errors import ArchiveError, warn
from condensin.format.reader import Part
from condensin.genotypes import calls
from condensin.genotypes.decoder import runs_for
from condensin.genotypes.facts import CohortFacts, VariantFacts, is_format_1_0
from condensin.genotypes.tile_reading import Columns, choose_columns, decode_tile
from condensin.index.selection import Selection, blocks_holding

HELD_CALLS = 100_000_000
"""The most calls of a block that are decoded at once. Each piece decodes the rows before it again, but keeps none."""


def tiles_of(part: Part, samples: Ints | None) -> list[Columns]:
    """The tiles of a part's calls that hold some distinct samples, or all."""
    return choose_columns(part.container.facts(CohortFacts).samples, part.facts(VariantFacts).tile, samples)


def warn_of_unread_calls(part: Part) -> None:
    """Release 1.0 kept a row's calls as text if GT wasn't its first key, or if it couldn't read one of them."""
    if is_format_1_0(part) and part.facts(VariantFacts).keys["FORMAT"].get("GT"):
        warn(
            f"{part.container.name} has rows whose calls release 1.0 couldn't read, so they are given as missing; "
            "to mend that, pack the archive into a new one"
        )


def selected_rows(selection: Selection, part: Part, span: range) -> Ints:
    """The selected rows among some of a part's, as the part counts them."""
    start = max(span.start + part.first_row, selection.span.start)
    stop = min(span.stop + part.first_row, selection.span.stop)
    rows = selection.rows
    found = np.arange(start, stop) if rows is None else rows[rows.searchsorted(start) : rows.searchsorted(stop)]
    return found - part.first_row


def new_matrix(rows: int, columns: int) -> Array:
    return claimed(rows * columns)[: rows * columns].reshape(rows, columns)


def _take(states: States, rows: Ints) -> States:
    """Some rising rows."""
    if rows[-1] - rows[0] + 1 == len(rows):
        matrix = states.matrix[rows[0] : rows[-1] + 1]
    else:
        matrix = np.take(states.matrix, rows, axis=0, out=new_matrix(len(rows), states.matrix.shape[1]))
    exceptions = states.exceptions[np.isin(states.exceptions["row"], rows)]
    exceptions["row"] = rows.searchsorted(exceptions["row"])
    return States(states.styles[rows], matrix, exceptions, states.alleles)


def _join_states(styles: Bytes, matrix: Array, pieces: list[tuple[int, Any]]) -> States:
    """`pieces` have exceptions and alleles, with the row at which theirs start."""
    exceptions = joined([piece.exceptions for _, piece in pieces], EXCEPTION).copy()
    counts = [len(piece.exceptions) for _, piece in pieces]
    exceptions["row"] += np.repeat([first for first, _ in pieces], counts).astype(np.int32)
    exceptions["first"] += np.repeat(offsets_of([len(piece.alleles) for _, piece in pieces])[:-1], counts)
    order = np.lexsort((exceptions["sample"], exceptions["row"]))
    return States(styles, matrix, exceptions[order], joined([piece.alleles for _, piece in pieces], np.int32))


def decode_states(part: Part, rows: Ints, tiles: Sequence[Columns], width: int) -> States:
    """The states of some rising rows of a part, in `width` columns."""
    matrix = new_matrix(len(rows), width)
    styles = np.zeros(len(rows), np.uint8)
    pieces = []
    for tile in tiles:
        for table, picked, first in runs_for(part, f"calls{tile.tile}", rows, calls.SAME):
            pieces.append((first, decode_tile(table, picked, tile, STATES, matrix[first:])))
            styles[first : first + len(picked)] = pieces[-1][1].styles
    return _join_states(styles, matrix, pieces)


class StateCache:
    """Blocks of states, or long pieces of them, for a scan whose runs are much shorter. Each is decoded once."""

    def __init__(
        self, samples: Ints | None, width: int, wanted: Callable[[Part, range], Ints], most_calls: int | None = None
    ) -> None:
        """Its `width` columns are these distinct samples, or all. `wanted` gives a range's rows that may be needed."""
        self._samples = samples
        self._most_calls = most_calls or HELD_CALLS
        self._tiles_by_width: dict[int, list[Columns]] = {}
        self._width = width
        self._wanted = wanted
        self._lock = threading.Lock()
        self._most_held = max(3, min(32, 3 * self._most_calls // (max(1, width) << 15)))
        self._blocks: dict[tuple[int, int], tuple[threading.Lock, list[tuple[Ints, States]]]] = {}

    def _tiles(self, part: Part) -> list[Columns]:
        width = part.facts(VariantFacts).tile
        if width not in self._tiles_by_width:
            self._tiles_by_width[width] = tiles_of(part, self._samples)
        return self._tiles_by_width[width]

    def _spans(self, part: Part, rows: Ints) -> Iterator[tuple[range, int, int]]:
        """Each piece that has any of some rising rows, and where those start and end among them."""
        table = blocks_holding(part.group(f"calls{self._tiles(part)[0].tile}"), rows)
        for block, count in zip(table["row"].tolist(), table["rows"].tolist(), strict=True):
            pieces = -(-count * self._width // self._most_calls)
            step = -(-count // pieces)
            for start in range(block, block + count, step):
                span = range(start, min(start + step, block + count))
                first, last = rows.searchsorted([span.start, span.stop]).tolist()
                if first < last:
                    yield span, first, last

    def _block(self, part: Part, span: range, meanwhile: Callable[[], None] | None) -> list[tuple[Ints, States]]:
        """The piece's rows and states. If another thread is at them, do `meanwhile` and wait, or else give up."""
        with self._lock:
            lock, held = self._blocks.setdefault((part.number, span.start), (threading.Lock(), []))
            while len(self._blocks) > self._most_held:
                del self._blocks[min(self._blocks)]
        if held:
            return held
        if lock.locked():
            if meanwhile is None:
                return []
            meanwhile()
        with lock:
            if not held and len(rows := self._wanted(part, span)):
                held.append((rows, decode_states(part, rows, self._tiles(part), self._width)))
        return held

    def _read_ahead(self, part: Part, row: int) -> None:
        # Damage is reported when its rows are asked for.
        with contextlib.suppress(ArchiveError), part.container.naming_damage:
            for span, _, _ in self._spans(part, np.array([row])) if row < part.rows else ():
                self._block(part, span, None)

    def states(self, part: Part, rows: Ints) -> States:
        pieces = []
        for span, first, last in self._spans(part, rows):
            held, states = self._block(part, span, partial(self._read_ahead, part, span.stop))[0]
            pieces.append((first, _take(states, held.searchsorted(rows[first:last]))))
        if len(pieces) == 1:
            return pieces[0][1]
        matrix = np.concatenate([piece.matrix for _, piece in pieces], out=new_matrix(len(rows), self._width))
        return _join_states(np.concatenate([piece.styles for _, piece in pieces]), matrix, pieces)
