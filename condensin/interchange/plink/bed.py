"""The calls of PLINK's `.bed`: two bits each, four to a byte, and each row padded to whole bytes."""

import numpy as np

from condensin.codecs.bases.words import pack_four
from condensin.codecs.calls.calls import EXCEPTION, UNPHASED, Calls
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import load32
from condensin.core.arrays import Array, Ints

MAGIC = b"\x6c\x1b"
BY_SUBJECT = b"\0"
BY_VARIANT = b"\1"
BED_STATES = np.array([3, 1, 2, 0], np.uint8)
"""The state of each code of a `.bed`, and the code of each state."""
_UNPACKED = BED_STATES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
NIBBLES = np.stack([((_UNPACKED >> side & 1) << np.arange(4)).sum(axis=1) for side in (0, 1)])
"""For each byte of a `.bed`, its four A bits and its four B bits."""
_FOURS = np.arange(256)[:, None] >> 2 * np.arange(4) & 3
_PACKED = np.stack([(BED_STATES[own] << 2 * np.arange(4)).sum(axis=1) for own in (_FOURS, _FOURS + (_FOURS == 1))])
"""For unordered and for ordered states, four to a byte: that byte of a `.bed`."""


def row_bytes(calls: int) -> int:
    return -(-calls // 4)


@kernel
def _unpack(rows: Array, samples: int, planes: Ints) -> None:
    """Set the bits of zeroed planes from rows of `.bed` bytes."""
    for row in range(len(rows)):
        for side in range(2):
            for k in range(rows.shape[1]):
                inside = (1 << min(4, samples - 4 * k)) - 1
                planes[row, side, k >> 4] |= (NIBBLES[side, rows[row, k]] & inside) << 4 * (k & 15)


def calls_of(rows: Array, samples: int) -> Calls:
    """The calls of a (variants, bytes) piece of a variant-major `.bed`."""
    planes = np.zeros((len(rows), 2, -(-samples // 64)), np.int64)
    _unpack(rows, samples, planes)
    return Calls(np.full(len(rows), UNPHASED, np.uint8), planes, np.zeros(0, EXCEPTION), np.zeros(0, np.int32))


@kernel
def _pack(matrix: Array, is_ordered: Array, out: Array) -> None:
    """Fill rows of `.bed` bytes from a matrix of states."""
    whole = matrix.shape[1] >> 2
    for row in range(len(matrix)):
        states = matrix[row]
        table = _PACKED[1 if is_ordered[row] else 0]
        for at in range(whole):
            out[row, at] = table[pack_four(load32(states, 4 * at) & 0x03030303) & 255]
        if whole < out.shape[1]:
            four = 0
            for column in range(4 * whole, len(states)):
                four |= (states[column] & 3) << 2 * (column & 3)
            out[row, whole] = table[four] & ((1 << 2 * (len(states) & 3)) - 1)


def pack_states(matrix: Array, is_ordered: Array | None = None) -> Array:
    """Each row of a uint8 matrix of states as `.bed` bytes. In a row that `is_ordered`, 1 is heterozygous."""
    out = np.empty((len(matrix), row_bytes(matrix.shape[1])), np.uint8)
    _pack(np.ascontiguousarray(matrix), np.zeros(len(matrix), bool) if is_ordered is None else is_ordered, out)
    return out


def unpack_states(rows: Array, count: int) -> Array:
    """The first `count` states of each row of `.bed` bytes."""
    return _UNPACKED[rows].reshape(len(rows), 4 * rows.shape[1])[:, :count]
