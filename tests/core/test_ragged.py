import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from condensin.core.ragged import Ragged, join_columns


@given(st.lists(st.none() | st.sampled_from(["", "a", "café", "\udcff", "x" * 40])), st.data())
def test_it_behaves_like_a_list(rows, data):
    column, cut = Ragged.from_strings(rows), data.draw(st.slices(len(rows)))
    mask = np.arange(len(rows)) % 2 == 0
    assert list(column) == column.tolist() == rows
    assert column[cut].tolist() == column[np.arange(len(rows))[cut]].tolist() == rows[cut]
    assert join_columns([column[mask], column[[]], column]).tolist() == rows[::2] + rows
    with pytest.raises(IndexError):
        column[len(rows)]


def test_text_compares_row_by_row():
    column = Ragged.from_strings(["A", "AC", None, "", "C", "A"])
    assert (column == "A").tolist() == [True, False, False, False, False, True]
    assert (column != "").tolist() == [True, True, True, False, True, True]
    with pytest.raises(TypeError, match="tolist"):
        column == 1  # noqa: B015
