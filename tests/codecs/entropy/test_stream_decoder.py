import random

import pytest

import condensin
from codec_tools import decoded, encoder_with, events_of
from condensin.codecs.entropy.events import MAX_VALUE
from condensin.codecs.ids import STREAM_CODECS
from condensin.core.pipeline import lone_job


@pytest.mark.parametrize("codec", STREAM_CODECS, ids=lambda codec: codec.label)
def test_damaged_blocks_give_values_in_range_or_an_error(codec):
    rng = random.Random(0)
    events = events_of([(0, k % 3, rng.choice([0, 1, 1, 700])) for k in range(300)])
    blocks, refused = encoder_with(codec).encode(lone_job(), ["a x"], events), 0
    whole = blocks.data
    for _ in range(200):
        blocks.data, blocks.sizes[0] = whole.copy(), rng.choice([len(whole), rng.randrange(len(whole))])
        blocks.data[rng.randrange(len(whole))] = rng.randrange(256)
        try:
            found = decoded(blocks, ["a x"], events)
        except condensin.DamagedArchiveError:
            refused += 1
        else:
            assert ((events.values ^ found) & ~MAX_VALUE == 0).all()
    assert refused
