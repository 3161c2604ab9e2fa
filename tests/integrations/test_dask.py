"""Archives as Dask collections."""

import numpy as np
import pyarrow
import pytest

import condensin
from genotypes.cell_samples import joint
from genotypes.cohorts import packed, small_blocks


def test_a_dataframe_has_every_row_under_its_number(any_archive):
    with condensin.open(any_archive) as archive:
        expected = archive.to_arrow().read_all()
        lazy = archive.to_dask(fields=expected.column_names, partitions=3)
        frame = lazy.compute()
    assert lazy.npartitions == 3
    assert lazy.dtypes.equals(frame.dtypes)
    assert frame.index.tolist() == list(range(len(expected)))
    assert pyarrow.Table.from_pandas(frame, preserve_index=False).to_pydict() == expected.to_pydict()


def test_a_dataframe_may_have_empty_partitions(aligned_archive):
    with condensin.open(aligned_archive) as archive:
        share = archive.partition(300, 600)
        frame = share.to_dask(partitions=2 * len(share))
        assert frame["start"].compute().tolist() == share.columns(fields=["start"])["start"].tolist()
        assert len(frame) == len(share)
        with pytest.raises(condensin.UsageError):
            archive.to_dask(partitions=0)


@pytest.mark.parametrize(
    "key", [np.s_[:], np.s_[7], np.s_[:, 70], np.s_[900:5:-7, [140, 3, 3]], np.s_[3, 4], np.s_[:0]]
)
def test_an_array_is_indexed_as_numpy_does(cohort, key):
    with condensin.open(cohort.archive) as archive:
        assert np.array_equal(archive.to_dask()[key].compute(), cohort.dosages[key])


def test_an_array_is_chunked_on_the_tiles(cohort):
    with condensin.open(cohort.archive) as archive:
        assert archive.to_dask().chunks[1] == (64, 64, 22)
        assert len(archive.to_dask().chunks[0]) > 1
        for share in (archive.partition(1, 3), archive.partition(0, 10_000)):
            assert np.array_equal(share.to_dask().compute(), cohort.dosages[share.rows])


@pytest.mark.parametrize("key", [np.s_[:], np.s_[7], np.s_[:, 70, 1], np.s_[40:5:-7, [140, 3, 3]], np.s_[:0]])
def test_a_field_is_an_array(tmp_path, key):
    with small_blocks(), condensin.open(packed(tmp_path / "a.vcf", joint(50, 150))) as archive:
        lazy = archive.to_dask(field="AD")
        assert lazy.chunks[1:] == ((128, 22), (2,))
        np.testing.assert_array_equal(lazy[key].compute(), archive.array("AD")[key], strict=True)
        with pytest.raises(condensin.UsageError, match="not both"):
            archive.to_dask(field="AD", fields=["id"])
