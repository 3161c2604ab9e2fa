"""Lists of numbers as plain arrays, with VCF Zarr's marks for what is missing, and the dtypes that can hold them."""

import math
from typing import Any, NamedTuple

import numpy as np

from condensin.core.arrays import Array, ranges
from condensin.core.errors import UsageError
from condensin.genotypes.survey import Summary
from condensin.interchange.vcf.vcf_values import DECIMAL, HAS_DECIMALS, HAS_RESERVED, INTEGER, NO_BOUND, Numbers

PRESENT, ABSENT, PADDING = range(3)
"""The marks. In an array of integers, the last two are stored as their negations."""
INTEGERS = tuple(map(np.dtype, (np.int8, np.int16, np.int32, np.int64)))
FLOATS = tuple(map(np.dtype, (np.float32, np.float64)))
NO_MARKS = np.zeros(0, np.uint8)


class Filled(NamedTuple):
    values: Array
    marks: Array
    """uint8, of the same shape."""


def missing_value(dtype: np.dtype[Any]) -> float:
    return math.nan if dtype.kind == "f" else -ABSENT


def pad_lists(numbers: Numbers, size: int, dtype: np.dtype[Any]) -> Filled:
    """(lists, size): the first numbers of each list. An empty one has one missing number. The dtype isn't checked."""
    counts = np.minimum(numbers.counts, size)
    taken = ranges(numbers.offsets[:-1], counts)
    kinds = numbers.kinds[taken]
    is_listed = np.arange(size) < counts[:, None]
    marks = np.full(is_listed.shape, PADDING, np.uint8)
    marks[:, 0] = ABSENT
    marks[is_listed] = np.where((kinds == INTEGER) | (kinds == DECIMAL), PRESENT, ABSENT)
    if dtype.kind == "f":
        values = np.full(marks.shape, np.nan, dtype)
        with np.errstate(over="ignore"):
            values[is_listed] = numbers.floats[taken]
    else:
        values = np.full(marks.shape, -PADDING, dtype)
        values[is_listed] = numbers.integers[taken]
        values[marks == ABSENT] = -ABSENT
    return Filled(values, marks)


def _exact_up_to(dtype: np.dtype[Any]) -> int:
    """A float type holds every whole number up to this, and no other is rounded to one of those."""
    return (2 << int(np.finfo(dtype).nmant)) - 1


def holds_all(dtype: np.dtype[Any], summary: Summary, is_integer: bool) -> bool:
    """Whether the kernels can write a dtype, and every value of a key is sure to fit it."""
    largest = max(-summary.least, summary.most, 0)
    if dtype in FLOATS:
        return largest <= _exact_up_to(dtype) if is_integer else dtype == np.float64 or largest < NO_BOUND
    if dtype not in INTEGERS or summary.traits & (HAS_DECIMALS | HAS_RESERVED):
        return False
    return np.iinfo(dtype).min <= summary.least and summary.most <= np.iinfo(dtype).max


def smallest_dtype(summary: Summary, is_integer: bool) -> np.dtype[Any]:
    candidates = INTEGERS + FLOATS if is_integer else FLOATS
    return next((dtype for dtype in candidates if holds_all(dtype, summary, is_integer)), FLOATS[-1])


def convert(wide: Filled, name: str, is_integer: bool, out: Array) -> None:
    """Copy float64 values to an array of any signed or float type. One that doesn't fit is an error."""
    present = wide.values[wide.marks == PRESENT]
    advice = "ask for a wider dtype, or use field()"
    if out.dtype.kind == "f":
        most = _exact_up_to(out.dtype if out.itemsize < 8 else FLOATS[-1]) if is_integer else np.finfo(out.dtype).max
        unfit = present[np.isfinite(present) & (np.abs(present) > most)]
    else:
        limit = min(int(np.iinfo(out.dtype).max), _exact_up_to(FLOATS[-1]))
        unfit = present[(present > limit) | (present < -limit - 1)]
        if not len(unfit):
            unfit = present[(present != np.floor(present)) | (present == -ABSENT) | (present == -PADDING)]
            advice = "ask for a float dtype, since integers must be whole, and -1 and -2 mark what is missing"
    if len(unfit):
        raise UsageError(f"{name} has the value {unfit[0]:.15g}, which doesn't fit {out.dtype.name}; {advice}")
    out[...] = wide.values if out.dtype.kind == "f" else np.where(wide.marks, -wide.marks.view(np.int8), wide.values)
