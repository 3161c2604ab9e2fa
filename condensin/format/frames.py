"""Frames: bundles that say what and where they are, so that a scan of a damaged file finds them without HDF5.

    signature (8) | the frame's offset in the file (8) | the bundle's size (4) | CRC-32 of those and the bundle (4)

A frame that isn't at the offset that it states, as after `h5repack`, is no frame.
"""

import contextlib
import struct
import zlib
from collections.abc import Collection, Iterator

from condensin.codecs.bundle import Bundle
from condensin.core.errors import DamagedArchiveError
from condensin.format.layout import MAX_MANIFEST
from condensin.format.storage import Storage, read_what_is_left

PREFIX = b"\x89CND\r\n"
TABLE, GUARD, CHECKPOINT, PARITY = (PREFIX + name for name in (b"tb", b"gd", b"cp", b"pa"))
FOOTER = struct.Struct("<8sQ")
END = PREFIX + b"en"
"""A file ends with this signature, and the offset of its table's frame."""
PLACE = struct.Struct("<8sQI")
HEAD_SIZE = PLACE.size + 4
SCAN_STEP = 4 << 20


def frame(signature: bytes, offset: int, bundle: bytes) -> bytes:
    place = PLACE.pack(signature, offset, len(bundle))
    return place + zlib.crc32(bundle, zlib.crc32(place)).to_bytes(4, "little") + bundle


def read_frame(storage: Storage, signature: bytes, offset: int) -> tuple[Bundle, int] | None:
    """The bundle and the frame's end, if a sound frame is there."""
    with contextlib.suppress(DamagedArchiveError):
        if not 0 <= offset <= storage.size - HEAD_SIZE:
            return None
        head = bytes(storage.read_small(offset, HEAD_SIZE))
        size = PLACE.unpack_from(head)[2]
        if size <= min(MAX_MANIFEST, storage.size - offset - HEAD_SIZE) and head.startswith(signature):
            bundle = bytes(storage.read_small(offset + HEAD_SIZE, size))
            if frame(signature, offset, bundle) == head + bundle:
                return Bundle(bundle), offset + HEAD_SIZE + size
    return None


def scan_frames(storage: Storage, signatures: Collection[bytes]) -> Iterator[tuple[bytes, int, Bundle]]:
    """The signature, offset and bundle of every sound frame, in order."""
    for start in range(0, storage.size, SCAN_STEP):
        data = read_what_is_left(storage, start, SCAN_STEP + PLACE.size)
        at = -1
        while 0 <= (at := data.find(PREFIX, at + 1)) < min(SCAN_STEP, len(data) - PLACE.size):
            signature, offset, _ = PLACE.unpack_from(data, at)
            if signature in signatures and offset == start + at and (found := read_frame(storage, signature, offset)):
                yield signature, offset, found[0]
