import numpy as np
import pytest

import condensin
from codec_tools import qualities, spans_of
from condensin.codecs.qualities import quality_mixed
from condensin.codecs.qualities.quality_model import CLASS_MASK
from condensin.codecs.qualities.quality_training import train_qualities
from condensin.core.arrays import padded, padded_copy
from spec.reader.codecs.bundle import read_bundle
from spec.reader.codecs.quality_mixed import read_mixed_line
from spec.reader.codecs.quality_model import QualityModel

LENGTHS = [0, 1, 600, 31, 0, 100]
SIZE = sum(LENGTHS)
BASES = padded_copy(np.random.default_rng(0).integers(0, 5, SIZE, np.uint8))
ONE_BLOCK = np.array([0, len(LENGTHS)])


@pytest.fixture(scope="module")
def model():
    return train_qualities(*qualities([100] * 100, [2, 11, 25, 37]))


@pytest.mark.parametrize("alphabet", [[2, 11, 25, 37], [0, 11, 12, 255]], ids=["seen", "unseen"])
def test_round_trip(model, alphabet):
    text, reads = qualities(LENGTHS, alphabet)
    bounds = np.array([0, 1, 4, 6])
    spans = spans_of(*quality_mixed.encode(model, text.copy(), reads, bounds, BASES))
    out = padded(SIZE)
    quality_mixed.decode(model, spans, reads, bounds, BASES, out)
    assert np.array_equal(out[:SIZE], text[:SIZE])


def test_the_second_reader_agrees(model):
    text, reads = qualities(LENGTHS, [2, 11, 25, 200])
    reads.flags[:] &= CLASS_MASK
    data, _ = quality_mixed.encode(model, text, reads, ONE_BLOCK, BASES)
    bases = [piece.tolist() for piece in np.split(BASES[:SIZE], reads.starts[1:])]
    second = QualityModel(read_bundle(model.packed))
    assert read_mixed_line(data.tobytes(), second, bases, reads.flags.tolist()) == text[:SIZE].tobytes()


def test_a_cut_block_is_damage(model):
    text, reads = qualities(LENGTHS, [2, 11, 25, 37])
    data, _ = quality_mixed.encode(model, text, reads, ONE_BLOCK, BASES)
    with pytest.raises(condensin.DamagedArchiveError):
        quality_mixed.decode(model, spans_of(data, [10]), reads, ONE_BLOCK, BASES, padded(SIZE))
