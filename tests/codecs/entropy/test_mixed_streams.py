import random

from codec_tools import coded, decoded, events_of, second_reader_of
from condensin.codecs.ids import Codec

NAMES = ["a x", "b x"]


def test_both_readers_get_the_values_back():
    rng = random.Random(0)
    block = [(k % 2, k % 3, rng.choice([0, 1, 1, 7, 300, 1 << 33])) for k in range(600)]
    events = events_of(block, [], block[:50])
    blocks = coded(events, NAMES, Codec.MIXED)
    assert decoded(blocks, NAMES, events) == events.values.tolist()
    second = second_reader_of(blocks, NAMES)
    assert [(stream, context, second.get(NAMES[stream], context)) for stream, context, _ in block] == block


def test_it_learns_a_cycle_that_a_static_table_cannot_see():
    events = events_of([(0, 0, k % 8) for k in range(4000)])
    assert 4 * len(coded(events, NAMES, Codec.MIXED).data) < len(coded(events, NAMES, Codec.RANS).data)
