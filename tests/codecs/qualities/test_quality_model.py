import numpy as np
import pytest

import condensin
from codec_tools import bundle_of
from condensin.codecs.bundle import Bundle
from condensin.codecs.qualities.quality_model import SYMBOLS, QualityModel

HEAD = [29, 10, 1, 0, 0, 1, 1, 0, 0, 0, *[0] * 7]
ARRAYS = {"symbols": [0, 1, 8], "frequencies": [24, 4, 250, 20, 750, 1000], "choices": b"\0\0\0\2", "defaults": [0, 0]}


def test_the_example_of_the_specification():
    model = QualityModel.unpack(bundle_of(HEAD, ARRAYS))
    assert model.frequencies[:, [0, 1, 8]].tolist() == [[24, 250, 750], [4, 20, 1000]]
    assert model.table_of.tolist() == [0, 0, 0, 1]
    assert (model.by_slot[:1024] % SYMBOLS).tolist() == [0] * 24 + [1] * 250 + [8] * 750
    np.testing.assert_equal(QualityModel.unpack(Bundle(model.packed)).by_slot, model.by_slot)


@pytest.mark.parametrize(
    "head",
    [None, [], HEAD[:-1], ["29", *HEAD[1:]], [29, 13, *HEAD[2:]], [29, 10, 7, 0, 7, 0, 10, *HEAD[7:]]],
    ids=str,
)
def test_a_bad_head_is_damage(head):
    with pytest.raises(condensin.DamagedArchiveError):
        QualityModel.unpack(bundle_of(head, ARRAYS))


@pytest.mark.parametrize(
    "change",
    [
        {"symbols": []},
        {"symbols": [0, 1, 128]},
        {"symbols": [0, 8, 1]},
        {"frequencies": []},
        {"frequencies": [24, 4, 250, 20, 750]},
        {"frequencies": [24, 4, 250, 20, 750, 999]},
        {"choices": b"\0\0\0\3"},
        {"choices": b""},
        {"defaults": [0, 2]},
        {"defaults": None},
    ],
    ids=str,
)
def test_a_bad_array_is_damage(change):
    with pytest.raises(condensin.DamagedArchiveError):
        QualityModel.unpack(bundle_of(HEAD, ARRAYS | change))
