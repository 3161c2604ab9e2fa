import numpy as np
import pytest

import condensin
from codec_tools import coded, local_kernel, second_reader_of
from condensin.codecs.bases import path
from condensin.codecs.bases.nucleotides import CODES
from condensin.codecs.entropy.events import EMPTY, record
from condensin.codecs.entropy.range_coder import CODER
from condensin.core.arrays import address, padded, padded_copy, struct
from spec.reader.codecs import path as second

K = 4
REFERENCE = CODES[list(b"GATTACAGCCTGAAGT")]
TEXT = padded_copy(b"GATACCTA" + 2 * b"GATTACAGCC")
READS = np.array([(0, 8), (8, 10), (18, 10)], struct("base_at length", np.int32))
HEADS = np.array([0b10_00_11_00, 0b10_00_11_11, 0b10_00_11_11])
COPIES = np.array([0, 0, 1], np.uint8)


@local_kernel
def _put_heads(recorder, bounds, reads, codes, heads, copies):
    path.put_heads(recorder, 0, path.Rows(reads, 1, codes, K, heads, copies))
    bounds[1] = recorder.count


@local_kernel
def _code_tails(coder, graph, uses, rows, decoding):
    return path.code_tails(coder, 0, coder.data_size, graph, uses, rows, decoding)


@pytest.fixture(scope="module")
def graph():
    packed = (REFERENCE.reshape(-1, 4) @ [1, 4, 16, 64]).astype(np.uint8)
    return path.build_graph(padded_copy(packed), np.array([0]), np.array([len(REFERENCE)]), K)


def code_tails(graph, data, size, codes, decoding):
    coder = np.zeros(1, CODER)[0]
    coder["data"] = address(data)
    coder["data_size"] = size
    return _code_tails(coder, graph, path.new_uses(28), path.Rows(READS, 1, codes, K, HEADS, COPIES), decoding)


def test_the_graph_has_the_edges_of_both_strands(graph):
    used = graph.keys != EMPTY
    kmers = zip(graph.keys[used].tolist(), graph.edges[used].tolist(), strict=True)
    edges = [4 * kmer + base for kmer, follows in kmers for base in range(4) if follows >> base & 1]
    assert sorted(edges) == list(second.Graph([REFERENCE.tobytes()], K).edges)


def test_the_second_reader_finds_the_heads_and_the_copy():
    copies = np.empty(3, np.uint8)
    blocks = coded(record(1, 10, _put_heads, READS, CODES[TEXT], HEADS, copies), path.STREAMS)
    assert copies.tolist() == COPIES.tolist()
    found = second.read_path_heads(second_reader_of(blocks, path.STREAMS), K, 3)
    assert found == list(zip(HEADS, COPIES, strict=True))


def test_the_tails_of_the_specification(graph):
    data = padded(10)
    size = code_tails(graph, data, 10, CODES[TEXT], False)
    assert data[:size].tobytes() == b"\x9d\x85"
    back = np.zeros_like(TEXT)
    code_tails(graph, data, size, back, True)
    assert np.array_equal(back[:28], CODES[TEXT[:28]])


@pytest.mark.parametrize("bases", [-1, path.MAX_BLOCK_BASES + 1])
def test_an_absurd_block_is_damage(bases):
    with pytest.raises(condensin.DamagedArchiveError):
        path.new_uses(bases)
