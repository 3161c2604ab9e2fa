"""The calls of PLINK's `.bed`: two bits each, four to a byte, and each row padded to whole bytes."""

import numpy as np

from condensin.codecs.calls.calls import EXCEPTION, UNPHASED, Calls
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Ints

MAGIC = b"\x6c\x1b"
BY_SUBJECT = b"\0"
BY_VARIANT = b"\1"
BED_STATES = np.array([3, 1, 2, 0], np.uint8)
"""The state of each code of a `.bed`, and the code of each state."""
_UNPACKED = BED_STATES[np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3]
NIBBLES = np.stack([((_UNPACKED >> side & 1) << np.arange(4)).sum(axis=1) for side in (0, 1)])
"""For each byte of a `.bed`, its four A bits and its four B bits."""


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
def _pack(matrix: Array, out: Array) -> None:
    """Set the bits of zeroed rows of `.bed` bytes from a matrix of states."""
    for row in range(len(matrix)):
        for column in range(matrix.shape[1]):
            out[row, column >> 2] |= BED_STATES[matrix[row, column] & 3] << 2 * (column & 3)


def pack_states(matrix: Array) -> Array:
    """Each row of a uint8 matrix of states as `.bed` bytes."""
    out = np.zeros((len(matrix), row_bytes(matrix.shape[1])), np.uint8)
    _pack(np.ascontiguousarray(matrix), out)
    return out


def unpack_states(rows: Array, count: int) -> Array:
    """The first `count` states of each row of `.bed` bytes."""
    return _UNPACKED[rows].reshape(len(rows), 4 * rows.shape[1])[:, :count]
