import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from condensin.core.arrays import cut_by_weight, offsets_of, ranges, run_bounds, sums_between

SIZES = st.lists(st.integers(0, 9), min_size=1)


@given(SIZES)
def test_offsets_ranges_and_sums(sizes):
    bounds = offsets_of(sizes)
    assert bounds.tolist() == [0, *itertools.accumulate(sizes)]
    assert ranges(3 * bounds[:-1], np.array(sizes)).tolist() == [
        3 * start + k for start, size in zip(bounds, sizes, strict=False) for k in range(size)
    ]
    assert sums_between(np.arange(bounds[-1]), bounds).tolist() == [sum(range(*p)) for p in itertools.pairwise(bounds)]


@given(SIZES)
def test_run_bounds(values):
    assert np.diff(run_bounds(np.array(values))).tolist() == [len(list(run)) for _, run in itertools.groupby(values)]


@given(SIZES, st.integers(1, 30))
def test_cuts_cover_every_row_and_keep_near_the_budget(weights, budget):
    bounds = cut_by_weight(np.array(weights), budget)
    assert (bounds[0], bounds[-1]) == (0, len(weights))
    assert all(a < b and sum(weights[a:b]) <= budget + max(weights) for a, b in itertools.pairwise(bounds))
