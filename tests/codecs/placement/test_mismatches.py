import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec_tools import local_kernel, through_streams
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.placement import mismatches
from condensin.codecs.placement.mismatches import FORMS, STREAMS, Coding, Mismatches, get_mismatches, put_mismatches
from condensin.core.arrays import offsets_of, struct

READ = struct("length flag is_aligned mismatch_class")
LENGTH = 3000
CHANGES = st.dictionaries(st.sampled_from([0, 1, LENGTH - 1]) | st.integers(0, LENGTH - 1), st.integers(1, 15))


@local_kernel
def _put(recorder, bounds, coding, ranks, reads, lists):
    put_mismatches(recorder, 0, coding, ranks, reads, lists, range(len(reads)))
    bounds[1] = recorder.count


@local_kernel
def _get(reader, coding, reads, lists):
    open_block(reader, 0)
    get_mismatches(reader, 0, coding, reads, lists, range(len(reads)))


@pytest.mark.parametrize("form", FORMS, ids=lambda form: form.label)
@given(rows=st.lists(st.tuples(st.sampled_from([0, 16]), CHANGES), min_size=1), is_binned=st.booleans())
def test_round_trip(form, rows, is_binned):
    rows = rows + rows[:1]  # only a pair that repeats gets a rank
    reads = np.array([(LENGTH, flag, 1, min(len(found), 3) if is_binned else -1) for flag, found in rows], READ)
    offsets, changes = np.array([pair for _, found in rows for pair in sorted(found.items())], int).reshape(-1, 2).T
    lists = Mismatches(
        offsets_of([len(found) for _, found in rows]), offsets.astype(np.int32), changes.astype(np.uint8)
    )
    pairs = mismatches.rank_pairs(reads, lists)
    coding = Coding(int(form), mismatches.REVERSE, pairs)
    events = record(1, 10, lambda *out: _put(*out, coding, mismatches.ranks_of(pairs), reads, lists))
    reader, back = through_streams(events, STREAMS), Mismatches(*map(np.zeros_like, lists))
    _get(reader.record, coding, reads, back)
    np.testing.assert_equal(back, lists)
