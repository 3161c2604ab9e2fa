import numpy as np
import pytest

from codec_tools import qualities
from condensin.codecs.qualities.quality_training import Sample, train_qualities


@pytest.mark.parametrize("alphabet", [[0], [30], [2, 11, 25, 37], [0, 255]], ids=str)
def test_every_table_is_complete_and_has_an_escape(alphabet):
    model = train_qualities(*qualities([100] * 100, alphabet))
    assert model.shape.offset == alphabet[0] - 1
    assert (model.frequencies.sum(axis=1) == 1 << model.shape.precision).all()
    assert (model.frequencies[:, 0] > 0).all()


def test_qualities_that_follow_the_position_cost_almost_nothing():
    text, reads = qualities([50] * 2000, [0])
    text[:100_000] = np.tile(np.random.default_rng(0).choice([10, 20], 50), 2000)
    reads.flags[:] = 0
    model = train_qualities(text, reads)
    assert model.shape.position_bits > 0
    assert Sample(text, reads, 1_000_000).bits_under(model)[0] < 0.05 * 100_000


def test_millions_of_one_quality_keep_their_share():
    text, reads = qualities([100] * 40_000, [0])
    text[:4_000_000] = np.random.default_rng(0).choice([2, 11, 25, 37], 4_000_000, p=[0.01, 0.03, 0.06, 0.9])
    entropy = 0.5986
    assert Sample(text, reads, 4_000_000).bits_under(train_qualities(text, reads))[0] < 1.01 * entropy * 4_000_000
