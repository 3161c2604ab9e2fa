import zlib

from hypothesis import given
from hypothesis import strategies as st

from condensin.codecs.checksum import Digest, checksums
from condensin.core.arrays import offsets_of, padded_copy


@given(st.lists(st.binary()))
def test_checksums_of_pieces_and_of_their_whole(pieces):
    whole, bounds, total = b"".join(pieces), offsets_of([len(piece) for piece in pieces]), Digest()
    assert checksums(padded_copy(whole), bounds[:-1], bounds[1:]).tolist() == [zlib.crc32(piece) for piece in pieces]
    for piece in pieces:
        total = total.then(Digest.of(piece))
    assert total == (len(whole), zlib.crc32(whole))
