"""Varints, bit strings, Golomb, Rice, gamma and MOV (codecs/integer_codes.md)."""

from ..conventions import Cursor, Damaged, check


def varint(cursor: Cursor) -> int:
    value = 0
    for shift in range(0, 63, 7):
        byte = cursor.uint(1)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise Damaged("a varint has more than nine bytes")


class Bits:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def peek(self, count: int) -> int:
        """The next bits, with zeros past the end."""
        end = self.at + count
        first, last = self.at >> 3, (end + 7) >> 3
        chunk = self.data[first:last].ljust(last - first, b"\0")
        return (int.from_bytes(chunk, "big") >> (-end & 7)) & ((1 << count) - 1)

    def skip(self, count: int) -> None:
        self.at += count
        check(self.at <= 8 * len(self.data), "a bit string ends early")

    def read(self, count: int) -> int:
        value = self.peek(count)
        self.skip(count)
        return value


def read_golomb(bits: Bits, modulus: int) -> int:
    quotient = 0
    while bits.read(1):
        quotient += 1
    width = (modulus - 1).bit_length()
    short = (1 << width) - modulus  # remainders below this have one bit fewer
    remainder = bits.read(max(width - 1, 0))
    if width and remainder >= short:
        remainder = 2 * remainder + bits.read(1) - short
    return quotient * modulus + remainder


def read_mov(bits: Bits, previous: int) -> int:
    width = previous.bit_length()
    while not bits.read(1):
        width += 1
        check(width <= 56, "a gamma or MOV code is too long")
    return (1 << (width - 1)) | bits.read(width - 1)
