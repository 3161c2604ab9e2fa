import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import local_kernel
from condensin.codecs.bases.nucleotides import pack_bases, unpack_bases
from condensin.core.arrays import padded, padded_copy


@local_kernel
def _there_and_back(codes, count, packed, back):
    size = pack_bases(packed, 0, codes, 0, count)
    unpack_bases(back, 0, packed, 0, count)
    return size


@given(st.lists(st.integers(0, 3), max_size=100))
@example([3] * 65)
def test_four_bases_to_a_byte_from_the_low_end(codes):
    packed, back = padded(len(codes)), padded(len(codes))
    size = _there_and_back(padded_copy(np.array([*codes, 3], np.uint8)), len(codes), packed, back)
    number = sum(code << 2 * k for k, code in enumerate(codes))
    assert packed[:size].tobytes() == number.to_bytes((len(codes) + 3) // 4, "little")
    assert back[: len(codes)].tolist() == codes
