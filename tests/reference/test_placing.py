"""What the mapper found, through the stream coder and back."""

import numpy as np
import pytest

from codec_tools import through_streams
from condensin.core.errors import DamagedArchiveError
from condensin.reference.mapper import PIECE, build_index, map_reads
from condensin.reference.pieces import STREAMS
from condensin.reference.placing import find_anchors, mapping_events, read_mapping
from reference_samples import batch_of, flat_of, random_codes, reverse_complement

GENOME = random_codes(100_000)
FLAT = flat_of(GENOME)
BOUNDS = np.array([0, 10, 60])
FIELDS = ["read", "base_at", "length", "level", "is_aligned", "position", "flag"]


def varied_reads():
    """Pairs, chimeras, long reads and foreign ones, each with an error."""
    sequences = []
    for start in np.random.default_rng(1).integers(90_000, size=12):
        sequences += [
            GENOME[start : start + 100].copy(),
            reverse_complement(GENOME[start + 250 : start + 340]),
            np.concatenate([GENOME[start : start + 64], GENOME[start + 9000 : start + 9064]]),
            reverse_complement(GENOME[start : start + 700]),
            random_codes(50, seed=start),
        ]
    for sequence in sequences:
        sequence[7] ^= 1
    return batch_of(sequences)


def coded(mates):
    codes, reads = varied_reads()
    found, lists = map_reads(build_index(FLAT.packed, FLAT.layout.size, 1 << 24), codes, reads, mates)
    reader = through_streams(mapping_events(FLAT.layout, found, lists, BOUNDS, mates, 0), STREAMS)
    return reads, found, lists, reader


@pytest.mark.parametrize("mates", [1, 2])
def test_a_mapping_comes_back(mates):
    reads, found, lists, reader = coded(mates)
    mapping = read_mapping(reader.record, FLAT.layout, reads, BOUNDS, mates, 0)
    assert mapping.pieces[FIELDS].tolist() == found[FIELDS].tolist()
    assert mapping.bounds.tolist() == found["read"].searchsorted(BOUNDS).tolist()
    count = lists.bounds[-1]
    assert count >= 48
    assert mapping.lists.bounds[: len(found) + 1].tolist() == lists.bounds.tolist()
    assert mapping.lists.offsets[:count].tolist() == lists.offsets[:count].tolist()
    assert mapping.lists.changes[:count].tolist() == lists.changes[:count].tolist()


def test_pieces_past_the_end_of_the_reference():
    reads, _, _, reader = coded(1)
    with pytest.raises(DamagedArchiveError):
        read_mapping(reader.record, flat_of(GENOME[:65_536]).layout, reads, BOUNDS, 1, 0)


def test_an_unknown_anchoring():
    reads, _, _, reader = coded(1)
    with pytest.raises(DamagedArchiveError, match="anchors"):
        read_mapping(reader.record, FLAT.layout, reads, BOUNDS, 1, 7)


def test_an_anchor_is_the_first_placed_piece_of_its_row():
    found = np.zeros(7, PIECE)
    found["read"] = [0, 0, 1, 2, 3, 4, 5]
    found["is_aligned"] = [0, 1, 1, 0, 0, 0, 1]
    assert find_anchors(found, 1).tolist() == [1, 2, 6]
    assert find_anchors(found, 2).tolist() == [1, 6]
