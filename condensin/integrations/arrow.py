"""Tables as Arrow record batches. Values and offsets are shared, not copied."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from condensin.core.errors import missing_extra
from condensin.core.ragged import Column, Ragged, Table, to_bytes

try:
    import pyarrow as pa
except ImportError:
    raise missing_extra("Arrow", "pyarrow", "arrow") from None


def _buffer(array: Any) -> Any:
    return pa.py_buffer(np.ascontiguousarray(array))


def _validity(mask: Any) -> Any:
    return _buffer(np.packbits(~mask, bitorder="little")) if mask.any() else None


def _array(column: Column) -> Any:
    if not isinstance(column, Ragged):
        values = np.ma.getdata(column)
        mask = np.ma.getmaskarray(column)
        if values.dtype == bool:
            return pa.array(values, mask=mask)
        return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [_validity(mask), _buffer(values)])
    buffers = [_validity(column.mask), _buffer(column.offsets)]
    if not column.is_text:
        elements = _array(column.values)
        return pa.Array.from_buffers(pa.large_list(elements.type), len(column), buffers, children=[elements])
    text = pa.Array.from_buffers(pa.large_string(), len(column), [*buffers, _buffer(column.values)])
    if column.values.max(initial=0) >= 128:
        try:
            text.validate(full=True)
        except pa.ArrowInvalid:  # Arrow's text must be UTF-8, so other bytes are written as escapes
            rows = (row and to_bytes(row).decode(errors="backslashreplace") for row in column.tolist())
            return pa.array(rows, pa.large_string())
    return text


def to_arrow(tables: Iterator[Table]) -> Any:
    batches = (pa.record_batch({name: _array(column) for name, column in table.items()}) for table in tables)
    first = next(batches)
    return pa.RecordBatchReader.from_batches(first.schema, chain([first], batches))
