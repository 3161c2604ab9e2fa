"""FASTQ and FASTA records to columns and back, to the byte.

All of a record that isn't its title, bases or qualities is kept as a *frame*: a short program that prints the record.
Most files have one frame for all of their records.
"""

import codecs
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import copy, fill, find, load32, store32
from condensin.core.arrays import MAX_RECORD, PAD, Array, Bytes, Ints, Record, padded, struct, with_room
from condensin.core.errors import InputError
from condensin.core.guards import need_room, require
from condensin.core.text import (
    NEWLINE,
    PLUS,
    RETURN,
    SPACE,
    TAB,
    append,
    append_byte,
    append_number,
    letters,
    same_text,
)
from condensin.interchange.inputs import HEADROOM, Input, refuse_bare_returns

AT, ANGLE, TILDE, DOT, FIRST_COLOUR, LAST_COLOUR, PRIMER_QUALITY = b"@>~.03!"
TITLE, REST, SOME, WRAPPED, WRAPPED_CRLF, QUALITIES, LITERAL = range(1, 8)
"""The steps of a frame; any other byte prints itself. REST prints what is left of the bases or, after QUALITIES, of the
qualities. SOME prints as many as the next four bytes say. WRAPPED prints lines of that many while more are left.
A second QUALITIES skips the first quality, which stands in for one that a colour-space file doesn't give its primer."""
FRAMES = {"fastq": letters(b"@\1\n\2\n+\n\6\2\n"), "fasta": letters(b">\1\n\2\n")}
NO_QUALITY = ord('"')
"""Stands for qualities that there aren't, as in samtools: Phred 1."""
ALL_LINES = 1 << 40
READ = struct("name_at name_size frame_at frame_size base_at length", np.int32)
FAULTS = (
    "",
    "a record must start with '@'",
    "the file ends inside a record",
    "the record has more qualities than bases, or too few and has run into the next one",
    "a quality isn't a printable character",
    "the record has no '+' line",
)
NO_START, TRUNCATED, WRONG_LENGTH, BAD_QUALITY, NO_PLUS = range(1, len(FAULTS))


class Batch(NamedTuple):
    """Reads, with mates in turn."""

    reads: Array
    text: Bytes
    """Names and frames."""
    letters: Bytes
    qualities: Bytes


@inline
def _line(text: Bytes, at: int, size: int) -> tuple[int, int]:
    """Where a line's content ends, and where the next line starts; past `size` if it has no newline."""
    end = find(text, at, size, NEWLINE)
    return end - (end > at and text[end - 1] == RETURN), end + 1


@helper
def _skip_blank_lines(text: Bytes, at: int, size: int) -> int:
    start = at
    while at < size and text[at] <= SPACE:
        at += 1
        start = at if text[at - 1] == NEWLINE or at == size else start
    return start


@helper
def _is_lone(text: Bytes, at: int, size: int) -> bool:
    """Whether the next line that isn't blank has one character, as the last of wrapped qualities may."""
    at = _skip_blank_lines(text, min(at, size), size)
    return at < size and _line(text, at, size)[0] == at + 1


@helper
def _is_colour_space(text: Bytes, at: int, length: int) -> bool:
    """Whether the text at `at` is a primer base and then colours."""
    for k in range(at + 1, at + length):
        if not (FIRST_COLOUR <= text[k] <= LAST_COLOUR or text[k] == DOT):
            return False
    return length > 1 and text[at] > AT


@helper
def _fastq_end(text: Bytes, at: int, size: int) -> tuple[int, int]:
    """Where the record at `at` ends, and a fault. With a fault, it gives the place of that."""
    if text[at] != AT:
        return at, NO_START
    bases = 0
    last = at
    at = _line(text, at, size)[1]
    while at < size and text[at] != PLUS:
        if text[at] == AT:
            return at, NO_PLUS
        end, following = _line(text, at, size)
        bases = bases + end - at
        last = at
        at = following
    if at >= size:
        return last, TRUNCATED
    sequence = last
    length = bases
    first = last = at = _line(text, at, size)[1]
    while bases > 0:
        if bases == 1 and last == first and _is_colour_space(text, sequence, length) and not _is_lone(text, at, size):
            return _skip_blank_lines(text, min(at, size), size), 0
        if at >= size:
            return min(last, size - 1), TRUNCATED
        end, following = _line(text, at, size)
        bases = bases - (end - at)
        last = at
        at = following
    at = _skip_blank_lines(text, min(at, size), size)
    took_a_title = last > first and text[last] == AT and at < size and text[at] != AT
    return (first, WRONG_LENGTH) if bases or took_a_title else (at, 0)


@kernel
def _find_records(text: Bytes, at: int, size: int, is_last: bool, is_fasta: bool, starts: Ints) -> tuple[int, int, int]:
    count = 0
    starts[0] = at
    while at < size and count < len(starts) - 1:
        end = find(text, at + 1, size, ANGLE) if is_fasta else at
        fault = 0
        while is_fasta and end < size and text[end - 1] != NEWLINE:
            end = find(text, end + 1, size, ANGLE)
        if not is_fasta:
            end, fault = _fastq_end(text, at, size)
        # Until the file ends, a record is whole only once the next has begun.
        if not is_last and (fault == TRUNCATED or (not fault and _skip_blank_lines(text, end, size) >= size)):
            break
        if fault:
            return count, fault, end
        count = count + 1
        at = end
        starts[count] = at
    return count, 0, 0


class RecordReader:
    """Hands out a file's whole records."""

    def __init__(self, source: Input, format: str) -> None:
        refuse_bare_returns(source)
        self.source = source
        self._is_fasta = format == "fasta"
        self.lead = source.read(3 * (source.peek(3) == codecs.BOM_UTF8))
        """What comes before the first record."""
        while (start := source.peek(1)) and (start <= b" " or (self._is_fasta and start in b";#")):
            self.lead += source.read_line() if start in b";#" else source.read(1)
        if self._is_fasta and source.peek(1) not in (b">", b""):
            raise InputError(f"{source.name}, line {self.lead.count(NEWLINE) + 1}: a FASTA record must start with '>'")
        self._held = source.take_peeked()
        self._ended = False
        self._size = len(self._held)
        self.lines = self.lead.count(NEWLINE)
        self.count = 0
        self._held = np.concatenate([self._held, np.zeros(PAD, np.uint8)])
        self._usual_size = 256.0

    def _read_more(self, size: int) -> None:
        chunk = next(self.source.chunks(size))
        buffer = self.source.load(chunk)
        self._ended = not chunk.size
        if self._size > HEADROOM:
            self._held = np.concatenate([self._held[: self._size], buffer[HEADROOM:]])
        else:
            buffer[HEADROOM - self._size : HEADROOM] = self._held[: self._size]
            self._held = buffer[HEADROOM - self._size :]
        self._size += chunk.size

    def look(self, size: int, count: int | None = None, step: int = 1) -> Ints:
        """The bounds of about `size` bytes of records, in multiples of `step`; or of `count` if those are fewer.

        There are none only at the end of the file. They depend on the content alone, not on how it is compressed.
        """
        wanted = size if count is None else min(size, int(count * self._usual_size * 1.005) + 4096)
        while True:
            while not self._ended and self._size <= wanted:
                self._read_more(wanted + 1 - self._size)
            seen = min(self._size, wanted)
            is_last = self._size <= wanted
            most = seen // 2 if seen <= size else newlines(self._held[:seen])
            starts = np.empty(most + 2 if count is None else count + 1, np.int64)
            found, fault, place = _find_records(self._held, 0, seen, is_last, self._is_fasta, starts)
            if fault:
                raise self.error(self.lines + newlines(self._held[:place]), fault)
            if is_last or found == count or (found >= step and seen >= size):
                break
            if seen - starts[found] > MAX_RECORD:
                raise InputError(f"{self.source.name} has a record that is longer than the limit of 256 MiB")
            more = wanted if found < 8 else wanted // 16
            wanted = 1 + min(wanted + more, int(starts[found]) + MAX_RECORD)
        return starts[: found + 1 - (0 if is_last else found % step)].copy()

    def take(self, bounds: Ints) -> tuple[Bytes, Ints]:
        """Consume the first records that `look` found. Returns their padded text, and the bounds."""
        text = self._held
        end = int(bounds[-1])
        found = len(bounds) - 1
        self._held = text[end:]
        self._size = self._size - end
        self._usual_size = end / max(1, found)
        self.lines = self.lines + newlines(text[:end])
        self.count = self.count + found
        return text, bounds

    def error(self, lines_before: int, fault: int) -> InputError:
        return InputError(f"{self.source.name}, line {lines_before + 1:,}: {FAULTS[fault]}")


@kernel
def newlines(text: Bytes) -> int:
    count = np.int32(0)
    for at in range(len(text)):
        count = np.int32(count + (text[at] == NEWLINE))
    return int(count)


@helper
def _keep_literal(out: Bytes, to: int, text: Bytes, start: int, end: int) -> int:
    need_room(to + 2 * (end - start) + 32 <= len(out) - PAD)
    for at in range(start, end):
        to = append_byte(out, append_byte(out, to, LITERAL) if text[at] <= LITERAL else to, text[at])
    return to


@helper
def _keep_lines(
    text: Bytes, at: int, stop: int, most: int, target: Bytes, into: int, out: Bytes, to: int
) -> tuple[int, int, int]:
    """Copy lines to `target`, up to a '+' line if `most` is -1, and describe them in the frame at `to`.

    With ALL_LINES, which is for FASTA, the blanks that end a line belong to the frame.
    Returns where they end in the text, their total length, and the frame's new end.
    """
    total = 0
    lines = 0
    width = 0
    ending = 0
    last_ending = 0
    is_regular = True
    first = to
    last = to
    while at < stop and (total < most if most >= 0 else text[at] != PLUS):
        end, following = _line(text, at, stop)
        while most == ALL_LINES and end > at and text[end - 1] in (SPACE, TAB):
            end = end - 1
            is_regular = False
        if end > at:
            width, ending = (width, ending) if lines else (end - at, following - end)
            follows_on = to - last == 5 + ending and last_ending == ending if lines else to == first
            is_regular = is_regular and follows_on and total == lines * width and end - at <= width
            last_ending = following - end
            copy(target, into + total, text, at, end - at)
            total = total + end - at
            lines = lines + 1
            last = to
            store32(out, append_byte(out, to, SOME), end - at)
            to += 5
        to = _keep_literal(out, to, text, end, min(following, stop))
        at = min(following, stop)
    if lines:
        start = first + 5 * (lines > 1) if is_regular else last
        out[first] = WRAPPED + ending - 1 if is_regular and lines > 1 else out[first]
        out[start] = REST
        copy(out, start + 1, out, last + 5, to - last - 5)
        to += start + 1 - last - 5
    return at, total, to


@kernel
def _parse(text: Bytes, starts: Ints, is_fasta: bool, batch: Batch, mate: int, mates: int, used: Ints) -> int:
    """`used` has how much of the batch's text and letters is taken. Returns the place of a bad quality, or -1."""
    out = batch.text
    to = used[0]
    base_at = used[1]
    previous = batch.reads[mate]
    for row in range(len(starts) - 1):
        read = batch.reads[row * mates + mate]
        start = starts[row]
        stop = starts[row + 1]
        end, following = _line(text, start, stop)
        need_room(to + end - start + 32 <= len(out) - PAD)
        read.name_at = to
        read.name_size = end - start - 1
        read.base_at = base_at
        frame = to = append(out, to, text, start + 1, end - start - 1)
        to = _keep_literal(
            out, append_byte(out, append_byte(out, to, text[start]), TITLE), text, end, min(following, stop)
        )
        at, length, to = _keep_lines(
            text, min(following, stop), stop, ALL_LINES if is_fasta else -1, batch.letters, base_at, out, to
        )
        if not is_fasta:
            end, following = _line(text, at, stop)
            repeats = end > at + 1 and same_text(text, at + 1, end - at - 1, text, start + 1, read.name_size)
            to = (
                append_byte(out, append_byte(out, to, PLUS), TITLE)
                if repeats
                else _keep_literal(out, to, text, at, end)
            )
            to = append_byte(out, _keep_literal(out, to, text, end, min(following, stop)), QUALITIES)
            at = min(following, stop)
            end, after = _line(text, at, stop)
            skipped = int(end - at == length - 1 and _skip_blank_lines(text, min(after, stop), stop) == stop)
            if skipped:
                batch.qualities[base_at] = PRIMER_QUALITY
                to = append_byte(out, to, QUALITIES)
            at, _, to = _keep_lines(text, at, stop, length - skipped, batch.qualities, base_at + skipped, out, to)
            to = _keep_literal(out, to, text, at, stop)
            qualities = batch.qualities[base_at : base_at + length]
            least = np.uint8(TILDE)
            most = np.uint8(0)
            for k in range(len(qualities)):
                least = np.uint8(min(least, qualities[k]))
                most = np.uint8(max(most, qualities[k]))
            if least <= SPACE or most > TILDE:
                return following
        if row and same_text(out, frame, to - frame, out, previous.frame_at, previous.frame_size):
            read.frame_at = previous.frame_at
            read.frame_size = previous.frame_size
            to = frame
        else:
            read.frame_at = frame
            read.frame_size = to - frame
        base_at = base_at + length
        previous = read
        read.length = length
    used[0] = to
    used[1] = base_at
    return -1


class BadQualityError(Exception):
    """The arguments are the number of the text, and the place in it."""


def parse(texts: list[tuple[Bytes, Ints]], is_fasta: bool) -> Batch:
    """The records of one text, or of two whose records are mates."""
    size = sum(int(starts[-1] - starts[0]) for _, starts in texts)

    def attempt(room: int) -> Batch:
        reads = np.empty(sum(len(starts) - 1 for _, starts in texts), READ)
        used = np.zeros(2, np.int64)
        batch = Batch(
            reads, padded(room), padded(size if is_fasta else size // 2), padded(0 if is_fasta else size // 2)
        )
        for mate, (text, starts) in enumerate(texts):
            if len(starts) > 1 and (place := _parse(text, starts, is_fasta, batch, mate, len(texts), used)) >= 0:
                raise BadQualityError(mate, place)
        return batch

    return with_room(size, attempt)


@helper
def _print_record(batch: Batch, read: Record, frame: Bytes, number: int, out: Bytes, to: int) -> int:
    """`number` stands for the name unless it is -1."""
    source = batch.letters
    done = 0
    at = 0
    in_qualities = False
    while at < len(frame):
        step = frame[at]
        at = at + 1
        count = 0
        need_room(to + read.name_size + 3 * (read.length - done) + 24 <= len(out) - PAD)
        if step == TITLE:
            to = (
                append(out, to, batch.text, read.name_at, read.name_size)
                if number < 0
                else append_number(out, to, number)
            )
        elif step == QUALITIES:
            source = batch.qualities
            done = min(int(in_qualities), read.length)
            in_qualities = True
        elif REST <= step <= WRAPPED_CRLF:
            require(step == REST or at + 4 <= len(frame))
            count, at = (read.length - done, at) if step == REST else (load32(frame, at), at + 4)
            require(step == REST or 0 < count <= read.length - done)
            while step <= SOME or read.length - done > count:
                if len(source) > PAD:
                    append(out, to, source, read.base_at + done, count)
                else:
                    fill(out, to, count, NO_QUALITY)
                to = to + count
                done = done + count
                if step <= SOME:
                    break
                to = append_byte(out, append_byte(out, to, RETURN) - (step == WRAPPED), NEWLINE)
        else:
            at += step == LITERAL and at < len(frame)
            to = append_byte(out, to, frame[at - 1])
    return to


@kernel
def _print(batch: Batch, picked: Ints, frame: Bytes, numbers: Ints, out: Bytes) -> int:
    to = 0
    for k in range(len(picked)):
        read = batch.reads[picked[k]]
        own = frame if len(frame) else batch.text[read.frame_at : read.frame_at + read.frame_size]
        to = _print_record(batch, read, own, numbers[k] if len(numbers) else -1, out, to)
    return to


@kernel
def _likely_size(reads: Array, picked: Ints) -> int:
    size = 0
    longest = 0
    for k in range(len(picked)):
        read = reads[picked[k]]
        size = size + 2 * (read.length + read.name_size) + 32
        longest = max(longest, read.length)
    return size + 3 * longest


def print_reads(batch: Batch, picked: Ints, format: str | None = None, numbers: Ints | None = None) -> Bytes:
    """The picked reads in their own frames, or in the plain one of a format. `numbers` stand for their names."""
    frame = letters(b"") if format is None else FRAMES[format]

    def attempt(room: int) -> Bytes:
        out = padded(room)
        return out[: _print(batch, picked, frame, picked[:0] if numbers is None else numbers, out)]

    return with_room(_likely_size(batch.reads, picked), attempt, 8 * MAX_RECORD)


def lacks_its_end(batch: Batch, read: Record) -> bool:
    """Whether a read's frame stops short of a last LF."""
    return bool(batch.text[read["frame_at"] + read["frame_size"] - 1] != NEWLINE)


def record_bounds(text: Bytes, size: int, count: int, is_fasta: bool) -> Ints:
    """The bounds of `count` records that are known to be sound."""
    starts = np.empty(count + 1, np.int64)
    if _find_records(text, 0, size, True, is_fasta, starts)[0] != count or starts[count] != size:
        raise InputError("a record can't be told from the next once it has moved, so the file can't be reordered")
    return starts
