"""Queries that walk along an archive keep their blocks, and queries that jump about keep none."""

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
