import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import condensin
from codec_tools import qualities, spans_of
from condensin.codecs.bundle import Bundle
from condensin.codecs.qualities import quality_rans
from condensin.codecs.qualities.quality_model import QualityModel
from condensin.codecs.qualities.quality_rans import WIDE_FROM
from condensin.codecs.qualities.quality_training import train_qualities
from condensin.core.arrays import offsets_of, padded
from condensin.core.pipeline import lone_job
from condensin.kind.options import PackOptions
from condensin.kind.qualities import QualityEncoder

ALPHABETS = [[30], [2, 11, 25, 37], list(range(41)), list(range(256)), [0, 255]]


@pytest.fixture(scope="module")
def models():
    return [train_qualities(*qualities([100] * 600, alphabet)) for alphabet in ALPHABETS]


@given(
    st.lists(
        st.lists(st.sampled_from([0, 1, 31, 100, 5000, WIDE_FROM]), min_size=1, max_size=6), min_size=1, max_size=3
    ),
    st.sampled_from(range(len(ALPHABETS))),
    st.sampled_from(ALPHABETS),
)
@example([[WIDE_FROM - 1], [WIDE_FROM], [WIDE_FROM + 1], [0], [1] * 9000, [151] * 99], 1, ALPHABETS[2])
def test_vector_and_scalar_kernels_agree_even_on_unseen_values(models, blocks, trained_on, alphabet):
    text, reads = qualities([length for block in blocks for length in block], alphabet, 1)
    model, bounds, size = models[trained_on], offsets_of([len(block) for block in blocks]), reads.lengths.sum()
    wide, narrow = (quality_rans.encode(model, text, reads, bounds, vector=vector) for vector in (True, False))
    np.testing.assert_equal(spans_of(*wide), spans_of(*narrow))
    for vector in (True, False):
        out = padded(size)
        quality_rans.decode(QualityModel.unpack(Bundle(model.packed)), spans_of(*wide), reads, bounds, out, vector)
        assert np.array_equal(out[:size], text[:size])


def test_contexts_beat_two_bits_for_four_values(models):
    text, reads = qualities([100] * 600, ALPHABETS[1], 1)
    assert 8 * quality_rans.encode(models[1], text, reads, np.array([0, 600]))[1].sum() < 1.6 * reads.lengths.sum()


@pytest.mark.parametrize("vector", [True, False])
def test_a_cut_block_is_damage(models, vector):
    (text, reads), bounds = qualities([100] * 99, ALPHABETS[2]), np.array([0, 99])
    data, sizes = quality_rans.encode(models[2], text, reads, bounds)
    for size in (0, 1, 100, sizes[0] // 2, sizes[0] - 2):
        with pytest.raises(condensin.DamagedArchiveError):
            quality_rans.decode(models[2], spans_of(data, [size]), reads, bounds, padded(9900), vector)


def test_the_model_is_replaced_only_when_the_qualities_drift():
    encoder, used = QualityEncoder(PackOptions()), []
    for seed, alphabet in enumerate([ALPHABETS[1], ALPHABETS[1], ALPHABETS[2]]):
        text, reads = qualities([100] * 600, alphabet, seed)
        used.append(encoder.encode(lone_job(), text, reads, np.array([0, 600]), text).shared["model"])
    assert used[0] == used[1] != used[2]
