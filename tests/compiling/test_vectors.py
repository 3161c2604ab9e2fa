"""Each vector operation on bytes against its scalar twin, which is written out here."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from codec_tools import local_kernel
from condensin.compiling.machine import load64, store64
from condensin.compiling.vectors import add_chunk, merge_codes, pack_nibbles, translate_row, unpack_nibbles

CHUNKS = st.binary(min_size=32, max_size=32)


@local_kernel
def _apply_each(source, table, out):
    translate_row(out[0], 0, source, 0, table)
    store64(out[1], 0, pack_nibbles(source, 0, table))
    unpack_nibbles(out[2], 0, load64(source, 0), table)
    add_chunk(out[3], 0, source, 0, 33)
    merge_codes(out[4], 0, load64(source, 0))


@given(CHUNKS, st.permutations(range(16)), st.lists(st.sampled_from([0, 4]), min_size=32, max_size=32))
def test_vector_and_scalar_operations_agree(source, table, known):
    out = np.zeros((5, 32), np.uint8)
    out[4] = known
    _apply_each(np.array(list(source), np.uint8), np.array(table, np.uint8), out)
    translated = [table[byte & 15] for byte in source[:16]]
    assert out[0, :16].tolist() == translated
    assert out[1, :8].tolist() == [16 * high + low for high, low in zip(translated[::2], translated[1::2], strict=True)]
    assert out[2, :16].tolist() == [table[half] for byte in source[:8] for half in divmod(byte, 16)]
    assert out[3].tolist() == [(byte + 33) % 256 for byte in source]
    assert out[4].tolist() == [old or source[k // 4] >> 2 * (k % 4) & 3 for k, old in enumerate(known)]
