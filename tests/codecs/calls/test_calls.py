import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import local_kernel, planes_of
from condensin.codecs.calls.calls import ABSENT, BY_STATE, EXPLICIT, allele_of, count_states, spread_states
from condensin.core.arrays import padded


@local_kernel
def _count_and_spread(planes, samples, counts, states):
    count_states(planes, samples, counts)
    spread_states(planes, samples, states)


@given(st.lists(st.integers(0, 3), min_size=1))
@example([1, 2, 3, 0, 3] * 26)
def test_planes_give_their_states_and_counts(states):
    counts = np.empty(4, np.int64)
    spread = padded(len(states))
    _count_and_spread(planes_of(states), len(states), counts, spread)
    assert spread[: len(states)].tolist() == states
    assert counts.tolist() == [states.count(state) for state in range(4)]


@pytest.mark.parametrize(
    ("code", "place", "ploidy", "allele"),
    [(BY_STATE, 0, 2, 0), (BY_STATE, 1, 2, 1), (BY_STATE, 0, 1, 1), (ABSENT, 0, 2, -1), (EXPLICIT + 5, 2, 3, 5)],
)
def test_the_alleles_of_an_exception_with_state_two(code, place, ploidy, allele):
    assert allele_of(code << 2, place, ploidy, 2) == allele
