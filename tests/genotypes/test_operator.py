"""`operator`, beside dense numpy."""

import pickle

import numpy as np
import pytest

import condensin
from genotypes.cohorts import Naive, cohort, packed, vcf

SELECTIONS = [
    {},
    {"rows": [7, 3, 3, 400, 129], "samples": [130, 2, 2, 64]},
    {"rows": slice(100, 300), "samples": slice(60, 131)},
    {"rows": slice(0), "samples": [1]},
    {"samples": []},
]


def dense(values, ploidies, center, scale):
    """`values` has NaN for what is missing."""
    called = ~np.isnan(values)
    counts = np.maximum(called.sum(axis=1, keepdims=True), 1)
    means = np.nansum(values, axis=1, keepdims=True) / counts
    matrix = np.where(called, values, means) - center * means
    variances = means * (1 - means / np.maximum((ploidies * called).sum(axis=1, keepdims=True) / counts, 1))
    return matrix * np.where(variances > 1e-12, np.maximum(variances, 1e-12) ** -0.5, 0) if scale else matrix


def calls_of(naive, selection):
    rows, samples = (
        np.arange(n)[selection.get(name, slice(None))] for n, name in zip(naive.shape, ("rows", "samples"), strict=True)
    )
    grid = np.ix_(rows, samples)
    return np.where(naive.dosages < 0, np.nan, naive.dosages)[grid], (naive.calls > -2).sum(axis=2)[grid]


def assert_same_products(operator, matrix, tolerance=1e-9):
    assert operator.shape == matrix.shape
    rng = np.random.default_rng(0)
    for columns in ((), (1,), (3,), (41,)):
        right, left = rng.normal(size=(matrix.shape[1], *columns)), rng.normal(size=(matrix.shape[0], *columns))
        np.testing.assert_allclose(operator @ right, matrix @ right, atol=tolerance)
        np.testing.assert_allclose(operator.T @ left, matrix.T @ left, atol=tolerance)
        np.testing.assert_allclose(left.T @ operator, left.T @ matrix, atol=tolerance)


@pytest.mark.parametrize("selection", SELECTIONS, ids=str)
@pytest.mark.parametrize(("center", "scale"), [(False, False), (True, False), (False, True), (True, True)])
def test_missing_haploid_and_multiallelic_calls(genotypes, naive, selection, center, scale):
    operator = genotypes.operator(**selection, center=center, scale=scale, dtype="float64")
    assert_same_products(operator, dense(*calls_of(naive, selection), center, scale))


@pytest.mark.parametrize("options", [{"profile": "fast"}, {"codec": "GT=neighbour"}, {"codec": "GT=pbwt"}], ids=str)
def test_every_form(tmp_path, options):
    text = cohort(120, 70, with_fields=0)
    with condensin.open(packed(tmp_path / "a.vcf", text, **options)) as archive:
        assert_same_products(archive.operator(dtype="float64"), dense(*calls_of(Naive(text), {}), False, False))


def test_shares_pickle_and_add_up(genotypes, naive):
    matrix = dense(*calls_of(naive, {}), True, False)
    shares = [pickle.loads(pickle.dumps(share.operator(center=True))) for share in genotypes.partitions(3)]
    vector = np.arange(naive.shape[1], dtype="float32") / 100
    product = np.concatenate([share @ vector for share in shares])
    assert product.dtype == np.float32
    np.testing.assert_allclose(product, matrix @ vector, atol=1e-3)
    rows = [row for row, record in enumerate(naive.records) if record[0] == "X"]
    np.testing.assert_allclose(genotypes.operator("X", center=True) @ vector, (matrix @ vector)[rows], atol=1e-3)


@pytest.mark.parametrize("selection", SELECTIONS[:3], ids=str)
def test_a_field(genotypes, selection, monkeypatch):
    monkeypatch.setattr("condensin.genotypes.operators.STEP_CELLS", 9000)
    values = genotypes.array("DS", **selection, dtype="float64")
    operator = genotypes.operator(**selection, field="DS", center=True, dtype="float64")
    assert_same_products(operator, dense(values, 2, True, False), 1e-7)


def test_dosages_of_several_alleles_add_up(tmp_path):
    meta = '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n'
    text = vcf("1 1 . A C,G . . . DS 0.5,1 . 0,0.5", "1 2 . A C . . . DS 2 0 1", samples="a b c", meta=meta)
    with condensin.open(packed(tmp_path / "a.vcf", text)) as archive:
        values = np.array([[1.5, np.nan, 0.5], [2, 0, 1]])
        assert_same_products(archive.operator(field="DS", scale=True), dense(values, 2, False, True), 1e-5)


def test_bad_arguments(genotypes):
    with pytest.raises(condensin.UsageError, match="float32 or float64"):
        genotypes.operator(dtype="int8")
    with pytest.raises(condensin.UsageError, match="not numbers"):
        genotypes.operator(field="FT")
    with pytest.raises(condensin.NotFoundError):
        genotypes.operator(field="XX")
