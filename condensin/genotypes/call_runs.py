"""Cuts a query on calls into the runs of blocks that one thread decodes."""

from collections.abc import Iterator
from typing import NamedTuple

from condensin.codecs.calls.calls import TILE_SAMPLES
from condensin.core.arrays import Ints
from condensin.genotypes.calls import SAME
from condensin.genotypes.grid import Grid
from condensin.genotypes.scanner import GenotypeScanner
from condensin.genotypes.states import tiles_of, warn_of_unread_calls
from condensin.genotypes.tile_reading import Columns
from condensin.index.selection import Run

RUN_CALLS = 1 << 22
"""About how many calls a thread decodes at a time, where blocks are smaller than that."""
MOST_ROWS = 1 << 15


class CallRun(NamedTuple):
    run: Run
    picked: Ints
    rows: slice
    """Of the result."""
    tiles: list[Columns]


def call_runs(scanner: GenotypeScanner, grid: Grid, each_tile: bool) -> Iterator[CallRun]:
    """A run stands for all tiles, unless `each_tile`. Tiles are cut at the same rows, but may differ in models."""
    budget = min(MOST_ROWS, max(1, RUN_CALLS // max(1, min(grid.columns, TILE_SAMPLES))))
    first = 0
    for part, selection in grid.by_part(scanner):
        warn_of_unread_calls(part)
        tiles = tiles_of(part, grid.samples)
        for own in [[tile] for tile in tiles] if each_tile else [tiles]:
            done = first
            for run in scanner.plan(selection, SAME, budget, f"calls{own[0].tile}"):
                picked = run.candidates()
                yield CallRun(run, picked, slice(done, done + len(picked)), own)
                done += len(picked)
        first = done
