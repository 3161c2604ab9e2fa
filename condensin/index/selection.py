"""Turns a selection of regions or rows into runs of blocks, each of which one thread decodes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from condensin.core.arrays import Array, Ints, offsets_of, ranges, run_bounds
from condensin.core.errors import UsageError
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable, Container, Group, Part, join_tables
from condensin.index.regions import KeyRanges, Region, key_ranges, overlaps

FEW_BLOCKS = 8
"""For fewer than these, Python's lists are quicker than numpy."""
Rows: TypeAlias = int | slice | range | Sequence[int] | Array | None
"""Rows as users give them: a number, a slice, numbers or a mask."""


class Selection(NamedTuple):
    """The rows of the archive that lie in `span` and, if these are given, are among `rows` and meet `regions`."""

    span: range
    regions: list[Region] | None = None
    rows: Ints | None = None
    """Rising, without repeats."""
    order: Ints | None = None
    """Where in `rows` each row that was asked for is, if they were asked for in another order."""


def resolve_indexes(which: Any, count: int, what: str) -> range | Ints:
    """A slice, an integer, integers or a mask, as positions among `count`."""
    if isinstance(which, slice) or (
        isinstance(which, range) and 0 <= which.start <= which.stop <= count and which.step > 0
    ):
        return range(count)[which] if isinstance(which, slice) else which
    array = np.atleast_1d(np.asarray(which))
    if array.dtype == bool:
        if array.shape != (count,):
            raise UsageError(f"a mask of {what} needs {count} elements, not {array.size}")
        return np.flatnonzero(array)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise UsageError(f"{what} must be a slice, integers or a mask")
    outside = array[(array < -count) | (array >= count)] if array.size else array
    if outside.size:
        raise RowError(f"there are {count} {what}, so there is no number {outside[0]}")
    return array.astype(np.int64) % max(count, 1)


class RowError(UsageError, IndexError):
    """A row or sample number that is out of range."""


def select(share: range, regions: list[Region] | None, rows: Rows) -> Selection:
    """`rows` counts from the start of the share."""
    if rows is None:
        return Selection(share, regions)
    chosen = resolve_indexes(rows, len(share), "rows")
    if isinstance(chosen, range):
        if chosen.step == 1:
            return Selection(share[chosen.start : chosen.stop], regions)
        chosen = np.arange(chosen.start, chosen.stop, chosen.step)
    if (chosen[1:] > chosen[:-1]).all():
        return Selection(share, regions, chosen + share.start)
    distinct, order = np.unique(chosen, return_inverse=True)
    return Selection(share, regions, distinct + share.start, order)


class Run(NamedTuple):
    """Blocks of one group that share their models, and which of their rows are wanted."""

    part: Part
    table: BlockTable
    picked: Ints | None
    """The candidates among the blocks' rows, counted across the run, or None for all."""
    keys: KeyRanges | None
    """What the candidates must also meet."""
    is_revisit: bool = False
    """Whether this is one block, which a recent query also read."""

    def archive_rows(self, picked: Ints) -> Ints:
        """The rows of the archive for rows counted across the run."""
        bounds = offsets_of(self.table["rows"])
        blocks = bounds.searchsorted(picked, "right") - 1
        return picked + (self.table["row"] - bounds[:-1] + self.part.first_row)[blocks]

    def candidates(self) -> Ints:
        return np.arange(self.table["rows"].sum()) if self.picked is None else self.picked

    def pieces(self, most: int) -> Iterator["Run"]:
        """Runs of at most so many candidates, each with only the blocks that hold them."""
        rows = self.candidates()
        if len(rows) <= most:
            yield self
            return
        bounds = offsets_of(self.table["rows"])
        for piece in np.array_split(rows, -(-len(rows) // most)):
            first, last = (bounds.searchsorted(piece[[0, -1]], "right") - 1).tolist()
            yield self._replace(table=self.table.take(slice(first, last + 1)), picked=piece - bounds[first])

    def split(self) -> Iterator["Run"]:
        """A run for each block."""
        bounds = offsets_of(self.table["rows"]).tolist()
        for block, (start, stop) in enumerate(zip(bounds, bounds[1:], strict=False)):
            picked = None if self.picked is None else self.picked[(self.picked >= start) & (self.picked < stop)] - start
            yield self._replace(table=self.table.take(slice(block, block + 1)), picked=picked)


def _wanted(firsts: Ints, counts: Ints, span: range, rows: Ints | None) -> Any:
    if rows is not None:
        return rows.searchsorted(firsts) < rows.searchsorted(firsts + counts)
    return (firsts < span.stop) & (firsts + counts > span.start)


def matching_pages(group: Group, span: range, rows: Ints | None, keys: KeyRanges | None) -> Iterator[BlockTable]:
    """For each page, the blocks that hold a row of `span` or `rows` and may meet `keys`. Other pages aren't read."""
    everything = rows is None and span.start <= 0 and span.stop >= group.rows
    pages = None if everything else _wanted(group.first_rows[:-1], group.pages["rows"], span, rows)
    if keys is not None and not keys.unplaced:
        meeting = overlaps(keys, group.pages["low"], group.pages["high"])
        pages = meeting if pages is None else pages & meeting
    for number in range(len(group.pages["rows"])) if pages is None else pages.nonzero()[0].tolist():
        table = group.page(number)
        wanted = None if everything else _wanted(table["row"], table["rows"], span, rows)
        if keys is not None:
            meeting = overlaps(keys, table["low"], table["high"])
            if keys.unplaced and "unplaced" in table.names:
                meeting |= table["unplaced"] > 0
            wanted = meeting if wanted is None else wanted & meeting
        table = table if wanted is None else table.take(wanted.nonzero()[0])
        if len(table):
            yield table


def blocks_holding(group: Group, rows: Ints) -> BlockTable:
    """The blocks that hold some rising rows, of which there is at least one."""
    sound(rows[-1] < group.rows, f"group {group.name} has too few rows")
    return join_tables(list(matching_pages(group, range(0), rows, None)))


def places_in(table: BlockTable, rows: Ints) -> Ints:
    """Where rising rows of a group lie, counted across the blocks of a table that holds them."""
    shifts = table["row"] - offsets_of(table["rows"])[:-1]
    return rows - shifts[table["row"].searchsorted(rows, "right") - 1]


def cut_runs(table: BlockTable, same: Sequence[str], budget: int) -> Iterator[BlockTable]:
    """Pieces in which the columns `same` don't change, and whose work is about `budget` at most."""
    work = table["work" if "work" in table.names else "rows"]
    if (
        len(table) < FEW_BLOCKS
        and sum(work.tolist()) <= budget
        and all(len(set(table[name].tolist())) == 1 for name in same)
    ):
        yield table
        return
    bounds = run_bounds(work * 0, *(table[name] for name in same)).tolist()
    for start, stop in zip(bounds, bounds[1:], strict=False):
        done = offsets_of(work[start:stop])
        edges = (start + run_bounds(done[:-1] * -(-done[-1] // budget) // max(1, done[-1]))).tolist()
        for first, last in zip(edges, edges[1:], strict=False):
            yield table.take(slice(first, last))


def plan_runs(
    container: Container,
    group: str,
    selection: Selection,
    contig_numbers: Callable[[Part], Mapping[str, int]],
    same: Sequence[str],
    budget: int,
) -> Iterator[Run]:
    """The runs that hold a selection, in stored order."""
    bounds = container.part_rows
    is_lone = len(bounds) == 2 and selection.rows is None
    wanted = [0] if is_lone else np.flatnonzero(_wanted(bounds[:-1], np.diff(bounds), selection.span, selection.rows))
    for number in map(int, wanted):
        if not selection.span:
            return
        with container.naming_damage:
            part = container.part(number)
            keys = None if selection.regions is None else key_ranges(selection.regions, contig_numbers(part))
            span = range(selection.span.start - part.first_row, selection.span.stop - part.first_row)
            rows = None if selection.rows is None else selection.rows - part.first_row
            if part.group(group).rows != part.rows:
                raise container.damage(f"group {group} has the wrong number of rows")
            for page in matching_pages(part.group(group), span, rows, keys):
                for table in cut_runs(page, same, budget):
                    yield Run(part, table, _picked(table, span, rows), keys)


def _picked(table: BlockTable, span: range, rows: Ints | None) -> Ints | None:
    firsts = table["row"]
    counts = table["rows"]
    if rows is not None:
        starts = rows.searchsorted(firsts)
        return places_in(table, rows[ranges(starts, rows.searchsorted(firsts + counts) - starts)])
    before = span.start - firsts.item(0)
    after = firsts.item(-1) + counts.item(-1) - span.stop
    return None if before <= 0 and after <= 0 else np.arange(max(before, 0), counts.sum() - max(after, 0))
