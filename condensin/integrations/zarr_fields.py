"""INFO, FORMAT and FILTER, as the VCF Zarr specification names and shapes them."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from condensin.core.arrays import Array
from condensin.core.errors import warn
from condensin.core.ragged import Ragged
from condensin.genotypes.facts import is_format_1_0
from condensin.genotypes.handle import Genotypes
from condensin.genotypes.padding import PADDING, missing_value, smallest_dtype
from condensin.genotypes.scanner import GenotypeScanner

MOST_SCANNED = 1 << 29
"""The most work, summed over the keys, that is spent on learning the shapes of the fields of format 1.0."""
AXES = {"INFO": ("variants",), "FORMAT": ("variants", "samples")}
PREFIXES = {"INFO": "variant_", "FORMAT": "call_"}
LIST_AXES = {"R": "alleles", "A": "alt_alleles", "G": "genotypes"}


class Variable(NamedTuple):
    name: str
    sizes: dict[str, int]
    """Of its last axis, if that isn't one of variants or samples."""
    axes: tuple[str, ...]
    dtype: Any
    read: Callable[..., Array]
    """Takes an indexer for each of `axes`."""


def _padding(dtype: np.dtype[Any]) -> float:
    return np.nan if dtype.kind == "f" else -PADDING


def _strings(column: Ragged, size: int | None) -> Array:
    texts = [text or "." for text in column.tolist()]
    if size is None:
        return np.array(texts, object)
    lists = np.full((len(texts), size), "", object)
    for row, text in enumerate(texts):
        items = text.split(",")
        lists[row, : len(items)] = items
    return lists


def _numbers(column: Any, size: int | None, dtype: np.dtype[Any]) -> Array:
    if not isinstance(column, Ragged):
        column = Ragged(column, np.arange(len(column) + 1))
    counts = np.minimum(np.diff(column.offsets), size or 1)
    lists = np.full((len(column), size or 1), _padding(dtype), dtype)
    places = column.offsets[:-1, None] + np.arange(size or 1)
    is_listed = np.arange(size or 1) < counts[:, None]
    lists[is_listed] = column.values.astype(dtype).filled(missing_value(dtype))[places[is_listed]]
    lists[counts == 0] = missing_value(dtype)
    return lists if size else lists[:, 0]


def _read_info(archive: Genotypes, name: str, size: int | None, dtype: np.dtype[Any], rows: Any) -> Array:
    column = archive.variants(rows=rows, fields=[name])[name]
    if dtype.kind == "b":
        return column
    if dtype.kind != "O":
        return _numbers(column, size, dtype)
    strings = _strings(column, size)
    strings[column.mask] = "."
    return strings


def _read_format(
    archive: Genotypes, name: str, size: int | None, dtype: np.dtype[Any], rows: Any, samples: Any
) -> Array:
    if dtype.kind in "bO":
        column = archive.field(name, rows=rows, samples=samples)
        if not isinstance(column, Ragged):
            return column
        shape = (np.arange(len(archive))[rows].size, np.arange(len(archive.samples))[samples].size)
        return _strings(column, size).reshape(*shape, *([size] if size else []))
    array = archive.array(name, rows=rows, samples=samples, dtype=dtype)
    lists = array if array.ndim == 3 else array[..., None]
    if size is None:
        return lists[..., 0]
    if lists.shape[2] == size:
        return lists
    return np.pad(lists, [(0, 0), (0, 0), (0, size - lists.shape[2])], constant_values=_padding(dtype))


def _read_filters(archive: Genotypes, names: list[str], rows: Any) -> Array:
    texts = [text or "" for text in archive.variants(rows=rows, fields=["filter"])["filter"].tolist()]
    distinct = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    table = np.array([np.isin(names, text.split(";")) for text in distinct], bool).reshape(-1, len(names))
    return table[[distinct[text] for text in texts]]


def filters(archive: Genotypes, names: list[str]) -> Variable:
    return Variable(
        "variant_filter", {"filters": len(names)}, AXES["INFO"], bool, partial(_read_filters, archive, names)
    )


def fields(archive: Genotypes, scanner: GenotypeScanner) -> Iterator[Variable]:
    """`scanner` is the archive's."""
    keys = scanner.keys
    names = [name for name in keys.declared if name != "FORMAT/GT"]
    old_work = sum(part.summary.work for part in scanner.container.parts() if is_format_1_0(part))
    if old_work * len(names) > MOST_SCANNED and not scanner.header.is_plink:
        warn(
            f"the INFO and FORMAT fields of {scanner.container.name} are left out, since format 1.0 doesn't record "
            "their shapes; to get them, pack the archive into a new one"
        )
        return
    summaries = {name: keys.summary(scanner, name) for name in names}
    shared = {
        "R": archive.most_alleles,
        "A": archive.most_alleles - 1,
        "G": max((summaries[name].size for name in names if keys.declared[name].number == "G"), default=0),
    }
    for name, summary in summaries.items():
        kind, _, key = name.partition("/")
        declaration = keys.declaration(scanner, name)
        dtype = np.dtype(bool if declaration.type == "Flag" else object)
        if declaration.is_number:
            dtype = smallest_dtype(summary, keys.declared[name].type == "Integer")
        sizes = {}
        if shared.get(declaration.number, 0) >= max(1, summary.size) and dtype.kind != "b":
            sizes[LIST_AXES[declaration.number]] = shared[declaration.number]
        elif summary.size > 1 and declaration.number != "1" and dtype.kind != "b":
            sizes[f"{kind}_{key}_dim"] = summary.size
        read = _read_info if kind == "INFO" else _read_format
        size = next(iter(sizes.values()), None)
        yield Variable(PREFIXES[kind] + key, sizes, AXES[kind], dtype, partial(read, archive, name, size, dtype))
