"""Reference pages, to bytes and back."""

from types import SimpleNamespace

import numpy as np
import pytest

from codec_tools import spans_of
from condensin.core.errors import DamagedArchiveError, ReferenceMismatchError
from condensin.format.reader import BlockTable
from condensin.reference.pages import PAGE_BASES, decode_pages, encode_pages
from reference_samples import codes_by_key, random_codes, window_of

EXAMPLE = {101: [2, 0, 3, 3], 111: [0, 1]}
GROUP = SimpleNamespace(part=SimpleNamespace(container=SimpleNamespace(name="a.cnd")))


def decode(rows, blocks, outside=None):
    columns = {"rows": rows} | blocks.index
    table = BlockTable(GROUP, {name: k for k, name in enumerate(columns)}, np.array(list(columns.values())))
    return decode_pages(table, spans_of(blocks.data, blocks.sizes), outside)


def test_the_example_in_the_spec():
    rows, blocks = encode_pages(window_of(EXAMPLE), True)
    assert blocks.data.tobytes().hex(" ") == "02 65 04 06 02 f2 04"
    assert (rows.tolist(), blocks.index["low"].tolist(), blocks.index["high"].tolist()) == ([6], [101], [113])


def test_a_stretch_is_cut_between_pages():
    window = window_of({7: random_codes(5), 1 << 36: random_codes(2 * PAGE_BASES)})
    rows, blocks = encode_pages(window, True)
    assert rows.tolist() == [PAGE_BASES, PAGE_BASES, 5]
    assert codes_by_key(decode(rows, blocks)) == codes_by_key(window)


def test_bases_left_outside_are_checked():
    window = window_of(EXAMPLE)
    rows, blocks = encode_pages(window, False)
    assert codes_by_key(decode(rows, blocks, lambda keys, lengths: window)) == codes_by_key(window)
    with pytest.raises(ReferenceMismatchError, match=r"a\.cnd"):
        decode(rows, blocks, lambda keys, lengths: window_of(EXAMPLE | {111: [0, 2]}))


@pytest.mark.parametrize(("count", "outside"), [(0, 0), (5, 0), (7, 0), (1 << 40, 0), (6, 1), (6, 2)])
def test_an_index_that_contradicts_the_page(count, outside):
    _, blocks = encode_pages(window_of(EXAMPLE), True)
    blocks.index["outside"][:] = outside
    with pytest.raises(DamagedArchiveError):
        decode([count], blocks)
