"""INFO, FORMAT and FILTER in xarray, beside what `vcf2zarr` makes of the same files, and under sgkit."""

import os
import shutil
import subprocess

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal

import condensin
from genotypes.cell_samples import JOINT_META, joint
from genotypes.cohorts import cohort, packed, small_blocks, vcf
from vectors import FOLDER

AS_NUMPY = """
import sys, numpy, zarr
arrays = dict(zarr.open(sys.argv[1], mode="r").arrays())
dims = {name: own.attrs.get("_ARRAY_DIMENSIONS") or own.metadata.dimension_names for name, own in arrays.items()}
values = {name: own[:] if own.dtype.kind in "bif" else numpy.array(own[:].tolist()) for name, own in arrays.items()}
numpy.savez(sys.argv[2], **values, **{f"dims of {name}": own for name, own in dims.items()})
"""
WITH_SGKIT = """
import sys, numpy, sgkit, xarray
dataset = xarray.open_dataset(sys.argv[1], chunks={})
kept = dataset.assign(call_genotype=dataset.call_genotype.where(dataset.call_DP >= 20, -1).astype("int8"))
called = sgkit.variant_stats(kept).variant_n_called.values
dataset["trait"] = ("samples", numpy.arange(dataset.sizes["samples"]) % 7.0)
dataset["dosage"] = dataset.call_DS.fillna(0).astype(float)
fitted = sgkit.gwas_linear_regression(dataset, dosage="dosage", covariates=[], traits="trait", add_intercept=True)
numpy.savez(sys.argv[2], called=called, slopes=fitted.variant_linreg_beta.values[:, 0])
"""


def python_with(package):
    """Both want other versions of zarr than the other does, so each has an environment that a variable names."""
    python = os.environ.get(f"CONDENSIN_{package.upper()}_PYTHON")
    if not python:
        pytest.skip(f"CONDENSIN_{package.upper()}_PYTHON doesn't name a Python that has {package}")
    return python


def test_fields_have_their_names_shapes_and_marks(tmp_path):
    text = vcf(
        "1 1 . A C,G . low;new DP=300;AF=0.5,.;DB;XS=a,b GT:AD:FT 0/1:1,2,3:x 1:.:.",
        "1 2 . A C . PASS AF=0.25 GT:DS:PL 0/0:0.5:0,1,2 0/1",
        "1 3 . A C . . . GT 0/0 0/0",
        meta=JOINT_META,
    )
    with xarray.open_dataset(packed(tmp_path / "a.vcf", text), chunks={}) as lazy:
        dataset = lazy.compute()
        assert dataset.dtypes == lazy.dtypes
    assert dataset.filter_id.values.tolist() == ["PASS", "low", "new"]
    assert dataset.variant_filter.values.tolist() == [[False, True, True], [True, False, False], [False] * 3]
    assert_array_equal(dataset.variant_DP.values, np.int16([300, -1, -1]), strict=True)
    assert_array_equal(dataset.variant_AF.values, np.float32([[0.5, np.nan], [0.25, np.nan], [np.nan] * 2]))
    assert dataset.variant_DB.values.tolist() == [True, False, False]
    assert dataset.variant_XS.values.tolist() == [["a", "b"], [".", "."], [".", "."]]
    assert dataset.call_AD[0].values.tolist() == [[1, 2, 3], [-1, -2, -2]]
    assert dataset.call_FT[0].values.tolist() == ["x", "."]
    last_axes = [dataset[name].dims[-1] for name in ("variant_AF", "variant_XS", "call_AD", "call_PL", "call_DS")]
    assert last_axes == ["alt_alleles", "INFO_XS_dim", "alleles", "genotypes", "samples"]
    assert dataset.call_genotype.attrs["mixed_ploidy"]


def test_text_that_is_not_utf_8_gets_escapes(tmp_path):
    text = vcf("é 1 é A C . é XS=é GT:FT 0/1:é 0/0:x", samples="é b").encode("latin-1")
    with xarray.open_dataset(packed(tmp_path / "a.vcf", text), chunks={}) as dataset:
        for name in ("sample_id", "contig_id", "filter_id", "variant_id", "variant_XS", "call_FT"):
            assert "\\xe9" in dataset.load()[name].values, name


def test_ploidy_is_not_mixed_if_no_call_is_padded(tmp_path):
    with xarray.open_dataset(packed(tmp_path / "a.vcf", joint(3, 5))) as dataset:
        assert not dataset.call_genotype.attrs["mixed_ploidy"]


def test_format_1_0_has_the_same_fields_unless_it_is_large(tmp_path, monkeypatch):
    new = condensin.pack(FOLDER / "vcf_fields.cnd", tmp_path / "new.cnd").path
    with xarray.open_dataset(FOLDER / "vcf_fields.cnd") as old, xarray.open_dataset(new) as repacked:
        xarray.testing.assert_identical(old, repacked)
        assert "call_DP" in old
    monkeypatch.setattr("condensin.integrations.zarr_fields.MOST_SCANNED", 10)
    with (
        pytest.warns(condensin.CondensinWarning, match="left out"),
        xarray.open_dataset(FOLDER / "vcf_fields.cnd") as old,
    ):
        assert "call_DP" not in old and "call_genotype" in old


@pytest.mark.parametrize("text", [joint(60, 70), cohort(90, 20, with_fields=0.7, odd=0)], ids=["joint", "mixed"])
@pytest.mark.skipif(not shutil.which("bgzip"), reason="bgzip isn't installed")
def test_it_agrees_with_vcf2zarr(tmp_path, text):
    python = python_with("bio2zarr")
    archive = packed(tmp_path / "a.vcf", text)
    for command in (
        ["bgzip", "a.vcf"],
        ["tabix", "a.vcf.gz"],
        [python, "-m", "bio2zarr", "vcf2zarr", "convert", "-Q", "a.vcf.gz", "a.vcz"],
        [python, "-c", AS_NUMPY, "a.vcz", "a.npz"],
    ):
        subprocess.run(command, cwd=tmp_path, check=True)
    theirs = np.load(tmp_path / "a.npz")
    with xarray.open_dataset(archive) as ours:
        names = [name for name in theirs if name.partition("_")[2].isupper() and not name.startswith("dims")]
        assert len(names) > 8
        for name in [*names, "variant_filter", "filter_id"]:
            assert list(ours[name].dims) == theirs[f"dims of {name}"].tolist(), name
            assert_array_equal(ours[name].values, theirs[name], name)
            assert ours[name].dtype in (theirs[name].dtype, object), name


def test_sgkit_filters_on_depth_and_regresses_on_dosages(tmp_path):
    python = python_with("sgkit")
    with small_blocks():
        path = packed(tmp_path / "a.vcf", joint(140, 150))
    subprocess.run([python, "-c", WITH_SGKIT, path, tmp_path / "found.npz"], check=True)
    found = np.load(tmp_path / "found.npz")
    with condensin.open(path) as archive:
        assert_array_equal(found["called"], (archive.array("DP") >= 20).sum(axis=1))
        dosages = np.nan_to_num(archive.array("DS")).astype(float)
    varies = dosages.std(axis=1) > 0
    slopes = [np.polyfit(row, np.arange(150) % 7.0, 1)[0] for row in dosages[varies]]
    np.testing.assert_allclose(found["slopes"][varies], slopes, rtol=1e-4, atol=1e-6)
