"""Windows, against a dictionary of the code at each key."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from codec_tools import local_kernel
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.core.arrays import padded
from condensin.reference.window import (
    Window,
    cut_window,
    empty_window,
    join_windows,
    merge_spans,
    read_window,
    true_runs,
    without_unknown,
)
from reference_samples import codes_by_key, window_of

STRETCHES = {3: [0, 1, 4, 4, 2], 8: [3, 3], 20: [4, 2, 1, 0, 4]}


@local_kernel
def _read(window, hint, key, length, out):
    return read_window(window, hint, key, length, out, 0)


def covered(keys, lengths):
    return {key for start, length in zip(keys, lengths, strict=True) for key in range(start, start + length)}


@given(st.lists(st.tuples(st.integers(0, 60), st.integers(1, 12))))
def test_merged_spans_cover_the_same_keys_and_stand_apart(spans):
    keys, lengths = np.array(spans, np.int64).reshape(-1, 2).T
    merged_keys, merged_lengths = merge_spans(keys, lengths)
    assert covered(merged_keys, merged_lengths) == covered(keys, lengths)
    assert (merged_keys[1:] > (merged_keys + merged_lengths)[:-1]).all()


@given(st.lists(st.booleans()))
def test_true_runs(marks):
    starts, lengths = true_runs(np.array(marks, bool))
    assert covered(starts, lengths) == {at for at, mark in enumerate(marks) if mark}


def test_cutting_changes_no_base():
    window = window_of(STRETCHES)
    keys, offsets = cut_window(window, np.array([2, 5, 9]))
    assert keys.tolist() == [3, 5, 8, 20, 22]
    assert codes_by_key(Window(keys, offsets, window.bases)) == codes_by_key(window)


def test_unknown_bases_are_left_out():
    window = window_of(STRETCHES)
    known = {key: code for key, code in codes_by_key(window).items() if code != UNKNOWN}
    assert codes_by_key(without_unknown(window)) == known


def test_joined_windows_rise():
    joined = join_windows(
        [window_of({8: STRETCHES[8]}), empty_window(), window_of({3: STRETCHES[3], 20: STRETCHES[20]})]
    )
    assert joined.keys.tolist() == [3, 8, 20]
    assert codes_by_key(joined) == codes_by_key(window_of(STRETCHES))
    assert codes_by_key(join_windows([])) == {}


@given(st.integers(0, 3), st.integers(0, 30), st.integers(0, 30))
def test_reading_gives_unknown_outside_the_stretches_whatever_the_hint(hint, key, length):
    window = window_of(STRETCHES)
    codes = codes_by_key(window)
    out = padded(length)
    _read(window, hint, key, length, out)
    assert out[:length].tolist() == [codes.get(at, UNKNOWN) for at in range(key, key + length)]
