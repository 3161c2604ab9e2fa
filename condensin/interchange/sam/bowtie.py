"""Bowtie's default output, to BAM and back.

A line has a name, a strand, a contig, a 0-based start, the bases and qualities on the forward strand, the number of
other places with the same bases, and the mismatches. The number becomes the tag XO, and the mismatches become MD.
Any ending but one newline is kept in the tag XE. A line that still wouldn't be printed back as it was is also kept
whole, in XL. Both are arrays of bytes, because SAM's strings can't hold tabs or newlines.
"""

import codecs
import contextlib
import tempfile
from collections.abc import Iterator, Mapping
from typing import IO, BinaryIO, NamedTuple, cast

import numpy as np

from condensin.codecs.bases.nucleotides import LETTERS, UNKNOWN
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import fill, load32, store32
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, padded_copy, with_room
from condensin.core.errors import InputError
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, word_number
from condensin.core.output import write_error
from condensin.core.ragged import Ragged, to_text
from condensin.core.text import (
    COLON,
    COMMA,
    MINUS,
    NEWLINE,
    PLUS,
    RETURN,
    TAB,
    ZERO,
    append,
    append_byte,
    append_number,
    find_byte,
    is_digit,
    parse_digits,
    same_text,
)  # fmt: skip
from condensin.interchange.inputs import Input, refuse_bare_returns
from condensin.interchange.sam import bam
from condensin.interchange.sam.records import (
    ARRAY,
    ARRAY_HEAD,
    DETAIL,
    PLACE,
    REVERSE,
    STRING,
    TAG_HEAD,
    UINT8,
    UINT32,
    UNMAPPED,
    Records,
    find_tag,
    is_integer,
    key_of_tag,
    measure,
    read_integer,
    tag_end,
)  # fmt: skip
from condensin.interchange.sam.sam_output import MAX_TEXT, PHRED_OFFSET, append_letters, append_qualities

MD = key_of_tag("MD")
OTHERS = key_of_tag("XO")
LINE = key_of_tag("XL")
ENDING = key_of_tag("XE")
COLUMNS = 8
NAME, STRAND, CONTIG, START, BASES, QUALITIES, OTHER_PLACES, MISMATCHES = range(COLUMNS)
MAX_NAME = 254
MAX_QUALITY = 254
FIRST_CAPITAL, LAST_CAPITAL = b"AZ"
ARROW = ord(">")
CARET = ord("^")
UNKNOWN_QUALITY = ord("I")
UNKNOWN_MAPQ = 255
LETTER_CODES = np.full(256, UNKNOWN, np.uint8)
LETTER_CODES[LETTERS] = np.arange(len(LETTERS))
MAX_CONTIGS = 1 << 22
BOM = int.from_bytes(codecs.BOM_UTF8, "little")
FAULTS = (
    "",
    "it needs 8 columns, separated by tabs",
    "its strand, start or qualities make no sense",
    "its name is longer than 254 bytes",
)
TOO_FEW_COLUMNS, BAD_COLUMN, LONG_NAME = range(1, len(FAULTS))


class Scratch(NamedTuple):
    """Room for parsing one line."""

    edges: Ints
    """Where each column starts, and where one more would."""
    found: Ints
    """A number for each base."""
    line: Bytes
    """The line as it would be printed back."""


@inline
def can_print(place: Record, cigars: Array) -> bool:
    """Bowtie has only whole reads, without gaps."""
    return (
        not place.flag & UNMAPPED
        and place.contig >= 0
        and place.cigar_count == 1
        and cigars[place.cigar_at] == place.length << 4
    )


@helper
def _append_mismatches(out: Bytes, to: int, records: Records, place: Record, at: int, found: Ints) -> int:
    """From the MD value at `at`. Offsets count from the start of the read as it was sequenced."""
    count = 0
    offset = 0
    run = 0
    tags = records.tags
    while tags[at] and offset + run < place.length:
        if is_digit(tags[at]):
            run = 10 * run + tags[at] - ZERO
        elif tags[at] != CARET:
            found[count] = (offset + run) << 8 | tags[at]
            count = count + 1
            offset = offset + run + 1
            run = 0
        at += 1
    for k in range(count):
        mismatch = found[count - 1 - k if place.flag & REVERSE else k]
        offset = mismatch >> 8
        expected = mismatch & 255
        letter = LETTERS[records.bases[place.base_at + offset] & 15]
        if k:
            to = append_byte(out, to, COMMA)
        to = append_number(out, to, place.length - 1 - offset if place.flag & REVERSE else offset)
        store32(out, to, COLON | expected << 8 | ARROW << 16 | letter << 24)
        to += 4
    return to


@helper
def _append_line(out: Bytes, to: int, records: Records, row: int, names: Bytes, bounds: Ints, found: Ints) -> int:
    """A row as Bowtie would print it. `names` and `bounds` are the contigs', and `found` is scratch."""
    place = records.places[row]
    detail = records.details[row]
    tags = records.tags
    size = bounds[place.contig + 1] - bounds[place.contig]
    need_room(to + detail.name_size + size + 18 * place.length + 64 <= len(out) - PAD)
    to = append(out, to, records.names, detail.name_at, detail.name_size)
    to = append_byte(out, to, TAB)
    to = append_byte(out, to, MINUS if place.flag & REVERSE else PLUS)
    to = append_byte(out, to, TAB)
    to = append(out, to, names, bounds[place.contig], size)
    to = append_byte(out, to, TAB)
    to = append_number(out, to, place.start)
    to = append_byte(out, to, TAB)
    to = append_letters(out, to, records.bases, place.base_at, place.length)
    to = append_byte(out, to, TAB)
    if place.has_qualities:
        append_qualities(out, to, records.qualities, place.base_at, place.length)
    else:
        fill(out, to, place.length, UNKNOWN_QUALITY)
    to = append_byte(out, to + place.length, TAB)
    at = find_tag(tags, detail, OTHERS)
    others = read_integer(tags, at + TAG_HEAD, tags[at + 2]) if at >= 0 and is_integer(tags[at + 2]) else 0
    to = append_number(out, to, others)
    to = append_byte(out, to, TAB)
    at = find_tag(tags, detail, MD)
    if at >= 0 and tags[at + 2] == STRING:
        to = _append_mismatches(out, to, records, place, at + TAG_HEAD, found)
    return append_byte(out, to, NEWLINE)


@helper
def _append_kept(out: Bytes, to: int, tags: Bytes, detail: Record, at: int) -> int:
    """The bytes of the array tag at `at`."""
    need_room(to + detail.tags_size <= len(out) - PAD)
    end = tag_end(tags, at, detail.tags_at + detail.tags_size)
    return append(out, to, tags, at + ARRAY_HEAD, max(0, end - at - ARRAY_HEAD))


@kernel
def _print(
    records: Records, picked: Ints, names: Bytes, bounds: Ints, is_exact: bool, found: Ints, out: Bytes
) -> tuple[int, int]:
    """Write the picked rows' lines, and return their size and how many rows Bowtie couldn't have printed.

    With `is_exact`, the lines and endings that were kept in tags are used.
    """
    to = 0
    left_out = 0
    for k in range(len(picked)):
        detail = records.details[picked[k]]
        at = find_tag(records.tags, detail, LINE) if is_exact else -1
        if at >= 0:
            to = _append_kept(out, to, records.tags, detail, at)
        elif can_print(records.places[picked[k]], records.cigars):
            to = _append_line(out, to, records, picked[k], names, bounds, found)
            at = find_tag(records.tags, detail, ENDING) if is_exact else -1
            if at >= 0:  # it takes the place of the newline
                to = _append_kept(out, to - 1, records.tags, detail, at)
        else:
            left_out += 1
    return to, left_out


class BowtiePrinter:
    def __init__(self, contigs: Ragged, is_exact: bool) -> None:
        self._names = padded_copy(contigs.values)
        self._bounds = contigs.offsets
        self._is_exact = is_exact
        self.left_out = False

    def print(self, records: Records, picked: Ints) -> Bytes:
        lengths = records.places["length"][picked]

        def attempt(room: int) -> Bytes:
            out = padded(room)
            found = padded(lengths.max(initial=0), np.int64)
            size, left_out = _print(records, picked, self._names, self._bounds, self._is_exact, found, out)
            self.left_out |= left_out > 0
            return out[:size]

        return with_room(3 * int(lengths.sum()) + 128 * len(picked), attempt, MAX_TEXT)


@helper
def _append_md(out: Bytes, to: int, text: Bytes, at: int, end: int, place: Record, found: Ints) -> int:
    """The MD tag for the column of mismatches from `at` to `end`. What makes no sense there is passed over."""
    fill(found, 0, place.length, 0)
    while at < end:
        stop = find_byte(text, at, end, COLON)
        offset = parse_digits(text, at, stop)
        if 0 <= offset < place.length and FIRST_CAPITAL <= text[stop + 1] <= LAST_CAPITAL:
            found[place.length - 1 - offset if place.flag & REVERSE else offset] = text[stop + 1]
        at = find_byte(text, stop, end, COMMA) + 1
    store32(out, to, MD | STRING << 16)
    to += TAG_HEAD
    run = 0
    for offset in range(place.length):
        if found[offset]:
            to = append_number(out, to, run)
            to = append_byte(out, to, found[offset])
            run = 0
        else:
            run += 1
    to = append_number(out, to, run)
    return append_byte(out, to, 0)


@inline
def _end_of(edges: Ints, column: int) -> int:
    return edges[column + 1] - 1


@inline
def _size_of(edges: Ints, column: int) -> int:
    return _end_of(edges, column) - edges[column]


@kernel
def _parse(
    text: Bytes, starts: Ints, contigs: Words, ends: Ints, records: Records, scratch: Scratch
) -> tuple[int, int]:
    """Fill `records` from the lines at `starts`. Returns how many are sound, and the fault of the next or 0.

    New contigs are added to `contigs`, and `ends` keeps where the last read of each ends.
    """
    edges = scratch.edges
    found = scratch.found
    base_at = 0
    to = 0
    tags = records.tags
    for row in range(len(starts) - 1):
        place = records.places[row]
        detail = records.details[row]
        stop = starts[row + 1]
        end = find_byte(text, starts[row], stop, NEWLINE)
        edges[NAME] = starts[row]
        if load32(text, starts[row]) & 0xFFFFFF == BOM:
            edges[NAME] += 3
        if end > starts[row] and text[end - 1] == RETURN:
            end -= 1
        for column in range(COLUMNS):
            edges[column + 1] = find_byte(text, edges[column], end, TAB) + 1
        start = parse_digits(text, edges[START], _end_of(edges, START))
        length = _size_of(edges, BASES)
        if edges[MISMATCHES] > end or find_byte(text, starts[row], stop, 0) < stop:
            return row, TOO_FEW_COLUMNS
        place.contig = word_number(contigs, text, edges[CONTIG], _size_of(edges, CONTIG), True)
        if (
            text[edges[STRAND]] not in (PLUS, MINUS)
            or not 0 <= start < (1 << 31) - length
            or _size_of(edges, QUALITIES) != length
            or place.contig < 0
        ):
            return row, BAD_COLUMN
        if _size_of(edges, NAME) > MAX_NAME:
            return row, LONG_NAME
        place.start = start
        place.length = length
        place.flag = REVERSE if text[edges[STRAND]] == MINUS else 0
        place.mapq = UNKNOWN_MAPQ
        place.cigar_at = row
        place.cigar_count = 1
        place.base_at = base_at
        place.has_qualities = length > 0
        records.cigars[row] = length << 4
        for k in range(length):
            records.bases[base_at + k] = LETTER_CODES[text[edges[BASES] + k]]
            records.qualities[base_at + k] = min(max(text[edges[QUALITIES] + k] - PHRED_OFFSET, 0), MAX_QUALITY)
        detail.mate_contig = -1
        detail.mate_start = -1
        detail.bin = -1
        detail.long_cigar_at = -1
        detail.name_at = edges[NAME]
        detail.name_size = _size_of(edges, NAME)
        detail.tags_at = to
        store32(tags, to, OTHERS | UINT32 << 16)
        others = parse_digits(text, edges[OTHER_PLACES], _end_of(edges, OTHER_PLACES))
        store32(tags, to + TAG_HEAD, max(0, others))
        to += TAG_HEAD + 4
        to = _append_md(tags, to, text, edges[MISMATCHES], _end_of(edges, MISMATCHES), place, found)
        detail.tags_size = to - detail.tags_at
        base_at = base_at + length
        ends[place.contig] = max(ends[place.contig], start + max(length, 1))
        measure(place, records.cigars)
        size = _append_line(scratch.line, 0, records, row, contigs.text, contigs.bounds, found)
        is_same = same_text(scratch.line, 0, size - 1, text, starts[row], end - starts[row])
        if not is_same or stop != end + 1 or text[end] != NEWLINE:
            kept = end if is_same else starts[row]
            store32(tags, to, (ENDING if is_same else LINE) | ARRAY << 16 | UINT8 << 24)
            store32(tags, to + 4, stop - kept)
            to = append(tags, to + ARRAY_HEAD, text, kept, stop - kept)
            detail.tags_size = to - detail.tags_at
    return len(starts) - 1, 0


def _convert(source: Input, file: IO[bytes]) -> dict[bytes, int]:
    """Write the records as BAM. Returns where the last read of each contig ends."""
    refuse_bare_returns(source)
    contigs = new_words(MAX_CONTIGS)
    ends = np.zeros(MAX_CONTIGS, np.int64)
    lines = 0
    while data := source.read(1 << 23):
        if not data.endswith(b"\n"):
            data += source.read_line()
        while source.peek(1) in (b"\n", b"\r"):
            data += source.read_line()
        text = padded_copy(data)
        contigs = contigs.with_spare(len(data))
        starts = np.flatnonzero(text[: len(data) - 1] == NEWLINE) + 1
        is_blank = (text[starts] == NEWLINE) | (text[starts] == RETURN)  # such a line goes with the one before
        starts = np.concatenate([[0], starts[~is_blank], [len(data)]])
        count = len(starts) - 1
        longest = int(np.diff(starts).max())
        records = Records(
            places=np.zeros(count, PLACE),
            cigars=padded(count, np.uint32),
            bases=padded(len(data)),
            qualities=padded(len(data)),
            details=np.zeros(count, DETAIL),
            names=text,
            tags=padded(3 * len(data) + 32 * count),
        )
        scratch = Scratch(np.empty(COLUMNS + 1, np.int64), padded(longest, np.int64), padded(20 * longest))
        row, fault = _parse(text, starts, contigs, ends, records, scratch)
        if fault:
            line = lines + data.count(NEWLINE, 0, starts[row]) + 1
            raise InputError(f"{source.name}, line {line:,}: {FAULTS[fault]}")
        lines += data.count(NEWLINE)
        file.write(bam.print_records(records, np.arange(count)).data)
    return {name: int(end) for name, end in zip(contigs.listed(), ends, strict=False)}


@contextlib.contextmanager
def read_bowtie(source: Input, lengths: Mapping[str, int], tmp_dir: str | None) -> Iterator[Input]:
    """The file as BAM. It names its contigs only as it goes, so the records wait in a temporary file for their header.

    A contig that `lengths` lacks is taken to end with its last read.
    """
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile(dir=tmp_dir))
            ends = _convert(source, file)
            file.flush()
        except OSError as error:
            raise write_error(f"a temporary file in {tmp_dir or tempfile.gettempdir()}", error) from None
        listed = [(name, lengths.get(to_text(name), end)) for name, end in ends.items()]
        file.seek(0)
        header = bam.Header.build(b"".join(b"@SQ\tSN:%s\tLN:%d\n" % contig for contig in listed), listed)
        yield Input(source.name, cast(BinaryIO, file), start=header.data)
