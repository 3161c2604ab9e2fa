"""Queries that walk along an archive keep their blocks, and queries that jump about keep none."""

import condensin
from alignment_samples import strings


def test_a_walk_reads_each_block_about_once(aligned_archive):
    windows = [("chr1", start, start + 40) for start in range(0, 3000, 40)]
    with condensin.open(aligned_archive) as walking, condensin.open(aligned_archive) as jumping:
        for window in windows:
            list(jumping.fetch(rows=[len(jumping) - 1]))
            assert strings(walking.fetch(*window, min_mapq=1)) == strings(jumping.fetch(*window, min_mapq=1))
        assert not jumping._scanner.walker.cache._entries
        assert 2 * walking._scanner.container.storage.bytes_read < jumping._scanner.container.storage.bytes_read


def test_reads_one_after_another(reads_archive):
    with condensin.open(reads_archive) as reads:
        assert [reads[row] for row in range(200)] == reads[:200]
        before = reads._scanner.container.storage.bytes_read
        assert reads[199] == reads[199] and reads._scanner.container.storage.bytes_read == before
