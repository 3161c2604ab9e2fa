"""Bases as codes, one to a byte, and packed four to a byte. A, C, G and T are 0 to 3, so 3 - code is the complement."""

import numpy as np

from condensin.codecs.bases.words import pack_four
from condensin.compiling.kernels import helper
from condensin.compiling.machine import fill, load32, load64
from condensin.compiling.vectors import LANES, merge_codes
from condensin.core.arrays import Bytes
from condensin.core.text import letters

LETTERS = letters(b"ACGTN=MRSVWYHKDB")
UNKNOWN = 4
"""N, and any place that a reference doesn't cover."""
CODES = np.full(256, UNKNOWN, np.uint8)
"""For each letter of a reference, in either case: A, C, G, T or UNKNOWN."""
CODES[list(b"ACGTacgt")] = (0, 1, 2, 3) * 2
UNPACKED = np.array([sum((byte >> 2 * k & 3) << 8 * k for k in range(4)) for byte in range(256)], np.int32)
"""For each packed byte, its four codes as the bytes of a word."""


@helper
def pack_bases(out: Bytes, at: int, codes: Bytes, start: int, count: int) -> int:
    """Pack codes below 4, the first of each four in the lowest bits. Returns where the bytes end."""
    for k in range(0, count, 4):
        four = load32(codes, start + k) & 0x03030303 & ((1 << 8 * min(4, count - k)) - 1)
        out[at + (k >> 2)] = pack_four(four)
    return at + ((count + 3) >> 2)


@helper
def unpack_bases(codes: Bytes, at: int, data: Bytes, start: int, count: int) -> None:
    """Up to 31 more codes than `count` may be written."""
    fill(codes, at, count, 0)
    for k in range(0, count, LANES):
        merge_codes(codes, at + k, load64(data, start + (k >> 2)))
