"""Stored marks are rounded, which must change no index and hide no disorder."""

import numpy as np
import pytest

from condensin.core.arrays import offsets_of
from condensin.gateway.indexes import make_index
from condensin.gateway.layouts import Layout
from condensin.kind.marks import Marks, Placed, mark_rows


def marks_at(starts, contigs=None, step=5):
    starts = np.array(starts)
    contigs = np.zeros(len(starts), int) if contigs is None else contigs
    rows = Placed(np.full(len(starts), 900), contigs, starts, starts + 1 + starts % 700, np.zeros(len(starts), bool))
    return mark_rows(rows, np.append(np.arange(0, len(starts), step), len(starts)))


def index_of(marks):
    return make_index("vcf", 100, Layout(marks, [b"1", b"2"], offsets_of(marks.size), [], [], [], set()))


@pytest.mark.parametrize("first", [0, 16_383, 50_001, 2**29 - 99_000])
def test_rounded_marks_are_smaller_and_give_the_same_index(first):
    starts = first + np.random.default_rng(first).integers(0, 60, 20_000).cumsum()
    marks = marks_at(starts, np.arange(len(starts)) // 15_001)
    coarse = marks.coarsened()
    assert coarse.is_sorted() and index_of(coarse) == index_of(marks)
    assert len(coarse.packed) < len(marks.packed) / 4


def test_rounding_hides_no_disorder():
    early, late = marks_at(range(100, 200)), marks_at(range(198, 300))
    assert not Marks.join([early, late]).coarsened().is_sorted()
    assert not Marks.join([early.coarsened(), late.coarsened()]).is_sorted()
    assert Marks.join([early.coarsened(), marks_at(range(199, 300)).coarsened()]).is_sorted()
