"""Small queries that come back to a block start at a bookmark, and get what a pass from its start gives."""

import numpy as np
import pytest

import condensin
from genotypes.cohorts import Naive, cohort, packed

ROWS = 900


@pytest.mark.parametrize("options", [{}, {"profile": "fast"}, {"profile": "max"}, {"codec": ["GT=neighbour"]}], ids=str)
def test_any_order_of_small_queries(tmp_path, options):
    text = cohort(ROWS, 70, with_fields=0)
    (tmp_path / "in.vcf").write_text(text)
    expected = Naive(text).calls
    with condensin.open(packed(tmp_path / "in.vcf", **options)) as genotypes:
        for start in np.random.default_rng(0).integers(ROWS - 20, size=60).tolist():
            rows = slice(start, start + 20)
            samples = slice(None) if start % 2 else slice(5, 7)
            assert (genotypes.calls(rows=rows, samples=samples) == expected[rows, samples]).all()
        kept = genotypes._scanner.container.decoded._entries
        marks = sum(len(value) for key, (value, _) in kept.items() if key[0] == "bookmarks")
        assert (marks > 0) == (options.get("profile") != "max")
