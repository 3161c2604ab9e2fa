"""Python's collector may not run for many calls, so what is large must be freed without it."""

import gc
import os
import tracemalloc

import pytest

import condensin


def left_in_cycles(action) -> int:
    action()
    gc.collect()
    gc.disable()
    tracemalloc.start()
    try:
        action()
        arrays = tracemalloc.take_snapshot().filter_traces([tracemalloc.DomainFilter(False, 0)])
        return sum(trace.size for trace in arrays.traces)
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize("threads", [1, 2])
def test_unpack_and_verify_leave_no_decoded_arrays_behind(any_archive, threads):
    assert left_in_cycles(lambda: condensin.unpack(any_archive, os.devnull, threads=threads)) < 20_000
    assert left_in_cycles(lambda: condensin.verify(any_archive, threads=threads)) < 20_000
