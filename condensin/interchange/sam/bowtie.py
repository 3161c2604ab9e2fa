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
from typing import IO, BinaryIO, cast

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
    DETAIL,
    PLACE,
    REVERSE,
    STRING,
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
from condensin.interchange.sam.sam_output import PHRED_OFFSET, append_letters, append_qualities

MD, OTHERS, LINE, ENDING = (key_of_tag(name) for name in ("MD", "XO", "XL", "XE"))
ARRAY_HEAD = 8
"""The bytes of an array tag that come before its values."""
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
        to = append_number(
            out,
            append_byte(out, to, COMMA) if k else to,
            place.length - 1 - (mismatch >> 8) if place.flag & REVERSE else mismatch >> 8,
        )
        store32(
            out,
            to,
            COLON
            | (mismatch & 255) << 8
            | ARROW << 16
            | LETTERS[records.bases[place.base_at + (mismatch >> 8)] & 15] << 24,
        )
        to += 4
    return to


@helper
def _append_line(out: Bytes, to: int, records: Records, row: int, names: Bytes, bounds: Ints, found: Ints) -> int:
    place = records.places[row]
    detail = records.details[row]
    tags = records.tags
    size = bounds[place.contig + 1] - bounds[place.contig]
    need_room(to + detail.name_size + size + 18 * place.length + 64 <= len(out) - PAD)
    to = append(out, to, records.names, detail.name_at, detail.name_size)
    store32(out, to, TAB | (MINUS if place.flag & REVERSE else PLUS) << 8 | TAB << 16)
    to = append_number(out, append_byte(out, append(out, to + 3, names, bounds[place.contig], size), TAB), place.start)
    to = append_byte(
        out, append_letters(out, append_byte(out, to, TAB), records.bases, place.base_at, place.length), TAB
    )
    fill(out, to, place.length, UNKNOWN_QUALITY)
    append_qualities(out, to, records.qualities, place.base_at, place.length * place.has_qualities)
    at = find_tag(tags, detail, OTHERS)
    others = read_integer(tags, at + 3, tags[at + 2]) if at >= 0 and is_integer(tags[at + 2]) else 0
    to = append_byte(out, append_number(out, append_byte(out, to + place.length, TAB), others), TAB)
    at = find_tag(tags, detail, MD)
    return append_byte(
        out,
        _append_mismatches(out, to, records, place, at + 3, found) if at >= 0 and tags[at + 2] == STRING else to,
        NEWLINE,
    )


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
            to = _append_kept(out, to - 1, records.tags, detail, at) if at >= 0 else to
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
            size, left_out = _print(
                records,
                picked,
                self._names,
                self._bounds,
                self._is_exact,
                padded(lengths.max(initial=0), np.int64),
                out,
            )
            self.left_out |= left_out > 0
            return out[:size]

        return with_room(3 * int(lengths.sum()) + 128 * len(picked), attempt)


@helper
def _append_md(out: Bytes, to: int, text: Bytes, at: int, end: int, place: Record, found: Ints) -> int:
    fill(found, 0, place.length, 0)
    while at < end:
        stop = find_byte(text, at, end, COLON)
        offset = parse_digits(text, at, stop)
        if 0 <= offset < place.length and 65 <= text[stop + 1] <= 90:
            found[place.length - 1 - offset if place.flag & REVERSE else offset] = text[stop + 1]
        at = find_byte(text, stop, end, COMMA) + 1
    store32(out, to, MD | STRING << 16)
    to = to + 3
    run = 0
    for offset in range(place.length):
        to, run = (append_byte(out, append_number(out, to, run), found[offset]), 0) if found[offset] else (to, run + 1)
    return append_byte(out, append_number(out, to, run), 0)


@kernel
def _parse(
    text: Bytes, starts: Ints, contigs: Words, ends: Ints, records: Records, edges: Ints, found: Ints, scratch: Bytes
) -> tuple[int, int]:
    base_at = 0
    to = 0
    tags = records.tags
    for row in range(len(starts) - 1):
        place = records.places[row]
        detail = records.details[row]
        stop = starts[row + 1]
        end = find_byte(text, starts[row], stop, NEWLINE)
        edges[0] = starts[row] + 3 * (load32(text, starts[row]) & 0xFFFFFF == BOM)
        end -= end > starts[row] and text[end - 1] == RETURN
        for column in range(8):
            edges[column + 1] = find_byte(text, edges[column], end, TAB) + 1
        start = parse_digits(text, edges[3], edges[4] - 1)
        length = edges[5] - edges[4] - 1
        if edges[7] > end or find_byte(text, starts[row], stop, 0) < stop:
            return row, 1
        place.contig = word_number(contigs, text, edges[2], edges[3] - edges[2] - 1, True)
        if (
            text[edges[1]] not in (PLUS, MINUS)
            or not 0 <= start < (1 << 31) - length
            or edges[6] - edges[5] - 1 != length
            or place.contig < 0
        ):
            return row, 2
        if edges[1] - edges[0] > 255:
            return row, 3
        place.start = start
        place.length = length
        place.flag = REVERSE * (text[edges[1]] == MINUS)
        place.mapq = UNKNOWN_MAPQ
        place.cigar_at = row
        place.cigar_count = 1
        place.base_at = base_at
        place.has_qualities = length > 0
        records.cigars[row] = length << 4
        for k in range(length):
            records.bases[base_at + k] = LETTER_CODES[text[edges[4] + k]]
            records.qualities[base_at + k] = min(max(text[edges[5] + k] - PHRED_OFFSET, 0), 254)
        detail.mate_contig = -1
        detail.mate_start = -1
        detail.bin = -1
        detail.long_cigar_at = -1
        detail.name_at = edges[0]
        detail.name_size = edges[1] - edges[0] - 1
        detail.tags_at = to
        store32(tags, to, OTHERS | UINT32 << 16)
        store32(tags, to + 3, max(0, parse_digits(text, edges[6], edges[7] - 1)))
        to = _append_md(tags, to + 7, text, edges[7], edges[8] - 1, place, found)
        detail.tags_size = to - detail.tags_at
        base_at = base_at + length
        ends[place.contig] = max(ends[place.contig], start + max(length, 1))
        measure(place, records.cigars)
        size = _append_line(scratch, 0, records, row, contigs.text, contigs.bounds, found)
        is_same = same_text(scratch, 0, size - 1, text, starts[row], end - starts[row])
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
        data += b"" if data.endswith(b"\n") else source.read_line()
        while source.peek(1) in (b"\n", b"\r"):
            data += source.read_line()
        text = padded_copy(data)
        contigs = contigs.with_spare(len(data))
        starts = np.flatnonzero(text[: len(data) - 1] == NEWLINE) + 1
        starts = np.concatenate(
            [[0], starts[(text[starts] != NEWLINE) & (text[starts] != RETURN)], [len(data)]]
        )  # blank lines go with the one before
        count = len(starts) - 1
        longest = int(np.diff(starts).max())
        columns = padded(count, np.uint32), padded(len(data)), padded(len(data))
        records = Records(
            np.zeros(count, PLACE), *columns, np.zeros(count, DETAIL), text, padded(3 * len(data) + 32 * count)
        )
        row, fault = _parse(
            text, starts, contigs, ends, records, np.empty(9, np.int64), padded(longest, np.int64), padded(20 * longest)
        )
        if fault:
            raise InputError(
                f"{source.name}, line {lines + data.count(NEWLINE, 0, starts[row]) + 1:,}: {FAULTS[fault]}"
            )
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
