import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from codec_tools import encoder_with, local_kernel, reader_of
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.tokens import PARTS, Tokeniser, get_tokens, put_tokens
from condensin.codecs.ids import Codec
from condensin.core.arrays import offsets_of, padded, padded_copy
from condensin.core.pipeline import lone_job

NAMES = [f"name {part}" for part in PARTS]
PIECES = [b":", b"_", b"0", b"00", b"7", b"99", b"999999999", b"1000000000", b"ab", b"F", b"\xff", b" "]


@local_kernel
def _put(recorder, bounds, words, deltas, text, edges):
    for k in range(len(edges) - 1):
        put_tokens(recorder, Tokeniser(0, words, deltas), text, edges[k], edges[k + 1], edges[max(k - 1, 0)], edges[k])
    bounds[1] = recorder.count


@local_kernel
def _get(reader, words, out, edges):
    open_block(reader, 0)
    for k in range(len(edges) - 1):
        edges[k + 1] = get_tokens(reader, 0, words, out, edges[k], edges[max(k - 1, 0)], edges[k])


def check_coded_size(names, words, deltas):
    text, edges = b"".join(names), offsets_of([len(name) for name in names])
    events = record(1, 100, lambda *out: _put(*out, words, deltas, padded_copy(text), edges))
    blocks = encoder_with(Codec.RANS).encode(lone_job(), NAMES, events)
    reader, out, found = reader_of(blocks, NAMES), padded(len(text) + 1000), np.zeros_like(edges)
    _get(reader.record, words, out, found)
    assert (out[: len(text)].tobytes(), found.tolist()) == (text, edges.tolist())
    return len(blocks.data)


@given(st.lists(st.lists(st.sampled_from(PIECES)).map(b"".join), min_size=1), st.integers(0, 1), st.integers(0, 255))
@example([b"1:" * 50, b"1:" * 49 + b"2", b"", b"r099", b"r100", b"r99", b"r0"], 0, 255)
def test_round_trip(names, words, deltas):
    check_coded_size(names, words, deltas)


def test_counting_names_cost_under_a_bit_each():
    assert check_coded_size([b"SRR062634.%d/1" % number for number in range(4000)], 0, 255) < 4000 / 8
