"""BAM, after BGZF is removed: its header, and its records to columns and back, to the byte."""

import struct
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from condensin.codecs.bases.nucleotides import LETTERS
from condensin.codecs.checksum import Digest
from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import copy, fill, load16, load32, load64, load_signed32, store16, store32, store64
from condensin.compiling.vectors import TILE, pack_nibbles, unpack_nibbles
from condensin.core import libdeflate
from condensin.core.arrays import MAX_RECORD, Array, Bytes, Ints, Record, claimed, padded
from condensin.core.errors import DamagedArchiveError, InputError
from condensin.core.ragged import Ragged, to_text
from condensin.core.shapes import sound
from condensin.core.text import append, append_byte
from condensin.interchange.inputs import Input
from condensin.interchange.sam.records import (
    ARRAY,
    ARRAY_HEAD,
    DETAIL,
    NO_QUALITY,
    PLACE,
    SKIP,
    SOFT_CLIP,
    UINT32,
    Records,
    bin_of,
    find_tag,
    key_of_tag,
    measure,
)

MAGIC = b"BAM\1"
FIXED = 36
"""The bytes of a record before its name, its size included."""
CHECKED_AT_ONCE = 1 << 14
NIBBLES = np.array([b"=ACMGRSVTWYHKDBN".index(letter) for letter in LETTERS.tobytes()], np.uint8)
"""BAM's four bits for each of our codes."""
CODES = np.argsort(NIBBLES).astype(np.uint8)
LONG_CIGAR = key_of_tag("CG")
LONG_CIGAR_START = LONG_CIGAR | ARRAY << 16 | UINT32 << 24
FAULTS = (
    "",
    "its size is impossible, or past the limit of 256 MiB",
    "its fields are longer than the record",
    "its name doesn't end with a zero byte",
    "it names a contig that the header lacks",
)
BAD_SIZE, LONG_FIELDS, BAD_NAME, BAD_CONTIG = range(1, len(FAULTS))
LONG_CIGAR_EXTRA = 8 + ARRAY_HEAD
"""The bytes of a stand-in CIGAR and of the head of its CG tag."""


@dataclass(frozen=True)
class Header:
    data: bytes
    """All of a BAM file before its first record."""

    @classmethod
    def build(cls, text: bytes, contigs: list[tuple[bytes, int]]) -> "Header":
        entries = (struct.pack("<i", len(name) + 1) + name + struct.pack("<xI", length) for name, length in contigs)
        return cls(MAGIC + struct.pack("<i", len(text)) + text + struct.pack("<i", len(contigs)) + b"".join(entries))

    @classmethod
    def stored(cls, data: Bytes) -> "Header":
        """A header from an archive."""
        header = cls(data.tobytes())
        if not header.data.startswith(MAGIC) or len(header.data) < 12 + len(header.text):
            raise DamagedArchiveError("its header isn't that of a BAM file")
        return header

    @classmethod
    def read(cls, source: Input) -> "Header":
        pieces = []
        room = MAX_RECORD

        def take(size: int) -> int:
            """Read bytes, and return their last four as a number."""
            nonlocal room
            room -= size
            if room < 0:
                raise InputError(f"{source.name}: the header is damaged, or past the limit of 256 MiB")
            pieces.append(source.read(size))
            if len(pieces[-1]) < size:
                raise InputError(f"{source.name} is truncated inside its header")
            return int.from_bytes(pieces[-1][-4:], "little")

        if source.peek(4) != MAGIC:
            raise InputError(f"{source.name} doesn't start as a BAM file does")
        text_size = take(8)
        contig_count = take(text_size + 4)
        for _ in range(contig_count):
            name_size = take(4)
            take(name_size + 4)
        return cls(b"".join(pieces))

    @cached_property
    def text(self) -> bytes:
        return self.data[8 : 8 + int.from_bytes(self.data[4:8], "little")]

    @cached_property
    def contigs(self) -> list[tuple[bytes, int]]:
        """The name and length of each."""
        at = 12 + len(self.text)
        count = int.from_bytes(self.data[at - 4 : at], "little")
        contigs = []
        while at < len(self.data):
            name_end = at + 4 + int.from_bytes(self.data[at : at + 4], "little")
            name = self.data[at + 4 : name_end].partition(b"\0")[0]
            length = int.from_bytes(self.data[name_end : name_end + 4], "little")
            contigs.append((name, length))
            at = name_end + 4
        sound(at == len(self.data) and len(contigs) == count, "the contigs of its header make no sense")
        return contigs

    @cached_property
    def names(self) -> Ragged:
        return Ragged.from_strings(to_text(name) for name, _ in self.contigs)

    @cached_property
    def sam_text(self) -> bytes:
        """The text as SAM needs it: no padding, a final newline, and a line for each contig."""
        text = self.text.partition(b"\0")[0]
        if text and not text.endswith(b"\n"):
            text += b"\n"
        if not text.startswith(b"@SQ") and b"\n@SQ" not in text:
            text += b"".join(b"@SQ\tSN:%s\tLN:%d\n" % contig for contig in self.contigs)
        return text


@kernel
def _walk(data: Bytes, size: int, starts: Ints) -> tuple[int, int]:
    """Put the end of each whole record in `starts[1:]`. Returns how many there are, and a fault or 0."""
    count = 0
    at = 0
    while at + 4 <= size:
        length = load_signed32(data, at) + 4
        if not FIXED < length <= MAX_RECORD:
            return count, BAD_SIZE
        if at + length > size:
            break
        at += length
        count += 1
        starts[count] = at
    return count, 0


def record_bounds(data: Bytes, size: int) -> tuple[Ints, int]:
    """The bounds of the whole records in `data[:size]`, and the fault that stopped the walk, or 0."""
    starts = np.empty(size // FIXED + 2, np.int64)
    starts[0] = 0
    count, fault = _walk(data, size, starts)
    return starts[: count + 1], fault


@helper
def _lift_long_cigar(data: Bytes, place: Record, detail: Record, cigars: Array) -> None:
    """If the CIGAR is the stand-in for one in a CG tag, move that one out of the tags, as htslib does."""
    stand_in = cigars[place.cigar_at] == place.length << 4 | SOFT_CLIP and cigars[place.cigar_at + 1] & 15 == SKIP
    at = find_tag(data, detail, LONG_CIGAR) if stand_in and place.contig >= 0 and place.start >= 0 else -1
    if at < 0 or load32(data, at) != LONG_CIGAR_START or load32(data, at + 4) < 2:
        return
    detail.long_cigar_at = at - detail.tags_at
    detail.long_cigar_span = cigars[place.cigar_at + 1] >> 4
    place.cigar_count = load32(data, at + 4)
    for k in range(place.cigar_count):
        cigars[place.cigar_at + k] = load32(data, at + ARRAY_HEAD + 4 * k)
    size = ARRAY_HEAD + 4 * place.cigar_count
    detail.tags_size -= size
    copy(data, at, data, at + size, detail.tags_size - detail.long_cigar_at)


@kernel
def _parse(data: Bytes, starts: Ints, contigs: int, records: Records) -> tuple[int, int]:
    """Fill `records` from the BAM records at `starts`. Returns how many are sound, and the fault of the next or 0."""
    cigar_at = 0
    base_at = 0
    cigars = records.cigars
    bases = records.bases
    for row in range(len(starts) - 1):
        at = starts[row]
        place = records.places[row]
        detail = records.details[row]
        place.contig = load_signed32(data, at + 4)
        place.start = load_signed32(data, at + 8)
        name_size = data[at + 12]
        place.mapq = data[at + 13]
        detail.bin = load16(data, at + 14)
        operations = load16(data, at + 16)
        place.flag = load16(data, at + 18)
        length = load32(data, at + 20)
        detail.mate_contig = load_signed32(data, at + 24)
        detail.mate_start = load_signed32(data, at + 28)
        detail.template_length = load_signed32(data, at + 32)
        packed_at = at + FIXED + name_size + 4 * operations
        quality_at = packed_at + ((length + 1) >> 1)
        if quality_at + length > starts[row + 1]:
            return row, LONG_FIELDS
        if name_size == 0 or data[at + FIXED + name_size - 1]:
            return row, BAD_NAME
        if not (-1 <= place.contig < contigs and -1 <= detail.mate_contig < contigs):
            return row, BAD_CONTIG
        detail.name_at = at + FIXED
        detail.name_size = name_size - 1
        detail.tags_at = quality_at + length
        detail.tags_size = starts[row + 1] - quality_at - length
        detail.filler = data[quality_at - 1] & 15 if length & 1 else 0
        detail.long_cigar_at = -1
        detail.long_cigar_span = 0
        detail.partner = -1
        place.length = length
        place.cigar_at = cigar_at
        place.cigar_count = operations
        place.base_at = base_at
        for k in range(operations):
            cigars[cigar_at + k] = load32(data, at + FIXED + name_size + 4 * k)
        if operations == 2:
            _lift_long_cigar(data, place, detail, cigars)
        measure(place, cigars)
        for done in range(0, length, TILE):
            unpack_nibbles(bases, base_at + done, load64(data, packed_at + (done >> 1)), CODES)
        append(records.qualities, base_at, data, quality_at, length)
        missing = 0
        while missing < length and data[quality_at + missing] == NO_QUALITY:
            missing += 1
        place.has_qualities = missing < length
        place.mismatch_class = 0
        cigar_at = cigar_at + place.cigar_count
        base_at = base_at + length
    return len(starts) - 1, 0


def parse(data: Bytes, starts: Ints, contigs: int) -> tuple[Records, int, int]:
    """The records, how many are sound, and the fault of the next or 0. Names and tags stay in `data`, altered."""
    count = len(starts) - 1
    size = int(starts[-1])
    most_bases = size * 2 // 3  # each takes half a byte, and its quality a whole one
    records = Records(
        places=np.empty(count, PLACE),
        cigars=padded(size // 4, np.uint32),
        bases=padded(most_bases),
        qualities=padded(most_bases),
        details=np.empty(count, DETAIL),
        names=data,
        tags=data,
    )
    sound_rows, fault = _parse(data, starts, contigs, records)
    return records, sound_rows, fault


@helper
def _append_cigar(out: Bytes, at: int, place: Record, cigars: Array) -> int:
    for k in range(place.cigar_count):
        store32(out, at + 4 * k, cigars[place.cigar_at + k])
    return at + 4 * place.cigar_count


@kernel
def _size(records: Records, picked: Ints) -> int:
    """The most bytes that the picked rows can take as BAM."""
    size = 0
    for k in range(len(picked)):
        place = records.places[picked[k]]
        detail = records.details[picked[k]]
        size += FIXED + LONG_CIGAR_EXTRA + detail.name_size + 1 + detail.tags_size
        size += 4 * place.cigar_count + ((place.length + 1) >> 1) + place.length
    return size


@kernel
def _print(records: Records, picked: Ints, out: Bytes, crc32: int) -> tuple[int, int]:
    """Returns the size. Given libdeflate's `crc32`, it also returns the CRC, and keeps only a little at a time."""
    bases = records.bases
    at = 0
    size = 0
    crc = 0
    for k in range(len(picked)):
        place = records.places[picked[k]]
        detail = records.details[picked[k]]
        start = at
        is_long = detail.long_cigar_at >= 0
        length = place.length
        store32(out, at + 4, place.contig)
        store32(out, at + 8, place.start)
        out[at + 12] = detail.name_size + 1
        out[at + 13] = place.mapq
        store16(out, at + 14, detail.bin if detail.bin >= 0 else bin_of(place))
        store16(out, at + 16, 2 if is_long else place.cigar_count)
        store16(out, at + 18, place.flag)
        store32(out, at + 20, length)
        store32(out, at + 24, detail.mate_contig)
        store32(out, at + 28, detail.mate_start)
        store32(out, at + 32, detail.template_length)
        at = append(out, at + FIXED, records.names, detail.name_at, detail.name_size)
        at = append_byte(out, at, 0)
        if is_long:
            store64(out, at, length << 4 | SOFT_CLIP | (detail.long_cigar_span << 4 | SKIP) << 32)
            at += 8
        else:
            at = _append_cigar(out, at, place, records.cigars)
        for done in range(0, length, TILE):
            store64(out, at + (done >> 1), pack_nibbles(bases, place.base_at + done, NIBBLES))
        at += (length + 1) >> 1
        if length & 1:
            out[at - 1] = out[at - 1] & 0xF0 | detail.filler
        if place.has_qualities:
            append(out, at, records.qualities, place.base_at, length)
        else:
            fill(out, at, length, NO_QUALITY)
        before = min(detail.long_cigar_at, detail.tags_size) if is_long else detail.tags_size
        at = append(out, at + length, records.tags, detail.tags_at, before)
        if is_long:
            store64(out, at, LONG_CIGAR_START | place.cigar_count << 32)
            at = _append_cigar(out, at + ARRAY_HEAD, place, records.cigars)
            at = append(out, at, records.tags, detail.tags_at + before, detail.tags_size - before)
        store32(out, start, at - start - 4)
        if crc32 and (at > CHECKED_AT_ONCE or k == len(picked) - 1):
            size = size + at
            crc = libdeflate.checksum(crc32, out, 0, at, crc)
            at = 0
    return size + at, crc


def print_records(records: Records, picked: Ints) -> Bytes:
    """The picked rows as BAM. A `bin` of -1 stands for the usual one. The result is a view of a padded buffer."""
    out = claimed(_size(records, picked))
    size, _ = _print(records, picked, out, 0)
    return out[:size]


def digest_records(records: Records, picked: Ints) -> Digest:
    """The digest of what `print_records` would give, worked out within the processor's cache."""
    scratch = claimed(_size(records, picked))
    size, crc = _print(records, picked, scratch, libdeflate.function("crc32"))
    return Digest(size, crc)


def printed_bounds(records: Records, picked: Ints) -> Ints:
    """The bounds of the records in what `print_records` gives."""
    data = print_records(records, picked)
    return record_bounds(data, len(data))[0]
