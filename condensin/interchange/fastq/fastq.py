"""FASTQ and FASTA records to columns and back, to the byte.

All of a record that isn't its title, bases or qualities is kept as a *frame*: a short program that prints the record.
Most files have one frame for all of their records.
"""

import codecs
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import fill, load32
from condensin.core.arrays import MAX_RECORD, PAD, Array, Bytes, Ints, Record, padded, struct, with_room
from condensin.core.errors import InputError
from condensin.core.guards import need_room, require
from condensin.core.text import (
    NEWLINE,
    PLUS,
    RETURN,
    SPACE,
    append,
    append_byte,
    append_number,
    letters,
    same_text,
)
from condensin.interchange.fastq.frames import (
    ALL_LINES,
    FRAMES,
    LITERAL,
    QUALITIES,
    REST,
    SOME,
    TITLE,
    UP_TO_PLUS,
    WRAPPED_CRLF,
    Lines,
    keep_lines,
    keep_literal,
)
from condensin.interchange.fastq.scanning import BAD_QUALITY as BAD_QUALITY
from condensin.interchange.fastq.scanning import FAULTS, find_records, line_at, skip_blank_lines
from condensin.interchange.inputs import HEADROOM, Input, refuse_bare_returns

TILDE, PRIMER_QUALITY = b"~!"
NO_QUALITY = ord('"')
"""Stands for qualities that there aren't, as in samtools: Phred 1."""
READ = struct("name_at name_size frame_at frame_size base_at length", np.int32)


class Batch(NamedTuple):
    """Reads, with mates in turn."""

    reads: Array
    text: Bytes
    """Names and frames."""
    letters: Bytes
    qualities: Bytes


class RecordReader:
    """Hands out a file's whole records."""

    def __init__(self, source: Input, format: str) -> None:
        refuse_bare_returns(source)
        self.source = source
        self._is_fasta = format == "fasta"
        self.lead = source.read(3 if source.peek(3) == codecs.BOM_UTF8 else 0)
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
            found, fault, place = find_records(self._held, 0, seen, is_last, self._is_fasta, starts)
            if fault:
                raise self.error(self.lines + newlines(self._held[:place]), fault)
            if is_last or found == count or (found >= step and seen >= size):
                break
            if seen - starts[found] > MAX_RECORD:
                raise InputError(f"{self.source.name} has a record that is longer than the limit of 256 MiB")
            more = wanted if found < 8 else wanted // 16
            wanted = 1 + min(wanted + more, int(starts[found]) + MAX_RECORD)
        if not is_last:
            found -= found % step
        return starts[: found + 1].copy()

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
    """How many the text has. The count is an int32 so that a vector holds more of them."""
    count = np.int32(0)
    for at in range(len(text)):
        count = np.int32(count + (text[at] == NEWLINE))
    return int(count)


@inline
def _are_printable(qualities: Bytes) -> bool:
    least = np.uint8(TILDE)
    most = np.uint8(0)
    for k in range(len(qualities)):
        least = np.uint8(min(least, qualities[k]))
        most = np.uint8(max(most, qualities[k]))
    return bool(least > SPACE and most <= TILDE)


@inline
def _keep_qualities(text: Bytes, at: int, stop: int, batch: Batch, read: Record, to: int) -> int:
    """Take the rest of a FASTQ record, from the line after its '+'. Returns the frame's new end."""
    out = batch.text
    to = append_byte(out, to, QUALITIES)
    end, following = line_at(text, at, stop)
    skipped = 0
    if end - at == read.length - 1 and skip_blank_lines(text, min(following, stop), stop) == stop:
        skipped = 1  # a colour-space primer without a quality
        batch.qualities[read.base_at] = PRIMER_QUALITY
        to = append_byte(out, to, QUALITIES)
    lines = Lines(text, at, stop, read.length - skipped)
    at, _, to = keep_lines(lines, batch.qualities, read.base_at + skipped, out, to)
    return keep_literal(out, to, text, at, stop)


@kernel
def _parse(text: Bytes, starts: Ints, is_fasta: bool, batch: Batch, mate: int, mates: int, used: Ints) -> int:
    """Fill one mate's reads in the batch from the records at `starts`. Returns the place of a bad quality, or -1.

    `used` has how much of the batch's text and letters is taken, and is kept up to date.
    """
    out = batch.text
    to = used[0]
    base_at = used[1]
    previous = batch.reads[mate]
    for row in range(len(starts) - 1):
        read = batch.reads[row * mates + mate]
        start = starts[row]
        stop = starts[row + 1]
        end, following = line_at(text, start, stop)
        need_room(to + end - start + 32 <= len(out) - PAD)
        read.name_at = to
        read.name_size = end - start - 1
        read.base_at = base_at
        to = append(out, to, text, start + 1, end - start - 1)
        frame = to
        at = min(following, stop)
        to = append_byte(out, to, text[start])
        to = append_byte(out, to, TITLE)
        to = keep_literal(out, to, text, end, at)
        lines = Lines(text, at, stop, ALL_LINES if is_fasta else UP_TO_PLUS)
        at, length, to = keep_lines(lines, batch.letters, base_at, out, to)
        read.length = length
        if not is_fasta:
            end, following = line_at(text, at, stop)
            repeats_title = end > at + 1 and same_text(text, at + 1, end - at - 1, text, start + 1, read.name_size)
            if repeats_title:
                to = append_byte(out, to, PLUS)
                to = append_byte(out, to, TITLE)
            else:
                to = keep_literal(out, to, text, at, end)
            to = keep_literal(out, to, text, end, min(following, stop))
            to = _keep_qualities(text, min(following, stop), stop, batch, read, to)
            if not _are_printable(batch.qualities[base_at : base_at + length]):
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
    """Run a frame, writing at `to`, and return the end. `number` stands for the name unless it is -1."""
    source = batch.letters
    done = 0
    at = 0
    in_qualities = False
    while at < len(frame):
        step = frame[at]
        at = at + 1
        need_room(to + read.name_size + 3 * (read.length - done) + 24 <= len(out) - PAD)
        if step == TITLE and number < 0:
            to = append(out, to, batch.text, read.name_at, read.name_size)
        elif step == TITLE:
            to = append_number(out, to, number)
        elif step == QUALITIES:
            source = batch.qualities
            done = min(int(in_qualities), read.length)
            in_qualities = True
        elif REST <= step <= WRAPPED_CRLF:
            count = read.length - done
            if step != REST:
                require(at + 4 <= len(frame))
                count = load32(frame, at)
                require(0 < count <= read.length - done)
                at += 4
            while step <= SOME or read.length - done > count:
                if len(source) > PAD:
                    append(out, to, source, read.base_at + done, count)
                else:
                    fill(out, to, count, NO_QUALITY)
                to = to + count
                done = done + count
                if step <= SOME:
                    break
                if step == WRAPPED_CRLF:
                    to = append_byte(out, to, RETURN)
                to = append_byte(out, to, NEWLINE)
        else:
            if step == LITERAL and at < len(frame):
                at += 1
            to = append_byte(out, to, frame[at - 1])
    return to


@kernel
def _print(batch: Batch, picked: Ints, frame: Bytes, numbers: Ints, out: Bytes) -> int:
    """Write the picked reads, and return their size. An empty `frame` or `numbers` leaves each read its own."""
    to = 0
    for k in range(len(picked)):
        read = batch.reads[picked[k]]
        own = frame if len(frame) else batch.text[read.frame_at : read.frame_at + read.frame_size]
        to = _print_record(batch, read, own, numbers[k] if len(numbers) else -1, out, to)
    return to


@kernel
def _likely_size(reads: Array, picked: Ints) -> int:
    """Room for the picked reads, unless their frames are unusually long."""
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
    last = read["frame_at"] + read["frame_size"] - 1
    return bool(batch.text[last] != NEWLINE)


def record_bounds(text: Bytes, size: int, count: int, is_fasta: bool) -> Ints:
    """The bounds of `count` records that are known to be sound."""
    starts = np.empty(count + 1, np.int64)
    if find_records(text, 0, size, True, is_fasta, starts)[0] != count or starts[count] != size:
        raise InputError("a record can't be told from the next once it has moved, so the file can't be reordered")
    return starts
