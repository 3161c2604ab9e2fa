import numpy as np

from codec_tools import local_kernel
from condensin.core.arrays import padded, padded_copy
from condensin.core.text import append_number, parse_plain_number


@local_kernel
def _widen(data):
    return (data[0] << 8) - 1 - 256 * data[1]


@local_kernel
def _print(out, value):
    return append_number(out, 0, value)


@local_kernel
def _parse(text, size):
    return parse_plain_number(text, 0, size)


def test_bytes_are_read_as_signed_words():
    result = _widen(np.array([200, 255], np.uint8))
    assert (type(result), result) == (int, (200 << 8) - 1 - 256 * 255)


def test_decimal_numbers():
    out = padded(20)
    for value in [sign * (10**power + step) for power in range(18) for step in (-1, 0) for sign in (1, -1)]:
        size = _print(out, value)
        assert out[:size].tobytes() == b"%d" % value
        assert _parse(out, size) == max(value, -1)
    for text in (b"", b"007", b"1a", b"+1", b"9" * 19):
        assert _parse(padded_copy(text), len(text)) == -1
