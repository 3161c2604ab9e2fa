"""Base codes and two-bit packing (codecs/nucleotides.md)."""

from ..conventions import check

LETTERS = b"ACGTN=MRSVWYHKDB"
NIBBLES = bytes([1, 2, 4, 8, 15, 0, 3, 5, 6, 7, 9, 10, 11, 12, 13, 14])
FOURS = [bytes((byte >> shift) & 3 for shift in (0, 2, 4, 6)) for byte in range(256)]


def spell_bases(codes: bytes) -> bytes:
    return bytes(LETTERS[code] for code in codes)


def unpack_bases(data: bytes, count: int) -> bytes:
    check(count <= 4 * len(data), "packed bases end early")
    return b"".join(FOURS[byte] for byte in data)[:count]
