import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import local_kernel, through_streams
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.placement.starts import BINS, STREAMS, bin_order, get_bins, get_gaps, put_bins, put_gaps
from condensin.core.arrays import struct

READ = struct("contig start flag mismatch_class", np.int32)
STARTS = st.integers(-1, 4) | st.integers(-(1 << 31), (1 << 31) - 1)


@local_kernel
def _put(recorder, bounds, is_binned, reads, order, work):
    if is_binned:
        put_bins(recorder, 0, reads, order, 0, work)
    else:
        put_gaps(recorder, 0, reads)
    bounds[1] = recorder.count


@local_kernel
def _get(reader, is_binned, reads, work):
    open_block(reader, 0)
    if is_binned:
        get_bins(reader, 0, reads, work)
    else:
        get_gaps(reader, 0, reads)


@pytest.mark.parametrize("is_sorted", [True, False])
@pytest.mark.parametrize("is_binned", [True, False])
@given(rows=st.lists(st.tuples(st.integers(-1, 2), STARTS, st.sampled_from([0, 16]), st.integers(0, 3)), min_size=1))
@example(rows=[(0, 5, 0, 0)] * 40 + [(0, 5, 16, 2), (0, 6, 0, 0)] * 9)
def test_round_trip(is_binned, is_sorted, rows):
    reads = np.array(sorted(rows, key=lambda row: (row[0] % 9, row[1])) if is_sorted else rows, READ)
    order, work = bin_order(reads, np.array([0, len(reads)])), np.zeros(2 * BINS + 2 * len(reads), np.int64)
    reader = through_streams(record(1, 10, lambda *out: _put(*out, is_binned, reads, order, work)), STREAMS)
    back = np.zeros_like(reads)
    _get(reader.record, is_binned, back, work)
    kept = list(READ.names[: 4 if is_binned else 2])
    assert back[kept].tolist() == reads[kept].tolist()
