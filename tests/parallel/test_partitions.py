"""Shares of an archive, and handles that travel to other threads and processes."""

import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from operator import methodcaller

import numpy as np
import pytest

import condensin
from archive_samples import rows_of
from command_line import run_here


@pytest.mark.parametrize("n", [1, 7])
def test_shares_hold_every_row_once_and_in_order(any_archive, n):
    with condensin.open(any_archive) as archive:
        shares = archive.partitions(n)
        assert [type(share) for share in shares] == [type(archive)] * n
        assert [row for share in shares for row in rows_of(share)] == rows_of(archive)
        assert [share.rows for share in shares] == [archive.partition(i, n).rows for i in range(n)]
        assert max(map(len, shares)) < 1.5 * len(archive) / n


def test_there_may_be_more_shares_than_rows(any_archive):
    with condensin.open(any_archive) as archive:
        small = archive.partition(37, 100)
        shares = small.partitions(2 * len(small) + 1)
        assert [row for share in shares for row in share.rows] == list(small.rows)
        assert rows_of(next(share for share in shares if not len(share))) == []


def test_a_share_numbers_its_own_rows(any_archive):
    with condensin.open(any_archive) as archive:
        share, field = archive.partition(2, 3), "id" if archive.kind == "genotypes" else "name"
        names = next(share.batches(rows=[2, 0, 1], fields=[field]))[field].tolist()
        assert (
            names == next(archive.batches(rows=share.rows.start + np.array([2, 0, 1]), fields=[field]))[field].tolist()
        )
        name = names[0] or names[1]
        assert share.find(name).tolist() == [row - share.rows.start for row in archive.find(name) if row in share.rows]
        with pytest.raises(IndexError):
            list(share.batches(rows=[len(share)]))


def test_shares_answer_region_queries_about_their_own_rows(aligned_archive, cohort):
    with condensin.open(aligned_archive) as archive:
        assert (sum(share.coverage("chr1") for share in archive.partitions(5)) == archive.coverage("chr1")).all()
    with condensin.open(cohort.archive) as archive:
        pieces = [share.dosages("1:100,001-900,000") for share in archive.partitions(5)]
        assert np.array_equal(np.concatenate(pieces), cohort.dosages[100:900])


def test_a_share_reads_less_than_the_whole(any_archive):
    def bytes_read(i, n):
        with condensin.open(any_archive, threads=1) as archive:
            before = archive._scanner.container.storage.bytes_read
            rows_of(archive.partition(i, n))
            return archive._scanner.container.storage.bytes_read - before

    assert bytes_read(4, 10) < bytes_read(0, 1) / 2


@pytest.mark.parametrize(("i", "n"), [(3, 3), (-1, 3), (0, 0)])
def test_a_share_that_does_not_exist_is_refused(aligned_archive, i, n):
    with condensin.open(aligned_archive) as archive, pytest.raises(condensin.UsageError, match="count from 0"):
        archive.partition(i, n)


def test_view_prints_a_part(any_archive, capfd):
    parts = [run_here(capfd, "view", any_archive, "--no-header", "--part", f"{i}/3").out for i in range(3)]
    assert all(parts)
    assert "".join(parts) == run_here(capfd, "view", any_archive, "--no-header").out
    assert run_here(capfd, "view", any_archive, "--part", "3/3").status == 2


def test_a_pickle_is_small_and_outlives_its_handle(any_archive, monkeypatch, tmp_path):
    monkeypatch.chdir(any_archive.parent)
    with condensin.open(any_archive.name) as archive:
        share = archive.partition(1, 4)
        expected, pickled = rows_of(share), pickle.dumps(share)
        share.close()
        assert rows_of(archive.partition(1, 4)) == expected
    monkeypatch.chdir(tmp_path)
    with pickle.loads(pickled) as again:
        assert rows_of(again) == expected
    assert len(pickled) < 500


def test_a_pickle_refuses_a_file_that_was_replaced(aligned_archive, cohort, tmp_path):
    with condensin.open(shutil.copy(aligned_archive, tmp_path / "a.cnd")) as archive:
        pickled = pickle.dumps(archive)
    shutil.copy(cohort.archive, tmp_path / "a.cnd")
    with pytest.raises(condensin.ArchiveError, match="replaced"):
        pickle.loads(pickled)


def test_threads_share_a_handle(any_archive):
    with condensin.open(any_archive) as archive, ThreadPoolExecutor(4) as pool:
        assert [row for rows in pool.map(rows_of, archive.partitions(9)) for row in rows] == rows_of(archive)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_handle_in_use_is_carried_across_fork(any_archive):
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    with condensin.open(any_archive, threads=2) as archive:
        expected = rows_of(archive)
        child = context.Process(target=lambda: theirs.send(rows_of(archive)), daemon=True)
        child.start()
        assert rows_of(archive) == expected
        assert ours.poll(60)
        assert ours.recv() == expected


def test_shares_go_to_spawned_processes(aligned_archive, reads_archive, cohort):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for path, query in ((aligned_archive, "columns"), (reads_archive, "columns"), (cohort.archive, "variants")):
            with condensin.open(path) as archive:
                ask = methodcaller(query, fields=["id" if query == "variants" else "name"])
                (theirs,), (ours,) = (
                    pool.submit(ask, share := archive.partition(1, 3)).result().values(),
                    ask(share).values(),
                )
                assert theirs.tolist() == ours.tolist()
