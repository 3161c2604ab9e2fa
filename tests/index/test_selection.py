import pytest

import condensin
from condensin.format.reader import Part
from condensin.index.selection import resolve_indexes


@pytest.mark.parametrize("rows", [[5], [-6], [1.5], [[1]], [True, False], "1"], ids=str)
def test_wrong_rows(rows):
    with pytest.raises(condensin.UsageError):
        resolve_indexes(rows, 5, "rows")


def test_a_query_reads_only_the_blocks_and_groups_that_it_needs(aligned_archive, monkeypatch):
    read, tables = Part.read, []
    monkeypatch.setattr(Part, "read", lambda part, *wanted: tables.extend(wanted) or read(part, *wanted))
    with condensin.open(aligned_archive) as alignments:
        assert len(alignments.columns("chr2:4000-4010", fields=["start", "flag", "mapq"])["start"])
        assert {table.group.name for table in tables} == {"placement"}
        assert sum(table["rows"].sum() for table in tables) < len(alignments) / 8
