"""Archives as lazy Dask collections. Each task gets a pickled handle, and reads only its own blocks."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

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
        partitions = max(-(-len(archive) // PARTITION_ROWS), min(os.cpu_count() or 1, len(archive) // 10_000), 1)
    with dask.config.set({"dataframe.convert-string": False}):
        meta = _frame(archive, fields, slice(0))
        return dask.dataframe.from_map(
            _frame, archive.partitions(partitions), args=[fields], meta=meta, label="condensin"
        )


class _Dosages:
    """What Dask needs of an array."""

    dtype = np.dtype(np.int8)
    ndim = 2

    def __init__(self, archive: Any, shape: tuple[int, ...]) -> None:
        self._archive = archive
        self.shape = shape

    def __getitem__(self, key: tuple[Any, Any]) -> Any:
        return self._archive.dosages(rows=key[0], samples=key[1])[
            tuple(0 if np.isscalar(k) else slice(None) for k in key)
        ]


def to_array(archive: Any) -> Any:
    chunks = archive.chunks
    source = _Dosages(archive, tuple(map(sum, chunks)))
    return dask.array.from_array(source, chunks, fancy=False, asarray=False, meta=np.zeros((0, 0), np.int8))
