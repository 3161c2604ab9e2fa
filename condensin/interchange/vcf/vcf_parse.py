"""Splits VCF records into lines of text and calls. All genotype formats are read into this form."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import (
    ABSENT,
    BAR_MARK,
    BY_STATE,
    EXCEPTION,
    EXPLICIT,
    HAPLOID,
    MAX_ALLELE,
    MAX_PLOIDY,
    NO_CALLS,
    NO_MARK,
    ORDERED,
    PHASED,
    SLASH_MARK,
    SWAPPED,
    UNPHASED,
    Calls,
    allele_of,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import fill, find, load16
from condensin.compiling.vectors import LANES, differ_mask, equal_mask
from condensin.core.arrays import PAD, Array, Bytes, Ints, padded, with_room
from condensin.core.errors import InputError
from condensin.core.guards import need_room
from condensin.core.text import (
    COLON,
    DOT,
    NEWLINE,
    RETURN,
    SLASH,
    TAB,
    ZERO,
    append,
    count_byte,
    find_byte,
    is_digit,
    letters,
    nth_piece,
)

BAR = ord("|")
HASH = ord("#")
GT = int.from_bytes(b"GT", "little")
SITE, SITE_END, FORMAT, FORMAT_END, CELLS, CELLS_END, TAIL, TAIL_END = range(8)
CHROM, POS, ID, REF, ALT, QUAL, FILTER, INFO = range(8)
SPELLINGS = {
    PHASED: ("0|0", "1|0", "0|1", "1|1"),
    ORDERED: ("0/0", "1/0", "0/1", "1/1"),
    UNPHASED: ("0/0", "./.", "0/1", "1/1"),
    SWAPPED: ("0/0", "./.", "1/0", "1/1"),
    HAPLOID: ("0", ".", "1", "1"),
}
_PLAIN_CALLS = [f"{a}{mark}{b}" for mark in "/|" for a in ".01" for b in ".01"] + list(".01")
OTHER = len(_PLAIN_CALLS)
STATE_OF = np.array(
    [[texts.index(call) if call in texts else -1 for call in [*_PLAIN_CALLS, ""]] for texts in SPELLINGS.values()]
)
"""For each style and plain call its state, or -1 if it is an exception there."""
PREFERENCE = (UNPHASED, PHASED, HAPLOID, SWAPPED, ORDERED)
REFERENCE_CALLS = letters(b"0/0\t" * 8 + b"0|0\t" * 8)
EVERY_FOURTH = 0x11111111
TOO_FEW_COLUMNS = 1
WRONG_SAMPLES = 2


class Lines(NamedTuple):
    """Records as text."""

    text: Bytes
    spans: Ints
    """For each record, the bounds of: its first eight columns; its FORMAT; its samples, unless they are calls alone;
    and its tail, which is its line end and any blank or comment lines that follow."""


def no_lines() -> Lines:
    return Lines(padded(0), np.zeros((0, 8), np.int64))


@inline
def is_record(text: Bytes, at: int) -> bool:
    return text[at] != HASH and text[at] != NEWLINE and text[at] != RETURN


@kernel
def last_record_start(text: Bytes, size: int) -> int:
    """Where the last record starts, which may be unfinished, or have a tail that is."""
    at = size - 1
    while at > 0:
        if at >= LANES and not equal_mask(text, at - LANES, NEWLINE):
            at -= LANES
        elif text[at - 1] == NEWLINE and is_record(text, at):
            break
        else:
            at -= 1
    return max(at, 0)


@inline
def _squeeze(bits: int) -> int:
    """Every fourth of 32 bits, as eight."""
    bits = (bits | bits >> 3) & 0x03030303
    bits = (bits | bits >> 6) & 0x000F000F
    return (bits | bits >> 12) & 255


@helper
def _scan_regular(text: Bytes, start: int, samples: int, planes: Ints) -> int:
    """Read calls of three characters each, eight at a time. Returns their style, or -1 if any needs a closer look."""
    is_phased = text[start + 1] == BAR
    for first in range(0, samples, 8):
        at = start + 4 * first
        inside = (1 << min(LANES, 4 * (samples - first) - 1)) - 1
        changed = differ_mask(text, at, REFERENCE_CALLS, LANES * is_phased) & inside
        if changed:
            ones = equal_mask(text, at, ZERO + 1) & inside
            dots = 0 if is_phased else equal_mask(text, at, DOT) & inside
            left = ones & EVERY_FOURTH
            right = ones >> 2 & EVERY_FOURTH
            missing = dots & EVERY_FOURTH
            if changed != left | right << 2 | missing * 5 or dots != missing * 5 or (left & ~right and not is_phased):
                return -1
            planes[0, first >> 6] |= _squeeze(left | missing) << (first & 63)
            planes[1, first >> 6] |= _squeeze(right) << (first & 63)
    return PHASED if is_phased else UNPHASED


@helper
def _read_call(text: Bytes, at: int, end: int, entries: Array) -> int:
    """Put a call's alleles and marks into `entries`. Returns its ploidy, or -1 if it can't be spelt back from them."""
    ploidy = 0
    while at < end and text[at] != TAB and text[at] != COLON:
        mark = BAR_MARK if text[at] == BAR else SLASH_MARK if text[at] == SLASH else NO_MARK
        at += mark != NO_MARK
        start = at
        allele = 0
        while at < end and is_digit(text[at]) and allele <= MAX_ALLELE:
            allele = 10 * allele + text[at] - ZERO
            at = at + 1
        if at == start and at < end and text[at] == DOT:
            allele = -1
            at = at + 1
        if at == start or (at > start + 1 and text[start] == ZERO) or allele > MAX_ALLELE:
            return -1
        if ploidy == MAX_PLOIDY or (ploidy and mark == NO_MARK):
            return -1
        entries[ploidy] = (EXPLICIT + allele) << 2 | mark
        ploidy += 1
    return ploidy


@inline
def _plain_call(entries: Array, ploidy: int) -> int:
    """The call's place in _PLAIN_CALLS, or OTHER."""
    first = (entries[0] >> 2) - ABSENT
    second = (entries[1] >> 2) - ABSENT
    if not 0 < ploidy <= 2 or entries[0] & 3 or first > 2:
        return OTHER
    return 18 + first if ploidy == 1 else OTHER if second > 2 else 9 * (entries[1] & 3 == BAR_MARK) + 3 * first + second


@helper
def _settle_exception(entries: Array, ploidy: int, style: int) -> int:
    """Work out an exception's state, and mark the alleles that it implies."""
    a = ploidy > 1 and entries[0] >> 2 > EXPLICIT
    b = ploidy > 0 and entries[min(ploidy, 2) - 1] >> 2 > EXPLICIT
    state = 2 if a and not b and style > ORDERED else a + 2 * b
    for place in range(min(ploidy, 2)):
        if allele_of(BY_STATE, place, ploidy, state) == (entries[place] >> 2) - EXPLICIT:
            entries[place] &= 3
    return state


@helper
def _scan_calls(
    text: Bytes, start: int, end: int, row: int, calls: Calls, kinds: Bytes, tally: Ints, used: Ints
) -> int:
    """Read any calls, and return their style. `used` counts exceptions and alleles."""
    need_room(used[1] + MAX_PLOIDY <= len(calls.alleles))
    fill(tally, 0, len(tally), 0)
    at = start
    entries = calls.alleles[used[1] :]
    for sample in range(len(kinds)):
        ploidy = _read_call(text, at, end, entries)
        if ploidy < 0:
            return NO_CALLS
        kinds[sample] = _plain_call(entries, ploidy)
        tally[kinds[sample]] += 1
        at = find_byte(text, at, end, TAB) + 1
    style = UNPHASED
    most = -1
    for candidate in PREFERENCE:
        fitting = 0
        for kind in range(OTHER):
            fitting += tally[kind] * (STATE_OF[candidate, kind] >= 0)
        style, most = (candidate, fitting) if fitting > most else (style, most)
    at = start
    for sample in range(len(kinds)):
        state = STATE_OF[style, kinds[sample]]
        if state < 0:
            need_room(used[0] < len(calls.exceptions) and used[1] + MAX_PLOIDY <= len(calls.alleles))
            exception = calls.exceptions[used[0]]
            entries = calls.alleles[used[1] :]
            ploidy = _read_call(text, at, end, entries)
            exception.row = row
            exception.sample = sample
            exception.first = used[1]
            exception.count = ploidy
            state, used[0], used[1] = _settle_exception(entries, ploidy, style), used[0] + 1, used[1] + ploidy
        calls.planes[row, 0, sample >> 6] |= (state & 1) << (sample & 63)
        calls.planes[row, 1, sample >> 6] |= (state >> 1) << (sample & 63)
        at = find_byte(text, at, end, TAB) + 1 if most < len(kinds) else at
    return style


@kernel
def _find_records(text: Bytes, size: int, starts: Ints) -> tuple[int, int]:
    count = 0
    lines = 0
    at = 0
    while at < size:
        if is_record(text, at):
            need_room(count < len(starts) - 1)
            starts[count] = at
            count += 1
        at = find(text, at, size, NEWLINE) + 1
        lines = lines + 1
    starts[count] = size
    return count, lines


@inline
def _keep(lines: Lines, row: int, span: int, at: int, text: Bytes, start: int, end: int) -> int:
    need_room(at + end - start <= len(lines.text) - PAD)
    lines.spans[row, span] = at
    lines.spans[row, span + 1] = append(lines.text, at, text, start, end - start)
    return at + end - start


@kernel
def _parse(
    text: Bytes, starts: Ints, lines: Lines, calls: Calls, kinds: Bytes, tally: Ints, used: Ints
) -> tuple[int, int, int]:
    samples = len(kinds)
    kept = 0
    for row in range(len(starts) - 1):
        start = starts[row]
        stop = starts[row + 1]
        end = find(text, start, stop, NEWLINE)
        end -= text[end - 1] == RETURN
        info, site_end = nth_piece(text, start, end, TAB, INFO)
        if info > end:
            return row, TOO_FEW_COLUMNS, count_byte(text, start, end, TAB) + 1
        format_end = find_byte(text, site_end + 1, end, TAB)
        has_calls = (
            format_end >= site_end + 3
            and load16(text, site_end + 1) == GT
            and (format_end == site_end + 3 or text[site_end + 3] == COLON)
        )
        style = -1
        only_calls = has_calls and format_end == site_end + 3
        if only_calls and samples and end - format_end == 4 * samples:
            style = _scan_regular(text, format_end + 1, samples, calls.planes[row])
        if style < 0:
            fill(calls.planes[row], 0, 2 * calls.planes.shape[2], 0)
            found = count_byte(text, format_end, end, TAB)
            while found > samples and text[end - 1] == TAB:
                found = found - 1
                end = end - 1
            if found != samples:
                return row, WRONG_SAMPLES, found
            style = (
                _scan_calls(text, format_end + 1, end, row, calls, kinds, tally, used)
                if has_calls and samples
                else NO_CALLS
            )
            only_calls = only_calls and style != NO_CALLS and find(text, format_end, end, COLON) == end
        calls.styles[row] = style
        end, format_end = (end, format_end) if samples else (site_end, site_end + 1)
        kept = _keep(lines, row, SITE, kept, text, start, site_end)
        kept = _keep(lines, row, FORMAT, kept, text, site_end + 1, format_end)
        kept = _keep(lines, row, CELLS, kept, text, format_end, format_end if only_calls or not samples else end)
        kept = _keep(lines, row, TAIL, kept, text, end, stop)
    return len(starts) - 1, 0, kept


def find_records(text: Bytes, size: int) -> tuple[Ints, int]:
    """The bounds of the records, each with its tail, and the number of lines."""

    def attempt(room: int) -> tuple[Ints, int]:
        starts = np.empty(room, np.int64)
        count, lines = _find_records(text, size, starts)
        return starts[: count + 1], lines

    return with_room(size // 16, attempt)


class LineNumbers(NamedTuple):
    """Where some records lie in their file, for messages."""

    name: str
    before: int
    """How many lines come before `text`."""
    text: Bytes
    starts: Ints
    unit: str = "line"

    def of_byte(self, at: int) -> str:
        return f"{self.name}, {self.unit} {self.before + np.count_nonzero(self.text[:at] == NEWLINE) + 1:,}"

    def of_row(self, row: int) -> str:
        return self.of_byte(int(self.starts[row]))

    def error(self, row: int, why: str) -> InputError:
        return InputError(f"{self.of_row(row)}: {why}")


def parse(text: Bytes, numbers: LineNumbers, samples: int) -> tuple[Lines, Calls]:
    """A record's cells start with a tab each, and still have their calls."""
    starts = numbers.starts
    count = len(starts) - 1
    size = int(starts[-1])
    if count * samples > size:  # some line is too short; don't take memory for calls that aren't there
        count = int(np.argmax(np.diff(starts) < samples)) + 1

    def attempt(room: int) -> tuple[Lines, Calls]:
        lines = Lines(padded(size), np.empty((count, 8), np.int64))
        used = np.zeros(2, np.int64)
        planes = np.zeros((count, 2, -(-samples // 64)), np.int64)
        calls = Calls(np.empty(count, np.uint8), planes, np.empty(room, EXCEPTION), np.empty(2 * room, np.int32))
        row, fault, number = _parse(
            text, starts[: count + 1], lines, calls, np.empty(samples, np.uint8), np.empty(OTHER + 1, np.int64), used
        )
        if fault == TOO_FEW_COLUMNS:
            raise numbers.error(row, f"it has {number} columns, and a VCF record needs 8, separated by tabs")
        if fault:
            raise numbers.error(row, f"it has {number:,} samples, but the header names {samples:,}")
        calls = calls._replace(exceptions=calls.exceptions[: used[0]].copy(), alleles=calls.alleles[: used[1]].copy())
        return lines._replace(text=lines.text[: number + PAD].copy()), calls

    return with_room(size // 64, attempt)
