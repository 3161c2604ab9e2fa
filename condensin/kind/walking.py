"""Keeps decoded blocks for queries that come back to them, as along a walk or around a deep pile.

A block is first decoded only as far as its query needs, and nothing is kept but its number. When another query soon
comes back to it, it is decoded whole and kept. So queries that jump about a large archive pay next to nothing.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar, cast

from condensin.index.selection import Run

T = TypeVar("T")
FEW_BLOCKS = 4
"""A run of more is part of a scan."""
BYTES_FOR_WORK = 5


def _comes_back(run: Run) -> bool:
    cache = run.part.container.decoded
    blocks = zip(run.table["number"].tolist(), run.table["work"].tolist(), strict=True)
    answers = [cache.is_wanted_again((run.part.number, block), BYTES_FOR_WORK * work) for block, work in blocks]
    return any(answers)


def mark_revisits(runs: Iterable[Run]) -> Iterator[Run]:
    """The runs, but one that meets a recent one is split into revisited blocks."""
    for run in runs:
        if len(run.table) <= FEW_BLOCKS and _comes_back(run):
            yield from (block._replace(is_revisit=True) for block in run.split())
        else:
            yield run


def whole_block(run: Run, need: Hashable, decode: Callable[[], T]) -> T:
    """What `decode` makes of all rows of a revisited block."""
    key = (run.part.number, run.table.first("number"), need)
    return cast(T, run.part.container.decoded.get(key, decode, BYTES_FOR_WORK * run.table.first("work")))
