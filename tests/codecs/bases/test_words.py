from hypothesis import given
from hypothesis import strategies as st

from codec_tools import local_kernel
from condensin.codecs.bases.words import SPAN, distance, pack_planes, strand_at
from condensin.core.arrays import padded, padded_copy


@local_kernel
def _both_strands(codes, start, length, packed, unknown):
    pack_planes(codes, start + length, packed, unknown)
    forward = strand_at(packed, start, length, 0, length, False)
    backward = strand_at(packed, start, length, 0, length, True)
    return forward, backward, distance(forward, backward)


def word_of(codes):
    return sum(code << 2 * place for place, code in enumerate(codes))


@given(st.lists(st.integers(0, 3), min_size=1, max_size=SPAN), st.integers(0, 7))
def test_words_agree_with_lists(codes, start):
    turned = [3 - code for code in reversed(codes)]
    differing = sum(code != other for code, other in zip(codes, turned, strict=True))
    found = _both_strands(padded_copy(bytes([3] * start + codes)), start, len(codes), padded(10), padded(10))
    assert found == (word_of(codes), word_of(turned), differing)


def test_unknown_bases_are_marked_in_their_own_plane():
    packed = padded(1)
    unknown = padded(1)
    _both_strands(padded_copy(bytes([1, 4, 3, 4])), 0, 4, packed, unknown)
    assert (packed[0], unknown[0]) == (0b00_11_00_01, 0b01_00_01_00)
