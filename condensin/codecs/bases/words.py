"""Sequences of bases packed into 64-bit words, the first base in the lowest bits."""

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import count_ones, load32, load64, shift_down, swap_bytes
from condensin.core.arrays import Bytes

SPAN = 28
"""How many bases one unaligned load is sure to give."""
LOW_BITS = 0x5555555555555555


@inline
def pack_four(four: int) -> int:
    """Four bytes of two bits each, as one byte with the first lowest. Whoever stores it drops the bits above."""
    return four * 0x41041 >> 18  # the product has the four side by side, from bit 18 up


@inline
def bases_at(packed: Bytes, position: int, count: int) -> int:
    """Up to SPAN bases from any position of a padded array."""
    return load64(packed, position >> 2) >> 2 * (position & 3) & ((1 << 2 * count) - 1)


@inline
def reverse_complement(word: int, count: int) -> int:
    word = swap_bytes(~word)
    word = (word >> 4 & 0x0F0F0F0F0F0F0F0F) | (word & 0x0F0F0F0F0F0F0F0F) << 4
    word = (word >> 2 & 0x3333333333333333) | (word & 0x3333333333333333) << 2
    return shift_down(word, 64 - 2 * count)


@inline
def differences(left: int, right: int) -> int:
    """The low bit of each base in which two words differ."""
    return ((left ^ right) | (left ^ right) >> 1) & LOW_BITS


@inline
def distance(left: int, right: int) -> int:
    """The number of bases in which two words differ."""
    return count_ones(differences(left, right))


@inline
def strand_at(packed: Bytes, start: int, length: int, offset: int, count: int, is_reverse: bool) -> int:
    """Bases from `offset` on of the sequence at `start`, or of its reverse complement."""
    if is_reverse:
        return reverse_complement(bases_at(packed, start + length - offset - count, count), count)
    return bases_at(packed, start + offset, count)


@helper
def pack_planes(codes: Bytes, size: int, packed: Bytes, unknown: Bytes) -> None:
    """Pack codes, and mark each UNKNOWN one with the low bit of its place in `unknown`."""
    for at in range(0, size, 4):
        four = load32(codes, at)
        packed[at >> 2] = pack_four(four & 0x03030303)
        unknown[at >> 2] = pack_four(four >> 2 & 0x01010101)
