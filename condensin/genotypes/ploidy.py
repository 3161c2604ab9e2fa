"""Whether some of an archive's calls are shorter than others."""

from collections.abc import Iterator

import numpy as np

from condensin.codecs.calls.calls import ENTRIES
from condensin.genotypes import calls
from condensin.genotypes.calls import least_ploidy
from condensin.genotypes.keys import survey_of
from condensin.genotypes.scanner import GenotypeScanner
from condensin.genotypes.states import tiles_of
from condensin.genotypes.tile_reading import Columns, decode_tile
from condensin.index.selection import Run, Selection

RUN_ROWS = 1 << 12


def _least_ploidies(scanner: GenotypeScanner) -> Iterator[int]:
    """Of pieces of the archive. A part of format 1.0 doesn't record its own, so its carriers are decoded."""

    def decode(piece: tuple[Run, Columns]) -> int:
        run, tile = piece
        found = decode_tile(run.table, run.candidates(), tile, ENTRIES, np.zeros((0, 0), np.int8))
        return least_ploidy(found.styles, found.exceptions, len(tile.samples))

    for part in scanner.container.parts():
        if survey := survey_of(part):
            yield survey.least_ploidy
            continue
        rows = Selection(range(part.first_row, part.first_row + part.rows))
        tiles = tiles_of(part, None)
        runs = ((run, tile) for tile in tiles for run in scanner.plan(rows, calls.SAME, RUN_ROWS, f"calls{tile.tile}"))
        yield from scanner.map(decode, runs)


def has_mixed_ploidy(scanner: GenotypeScanner) -> bool:
    """Whether `calls()` pads any call."""
    most = scanner.most(lambda facts: facts.ploidy)
    return most > 1 and any(least < most for least in _least_ploidies(scanner))
