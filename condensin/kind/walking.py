"""Keeps decoded blocks for queries that walk along an archive.

A lone query decodes a block only as far as it needs, and keeps nothing. When the next one comes back to that block, it
is decoded whole and kept, so a walk decodes each block about once, and queries that jump about pay nothing.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

from condensin.core.cache import Cache
from condensin.index.selection import Run

T = TypeVar("T")
FEW_BLOCKS = 4
"""A run of more is part of a scan."""
BYTES_FOR_WORK = 5
BUDGET = 64 << 20


class Walker:
    def __init__(self) -> None:
        self.cache: Cache[Hashable, Any] = Cache(BUDGET)
        self._last: tuple[int, set[int]] = (-1, set())

    def mark(self, runs: Iterable[Run]) -> Iterator[Run]:
        """The runs, but one that meets the last again is split into revisited blocks."""
        for run in runs:
            part, blocks = self._last
            own = set(run.table["number"].tolist() if len(run.table) <= FEW_BLOCKS else ())
            self._last = run.part.number, own
            if part == run.part.number and own & blocks:
                yield from (block._replace(is_revisit=True) for block in run.split())
            else:
                yield run

    def whole(self, run: Run, need: Hashable, decode: Callable[[], T]) -> T:
        """What `decode` makes of all rows of a revisited block."""
        key = (run.part.number, run.table.first("number"), need)
        return self.cache.get(key, decode, BYTES_FOR_WORK * run.table.first("work"))
