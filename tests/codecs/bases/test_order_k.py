import numpy as np
import pytest

import condensin
from codec_tools import coded, local_kernel, reader_of
from condensin.codecs.bases import order_k
from condensin.codecs.bases.matches import new_matcher, reset_matcher
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.core.arrays import padded_copy, struct

NAMES = ["bases loose"]
NO_CLASSES = np.zeros(256, np.uint8)
REPEATS = np.tile(np.random.default_rng(0).integers(0, 4, 200, np.uint8), 30)
REPEATS[[0, 777, 778]] = UNKNOWN
SIZE = len(REPEATS)


@local_kernel
def _put(recorder, bounds, classes, matcher, codes):
    reset_matcher(matcher)
    order_k.put_stretch(recorder, 0, classes, matcher, codes, 0, len(codes))
    bounds[1] = recorder.count


@local_kernel
def _get(reader, classes, matcher, codes):
    open_block(reader, 0)
    reset_matcher(matcher)
    order_k.get_stretch(reader, 0, classes, matcher, codes, 0, len(codes))


@local_kernel
def _pack_and_unpack(codes, size, packed, limit, back):
    order_k.pack_stretch(packed, 0, codes, 0, size)
    return order_k.unpack_stretch(packed, 0, limit, back, 0, size)


def only_unknown(codes):
    return np.where(codes == UNKNOWN, codes, 0)


@pytest.mark.parametrize(("learns", "matches"), [(True, False), (False, True)], ids=["classes", "matches"])
def test_repeats_come_back_and_cost_little(learns, matches):
    stretches = np.array([(0, SIZE)], struct("base_at length", np.int32))
    classes = order_k.learn_classes(REPEATS, stretches) if learns else NO_CLASSES
    blocks = coded(record(1, SIZE, _put, classes, new_matcher(SIZE, matches), REPEATS), NAMES)
    reader = reader_of(blocks, NAMES)
    back = only_unknown(REPEATS)
    _get(reader.record, classes, new_matcher(SIZE, matches), back)
    assert np.array_equal(back, REPEATS)
    assert 8 * len(blocks.data) < SIZE / 2


def test_packing_skips_unknown_bases():
    codes = padded_copy(bytes([2, 0, 3, 3, UNKNOWN, 0, 1]))
    packed = padded_copy(b"")
    back = only_unknown(codes)
    assert _pack_and_unpack(codes, 7, packed, 8, back) == 6
    assert packed[:2].tobytes() == b"\xf2\x04"
    assert np.array_equal(back, codes)
    with pytest.raises(condensin.DamagedArchiveError):
        _pack_and_unpack(codes, 7, packed, 4, back)
