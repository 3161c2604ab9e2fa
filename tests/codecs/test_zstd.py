import pytest
from hypothesis import given
from hypothesis import strategies as st

import condensin
from condensin.codecs import zstd
from condensin.core.arrays import offsets_of, padded_copy


@given(st.lists(st.binary(), min_size=1))
def test_round_trip(pieces):
    whole, bounds = b"".join(pieces), offsets_of([len(piece) for piece in pieces])
    frames, edges = zstd.compress_each(padded_copy(whole), bounds, 3)
    data, found = zstd.decompress_each(frames, edges[:-1], edges[1:])
    assert (data[: found[-1]].tobytes(), found.tolist()) == (whole, bounds.tolist())
    assert zstd.decompress(zstd.compress_pieces(pieces, 3)) == whole


def test_oversized_and_cut_frames_are_damage():
    frame = zstd.compress(bytes(1000), 3)
    for arguments in ((frame, 999), (frame[:-1],), (b"not a frame",)):
        with pytest.raises(condensin.DamagedArchiveError):
            zstd.decompress(*arguments)
