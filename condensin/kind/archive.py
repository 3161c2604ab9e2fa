"""The handle that `condensin.open` returns, as far as all kinds share it."""

import copy
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar

from condensin.core.errors import ArchiveError, ReferenceMismatchError, UsageError
from condensin.core.pipeline import ordered_map, thread_count
from condensin.core.ragged import Table, join_columns
from condensin.format.reader import Container, Part
from condensin.format.storage import open_storage
from condensin.index.partitions import share_of
from condensin.index.regions import parse_regions
from condensin.index.selection import Run, Selection, plan_runs, select
from condensin.kind.walking import Walker

if TYPE_CHECKING:
    from condensin.reference.fasta import ReferenceSet

T = TypeVar("T")
Item = TypeVar("Item")


class Opening(NamedTuple):
    """All that another process needs to open the same archive."""

    location: str
    references: tuple[str, ...] = ()
    threads: int | None = None
    storage_options: dict[str, Any] | None = None


def _reopen(kind: type["Archive"], opening: Opening, checksum: int, rows: range) -> "Archive":
    container = Container(open_storage(opening.location, opening.storage_options))
    if container.checksum != checksum:
        raise ArchiveError(f"{container.name} has been replaced since this handle to it was made")
    archive = kind(container, opening)
    archive.rows = rows
    return archive


class Archive(ABC):
    """An open archive, or a share of one. It may be used from several threads, pickled, and carried across `fork`."""

    kind: ClassVar[str]
    """"alignments", "reads" or "genotypes"."""
    rows: range
    """The rows of the archive that this handle covers. Its queries number them from 0."""
    _LEAD: ClassVar[str]
    """The group whose index has the keys and the work of the rows."""

    def __init__(self, container: Container, opening: Opening) -> None:
        self._container = container
        self._opening = opening
        self._threads = thread_count(opening.threads)
        self._is_share = False
        self._walker = Walker()
        self._memo: dict[str, Any] = {}
        """What is built once for a handle and all of its shares."""
        self.rows = range(int(container.part_rows[-1]))

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        return f"<condensin.{type(self).__name__} {self._container.name!r}, rows {self.rows.start}:{self.rows.stop}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file. Closing a share leaves the archive that it came from open."""
        if not self._is_share:
            self._container.close()
            self._walker.cache.clear()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (type(self), self._opening, self._container.checksum, self.rows)

    def __copy__(self) -> Self:
        share = object.__new__(type(self))
        vars(share).update(vars(self), _is_share=True)
        return share

    def partition(self, i: int, n: int) -> Self:
        """Share `i` of `n`, counted from 0. Shares have about equal work, and together hold every row once."""
        share = copy.copy(self)
        share.rows = share_of(self._container, self._LEAD, self.rows, operator.index(i), operator.index(n))
        return share

    def partitions(self, n: int) -> list[Self]:
        """All `n` shares, in order. Some are empty if there are too few rows."""
        if n < 1:
            raise UsageError(f"there must be at least one part, not {n}")
        return [self.partition(i, n) for i in range(n)]

    def batches(
        self,
        region: Any = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Any = None,
        fields: Sequence[str] | None = None,
        **filters: int,
    ) -> Iterator[Table]:
        """The table of `columns` or `variants`, in pieces of bounded size. There is always at least one."""
        return self._batches(self._select(region, start, stop, rows), fields, **filters)

    @abstractmethod
    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]: ...

    def to_arrow(self, region: Any = None, start: int | None = None, stop: int | None = None, **options: Any) -> Any:
        """A `pyarrow.RecordBatchReader` that streams a selection. It takes the arguments of `batches`."""
        from condensin.integrations.arrow import to_arrow

        return to_arrow(self.batches(region, start, stop, **options))

    def to_dask(self, *, fields: Sequence[str] | None = None, partitions: int | None = None) -> Any:
        """A lazy Dask dataframe with a partition for each share."""
        from condensin.integrations.dask import to_dataframe

        return to_dataframe(self, fields, partitions)

    def _remembered(self, name: str, build: Callable[[], T]) -> T:
        if name not in self._memo:
            with self._container.untrusted:
                self._memo[name] = build()
        return self._memo[name]

    def _references(self) -> "ReferenceSet":
        from condensin.reference.fasta import ReferenceSet

        if not self._opening.references:
            names = ", ".join(map(repr, self._container.facts.get("references", [])))
            raise ReferenceMismatchError(
                f"{self._container.name} was packed with --no-embed, so its bases need {names}; give it with -r"
            )
        return self._remembered("references", lambda: ReferenceSet(self._opening.references, trust_index=True))

    @abstractmethod
    def _contig_names(self) -> Mapping[str, Any]: ...

    @abstractmethod
    def _contig_numbers(self, part: Part) -> Mapping[str, int]:
        """How a part numbers the contigs in its keys."""

    def _select(self, region: Any, start: int | None, stop: int | None, rows: Any) -> Selection:
        everywhere = region is None and start is None and stop is None
        return select(self.rows, None if everywhere else parse_regions(region, start, stop, self._contig_names()), rows)

    def _plan(self, selection: Selection, same: Sequence[str], budget: int, group: str | None = None) -> Iterator[Run]:
        return plan_runs(self._container, group or self._LEAD, selection, self._contig_numbers, same, budget)

    def _map(self, work: Callable[[Item], T], items: Iterable[Item]) -> Generator[T, None, None]:
        def guarded(item: Item) -> T:
            with self._container.untrusted:
                return work(item)

        return ordered_map(guarded, items, self._threads, caller_works=True)


ROW = " row"
"""A column that queries add for their own use: each row's number in the archive."""


def asked_order(selection: Selection, found: Any) -> Any:
    """Where each row that was asked for is among the rising rows that were found. Those filtered out are left out."""
    assert selection.rows is not None
    asked = selection.rows[selection.order]
    places = found.searchsorted(asked)
    return places[found[places % len(found)] == asked] if len(found) else places[:0]


def join_tables(tables: Iterable[Table]) -> Table:
    pieces = list(tables)
    return {name: join_columns([piece[name] for piece in pieces]) for name in pieces[0]}


def in_asked_order(selection: Selection, tables: Iterator[Table], empty: Callable[[], Table]) -> Iterator[Table]:
    """Pieces with a ROW column when the selection has an order, as pieces without it, in that order."""
    first = next(tables, None)
    if first is None or selection.order is None:
        yield {name: column for name, column in (empty() if first is None else first).items() if name != ROW}
        yield from tables
        return
    table = join_tables([first, *tables])
    order = asked_order(selection, table.pop(ROW))
    yield {name: column[order] for name, column in table.items()}


def first_numbers(names: Sequence[str]) -> dict[str, int]:
    """Each name's place in a list; the first, if it stands there twice."""
    return {name: number for number, name in reversed(list(enumerate(names)))}


def field_list(fields: str | Sequence[str] | None, default: Sequence[str]) -> list[str]:
    listed = list(dict.fromkeys(default if fields is None else [fields] if isinstance(fields, str) else fields))
    if not listed:
        raise UsageError("ask for at least one field")
    return listed
