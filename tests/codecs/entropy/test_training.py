import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import events_of
from condensin.codecs.entropy.events import histogram
from condensin.codecs.entropy.model import PRECISION
from condensin.codecs.entropy.training import huffman_lengths, train
from condensin.codecs.ids import Codec


def test_huffman_lengths_of_a_textbook_case():
    assert huffman_lengths(np.array([45, 13, 12, 16, 9, 5])).tolist() == [1, 3, 3, 3, 4, 4]


@given(st.lists(st.integers(0, 10**9), min_size=2, max_size=400))
@example([2**k for k in range(40)])
def test_huffman_codes_are_complete_and_bounded(counts):
    lengths = huffman_lengths(np.array(counts))
    assert lengths.max() <= PRECISION
    assert (0.5**lengths).sum() == 1


@pytest.mark.parametrize(
    ("values", "winners"),
    [
        ([7] * 99 + [200], {Codec.RANS}),
        (np.random.default_rng(0).geometric(0.01, 200).tolist(), {Codec.GOLOMB, Codec.RICE}),
        ([0] * 9 + [1, 2, 5, 40, 1000], {Codec.GAMMA}),
    ],
)
def test_the_smallest_codec_is_chosen(values, winners):
    counted = histogram(events_of([(0, 0, value) for value in values]).values)
    model = train(counted, ["a x"], lambda _: [codec for codec in Codec if codec <= Codec.MOV], lambda _: np.inf)
    assert model.streams[0].codec in winners
