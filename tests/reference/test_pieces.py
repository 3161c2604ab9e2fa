"""Pieces and their mismatches give a read's bases back."""

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.placement.mismatches import REVERSE, Mismatches
from condensin.core.arrays import PAD
from condensin.reference.mapper import PIECE
from condensin.reference.pieces import fill_pieces
from reference_samples import flat_of, random_codes, reverse_complement


def test_placed_pieces_are_filled_and_nothing_else():
    genome = random_codes(400)
    pieces = np.zeros(3, PIECE)
    pieces["base_at"] = [0, 70, 80]
    pieces["length"] = [70, 10, 45]
    pieces["position"] = [13, 0, 301]
    pieces["flag"] = [0, 0, REVERSE]
    pieces["is_aligned"] = [1, 0, 1]
    lists = Mismatches(np.array([0, 2, 2, 3]), np.array([5, 69, 1], np.int32), np.array([1, 2, 3], np.uint8))
    codes = np.zeros(125 + PAD, np.uint8)
    codes[[5, 40]] = UNKNOWN

    fill_pieces(flat_of(genome).packed, pieces, lists, codes)

    expected = np.concatenate([genome[13:83], np.zeros(10, np.uint8), reverse_complement(genome[301:346])])
    expected[69] ^= 2
    expected[81] ^= 3
    expected[[5, 40]] = UNKNOWN
    assert codes[:125].tolist() == expected.tolist()
    assert not codes[125:].any()
