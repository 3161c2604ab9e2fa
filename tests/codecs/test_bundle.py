import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import condensin
from condensin.codecs import zstd
from condensin.codecs.bundle import Bundle, pack_bundle


@given(st.lists(st.integers(-(1 << 63), (1 << 63) - 1)), st.binary(), st.sampled_from(["", "café"]))
@example([-(1 << 63), (1 << 63) - 1, 0], b"", "")
@example(list(range(0, 10**6, 997)), b"", "")
def test_round_trip(numbers, data, text):
    bundle = Bundle(pack_bundle([text], {"n": np.array(numbers, np.int64), "b": np.frombuffer(data, np.uint8)}))
    assert (bundle.head, bundle.ints("n").tolist(), bundle.bytes("b").tobytes()) == ([text], numbers, data)


def test_arrays_must_fill_the_frame():
    content = zstd.decompress(pack_bundle(None, {"n": np.arange(9) ** 2}))
    with pytest.raises(condensin.DamagedArchiveError):
        Bundle(zstd.compress(content[:-1], 1))
