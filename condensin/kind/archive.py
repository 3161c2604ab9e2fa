"""The handle that `condensin.open` returns, as far as all kinds share it."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, Self

from condensin.core.errors import ArchiveError, UsageError
from condensin.core.ragged import Table
from condensin.format.opening import open_container
from condensin.index.regions import Regions
from condensin.index.selection import Rows, Selection
from condensin.kind.protocol import Opening
from condensin.kind.scanner import Scanner


def _reopen(handle: type["Archive"], kind: type[Scanner], opening: Opening, checksum: int, rows: range) -> "Archive":
    container = open_container(opening.location, opening.storage_options)
    if container.root.manifest_crc != checksum:
        raise ArchiveError(f"{container.name} has been replaced since this handle to it was made")
    scanner = kind(container, opening)
    scanner.rows = rows
    return handle(scanner)


class Archive(ABC):
    """An open archive, or a share of one. It may be used from several threads, pickled, and carried across `fork`."""

    kind: ClassVar[str]
    """"alignments", "reads" or "genotypes"."""

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner

    @property
    def rows(self) -> range:
        """The rows of the archive that this handle covers. Its queries number them from 0."""
        return self._scanner.rows

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        name = self._scanner.container.name
        return f"<condensin.{type(self).__name__} {name!r}, rows {self.rows.start}:{self.rows.stop}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def close(self) -> None:
        """Release the file. Closing a share leaves the archive that it came from open."""
        self._scanner.close()

    def __reduce__(self) -> tuple[Any, ...]:
        scanner = self._scanner
        return _reopen, (type(self), type(scanner), scanner.opening, scanner.container.root.manifest_crc, self.rows)

    def __copy__(self) -> Self:
        return type(self)(self._scanner.share())

    def partition(self, i: int, n: int) -> Self:
        """Share `i` of `n`, counted from 0. Shares have about equal work, and together hold every row once."""
        return type(self)(self._scanner.share(operator.index(i), operator.index(n)))

    def partitions(self, n: int) -> list[Self]:
        """All `n` shares, in order. Some are empty if there are too few rows."""
        if n < 1:
            raise UsageError(f"there must be at least one part, not {n}")
        return [self.partition(i, n) for i in range(n)]

    def batches(
        self,
        region: Regions = None,
        start: int | None = None,
        stop: int | None = None,
        *,
        rows: Rows = None,
        fields: Sequence[str] | None = None,
        **filters: int,
    ) -> Iterator[Table]:
        """The table of `columns` or `variants`, in pieces of bounded size. There is always at least one."""
        return self._batches(self._scanner.select(region, start, stop, rows), fields, **filters)

    @abstractmethod
    def _batches(self, selection: Selection, fields: Sequence[str] | None) -> Iterator[Table]: ...

    def to_arrow(
        self, region: Regions = None, start: int | None = None, stop: int | None = None, **options: Any
    ) -> Any:
        """A `pyarrow.RecordBatchReader` that streams a selection. It takes the arguments of `batches`."""
        from condensin.integrations.arrow import to_arrow

        return to_arrow(self.batches(region, start, stop, **options))

    def to_dask(self, *, fields: Sequence[str] | None = None, partitions: int | None = None) -> Any:
        """A lazy Dask dataframe with a partition for each share."""
        from condensin.integrations.dask import to_dataframe

        return to_dataframe(self, fields, partitions)
