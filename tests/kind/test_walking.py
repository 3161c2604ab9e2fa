"""Queries that walk along an archive keep their blocks, and queries that jump about keep none."""

import gc
import os
import resource

import condensin
from alignment_samples import strings


def test_a_walk_reads_each_block_about_once(aligned_archive):
    windows = [("chr1", start, start + 40) for start in range(0, 3000, 40)]
    with condensin.open(aligned_archive) as walking, condensin.open(aligned_archive) as jumping:
        for window in windows:
            jumping._scanner.container.decoded.clear()
            assert strings(walking.fetch(*window, min_mapq=1)) == strings(jumping.fetch(*window, min_mapq=1))
        assert not jumping._scanner.container.decoded._entries
        assert 2 * walking._scanner.container.storage.bytes_read < jumping._scanner.container.storage.bytes_read


def test_a_block_is_kept_once_a_later_query_comes_back_to_it(aligned_archive):
    with condensin.open(aligned_archive) as archive:
        kept = archive._scanner.container.decoded._entries
        first = strings(archive.fetch(rows=[0]))
        list(archive.fetch(rows=[len(archive) - 1]))
        assert not kept
        assert strings(archive.fetch(rows=[0])) == first and len(kept) == 1


def test_fetches_that_are_read_in_turns_keep_their_own_records(aligned_archive):
    with condensin.open(aligned_archive) as archive:
        expected = strings(archive.fetch())
        pairs = list(zip(archive.fetch(), archive.fetch(rows=slice(1, None)), strict=False))
        assert strings(first for first, _ in pairs) == expected[:-1]
        assert strings(second for _, second in pairs) == expected[1:]
        assert pairs[0][0].header.to_dict() == archive.header.to_dict()


def test_reads_one_after_another(reads_archive):
    with condensin.open(reads_archive) as reads:
        assert [reads[row] for row in range(200)] == reads[:200]
        before = reads._scanner.container.storage.bytes_read
        assert reads[199] == reads[199] and reads._scanner.container.storage.bytes_read == before


def test_a_fetch_goes_on_after_a_fork_while_the_parent_fetches_others(aligned_archive):
    with condensin.open(aligned_archive, threads=1) as archive:
        expected = strings(archive.fetch())
        started = archive.fetch()
        next(started)
        waiting, go = os.pipe()
        if not (child := os.fork()):
            os.read(waiting, 1)
            os._exit(strings(started) != expected[1:])
        assert strings(started) == expected[1:]
        later = archive.fetch(rows=slice(900, None))
        next(later)
        os.write(go, b"x")
        assert os.waitpid(child, 0)[1] == 0 and strings(later) == expected[901:]


def test_fetch_needs_no_large_file_and_leaves_none_open(aligned_archive):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    gc.collect()
    before = len(os.listdir("/dev/fd"))
    resource.setrlimit(resource.RLIMIT_FSIZE, (64 << 20, limits[1]))
    try:
        with condensin.open(aligned_archive) as archive:
            assert len(list(archive.fetch())) == len(archive)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert len(os.listdir("/dev/fd")) <= before
