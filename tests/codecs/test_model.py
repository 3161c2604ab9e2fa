import dataclasses

import numpy as np
import pytest

import condensin
from codec_tools import events_of
from condensin.codecs.bundle import Bundle
from condensin.codecs.entropy.events import histogram
from condensin.codecs.entropy.model import Model
from condensin.codecs.entropy.training import train
from condensin.codecs.ids import Codec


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
