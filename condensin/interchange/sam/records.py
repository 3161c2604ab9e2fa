"""A batch of alignments as columns. BAM, SAM and the archive all read into this, and print from it."""

from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import load16, load32, load_signed32
from condensin.core.arrays import Array, Bytes, Record, struct
from condensin.core.text import append_byte, append_number, find_byte, letters

PAIRED = 1
UNMAPPED = 4
REVERSE = 16
SECOND = 128
SECONDARY = 256
SUPPLEMENTARY = 2048
OPERATIONS = letters(b"MIDNSHP=XB??????")
MATCH, INSERTION, DELETION, SKIP, SOFT_CLIP, HARD_CLIP = range(6)
ALIGNING = 0b110000001
TAKES_READ = 0b110010011
TAKES_REFERENCE = 0b110001101
"""Sets of CIGAR operations, a bit for each."""
NO_QUALITY = 255
MOST_OPERATION_TEXT = 10
"""The most bytes of one CIGAR operation in SAM."""
TAG_HEAD = 3
"""The bytes of a tag that come before its value: two letters and a type."""
ARRAY_HEAD = 8
"""The bytes of an array tag that come before its values."""

PLACE = np.dtype(
    [("end", np.int64)]
    + [(name, np.int32) for name in ("contig", "start", "length", "cigar_at", "cigar_count", "base_at", "flag")]
    + [(name, np.int8) for name in ("has_qualities", "is_aligned", "mismatch_class")]
    + [("mapq", np.uint8)],
    align=True,
)
"""`end` is as htslib has it: one past the start for a read that covers nothing. A read `is_aligned` if it is mapped
and its CIGAR fits its bases. `base_at` places both its bases and its qualities."""
DETAIL = struct(
    "mate_contig mate_start template_length bin filler long_cigar_at long_cigar_span name_at name_size"
    " tags_at tags_size partner",
    np.int32,
)
"""`filler` is the spare half byte after an odd number of bases. `long_cigar_at` is where among the tags BAM keeps a
CIGAR that is too long for its field, or -1; `long_cigar_span` is the length of the N in the stand-in for it. `partner`
is the row of the block's previous record of this name, or else of its next, or else -1."""


class Records(NamedTuple):
    places: Array
    cigars: Array
    """uint32, as in BAM."""
    bases: Bytes
    """Codes, as in `codecs.nucleotides`."""
    qualities: Bytes
    details: Array
    names: Bytes
    tags: Bytes
    """As in BAM."""


@inline
def is_in(operations: int, cigar: int) -> bool:
    """Whether an operation is in a set, such as ALIGNING."""
    return (operations >> (cigar & 15)) & 1 == 1


@inline
def read_span(cigar: int) -> int:
    """How many of the read's bases an operation takes."""
    return cigar >> 4 if is_in(TAKES_READ, cigar) else 0


@inline
def reference_span(cigar: int) -> int:
    """How many of the reference's bases an operation takes."""
    return cigar >> 4 if is_in(TAKES_REFERENCE, cigar) else 0


@inline
def aligned_span(cigar: int) -> int:
    """How many of the read's bases an operation lays on the reference."""
    return cigar >> 4 if is_in(ALIGNING, cigar) else 0


@inline
def aligned_cigar_end(place: Record) -> int:
    """Where a walk along the reference stops in `cigars`. A read that isn't aligned has no operations to walk."""
    return place.cigar_at + place.cigar_count if place.is_aligned else place.cigar_at


@inline
def set_extent(place: Record, read: int, span: int) -> None:
    """Set `end` and `is_aligned`, for a CIGAR that takes so many bases of the read and of the reference."""
    mapped = not place.flag & UNMAPPED
    place.end = place.start + (max(1, span) if mapped else 1)
    place.is_aligned = mapped and place.contig >= 0 and place.start >= 0 and read == place.length > 0 and span < 1 << 32


@helper
def measure(place: Record, cigars: Array) -> None:
    """Set `end` and `is_aligned`."""
    read = 0
    span = 0
    for at in range(place.cigar_at, place.cigar_at + place.cigar_count):
        read += read_span(cigars[at])
        span += reference_span(cigars[at])
    set_extent(place, read, span)


@inline
def bin_of(place: Record) -> int:
    """The BAM bin that htslib would write."""
    for level in range(5):
        shift = 14 + 3 * level
        if place.start >> shift == (place.end - 1) >> shift:
            return (((1 << (15 - 3 * level)) - 1) // 7 + (place.start >> shift)) & 0xFFFF
    return 0


@helper
def append_cigar(out: Bytes, at: int, place: Record, cigars: Array) -> int:
    """At most ten bytes for each operation, and nothing if there are none."""
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count):
        at = append_number(out, at, cigars[k] >> 4)
        at = append_byte(out, at, OPERATIONS[cigars[k] & 15])
    return at


WIDTHS = np.zeros(256, np.int8)
"""The size of a tag's value or an array's element, by its type letter; 0 if that isn't fixed."""
WIDTHS[list(b"AcCsSiIfd")] = (1, 1, 1, 2, 2, 4, 4, 4, 8)
CHARACTER, STRING, HEX, ARRAY, FLOAT, DOUBLE, INT8, UINT8, INT16, UINT16, INT32, UINT32 = b"AZHBfdcCsSiI"
LOWER_CASE = 32
"""The bit of a type letter that makes an integer signed."""


@inline
def tag_key(tags: Bytes, at: int) -> int:
    """A tag's two letters as a number."""
    return load16(tags, at)


def key_of_tag(name: str) -> int:
    return int.from_bytes(name.encode("latin-1"), "little")


@inline
def tag_end(tags: Bytes, at: int, end: int) -> int:
    """Where the tag that starts at `at` ends, or -1 if it is malformed."""
    kind = tags[at + 2]
    stop = at + TAG_HEAD
    if stop >= end:
        return -1
    if kind in (STRING, HEX):
        stop = find_byte(tags, stop, end, 0) + 1
    elif kind == ARRAY and tags[stop] not in (CHARACTER, DOUBLE) and WIDTHS[tags[stop]]:
        stop += 5 + WIDTHS[tags[stop]] * load32(tags, stop + 1)
    elif WIDTHS[kind]:
        stop += WIDTHS[kind]
    else:
        return -1
    return stop if stop <= end else -1


@helper
def find_tag(tags: Bytes, detail: Record, key: int) -> int:
    """Where a record's first tag of this name starts, or -1."""
    at = detail.tags_at
    end = detail.tags_at + detail.tags_size
    while 0 <= at < end:
        stop = tag_end(tags, at, end)
        if stop >= 0 and tag_key(tags, at) == key:
            return at
        at = stop
    return -1


@inline
def is_integer(kind: int) -> bool:
    return (kind | LOWER_CASE) in (INT8, INT16, INT32)


@inline
def read_integer(tags: Bytes, at: int, kind: int) -> int:
    """The value at `at`, whose type letter is `kind`."""
    spare = 64 - 8 * WIDTHS[kind]
    value = load_signed32(tags, at) << spare >> spare
    return value if kind & LOWER_CASE else value & ((1 << 8 * WIDTHS[kind]) - 1)
