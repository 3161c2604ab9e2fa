"""Archives as Arrow streams."""

import duckdb
import polars
import pytest

import condensin
from alignment_samples import header_of, line
from archive_samples import rows_of


def test_a_stream_has_the_rows_of_the_table(any_archive):
    with condensin.open(any_archive) as archive:
        table = archive.to_arrow().read_all()
        table.validate(full=True)
        assert [tuple(row.values()) for row in table.to_pylist()] == rows_of(archive)
        assert archive.to_arrow(rows=slice(0)).read_all().schema == table.schema


def test_tags_keep_their_types_and_gaps(aligned_archive):
    with condensin.open(aligned_archive) as archive:
        fields = ["AS", "CB", "XT", "de", "ZB", "zz"]
        table = archive.to_arrow(fields=fields).read_all()
        assert table.to_pydict() == {name: column.tolist() for name, column in archive.columns(fields=fields).items()}
        assert archive.to_arrow("bare", fields=fields).schema == table.schema


def test_text_that_is_not_utf8_is_escaped(tmp_path):
    text = header_of({"chr1": 100}) + "".join(line(tags=tags) + "\n" for tags in ("XA:Z:\xff", "XA:Z:", ""))
    (tmp_path / "a.sam").write_bytes(text.encode("latin-1"))
    with condensin.open(condensin.pack(tmp_path / "a.sam").path) as archive:
        assert archive.to_arrow(fields=["XA"]).read_all()["XA"].to_pylist() == ["\\xff", "", None]


@pytest.mark.parametrize(
    "total",
    [
        lambda stream: stream.read_pandas()["INFO/DP"].sum(),
        lambda stream: polars.DataFrame(stream)["INFO/DP"].sum(),
        lambda stream: duckdb.from_arrow(stream).sum('"INFO/DP"').fetchall()[0][0],
    ],
    ids=["pandas", "polars", "duckdb"],
)
def test_other_libraries_read_the_stream(cohort, total):
    with condensin.open(cohort.archive) as archive:
        assert total(archive.to_arrow("1", fields=["id", "INFO/DP"])) == sum(range(1000))
