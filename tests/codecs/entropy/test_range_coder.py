import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import condensin
from codec_tools import local_kernel
from condensin.codecs.entropy.range_coder import CODER, ONE, SQUASH, STRETCH, code_bit, finish_range, start_range
from condensin.core.arrays import address, padded, padded_copy
from spec.reader.codecs import range_coder as second


@local_kernel
def _code(coder, probabilities, bits, decoding):
    start_range(coder, 0, coder.data_size, decoding)
    for k in range(len(bits)):
        bits[k] = code_bit(coder, probabilities[k], bits[k])
    return 0 if decoding else finish_range(coder)


def coder_on(data, size):
    coder = np.zeros(1, CODER)[0]
    coder["data"] = address(data)
    coder["data_size"] = size
    return coder


def encode(probabilities, bits):
    room = 4 * len(bits) + 1
    out = padded(room)
    size = _code(coder_on(out, room), np.array(probabilities), np.array(bits), False)
    return out[:size].tobytes()


def decode(probabilities, data):
    source = padded_copy(data)
    bits = np.full(len(probabilities), -1)
    _code(coder_on(source, len(data)), np.array(probabilities), bits, True)
    return bits.tolist()


@given(st.lists(st.tuples(st.sampled_from([1, ONE - 1]) | st.integers(1, ONE - 1), st.integers(0, 1)), min_size=1))
def test_both_readers_get_the_bits_back(pairs):
    probabilities, bits = zip(*pairs, strict=True)
    data = encode(probabilities, bits)
    assert decode(probabilities, data) == list(bits)
    decoder = second.RangeDecoder(data)
    assert [decoder.bit(probability) for probability in probabilities] == list(bits)


def test_even_bits_are_stored_inverted():
    assert encode([ONE // 2] * 8, [1, 0, 1, 1, 0, 0, 0, 1]) == bytes([0b01001110])


def test_bytes_that_end_early_are_damage():
    with pytest.raises(condensin.DamagedArchiveError):
        decode([ONE // 2] * 100, b"ab")


def test_the_tables_are_those_of_the_specification():
    assert SQUASH.tolist() == [second.SQUASH[logit] for logit in sorted(second.SQUASH)]
    assert STRETCH.tolist() == second.STRETCH
