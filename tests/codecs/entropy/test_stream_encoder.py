import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codec_tools import decoded, encoder_with, events_of
from condensin.codecs.entropy.events import MAX_CONTEXT, MAX_VALUE
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.ids import STREAM_CODECS, Codec
from condensin.core.pipeline import lone_job

NAMES = ("a x", "a y", "b x")
EVENT = st.tuples(
    st.integers(0, 2),
    st.sampled_from([0, 1, 2, MAX_CONTEXT]),
    st.integers(0, 3) | st.integers(250, 260) | st.integers(0, MAX_VALUE) | st.just(MAX_VALUE),
)
BLOCKS = st.lists(st.lists(EVENT, max_size=40), min_size=1, max_size=3)
each_codec = pytest.mark.parametrize("codec", STREAM_CODECS, ids=lambda codec: codec.label)


def check_blocks(encoder, *blocks):
    events = events_of(*blocks)
    coded = encoder.encode(lone_job(), NAMES, events)
    assert decoded(coded, NAMES, events) == events.values.tolist()
    return coded


def drawn(values, seed=0):
    return [(0, 0, value) for value in random.Random(seed).choices(values, k=5000)]


@each_codec
@given(batches=st.lists(BLOCKS, min_size=1, max_size=3))
def test_round_trip(codec, batches):
    encoder = encoder_with(codec)
    for blocks in batches:
        check_blocks(encoder, *blocks)


@given(st.lists(st.sampled_from(STREAM_CODECS), min_size=3, max_size=3), BLOCKS)
def test_streams_with_different_codecs_share_a_block(codecs, blocks):
    check_blocks(StreamEncoder(lambda name: [codecs[NAMES.index(name)]], 3), *blocks)


@each_codec
def test_values_and_contexts_that_training_never_saw(codec):
    encoder = encoder_with(codec)
    first = check_blocks(encoder, drawn([1, 2, 3]))
    later = check_blocks(encoder, [*drawn([1, 2, 3], 1), (0, 0, 9), (0, 77, 0)])
    assert later.shared["model"] == first.shared["model"]


@each_codec
def test_an_outlier_does_not_swell_a_block(codec):
    encoder = encoder_with(codec)
    check_blocks(encoder, drawn([1, 2, 3]))
    assert len(check_blocks(encoder, [*drawn([1, 2, 3], 1), (0, 0, MAX_VALUE)]).data) < 30_000


@pytest.mark.parametrize("codec", [Codec.RANS, Codec.HUFFMAN, Codec.GOLOMB, Codec.RICE], ids=lambda codec: codec.label)
def test_the_model_is_replaced_when_the_data_drift(codec):
    encoder, later = encoder_with(codec), drawn([200, 201, 230])
    first, drifted = check_blocks(encoder, drawn([1, 2, 3])), check_blocks(encoder, later)
    assert drifted.shared["model"] != first.shared["model"]
    assert len(drifted.data) == len(check_blocks(encoder_with(codec), later).data)


def test_rans_uses_contexts_and_nears_the_entropy():
    rng = random.Random(0)
    block = [(0, k % 8, 10 * (k % 8) + rng.randrange(4)) for k in range(20_000)]
    assert 8 * len(check_blocks(encoder_with(Codec.RANS), block).data) == pytest.approx(2 * len(block), rel=0.01)


def test_zstd_wins_on_long_repeats():
    coded = check_blocks(encoder_with(Codec.RANS, Codec.ZSTD), drawn(range(100))[:300] * 50)
    assert coded.usage.codecs == {"a": {Codec.ZSTD}}
