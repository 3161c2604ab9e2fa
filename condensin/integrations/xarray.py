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

CALLS = ("variants", "samples", "ploidy")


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
        archive: Any = condensin.open(filename_or_obj, threads=threads, storage_options=storage_options)
        if archive.kind != "genotypes":
            raise condensin.UsageError(
                f"xarray opens genotypes, but {filename_or_obj} holds {archive.kind}; use to_dask()"
            )
        empty = archive.calls(rows=slice(0))
        sizes = dict(zip(CALLS, (len(archive), *empty.shape[1:]), strict=True)) | {"alleles": archive.most_alleles}
        chunks = dict(zip(CALLS, archive.chunks, strict=False))

        def lazy(name: str, dims: tuple[str, ...], dtype: Any) -> Any:
            read, axes = (_calls, 2) if name.startswith("call") else (_variants, 1)
            array = _Lazy(partial(read, archive, name), axes, tuple(sizes[dim] for dim in dims), dtype)
            preferred = {dim: chunks[dim] for dim in dims if dim in chunks}
            return xarray.Variable(dims, indexing.LazilyIndexedArray(array), encoding={"preferred_chunks": preferred})

        kinds = {
            "contig": np.int32,
            "position": np.int64,
            "length": np.int64,
            "id": object,
            "id_mask": bool,
            "quality": np.float32,
        }
        variables = {f"variant_{name}": lazy(f"variant_{name}", CALLS[:1], dtype) for name, dtype in kinds.items()}
        variables |= {
            "variant_allele": lazy("variant_allele", ("variants", "alleles"), object),
            "call_genotype": lazy("call_genotype", CALLS, empty.dtype),
            "call_genotype_mask": lazy("call_genotype_mask", CALLS, bool),
            "call_genotype_phased": lazy("call_genotype_phased", CALLS[:2], bool),
            "sample_id": ("samples", np.array(archive.samples, object), {}, {"preferred_chunks": chunks}),
            "contig_id": ("contigs", np.array(list(archive.contigs), object)),
            "contig_length": ("contigs", np.array([length or -1 for length in archive.contigs.values()], np.int64)),
        }
        dataset = xarray.Dataset(variables, attrs={"source": f"condensin {condensin.__version__}"})
        dataset = dataset.drop_vars(drop_variables or [], errors="ignore")
        dataset.set_close(archive.close)
        return dataset
