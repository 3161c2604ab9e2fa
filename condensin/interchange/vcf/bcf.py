"""Reads BCF, as the VCF that htslib would print for it.

It is done here because htslib prints floats with six digits, which doesn't always give the stored float back.
"""

import re
import struct

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import load16, load32, load_signed32
from condensin.core.arrays import MAX_RECORD, PAD, Bytes, Ints, padded, padded_copy, with_room
from condensin.core.errors import InputError
from condensin.core.floats import append_exact_float32, float_from_bits
from condensin.core.guards import need_room
from condensin.core.ragged import Ragged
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
from condensin.interchange.inputs import Input
from condensin.interchange.vcf.vcf_header import VcfHeader, check_sample_count
from condensin.interchange.vcf.vcf_parse import BAR

FLOAT = 5
CHARACTERS = 7
SIZES = np.array([0, 1, 2, 4, -1, 4, -1, 1] + [-1] * 8)
MISSING = -(1 << 40)
END = -(1 << 40) + 1
FLOAT_MISSING = 0x7F800001


class _MalformedError(Exception):
    pass


class _SeparatorError(Exception):
    pass


class BcfHeader:
    def __init__(self, source: Input) -> None:
        start = source.read(9)
        if len(start) < 9 or start[:4] != b"BCF\2" or (size := struct.unpack_from("<I", start, 5)[0]) > MAX_RECORD:
            raise InputError(
                f"{source.name} doesn't start as a BCF 2 file does, or its header is past the limit of 256 MiB"
            )
        text = source.read(size)
        if len(text) < size:
            raise InputError(f"{source.name} is truncated inside its header")
        stored = VcfHeader(text.partition(b"\0")[0].rstrip(b"\n") + b"\n")
        self.vcf = VcfHeader(re.sub(rb",IDX=\d+>(?=\r?\n)", b">", stored.data))
        if not self.vcf.column_line:
            raise InputError(f"{source.name}: its header has no #CHROM line")
        check_sample_count(len(self.vcf.samples), source.name)
        keys = self._dictionary(stored.entries("FILTER", "INFO", "FORMAT"), {"PASS": 0}, source.name)
        contigs = self._dictionary(stored.entries("contig"), {}, source.name)
        names = Ragged.from_strings(keys + contigs)
        version = re.match(rb"##fileformat=VCFv(\d+)\.(\d+)", text)
        self.names = (padded_copy(names.values), names.offsets)
        self.key_count = len(keys)
        self.calls_key = keys.index("GT") if "GT" in keys else -1
        self.marks_first = version is not None and tuple(map(int, version.groups())) >= (4, 4)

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


@kernel
def whole_records(data: Bytes, size: int) -> tuple[int, int]:
    """Where the last whole record ends, and how many there are."""
    at = 0
    count = 0
    while at + 8 <= size and at + 8 + load32(data, at) + load32(data, at + 4) <= size:
        at = at + 8 + load32(data, at) + load32(data, at + 4)
        count = count + 1
    return at, count


@inline
def _sound(condition: bool) -> None:
    if not condition:
        raise _MalformedError


@inline
def _value(data: Bytes, at: int, kind: int) -> int:
    """An integer, or a float's bits, or MISSING or END."""
    spare = 64 - 8 * SIZES[kind]
    value = load32(data, at) if kind == FLOAT else load_signed32(data, at) << spare >> spare
    special = value - (FLOAT_MISSING if kind == FLOAT else -(1 << (63 - spare)))
    return MISSING + special if 0 <= special <= 1 else value


@helper
def _descriptor(data: Bytes, at: int, end: int, copies: int) -> tuple[int, int, int]:
    """The type and length of the vector at `at`, and where its values start."""
    _sound(at < end)
    kind = data[at] & 15
    count = data[at] >> 4
    at = at + 1
    if count == 15:
        _sound(1 <= data[at] & 15 <= 3)
        count = _value(data, at + 1, data[at] & 15)
        at = at + 1 + SIZES[data[at] & 15]
    _sound(SIZES[kind] >= 0 and count >= 0 and at + SIZES[kind] * count * copies <= end)
    return kind, count * (kind > 0), at


@helper
def _append_vector(out: Bytes, to: int, data: Bytes, at: int, kind: int, count: int) -> int:
    need_room(to + 20 * count + 8 <= len(out) - PAD)
    start = to
    for k in range(count):
        value = data[at + k] if kind == CHARACTERS else _value(data, at + k * SIZES[kind], kind)
        if value == (0 if kind == CHARACTERS else END):
            break
        if kind == CHARACTERS:
            _sound(value not in (TAB, NEWLINE))
            to = append_byte(out, to, DOT if value == 7 else value)
            continue
        to = append_byte(out, to, COMMA) if k else to
        if value == MISSING:
            to = append_byte(out, to, DOT)
        else:
            to = (
                append_exact_float32(out, to, float_from_bits(value, 4))
                if kind == FLOAT
                else append_number(out, to, value)
            )
    return to if to > start else append_byte(out, to, DOT)


@inline
def _append_field(out: Bytes, to: int, data: Bytes, at: int, kind: int, count: int, separator: int) -> int:
    """An INFO or FORMAT value. Text with the column's separator in it would come back as two values."""
    end = _append_vector(out, to, data, at, kind, count)
    if kind == CHARACTERS and find_byte(out, to, end, separator) < end:
        raise _SeparatorError
    return end


@helper
def _append_call(out: Bytes, to: int, data: Bytes, at: int, kind: int, count: int, marks_first: bool) -> int:
    need_room(to + 12 * count + 8 <= len(out) - PAD)
    ploidy = 0
    rest_phased = True
    while ploidy < count and _value(data, at + ploidy * SIZES[kind], kind) != END:
        rest_phased &= ploidy == 0 or _value(data, at + ploidy * SIZES[kind], kind) & 1 == 1
        ploidy += 1
    for place in range(ploidy):
        value = _value(data, at + place * SIZES[kind], kind)
        implied = rest_phased and (ploidy > 1 or value > 1)
        if place or (marks_first and (value & 1 == 1) != implied):
            to = append_byte(out, to, BAR if value & 1 else SLASH)
        to = append_byte(out, to, DOT) if value < 2 else append_number(out, to, (value >> 1) - 1)
    return to if ploidy else append_byte(out, to, DOT)


@helper
def _append_name(out: Bytes, to: int, names: tuple[Bytes, Ints], number: int, low: int, high: int) -> int:
    _sound(low <= number < high and names[1][number] < names[1][number + 1])
    need_room(to + names[1][number + 1] - names[1][number] + 32 <= len(out) - PAD)
    return append(out, to, names[0], names[1][number], names[1][number + 1] - names[1][number])


@helper
def _key(data: Bytes, at: int, end: int) -> tuple[int, int]:
    kind, count, at = _descriptor(data, at, end, 1)
    _sound(count == 1 and kind <= 3)
    return _value(data, at, kind), at + SIZES[kind]


@helper
def _append_site(out: Bytes, to: int, data: Bytes, start: int, end: int, names: tuple[Bytes, Ints], keys: int) -> int:
    _sound(start + 24 <= end)
    to = _append_name(out, to, names, keys + load_signed32(data, start), keys, len(names[1]) - 1)
    to = append_number(out, append_byte(out, to, TAB), load_signed32(data, start + 4) + 1)
    at = start + 24
    alleles = load16(data, start + 18)
    for column in range(max(alleles, 2) + 1):
        kind, count, values = _descriptor(data, at, end, 1) if column <= alleles else (0, 0, at)
        to = _append_vector(out, append_byte(out, to, TAB if column < 3 else COMMA), data, values, kind, count)
        at = values + count * SIZES[kind]
    to = append_byte(out, _append_vector(out, append_byte(out, to, TAB), data, start + 12, FLOAT, 1), TAB)
    kind, count, at = _descriptor(data, at, end, 1)
    for k in range(count):
        to = append_byte(
            out, _append_name(out, to, names, _value(data, at + k * SIZES[kind], kind), 0, keys), SEMICOLON
        )
    to = append_byte(out, to - 1 if count else append_byte(out, to, DOT), TAB)
    at = at + count * SIZES[kind]
    for _ in range(load16(data, start + 16)):
        key, at = _key(data, at, end)
        kind, count, at = _descriptor(data, at, end, 1)
        to = _append_name(out, to, names, key, 0, keys)
        if count:
            to = _append_field(out, append_byte(out, to, EQUALS), data, at, kind, count, SEMICOLON)
        to = append_byte(out, to, SEMICOLON)
        at = at + count * SIZES[kind]
    return to - 1 if load16(data, start + 16) else append_byte(out, to, DOT)


@kernel
def _print(
    data: Bytes,
    size: int,
    names: tuple[Bytes, Ints],
    keys: int,
    calls_key: int,
    marks_first: bool,
    samples: int,
    fields: Ints,
    out: Bytes,
) -> int:
    start = 0
    to = 0
    while start < size:
        at = start + 8 + load32(data, start)
        end = at + load32(data, start + 4)
        to = _append_site(out, to, data, start + 8, at, names, keys)
        count = data[start + 31] if samples else 0
        _sound(count == 0 or load32(data, start + 28) & 0xFFFFFF == samples)
        for field in range(count):
            fields[field, 0], at = _key(data, at, end)
            fields[field, 1], fields[field, 2], fields[field, 3] = _descriptor(data, at, end, samples)
            at = fields[field, 3] + SIZES[fields[field, 1]] * fields[field, 2] * samples
            to = _append_name(out, append_byte(out, to, COLON if field else TAB), names, fields[field, 0], 0, keys)
        for sample in range(0 if count else -1, samples if samples else -1):
            need_room(to + 8 <= len(out) - PAD)
            to = to if count else append_byte(out, append_byte(out, to, TAB), DOT)
            for field in range(count):
                kind = fields[field, 1]
                length = fields[field, 2]
                to = append_byte(out, to, COLON if field else TAB)
                at = fields[field, 3] + SIZES[kind] * length * sample
                if fields[field, 0] == calls_key and kind <= 3:
                    to = _append_call(out, to, data, at, kind, length, marks_first)
                else:
                    to = _append_field(out, to, data, at, kind, length, COLON)
        start = end
        to = append_byte(out, to, NEWLINE)
        fields[255, 0] += 1
    return to


def as_text(header: BcfHeader, data: Bytes, size: int, name: str, first: int) -> tuple[Bytes, int]:
    """Whole records, of which the first is number `first`, as padded VCF text and its size."""

    def attempt(room: int) -> tuple[Bytes, int]:
        out = padded(room)
        fields = np.zeros((256, 4), np.int64)
        try:
            return out, _print(
                data,
                size,
                header.names,
                header.key_count,
                header.calls_key,
                header.marks_first,
                len(header.vcf.samples),
                fields,
                out,
            )
        except _MalformedError:
            raise InputError(f"{name}: record {first + fields[255, 0] + 1:,} is damaged") from None
        except _SeparatorError:
            raise InputError(
                f"{name}: record {first + fields[255, 0] + 1:,} has a ';' in an INFO value or a ':' in a FORMAT value, "
                "which would come back split in two; write them as %3B and %3A, as the VCF specification does"
            ) from None

    return with_room(4 * size, attempt)
