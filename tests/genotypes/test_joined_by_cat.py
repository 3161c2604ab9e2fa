"""Release 1.0 packed a VCF whose later headers name other samples. Queries on such an archive warn."""

import warnings
from pathlib import Path

import pytest

import condensin

ARCHIVE = Path(__file__).with_name("joined_by_cat.cnd")
"""Packed by release 1.0 from three VCFs of one variant. Their samples are `a b`, `a b` and `b a`."""


@pytest.mark.parametrize(
    "query",
    [lambda own: own.dosages(), lambda own: own.array("DP", samples="a"), lambda own: own.partition(1, 2).calls()],
)
def test_a_query_of_samples_warns(query):
    with condensin.open(ARCHIVE) as genotypes, pytest.warns(condensin.CondensinWarning, match="before row 2, .*#CHROM"):
        query(genotypes)


def test_the_sites_are_right_and_packing_anew_is_refused(tmp_path):
    with condensin.open(ARCHIVE) as genotypes, warnings.catch_warnings(action="error"):
        assert genotypes.variants()["position"].tolist() == [1, 2, 3]
    with pytest.raises(condensin.InputError, match="#CHROM"):
        condensin.pack(ARCHIVE, tmp_path / "anew.cnd")
