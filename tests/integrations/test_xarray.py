"""Genotypes under the names of VCF Zarr."""

import numpy as np
import pytest
import xarray

import condensin
from archive_samples import META, column_line


@pytest.mark.parametrize("chunks", [None, {}])
def test_variables_have_the_vcf_zarr_names(cohort, chunks):
    with xarray.open_dataset(cohort.archive, chunks=chunks) as dataset:
        assert dataset.call_genotype.dims == ("variants", "samples", "ploidy")
        assert chunks is None or dataset.chunksizes["samples"] == (64, 64, 22)
        assert dataset.compute().dtypes == dataset.dtypes
        assert np.array_equal(dataset.call_genotype, cohort.calls)
        assert np.array_equal(dataset.call_genotype_mask, cohort.calls < 0)
        assert dataset.call_genotype_phased[:4, 0].values.tolist() == [True, False, True, False]
        assert dataset.sample_id[:2].values.tolist() == ["s0", "s1"]
        assert dataset.contig_id.values.tolist() == ["1", "2"]
        assert dataset.contig_length.values.tolist() == [9_000_000, -1]
        two = dataset.isel(variants=[1050, 1])
        assert two.variant_contig.values.tolist() == [1, 0]
        assert two.variant_position.values.tolist() == [1_050_001, 1001]
        assert two.variant_id.values.tolist() == [".", "v1"]
        assert two.variant_id_mask.values.tolist() == [True, False]
        assert two.variant_allele.values.tolist() == [["A", "C", "GT"], ["A", "C", ""]]
        assert np.array_equal(two.variant_quality, [np.nan, 1], equal_nan=True)


@pytest.mark.parametrize("key", [np.s_[7], np.s_[:, 70, 1], np.s_[900:5:-7, [140, 3, 3]], np.s_[3, 4, 0], np.s_[:0]])
def test_lazy_indexing_agrees_with_numpy(cohort, key):
    with xarray.open_dataset(cohort.archive) as dataset:
        assert np.array_equal(dataset.call_genotype[key], cohort.calls[key])


def test_one_variant_is_selected(cohort):
    with xarray.open_dataset(cohort.archive, drop_variables="call_genotype_mask") as dataset:
        one = dataset.isel(variants=1, alleles=1).compute()
    assert (one.variant_id.item(), one.variant_allele.item()) == ("v1", "C")
    assert "call_genotype_mask" not in one


@pytest.mark.parametrize(
    ("text", "sizes"),
    [(column_line("ab"), (0, 2)), (column_line([]).replace("\tFORMAT", "") + "1\t5\t.\tA\t.\t.\t.\t.\n", (1, 0))],
    ids=["no variants", "no samples"],
)
def test_an_axis_may_be_empty(tmp_path, text, sizes):
    (tmp_path / "a.vcf").write_text(META + text)
    with xarray.open_dataset(condensin.pack(tmp_path / "a.vcf").path, chunks={}) as dataset:
        assert dataset.compute().call_genotype.shape[:2] == sizes


def test_other_kinds_are_refused(aligned_archive):
    with pytest.raises(condensin.UsageError, match="to_dask"):
        xarray.open_dataset(aligned_archive)
