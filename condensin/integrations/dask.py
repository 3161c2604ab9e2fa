"""Archives as lazy Dask collections. Each task gets a pickled handle, and reads only its own blocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from condensin.core.cores import thread_count
from condensin.core.errors import missing_extra

try:
    import dask.array
    import dask.dataframe
    import pandas
except ImportError:
    raise missing_extra("to_dask()", "Dask", "dask") from None

PARTITION_ROWS = 500_000


def _frame(share: Any, fields: Sequence[str] | None, rows: slice | None = None) -> Any:
    frame = share.to_arrow(fields=fields, rows=rows).read_all().to_pandas(types_mapper=pandas.ArrowDtype)
    return frame.set_axis(pandas.RangeIndex(share.rows.start, share.rows.start + len(frame)))


def to_dataframe(archive: Any, fields: Sequence[str] | None, partitions: int | None) -> Any:
    """The index is each row's number in the archive."""
    if partitions is None:
        partitions = max(-(-len(archive) // PARTITION_ROWS), min(thread_count(None), len(archive) // 10_000), 1)
    with dask.config.set({"dataframe.convert-string": False}):
        meta = _frame(archive, fields, slice(0))
        return dask.dataframe.from_map(
            _frame, archive.partitions(partitions), args=[fields], meta=meta, label="condensin"
        )


class _Matrix:
    """What Dask needs of an array: the dosages, or a FORMAT field."""

    def __init__(self, archive: Any, field: str | None) -> None:
        self._archive = archive
        self._field = field
        empty = archive.dosages(rows=slice(0)) if field is None else archive.array(field, rows=slice(0))
        self.shape = (len(archive), *empty.shape[1:])
        self.ndim = empty.ndim
        self.dtype = empty.dtype

    def __getitem__(self, key: tuple[Any, ...]) -> Any:
        rows, samples, *further = key
        if self._field is None:
            matrix = self._archive.dosages(rows=rows, samples=samples)
        else:
            matrix = self._archive.array(self._field, rows=rows, samples=samples, dtype=self.dtype)
        return matrix[(*(0 if np.isscalar(own) else slice(None) for own in (rows, samples)), *further)]


def to_array(archive: Any, field: str | None) -> Any:
    source = _Matrix(archive, field)
    chunks = (*archive.chunks, *((size,) for size in source.shape[2:]))
    meta = np.zeros((0,) * source.ndim, source.dtype)
    return dask.array.from_array(source, chunks, fancy=False, asarray=False, meta=meta)
