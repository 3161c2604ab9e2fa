import dataclasses

import numpy as np
import pytest

import condensin
from codec_tools import bundle_of, events_of
from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.events import ESCAPE, histogram
from condensin.codecs.entropy.model import Model
from condensin.codecs.entropy.training import train
from condensin.codecs.ids import Codec

HEAD = [["a", 1, 0, 1]]
ARRAYS = {"contexts": [], "sizes": [2], "tokens": [0, 1], "levels": [24, 16], "escapes": [0]}


@pytest.fixture
def model():
    events = events_of([(k % 2, k % 5, k % 5 * 300 + k % 3) for k in range(3000)])
    return train(histogram(events.values), ["a x", "b x"], lambda _: [Codec.RANS], lambda _: np.inf)


def test_a_model_comes_back_from_its_bytes(model):
    np.testing.assert_equal(dataclasses.asdict(Model.unpack(Bundle(model.packed))), dataclasses.asdict(model))


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"codec": 15}, condensin.UnsupportedArchiveError),
        ({"tables": 99}, condensin.DamagedArchiveError),
        ({"codec": int(Codec.GOLOMB), "tables": 0}, condensin.DamagedArchiveError),
        ({"codec": int(Codec.HUFFMAN)}, condensin.DamagedArchiveError),
    ],
)
def test_a_model_that_makes_no_sense_is_refused(model, change, error):
    model.streams[0] = model.streams[0]._replace(**change)
    with pytest.raises(error):
        Model.unpack(Bundle(model.packed)).bind(["a x"])


def test_the_example_of_the_specification():
    entries = Model.unpack(bundle_of(HEAD, ARRAYS)).bind(["a"]).entries.tolist()
    found = [(entry >> 32, entry & 0xFFFF, entry >> 16 & 0xFFFF) for entry in entries]
    assert found == [(0, 0, 20165), (2, 20165, 10082), (ESCAPE, 30247, 2521)]


@pytest.mark.parametrize(
    "head", [None, {}, [7], [["a", 1, 0]], [["a", "1", 0, 1]], [["a", 1, 1 << 70, 1]], [["a", 1, 0, 1 << 50]]], ids=str
)
def test_a_bad_head_is_damage(head):
    with pytest.raises(condensin.DamagedArchiveError):
        Model.unpack(bundle_of(head, ARRAYS))


@pytest.mark.parametrize(
    "change",
    [
        {"contexts": [0]},
        {"sizes": [-1]},
        {"sizes": [1, 1]},
        {"tokens": [400, 400]},
        {"tokens": b"\0\1"},
        {"levels": [24]},
        {"levels": [24, 256]},
        {"escapes": None},
    ],
    ids=str,
)
def test_a_bad_array_is_damage(change):
    with pytest.raises(condensin.DamagedArchiveError):
        Model.unpack(bundle_of(HEAD, ARRAYS | change))
