import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import condensin
from condensin.index.regions import NO_END, Region, key_of, key_ranges, overlaps, parse_regions, read_bed

CONTIGS = {"chr1": 0, "a:1-5": 1, "a": 2}
SPANS = st.lists(st.tuples(st.sampled_from(list(CONTIGS)), st.integers(0, 20), st.integers(1, 9)), max_size=8)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("chr1:1,001-2,000", ("chr1", 1000, 2000)),
        ("chr1:1.5k-2M", ("chr1", 1499, 2_000_000)),
        ("chr1:1e3-1.1G", ("chr1", 999, 1_100_000_000)),
        ("chr1:5", ("chr1", 4, NO_END)),
        ("chr1:5-", ("chr1", 4, NO_END)),
        ("a:1-5", ("a:1-5", -1, NO_END)),
        ("a:1-5:2-3", ("a:1-5", 1, 3)),
        ("{a}:1-5", ("a", 0, 5)),
        ("a:1-" + "9" * 30, ("a", 0, NO_END)),
    ],
)
def test_spellings(text, expected):
    assert parse_regions(text, None, None, CONTIGS) == [expected]


@pytest.mark.parametrize(
    "arguments", [("a:x", None, None), ("a:9-5", None, None), ("a", -1, 5), ("a", 6, 5), ("a", 1.5, 5), (None, 1, 5)]
)
def test_wrong_regions(arguments):
    with pytest.raises(condensin.UsageError):
        parse_regions(*arguments, CONTIGS)


@given(SPANS, SPANS)
def test_overlaps_against_every_pair(asked, held):
    ranges = key_ranges([Region(contig, start, start + size) for contig, start, size in asked], CONTIGS)
    lows = np.array([key_of(CONTIGS[contig], start) for contig, start, _ in held], np.int64)
    expected = [any(c == d and a < b + m and b < a + n for d, b, m in asked) for c, a, n in held]
    assert overlaps(ranges, lows, lows + np.array([size for *_, size in held], np.int64)).tolist() == expected


def test_bed_lines():
    assert read_bed([b"track name=x", b"", b"# note", b"a\t0\t5\tx", b"a 7 9"], "x.bed") == [("a", 0, 5), ("a", 7, 9)]
    with pytest.raises(condensin.InputError, match=r"x\.bed, line 2"):
        read_bed([b"a\t0\t5", b"a\t5"], "x.bed")
    with pytest.raises(condensin.InputError, match="line 1: the region ends before"):
        read_bed([b"a\t9\t5"], "x.bed")
