"""The mapper finds reads where they were taken from."""

import numpy as np
import pytest

from condensin.codecs.placement.mismatches import REVERSE
from condensin.reference.mapper import LONGEST_PIECE, build_index, map_reads
from reference_samples import batch_of, flat_of, random_codes, reverse_complement

GENOME = random_codes(20_000)


def mapped(*sequences, mates=1, genome=GENOME):
    flat = flat_of(genome)
    return map_reads(build_index(flat.packed, flat.layout.size, 1 << 24), *batch_of(sequences), mates)


def places(pieces):
    return pieces[["position", "length", "flag"]][pieces["is_aligned"] > 0].tolist()


def test_both_strands_and_both_ends():
    pieces, lists = mapped(GENOME[:100], reverse_complement(GENOME[777:850]), GENOME[-60:])
    assert places(pieces) == [(0, 100, 0), (777, 73, REVERSE), (len(GENOME) - 60, 60, 0)]
    assert lists.bounds[-1] == 0


@pytest.mark.parametrize("strand", [np.copy, reverse_complement])
def test_mismatches_count_from_the_start_of_the_read_and_skip_unknown_bases(strand):
    read = strand(GENOME[500:600])
    read[3] ^= 2
    read[90] ^= 1
    read[50] = 4
    pieces, lists = mapped(read)
    assert pieces["position"].tolist() == [500]
    assert (lists.bounds.tolist(), lists.offsets[:2].tolist(), lists.changes[:2].tolist()) == ([0, 2], [3, 90], [2, 1])


def test_a_chimera_is_halved():
    pieces, _ = mapped(np.concatenate([GENOME[100:180], GENOME[9000:9080]]))
    assert places(pieces) == [(100, 80, 0), (9000, 80, 0)]
    assert pieces["level"].tolist() == [1, 1]


def test_a_long_read_is_cut_first():
    pieces, _ = mapped(GENOME[1000 : 1000 + 3 * LONGEST_PIECE])
    assert places(pieces) == [(1000 + k * LONGEST_PIECE, LONGEST_PIECE, 0) for k in range(3)]


def test_a_foreign_read_stays_whole_and_loose():
    pieces, _ = mapped(random_codes(150, seed=1))
    assert pieces[["length", "is_aligned"]].tolist() == [(150, 0)]


def test_a_mate_in_a_repeat_is_placed_near_the_other():
    genome = GENOME.copy()
    genome[15_300:15_400] = genome[100:200]
    pieces, _ = mapped(genome[15_000:15_100], reverse_complement(genome[100:200]), mates=2, genome=genome)
    assert pieces["position"].tolist() == [15_000, 15_300]
