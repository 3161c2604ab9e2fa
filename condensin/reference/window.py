"""A window: the stretches of a reference that some reads need, in memory."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import copy, fill
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of, padded, run_bounds
from condensin.core.gather import gather_runs
from condensin.core.text import append
from condensin.index.keys import count_up_to


class Window(NamedTuple):
    """Disjoint stretches in rising order. Every position outside them reads as UNKNOWN."""

    keys: Ints
    """Where each starts, as a key of the region index."""
    offsets: Ints
    """Their bounds in `bases`."""
    bases: Bytes
    """Padded."""


def empty_window() -> Window:
    return Window(np.zeros(0, np.int64), np.zeros(1, np.int64), padded(0))


def merge_spans(keys: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """The union of any spans, as disjoint ones in rising order."""
    if len(keys) < 2:
        return keys, lengths
    order = np.argsort(keys, kind="stable")
    keys = keys[order]
    ends = np.maximum.accumulate(keys + lengths[order])
    firsts = np.flatnonzero(np.append(True, keys[1:] > ends[:-1]))
    return keys[firsts], ends[np.append(firsts[1:], len(keys)) - 1] - keys[firsts]


def true_runs(marks: Array) -> tuple[Ints, Ints]:
    """The starts and lengths of the runs of True."""
    edges = run_bounds(marks)
    is_true = marks[edges[:-1]]
    return edges[:-1][is_true], np.diff(edges)[is_true]


def cut_window(window: Window, edges: Ints) -> tuple[Ints, Ints]:
    """The keys and offsets of the stretches, after cutting them at more offsets."""
    offsets = np.union1d(window.offsets, edges)
    owners = window.offsets.searchsorted(offsets[:-1], "right") - 1
    return window.keys[owners] + offsets[:-1] - window.offsets[owners], offsets


def without_unknown(window: Window) -> Window:
    """The same reference, holding only A, C, G and T."""
    unknown = window.bases[: window.offsets[-1]] >= UNKNOWN
    if not unknown.any():
        return window
    keys, offsets = cut_window(window, run_bounds(unknown))
    kept = ~unknown[offsets[:-1]]
    bases, offsets = gather_runs(window.bases, offsets[:-1][kept], np.diff(offsets)[kept], pad=True)
    return Window(keys[kept], offsets, bases)


def join_windows(windows: list[Window]) -> Window:
    """One window from several that don't overlap."""
    windows = [window for window in windows if len(window.keys)]
    if len(windows) < 2:
        return windows[0] if windows else empty_window()
    keys = np.concatenate([window.keys for window in windows])
    lengths = np.concatenate([np.diff(window.offsets) for window in windows])
    bases = np.concatenate([*(window.bases[: window.offsets[-1]] for window in windows), np.zeros(PAD, np.uint8)])
    order = np.argsort(keys, kind="stable")
    bases, offsets = gather_runs(bases, offsets_of(lengths)[order], lengths[order], pad=True)
    return Window(keys[order], offsets, bases)


@helper
def _read_in_pieces(window: Window, key: int, length: int, out: Bytes, at: int) -> int:
    """`read_window` for bases that may lie in any number of stretches. Returns the first that it looked at."""
    fill(out, at, length, UNKNOWN)
    first = max(0, count_up_to(window.keys, key) - 1)
    for stretch in range(first, len(window.keys)):
        start = window.keys[stretch]
        if start >= key + length:
            break
        low = max(key, start)
        high = min(key + length, start + window.offsets[stretch + 1] - window.offsets[stretch])
        if low < high:
            copy(out, at + low - key, window.bases, window.offsets[stretch] + low - start, high - low)
    return first


@inline
def read_window(window: Window, hint: int, key: int, length: int, out: Bytes, at: int) -> int:
    """Copy the bases from `key` on to `out`, and perhaps some bytes after them. Pass the result as the next `hint`."""
    if hint < len(window.keys):
        start = window.offsets[hint] + key - window.keys[hint]
        if key >= window.keys[hint] and start + length <= window.offsets[hint + 1]:
            append(out, at, window.bases, start, length)
            return hint
    return _read_in_pieces(window, key, length, out, at)
