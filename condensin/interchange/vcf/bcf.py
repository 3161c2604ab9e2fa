"""Reads BCF, as the VCF that htslib would print for it.

It is done here because htslib prints floats with six digits, which doesn't always give the stored float back, and
refuses version 2.1. That is what GATK and Picard write: it pads short vectors with MISSING, has no END, starts a list
of strings with a comma, and gives a flag the value 1.
"""

import re
import struct
import tempfile
from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import pysam

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load16, load32, load_signed32
from condensin.core.arrays import MAX_RECORD, PAD, Array, Bytes, Ints, padded, padded_copy, with_room
from condensin.core.arrays import struct as record_type
from condensin.core.errors import InputError
from condensin.core.floats import append_exact_float32, float_from_bits
from condensin.core.guards import need_room
from condensin.core.pipeline import Job
from condensin.core.ragged import Ragged, to_text
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    EQUALS,
    NEWLINE,
    SEMICOLON,
    SLASH,
    TAB,
    append,
    append_byte,
    append_number,
    find_byte,
)
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.vcf import vcf_input
from condensin.interchange.vcf.vcf_header import VcfHeader, check_sample_count
from condensin.interchange.vcf.vcf_parse import BAR

INT32 = 3
FLOAT = 5
CHARACTERS = 7
SIZES = np.array([0, 1, 2, 4, -1, 4, -1, 1] + [-1] * 8)
"""By type. -1 is for those that don't exist."""
LONG_COUNT = 15
MISSING = -(1 << 40)
END = MISSING + 1
FLOAT_MISSING = 0x7F800001
MISSING_CHARACTER = 7
MAGIC = b"BCF\2"
MINOR_AT = len(MAGIC)
# Where the fixed fields of a record lie.
SHARED_SIZE, SAMPLES_SIZE, CONTIG, POSITION, _, QUALITY, INFO_COUNT, SAMPLE_COUNT, FIXED = range(0, 36, 4)
ALLELE_COUNT = INFO_COUNT + 2
FORMAT_COUNT = SAMPLE_COUNT + 3
MAX_FIELDS = 255
FIELD = record_type("key kind length at")


class Dictionary(NamedTuple):
    """What the header says of how to print records."""

    names: Bytes
    bounds: Ints
    """Of the keys' names, and then the contigs'."""
    keys: int
    is_flag: Array
    calls_key: int
    samples: int
    marks_first: bool
    """Whether a call may start with its phase, as from VCF 4.4 on."""
    is_old: bool
    """Whether this is version 2.1."""


class Vector(NamedTuple):
    kind: int
    size: int
    at: int


class _MalformedError(Exception):
    pass


class _SeparatorError(Exception):
    pass


def _require_htslib_to_read(text: bytes, header: VcfHeader, name: str) -> None:
    """An archive whose header htslib refuses could neither be verified against its BCF nor be written as one."""
    if twice := [sample for sample, count in Counter(header.samples).items() if count > 1]:
        raise InputError(f"{name} names the sample {to_text(twice[0])!r} twice, which BCF doesn't allow")
    verbosity = pysam.set_verbosity(0)
    try:
        with tempfile.NamedTemporaryFile() as file:
            file.write(MAGIC + struct.pack("<BI", 2, len(text)) + text)
            file.flush()
            pysam.VariantFile(file.name).close()
    except (OSError, ValueError):
        raise InputError(f"{name}: htslib can't read its header; `bcftools view -h` says why") from None
    finally:
        pysam.set_verbosity(verbosity)


class BcfHeader:
    def __init__(self, source: Input) -> None:
        start = source.read(9)
        if len(start) < 9 or not start.startswith(MAGIC):
            raise InputError(f"{source.name} doesn't start as a BCF 2 file does")
        minor, size = struct.unpack_from("<BI", start, MINOR_AT)
        if minor not in (1, 2):
            raise InputError(f"{source.name} is BCF 2.{minor}, and only 2.1 and 2.2 are read")
        if size > MAX_RECORD:
            raise InputError(f"{source.name}: its header is past the limit of 256 MiB")
        text = source.read(size)
        if len(text) < size:
            raise InputError(f"{source.name} is truncated inside its header")
        stored = VcfHeader(text.partition(b"\0")[0].rstrip(b"\n") + b"\n")
        self.vcf = VcfHeader(re.sub(rb",IDX=\d+>(?=\r?\n)", b">", stored.data))
        if not self.vcf.column_line:
            raise InputError(f"{source.name}: its header has no #CHROM line")
        check_sample_count(len(self.vcf.samples), source.name)
        _require_htslib_to_read(text, self.vcf, source.name)
        keys = self._dictionary(stored.entries("FILTER", "INFO", "FORMAT"), {"PASS": 0}, source.name)
        contigs = self._dictionary(stored.entries("contig"), {}, source.name)
        names = Ragged.from_strings(keys + contigs)
        version = re.match(rb"##fileformat=VCFv(\d{1,9})\.(\d{1,9})", text)
        self.flags = {key for key, declared in stored.declarations("INFO").items() if declared.type == "Flag"}
        self.dictionary = Dictionary(
            names=padded_copy(names.values),
            bounds=names.offsets,
            keys=len(keys),
            is_flag=np.array([key in self.flags for key in keys]),
            calls_key=keys.index("GT") if "GT" in keys else -1,
            samples=len(self.vcf.samples),
            marks_first=version is not None and tuple(map(int, version.groups())) >= (4, 4),
            is_old=minor == 1,
        )

    @staticmethod
    def _dictionary(entries: list[dict[str, str]], numbers: dict[str, int], name: str) -> list[str]:
        following = len(numbers)
        for entry in entries:
            stated = entry.get("IDX", "")
            number = numbers.setdefault(
                entry["ID"], int(stated) if stated.isascii() and stated.isdigit() else following
            )
            following = max(following, number + 1)
        if following > 1 << 24:
            raise InputError(f"{name} has an IDX in its header that is past the limit of 16 million")
        listed = [""] * following
        for key, number in numbers.items():
            listed[number] = key
        return listed


@inline
def _record_end(data: Bytes, at: int) -> int:
    return at + CONTIG + load32(data, at + SHARED_SIZE) + load32(data, at + SAMPLES_SIZE)


@kernel
def _whole_records(data: Bytes, size: int) -> tuple[int, int]:
    """Where the last whole record ends, and how many there are."""
    at = 0
    count = 0
    while at + CONTIG <= size and _record_end(data, at) <= size:
        at = _record_end(data, at)
        count += 1
    return at, count


@inline
def _sound(condition: bool) -> None:
    if not condition:
        raise _MalformedError


@inline
def _value(data: Bytes, vector: Vector, place: int, is_old: bool) -> int:
    """An integer, or a float's bits, or MISSING or END."""
    at = vector.at + place * SIZES[vector.kind]
    spare = 64 - 8 * SIZES[vector.kind]
    if vector.kind == FLOAT:
        value = load32(data, at)
        special = value - FLOAT_MISSING
    else:
        value = load_signed32(data, at) << spare >> spare
        special = value + (1 << (63 - spare))
    return MISSING + special if special == 0 or (special == 1 and not is_old) else value


@inline
def _end_of(vector: Vector, copies: int) -> int:
    return vector.at + SIZES[vector.kind] * vector.size * copies


@helper
def _vector_at(data: Bytes, at: int, end: int, copies: int) -> Vector:
    """Read a type and a length, after which come so many vectors of them."""
    _sound(at < end)
    kind = data[at] & 15
    size = data[at] >> 4
    at += 1
    if size == LONG_COUNT:
        length = Vector(data[at] & 15, 1, at + 1)
        _sound(1 <= length.kind <= INT32)
        size = _value(data, length, 0, False)
        at = _end_of(length, 1)
    vector = Vector(kind, size, at)
    _sound(SIZES[kind] >= 0 and (size >= 0 if kind else size == 0) and _end_of(vector, copies) <= end)
    return vector


@helper
def _used_size(data: Bytes, vector: Vector, is_old: bool) -> int:
    """How many values a vector has before its padding."""
    size = 0
    while size < vector.size and _value(data, vector, size, is_old) != END:
        size += 1
    while is_old and size and _value(data, vector, size - 1, is_old) == MISSING:
        size -= 1
    return size


@helper
def _append_values(out: Bytes, to: int, data: Bytes, vector: Vector, is_old: bool) -> int:
    need_room(to + 20 * vector.size + 8 <= len(out) - PAD)
    if vector.kind == CHARACTERS:
        first = vector.at + 1 if is_old and data[vector.at] == COMMA else vector.at
        for at in range(first, find_byte(data, vector.at, vector.at + vector.size, 0)):
            _sound(data[at] not in (TAB, NEWLINE))
            to = append_byte(out, to, DOT if data[at] == MISSING_CHARACTER else data[at])
    else:
        for place in range(_used_size(data, vector, is_old)):
            value = _value(data, vector, place, is_old)
            if place:
                to = append_byte(out, to, COMMA)
            if value == MISSING:
                to = append_byte(out, to, DOT)
            elif vector.kind == FLOAT:
                to = append_exact_float32(out, to, float_from_bits(value, 4))
            else:
                to = append_number(out, to, value)
    return to


@inline
def _append_vector(out: Bytes, to: int, data: Bytes, vector: Vector, is_old: bool) -> int:
    end = _append_values(out, to, data, vector, is_old)
    return end if end > to else append_byte(out, to, DOT)


@inline
def _append_field(out: Bytes, to: int, data: Bytes, vector: Vector, is_old: bool, separator: int) -> int:
    """An INFO or FORMAT value. Text with the column's separator in it would come back as two values.

    A sample's value that is all padding is empty, which VCF 4.5 tells apart from missing.
    """
    end = _append_values(out, to, data, vector, is_old)
    if end == to and (separator != COLON or is_old or not vector.size):
        return append_byte(out, to, DOT)
    if vector.kind == CHARACTERS and find_byte(out, to, end, separator) < end:
        raise _SeparatorError
    return end


@helper
def _append_call(out: Bytes, to: int, data: Bytes, vector: Vector, dictionary: Dictionary) -> int:
    """Each value is an allele plus one, above a bit for its phase."""
    need_room(to + 12 * vector.size + 8 <= len(out) - PAD)
    ploidy = _used_size(data, vector, dictionary.is_old)
    is_rest_phased = True
    for place in range(1, ploidy):
        is_rest_phased &= _value(data, vector, place, dictionary.is_old) & 1 == 1
    for place in range(ploidy):
        value = _value(data, vector, place, dictionary.is_old)
        _sound(value >= 0 or (value == MISSING and (dictionary.is_old or ploidy == 1)))
        is_phased = value & 1 == 1
        implied = is_rest_phased and (ploidy > 1 or value > 1)
        if place or (dictionary.marks_first and is_phased != implied):
            to = append_byte(out, to, BAR if is_phased else SLASH)
        to = append_byte(out, to, DOT) if value < 2 else append_number(out, to, (value >> 1) - 1)
    return to if ploidy else append_byte(out, to, DOT)


@helper
def _append_name(out: Bytes, to: int, dictionary: Dictionary, number: int, is_contig: bool) -> int:
    bounds = dictionary.bounds
    _sound(0 <= number < (len(bounds) - 1 - dictionary.keys if is_contig else dictionary.keys))
    if is_contig:
        number += dictionary.keys
    size = bounds[number + 1] - bounds[number]
    _sound(size > 0)
    need_room(to + size + 32 <= len(out) - PAD)
    return append(out, to, dictionary.names, bounds[number], size)


@helper
def _key_at(data: Bytes, at: int, end: int) -> tuple[int, int]:
    """A key's number, and where it ends."""
    vector = _vector_at(data, at, end, 1)
    _sound(vector.size == 1 and vector.kind <= INT32)
    return _value(data, vector, 0, False), _end_of(vector, 1)


@helper
def _append_info(out: Bytes, to: int, data: Bytes, at: int, end: int, count: int, dictionary: Dictionary) -> int:
    for place in range(count):
        key, at = _key_at(data, at, end)
        vector = _vector_at(data, at, end, 1)
        at = _end_of(vector, 1)
        if place:
            to = append_byte(out, to, SEMICOLON)
        to = _append_name(out, to, dictionary, key, False)
        if vector.size and not (dictionary.is_old and dictionary.is_flag[key]):
            to = append_byte(out, to, EQUALS)
            to = _append_field(out, to, data, vector, dictionary.is_old, SEMICOLON)
    return to if count else append_byte(out, to, DOT)


@helper
def _append_site(out: Bytes, to: int, data: Bytes, start: int, end: int, dictionary: Dictionary) -> int:
    """The first eight columns of the record at `start`, whose shared part lasts to `end`."""
    _sound(start + FIXED <= end)
    to = _append_name(out, to, dictionary, load_signed32(data, start + CONTIG), True)
    to = append_byte(out, to, TAB)
    to = append_number(out, to, load_signed32(data, start + POSITION) + 1)
    at = start + FIXED
    alleles = load16(data, start + ALLELE_COUNT)
    _sound(alleles > 0)
    for column in range(max(alleles, 2) + 1):  # ID, REF and each ALT
        vector = _vector_at(data, at, end, 1) if column <= alleles else Vector(CHARACTERS, 0, at)
        _sound(vector.kind == CHARACTERS)
        at = _end_of(vector, 1)
        to = append_byte(out, to, TAB if column < 3 else COMMA)
        to = _append_vector(out, to, data, vector, dictionary.is_old)
    to = append_byte(out, to, TAB)
    to = _append_vector(out, to, data, Vector(FLOAT, 1, start + QUALITY), False)
    to = append_byte(out, to, TAB)
    filters = _vector_at(data, at, end, 1)
    _sound(filters.kind <= INT32 or not filters.size)
    for place in range(filters.size):
        if place:
            to = append_byte(out, to, SEMICOLON)
        to = _append_name(out, to, dictionary, _value(data, filters, place, False), False)
    if not filters.size:
        to = append_byte(out, to, DOT)
    to = append_byte(out, to, TAB)
    return _append_info(out, to, data, _end_of(filters, 1), end, load16(data, start + INFO_COUNT), dictionary)


@helper
def _append_samples(out: Bytes, to: int, data: Bytes, at: int, end: int, fields: Array, dictionary: Dictionary) -> int:
    """FORMAT and the samples' columns. `fields` has a record for each key, to work in."""
    for place in range(len(fields)):
        field = fields[place]
        field.key, at = _key_at(data, at, end)
        vector = _vector_at(data, at, end, dictionary.samples)
        _sound(field.key != dictionary.calls_key or vector.kind <= INT32)
        field.kind, field.length, field.at = vector
        at = _end_of(vector, dictionary.samples)
        to = append_byte(out, to, COLON if place else TAB)
        to = _append_name(out, to, dictionary, field.key, False)
    if not len(fields):
        need_room(to + 2 * dictionary.samples + 8 <= len(out) - PAD)
        for _ in range(dictionary.samples + 1):
            to = append_byte(out, to, TAB)
            to = append_byte(out, to, DOT)
    for sample in range(dictionary.samples):
        for place in range(len(fields)):
            field = fields[place]
            vector = Vector(field.kind, field.length, field.at + SIZES[field.kind] * field.length * sample)
            to = append_byte(out, to, COLON if place else TAB)
            if field.key == dictionary.calls_key:
                to = _append_call(out, to, data, vector, dictionary)
            else:
                to = _append_field(out, to, data, vector, dictionary.is_old, COLON)
    return to


@kernel
def _print(data: Bytes, size: int, dictionary: Dictionary, fields: Array, done: Ints, out: Bytes) -> int:
    """Print whole records as VCF, and return the size. `done[0]` counts them, so that a fault can be placed."""
    start = 0
    to = 0
    while start < size:
        middle = start + CONTIG + load32(data, start + SHARED_SIZE)
        end = _record_end(data, start)
        to = _append_site(out, to, data, start, middle, dictionary)
        if dictionary.samples:
            count = data[start + FORMAT_COUNT]
            _sound(count == 0 or load32(data, start + SAMPLE_COUNT) & 0xFFFFFF == dictionary.samples)
            to = _append_samples(out, to, data, middle, end, fields[:count], dictionary)
        to = append_byte(out, to, NEWLINE)
        start = end
        done[0] += 1
    return to


class BcfReader:
    """Gives a BCF file's records as VCF."""

    unit = "record"
    units_before = 0

    def __init__(self, source: Input) -> None:
        self.name = source.name
        self.binary_header = BcfHeader(source)
        self.header = self.binary_header.vcf
        self._cutter = Cutter(source)
        self._records = 0
        self.chunks = source.chunks(vcf_input.CHUNK_BYTES // 4)

    def text(self, job: Job, chunk: Chunk) -> tuple[Bytes, int]:
        records_before = []

        def find_end(data: Bytes, size: int, is_last: bool) -> int:
            end, count = _whole_records(data, size)
            records_before.append(self._records)
            self._records += count
            if data[end:size][: len(MAGIC)].tobytes() == MAGIC and data[end + 9] == ord("#"):
                raise InputError(
                    f"{self.name}: a second BCF header follows record {self._records:,}, as when files are joined "
                    "with `cat`; join them with `bcftools concat`"
                )
            if is_last and end < size:
                raise InputError(f"{self.name} is truncated inside record {self._records + 1:,}")
            return end

        data, size = self._cutter.cut(job, chunk, find_end)
        return with_room(4 * size, partial(self._as_text, data, size, records_before[0]))

    def _as_text(self, data: Bytes, size: int, records_before: int, room: int) -> tuple[Bytes, int]:
        out = padded(room)
        done = np.array([records_before])
        try:
            return out, _print(data, size, self.binary_header.dictionary, np.zeros(MAX_FIELDS, FIELD), done, out)
        except _MalformedError:
            raise InputError(f"{self.name}: record {done[0] + 1:,} is damaged") from None
        except _SeparatorError:
            raise InputError(
                f"{self.name}: record {done[0] + 1:,} has a ';' in an INFO value or a ':' in a FORMAT value, "
                "which would come back split in two; write them as %3B and %3A, as the VCF specification does"
            ) from None
