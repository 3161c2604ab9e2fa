from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec_tools import events_of
from condensin.codecs.entropy.events import CONTEXT_BITS, TOKEN_BITS, estimate, histogram


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(0, 255))))
def test_histogram(events):
    counted = histogram(events_of(events).values)
    expected = Counter((stream << CONTEXT_BITS | context) << TOKEN_BITS | value for stream, context, value in events)
    assert list(zip(counted.keys, counted.counts, strict=True)) == sorted(expected.items())


def test_the_estimate_gives_no_credit_for_memorising():
    values = np.random.default_rng(0).integers(16, size=4000).tolist()
    plain = estimate(events_of([(0, 0, value) for value in values]).values)
    assert plain == pytest.approx(4 * len(values), rel=0.02)
    assert estimate(events_of([(0, k, value) for k, value in enumerate(values)]).values) >= 0.99 * plain
    assert estimate(events_of([(0, value, value) for value in values]).values) < 0.1 * plain
