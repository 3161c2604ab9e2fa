"""Collects runs of an array into a new one."""

import numpy as np

from condensin.compiling.kernels import kernel
from condensin.compiling.machine import copy
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of


@kernel
def _copy_runs(source: Bytes, starts: Ints, offsets: Ints, width: int, out: Bytes) -> None:
    """Copy each run from its start in `source` to its offset in `out`. Both count elements of `width` bytes."""
    for run in range(len(starts)):
        copy(out, offsets[run] * width, source, starts[run] * width, (offsets[run + 1] - offsets[run]) * width)


def gather_runs(source: Array, starts: Array, sizes: Array, pad: bool = False) -> tuple[Array, Ints]:
    """The runs `source[start:start + size]` back to back, and their offsets. `pad` leaves PAD elements after them."""
    offsets = offsets_of(sizes)
    starts = np.array(starts, np.int64)
    if len(starts) and (starts.min() < 0 or sizes.min() < 0 or (starts + sizes).max() > len(source)):
        raise IndexError("a run lies outside its array")
    spare = PAD if pad else 0
    out = np.empty((offsets[-1] + spare, *source.shape[1:]), source.dtype)
    flat = np.require(source, requirements=["C", "W"]).reshape(-1).view(np.uint8)
    width = out.itemsize * int(np.prod(out.shape[1:]))
    _copy_runs(flat, starts, offsets, width, out.reshape(-1).view(np.uint8))
    return out, offsets
