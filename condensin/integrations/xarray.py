"""Lets `xarray.open_dataset` open genotypes, lazily, under the names of the VCF Zarr specification."""

import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

import condensin
from condensin.core.errors import warn
from condensin.core.ragged import to_bytes

CALLS = ("variants", "samples")


def _escaped(texts: Any) -> Any:
    """An array of text. pandas and Dask need UTF-8, so other bytes are written as escapes."""
    array = np.array(texts, object)
    if "".join(array.flat).isascii():
        return array
    escaped = [to_bytes(text).decode(errors="backslashreplace") for text in array.flat]
    return np.array(escaped, object).reshape(array.shape)


class _Lazy(BackendArray):  # type: ignore[misc]
    """`read(rows)` or `read(rows, samples)` gives whole further axes."""

    def __init__(self, read: Callable[..., Any], axes: int, shape: tuple[int, ...], dtype: Any) -> None:
        self._read = read
        self._axes = axes
        self.shape = shape
        self.dtype = np.dtype(dtype)

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self._take)

    def _take(self, key: tuple[Any, ...]) -> Any:
        array = np.asarray(self._read(*key[: self._axes]), self.dtype)
        array = _escaped(array) if self.dtype == object else array
        for axis in reversed(range(len(key))):
            if axis >= self._axes or np.isscalar(key[axis]):
                array = array[(slice(None),) * axis + (key[axis] if axis >= self._axes else 0,)]
        return array


def _calls(archive: Any, name: str, rows: Any, samples: Any) -> Any:
    if name == "call_genotype_phased":
        return archive.phased(rows=rows, samples=samples)
    calls = archive.calls(rows=rows, samples=samples)
    return calls if name == "call_genotype" else calls < 0


def _variants(archive: Any, name: str, rows: Any) -> Any:
    if name == "variant_allele":
        table = archive.variants(rows=rows, fields=["ref", "alt"])
        alleles = np.full((len(table["ref"]), archive.most_alleles), "", object)
        for row, (ref, alt) in enumerate(zip(table["ref"].tolist(), table["alt"].tolist(), strict=True)):
            listed = [ref or ".", *(alt.split(",") if alt else ())]
            alleles[row, : len(listed)] = listed
        return alleles
    if name == "variant_length":
        table = archive.variants(rows=rows, fields=["start", "end"])
        return table["end"] - table["start"]
    field = name.split("_")[1]
    column = archive.variants(rows=rows, fields=[field])[field]
    if name == "variant_contig":
        numbers = {contig: number for number, contig in enumerate(archive.contigs)}
        return [numbers[contig] for contig in column.tolist()]
    if field == "id":
        return column.mask if name.endswith("mask") else np.array([text or "." for text in column.tolist()], object)
    return np.ma.filled(column, np.nan) if field == "quality" else column


def _variables(archive: Any, scanner: Any) -> dict[str, Any]:
    from condensin.genotypes.ploidy import has_mixed_ploidy
    from condensin.integrations.zarr_fields import Variable, fields, filters

    empty = archive.calls(rows=slice(0))
    lengths = dict(zip(CALLS, (len(archive), empty.shape[1]), strict=True))
    chunks = dict(zip(CALLS, archive.chunks, strict=True))
    ploidy = {"ploidy": empty.shape[2]}
    filter_names = scanner.header.filters

    def lazy(own: Variable) -> Any:
        sizes = {axis: lengths[axis] for axis in own.axes} | own.sizes
        array = indexing.LazilyIndexedArray(_Lazy(own.read, len(own.axes), tuple(sizes.values()), own.dtype))
        return xarray.Variable(
            tuple(sizes), array, encoding={"preferred_chunks": {axis: chunks[axis] for axis in own.axes}}
        )

    def of_variants(name: str, dtype: Any, **sizes: int) -> Variable:
        return Variable(name, sizes, CALLS[:1], dtype, partial(_variants, archive, name))

    def of_calls(name: str, dtype: Any, **sizes: int) -> Variable:
        return Variable(name, sizes, CALLS, dtype, partial(_calls, archive, name))

    fixed = [
        of_variants("variant_contig", np.int32),
        of_variants("variant_position", np.int64),
        of_variants("variant_length", np.int64),
        of_variants("variant_id", object),
        of_variants("variant_id_mask", bool),
        of_variants("variant_quality", np.float32),
        of_variants("variant_allele", object, alleles=archive.most_alleles),
        filters(archive, filter_names),
        of_calls("call_genotype", empty.dtype, **ploidy),
        of_calls("call_genotype_mask", bool, **ploidy),
        of_calls("call_genotype_phased", bool),
    ]
    variables = {own.name: lazy(own) for own in fixed}
    for own in fields(archive, scanner):
        if own.name in variables:
            warn(f"a field of {scanner.container.name} is left out, since VCF Zarr has a use for the name {own.name}")
        else:
            variables[own.name] = lazy(own)
    variables["call_genotype"].attrs["mixed_ploidy"] = has_mixed_ploidy(scanner)
    return variables | {
        "sample_id": ("samples", _escaped(archive.samples), {}, {"preferred_chunks": chunks}),
        "contig_id": ("contigs", _escaped(list(archive.contigs))),
        "contig_length": ("contigs", np.array([length or -1 for length in archive.contigs.values()], np.int64)),
        "filter_id": ("filters", _escaped(filter_names)),
    }


class CondensinBackend(BackendEntrypoint):  # type: ignore[misc]
    description = "Open genotypes in a condensin archive"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "threads", "storage_options")

    def guess_can_open(self, filename_or_obj: Any) -> bool:
        return isinstance(filename_or_obj, str | os.PathLike) and os.fspath(filename_or_obj).endswith(".cnd")

    def open_dataset(
        self,
        filename_or_obj: Any,
        *,
        drop_variables: Any = None,
        threads: int | None = None,
        storage_options: Any = None,
    ) -> Any:
        from condensin.api.opening import open_scanner  # xarray imports every backend, and these are slow to load
        from condensin.genotypes.handle import Genotypes
        from condensin.genotypes.scanner import GenotypeScanner

        scanner = open_scanner(filename_or_obj, None, threads, storage_options)
        if not isinstance(scanner, GenotypeScanner):
            scanner.close()
            kind = scanner.container.root.kind
            raise condensin.UsageError(
                f"xarray opens genotypes, but {scanner.container.name} holds {kind}; use to_dask()"
            )
        archive = Genotypes(scanner)
        dataset = xarray.Dataset(_variables(archive, scanner), attrs={"source": f"condensin {condensin.__version__}"})
        dataset = dataset.drop_vars(drop_variables or [], errors="ignore")
        dataset.set_close(archive.close)
        return dataset
