"""Bit strings, and the fixed integer codes of Daily et al. (2010): Golomb, Rice, Elias gamma and MOV.

Bits fill each byte from its high end. Decoders look at a whole word and count its leading bits, so no code is read
bit by bit. `bits` is any record with the fields of BITS.
"""

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import bit_length, bytes_at, divide, load64, shift_down, store64, swap_bytes
from condensin.core.arrays import PAD, Bytes, Record, struct
from condensin.core.guards import need_room, require

BIT_FIELDS = "data data_size bit_at bit_end"
BITS = struct(BIT_FIELDS)
"""The address and size of a buffer, and a position and a limit in it, in bits."""
WINDOW = 56
"""The most bits that one read or write moves."""


@inline
def buffer_of(bits: Record) -> Bytes:
    return bytes_at(bits.data, bits.data_size + PAD)


@inline
def write_bits(bits: Record, value: int, count: int) -> None:
    need_room(bits.bit_at + count <= bits.bit_end)
    data = buffer_of(bits)
    at = bits.bit_at >> 3
    used = bits.bit_at & 7
    kept = (data[at] & (0xFF00 >> used)) << 56
    store64(data, at, swap_bytes(kept | (value << 1 << (63 - used - count))))
    bits.bit_at += count


@inline
def bits_at(bits: Record, place: int) -> int:
    """A word that starts with the WINDOW bits or more from a place on."""
    return swap_bytes(load64(buffer_of(bits), place >> 3)) << (place & 7)


@inline
def peek_bits(bits: Record) -> int:
    return bits_at(bits, bits.bit_at)


@inline
def pad_to_byte(bits: Record) -> None:
    write_bits(bits, 0, -bits.bit_at & 7)


@inline
def skip_bits(bits: Record, count: int) -> None:
    bits.bit_at += count
    require(bits.bit_at <= bits.bit_end)


@inline
def read_bits(bits: Record, count: int) -> int:
    value = shift_down(shift_down(peek_bits(bits), 1), 63 - count)
    skip_bits(bits, count)
    return value


@helper
def _write_run(bits: Record, bit: int, count: int) -> None:
    while count > 0:
        step = min(count, WINDOW)
        write_bits(bits, bit * ((1 << step) - 1), step)
        count -= step


@inline
def _read_run(bits: Record, bit: int) -> int:
    """Pass over the bits that equal `bit`, and count them."""
    count = 0
    while True:
        step = min(64 - bit_length(peek_bits(bits) ^ -bit), WINDOW)
        skip_bits(bits, step)
        count += step
        if step < WINDOW:
            return count


@helper
def write_golomb(bits: Record, value: int, modulus: int) -> None:
    """The quotient in ones, a zero, and the remainder in phased-in binary. Rice's code is this with a power of two."""
    quotient = divide(value, modulus)
    remainder = value - quotient * modulus
    width = bit_length(modulus - 1)
    short = (1 << width) - modulus  # remainders below this save a bit
    _write_run(bits, 1, quotient)
    if remainder < short:
        write_bits(bits, remainder, width)
    else:
        write_bits(bits, remainder + short, width + 1)


@helper
def read_golomb(bits: Record, modulus: int) -> int:
    quotient = _read_run(bits, 1)
    require(bit_length(quotient) + bit_length(modulus) < WINDOW)
    width = bit_length(modulus - 1)
    short = (1 << width) - modulus
    long_form = shift_down(peek_bits(bits), 63 - width)
    if long_form >> 1 < short:
        skip_bits(bits, width)
        return quotient * modulus + (long_form >> 1)
    skip_bits(bits, width + 1)
    return quotient * modulus + long_form - short


@helper
def write_mov(bits: Record, value: int, previous: int) -> None:
    """A value of a rising sequence: a zero for each bit that it is longer than the previous one, then its bits."""
    _write_run(bits, 0, bit_length(value) - bit_length(previous))
    write_bits(bits, value, bit_length(value))


@helper
def read_mov(bits: Record, previous: int) -> int:
    width = bit_length(previous) + _read_run(bits, 0)
    require(width <= WINDOW)
    return read_bits(bits, width)


@inline
def write_gamma(bits: Record, value: int) -> None:
    """Elias gamma, for values from 1. It is how MOV starts a sequence."""
    write_mov(bits, value, 1)


@inline
def read_gamma(bits: Record) -> int:
    return read_mov(bits, 1)


@inline
def write_varint(out: Bytes, at: int, value: int) -> int:
    """Seven bits to a byte, low bits first, with the high bit set on all but the last. Returns the end."""
    while value > 127:
        out[at] = value & 127 | 128
        value >>= 7
        at += 1
    out[at] = value
    return at + 1


@inline
def varint_size(value: int) -> int:
    return divide(bit_length(value | 1) + 6, 7)


@inline
def read_varint(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """The value, and where it ends."""
    value = 0
    shift = 0
    while True:
        require(at < end and shift < 63)
        byte = data[at]
        value |= (byte & 127) << shift
        at += 1
        shift += 7
        if byte < 128:
            return value, at
