import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import condensin
from codec_tools import local_kernel
from condensin.codecs.entropy.integer_codes import (
    BITS,
    read_gamma,
    read_golomb,
    read_mov,
    write_gamma,
    write_golomb,
    write_mov,
)
from condensin.core.arrays import address, padded_copy

GAMMA, MOV = 0, -1
"""Any other code is Golomb's, with that modulus."""


@local_kernel
def _write(bits, code, values):
    for k in range(len(values)):
        if code == GAMMA:
            write_gamma(bits, values[k])
        elif code == MOV:
            write_mov(bits, values[k], values[k - 1] if k else 1)
        else:
            write_golomb(bits, values[k], code)


@local_kernel
def _read(bits, code, values):
    for k in range(len(values)):
        if code == GAMMA:
            values[k] = read_gamma(bits)
        elif code == MOV:
            values[k] = read_mov(bits, values[k - 1] if k else 1)
        else:
            values[k] = read_golomb(bits, code)


def write(code, values) -> str:
    data = padded_copy(bytes(4096))
    bits = np.array([(address(data), 4096, 0, 8 * 4096)], BITS)[0]
    _write(bits, code, np.array(values, np.int64))
    return "".join(map(str, np.unpackbits(data)[: bits["bit_at"]]))


def read(code, text, count) -> list[int]:
    data, values = padded_copy(np.packbits(np.array(list(text), np.uint8))), np.zeros(count, np.int64)
    _read(np.array([(address(data), (len(text) + 7) // 8, 0, len(text))], BITS)[0], code, values)
    return values.tolist()


@pytest.mark.parametrize(
    ("code", "values", "text"),
    [
        pytest.param(5, [2], "0 10", id="remainder 2 of 5, from Daily et al."),
        pytest.param(5, [4], "0 111", id="remainder 4 of 5, from Daily et al."),
        pytest.param(
            MOV, [1, 2, 3, 9, 14, 26, 29], "1 0 10 11 00 1001 1110 0 11010 11101", id="MOV, from Daily et al."
        ),
        pytest.param(4, [0, 9], "0 00 110 01", id="Rice"),
        pytest.param(1, [0, 3], "0 1110", id="unary"),
        pytest.param(GAMMA, [1, 2, 9], "1 0 10 000 1001", id="gamma"),
    ],
)
def test_literal_bits(code, values, text):
    assert write(code, values) == text.replace(" ", "")
    assert read(code, text.replace(" ", ""), len(values)) == values


@given(
    st.integers(1, 1 << 34), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 1 << 34)), min_size=1, max_size=20)
)
def test_golomb(modulus, pairs):
    values = [quotient * modulus + remainder % modulus for quotient, remainder in pairs]
    assert read(modulus, write(modulus, values), len(values)) == values


@given(st.lists(st.integers(1, (1 << 56) - 1), min_size=1, max_size=20))
def test_gamma_and_mov(values):
    text = "".join("0" * (value.bit_length() - 1) + f"{value:b}" for value in values)
    assert write(GAMMA, values) == text
    assert read(GAMMA, text, len(values)) == values
    assert read(MOV, write(MOV, sorted(values)), len(values)) == sorted(values)


@pytest.mark.parametrize(("code", "text"), [(5, "1" * 99), (5, "011"), (GAMMA, "0" * 99), (MOV, "0" * 60 + "1" * 61)])
def test_unfinished_or_oversized_codes_are_damage(code, text):
    with pytest.raises(condensin.DamagedArchiveError):
        read(code, text, 1)
