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
from condensin.compiling.machine import fill, find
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
    SPACE,
    TAB,
    ZERO,
    append,
    count_byte,
    find_byte,
    is_digit,
    letters,
    nth_piece,
    same_text,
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
GT_KEY = letters(b"GT".ljust(LANES))
MAX_FORMAT_KEYS = 255
"""As in BCF. If a FORMAT has more, the last of these stands for all the rest."""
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
        changed = differ_mask(text, at, REFERENCE_CALLS, LANES if is_phased else 0) & inside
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
def key_place(text: Bytes, at: int, end: int, key: Bytes, start: int, size: int) -> int:
    """A key's place in a FORMAT column, or -1."""
    place = 0
    while at < end:
        stop = find_byte(text, at, end, COLON)
        if same_text(text, at, stop - at, key, start, size):
            return place
        at = stop + 1
        place = place + 1
    return -1


@helper
def read_call(text: Bytes, at: int, end: int, entries: Array) -> tuple[int, bool]:
    """Put a call's alleles and marks into `entries`. It ends at a tab or a colon, or else at `end`.

    Returns its ploidy, or -1 if it is no call; and whether it can be spelt back from the entries.
    """
    ploidy = 0
    is_plain = True
    while at < end and text[at] != TAB and text[at] != COLON:
        if text[at] == SPACE:
            at += 1
            is_plain = False
            continue
        mark = NO_MARK
        if text[at] == BAR or text[at] == SLASH:
            mark = BAR_MARK if text[at] == BAR else SLASH_MARK
            at += 1
        start = at
        allele = 0
        while at < end and is_digit(text[at]) and allele <= MAX_ALLELE:
            allele = 10 * allele + text[at] - ZERO
            at += 1
        if at == start and at < end and text[at] == DOT:
            allele = -1
            at += 1
        if at == start or allele > MAX_ALLELE or ploidy == MAX_PLOIDY or (ploidy and mark == NO_MARK):
            return -1, False
        if at > start + 1 and text[start] == ZERO:
            is_plain = False
        entries[ploidy] = (EXPLICIT + allele) << 2 | mark
        ploidy += 1
    return ploidy, is_plain


@inline
def _read_cell(text: Bytes, at: int, end: int, place: int, entries: Array) -> tuple[int, bool]:
    """`read_call` for the value at a place of the cell that starts at `at`. What is no call has no alleles."""
    if place:
        end = find_byte(text, at, end, TAB)
        at = min(nth_piece(text, at, end, COLON, place)[0], end)
    ploidy, is_plain = read_call(text, at, end, entries)
    return max(ploidy, 0), is_plain


@inline
def _plain_call(entries: Array, ploidy: int) -> int:
    """The call's place in _PLAIN_CALLS, or OTHER."""
    first = (entries[0] >> 2) - ABSENT
    second = (entries[1] >> 2) - ABSENT
    if not 0 < ploidy <= 2 or entries[0] & 3 or first > 2:
        return OTHER
    if ploidy == 1:
        return 18 + first
    if second > 2:
        return OTHER
    return (9 if entries[1] & 3 == BAR_MARK else 0) + 3 * first + second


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


class _Scratch(NamedTuple):
    kinds: Bytes
    """Each sample's plain call."""
    tally: Ints
    """How many samples have each."""
    used: Ints
    """How many exceptions and alleles there are."""


@helper
def _best_style(tally: Ints) -> tuple[int, int]:
    """The style that leaves the fewest exceptions, and how many calls it fits."""
    style = UNPHASED
    most = -1
    for candidate in PREFERENCE:
        fitting = 0
        for kind in range(OTHER):
            if STATE_OF[candidate, kind] >= 0:
                fitting += tally[kind]
        if fitting > most:
            style = candidate
            most = fitting
    return style, most


@helper
def _scan_calls(
    text: Bytes, start: int, end: int, place: int, row: int, calls: Calls, scratch: _Scratch
) -> tuple[int, bool]:
    """Read any calls, at a place of each cell. Returns their style, and whether all can be spelt back."""
    kinds, tally, used = scratch
    need_room(used[1] + MAX_PLOIDY <= len(calls.alleles))
    fill(tally, 0, len(tally), 0)
    at = start
    entries = calls.alleles[used[1] :]
    are_plain = True
    for sample in range(len(kinds)):
        ploidy, is_plain = _read_cell(text, at, end, place, entries)
        are_plain &= is_plain
        kinds[sample] = _plain_call(entries, ploidy)
        tally[kinds[sample]] += 1
        at = find_byte(text, at, end, TAB) + 1
    style, fitting = _best_style(tally)
    at = start
    for sample in range(len(kinds)):
        state = STATE_OF[style, kinds[sample]]
        if state < 0:
            need_room(used[0] < len(calls.exceptions) and used[1] + MAX_PLOIDY <= len(calls.alleles))
            entries = calls.alleles[used[1] :]
            exception = calls.exceptions[used[0]]
            exception.row = row
            exception.sample = sample
            exception.first = used[1]
            exception.count = _read_cell(text, at, end, place, entries)[0]
            state = _settle_exception(entries, exception.count, style)
            used[0] += 1
            used[1] += exception.count
        calls.planes[row, 0, sample >> 6] |= (state & 1) << (sample & 63)
        calls.planes[row, 1, sample >> 6] |= (state >> 1) << (sample & 63)
        if fitting < len(kinds):
            at = find_byte(text, at, end, TAB) + 1
    return style, are_plain


@kernel
def _find_records(text: Bytes, size: int, starts: Ints, numbers: Ints) -> tuple[int, int]:
    """Leave where each record starts, and how many lines come before it. Returns the counts of records and lines."""
    count = 0
    lines = 0
    at = 0
    while at < size:
        if is_record(text, at):
            need_room(count < len(starts) - 1)
            starts[count] = at
            numbers[count] = lines
            count += 1
        at = find(text, at, size, NEWLINE) + 1
        lines += 1
    starts[count] = size
    return count, lines


@inline
def _keep(lines: Lines, row: int, span: int, at: int, text: Bytes, start: int, end: int) -> int:
    need_room(at + end - start <= len(lines.text) - PAD)
    lines.spans[row, span] = at
    lines.spans[row, span + 1] = append(lines.text, at, text, start, end - start)
    return at + end - start


@kernel
def _parse(text: Bytes, starts: Ints, lines: Lines, calls: Calls, scratch: _Scratch) -> tuple[int, int, int]:
    """Fill `lines` and zeroed `calls` from the records at `starts`.

    Returns how many are sound; the next one's fault, or 0; and its count of columns or samples, or the text's size.
    """
    samples = len(scratch.kinds)
    kept = 0
    for row in range(len(starts) - 1):
        start = starts[row]
        stop = starts[row + 1]
        end = find(text, start, stop, NEWLINE)
        if text[end - 1] == RETURN:
            end -= 1
        info, site_end = nth_piece(text, start, end, TAB, INFO)
        if info > end:
            return row, TOO_FEW_COLUMNS, count_byte(text, start, end, TAB) + 1
        format_end = find_byte(text, site_end + 1, end, TAB)
        place = key_place(text, site_end + 1, format_end, GT_KEY, 0, 2) if samples else -1
        only_calls = place == 0 and format_end == site_end + 3
        style = -1
        if only_calls and end - format_end == 4 * samples:
            style = _scan_regular(text, format_end + 1, samples, calls.planes[row])
        if style < 0:
            fill(calls.planes[row], 0, 2 * calls.planes.shape[2], 0)
            found = count_byte(text, format_end, end, TAB)
            while found > samples and text[end - 1] == TAB:
                found -= 1
                end -= 1
            if found != samples:
                return row, WRONG_SAMPLES, found
            style = NO_CALLS
            if 0 <= place < MAX_FORMAT_KEYS - 1:
                style, are_plain = _scan_calls(text, format_end + 1, end, place, row, calls, scratch)
                only_calls = only_calls and are_plain and find(text, format_end, end, COLON) == end
        calls.styles[row] = style
        if not samples:
            end = site_end
            format_end = site_end + 1
        kept = _keep(lines, row, SITE, kept, text, start, site_end)
        kept = _keep(lines, row, FORMAT, kept, text, site_end + 1, format_end)
        kept = _keep(lines, row, CELLS, kept, text, format_end, format_end if only_calls or not samples else end)
        kept = _keep(lines, row, TAIL, kept, text, end, stop)
    return len(starts) - 1, 0, kept


class LineNumbers(NamedTuple):
    """Where some records lie in their file, for messages."""

    name: str
    numbers: Ints
    unit: str = "line"

    def at(self, number: int) -> str:
        return f"{self.name}, {self.unit} {number:,}"

    def error(self, row: int, why: str) -> InputError:
        return InputError(f"{self.at(self.numbers[row])}: {why}")


class Found(NamedTuple):
    starts: Ints
    """The bounds of the records, each with its tail."""
    lines_before: Ints
    lines: int


def find_records(text: Bytes, size: int) -> Found:
    def attempt(room: int) -> Found:
        starts = np.empty(room, np.int64)
        numbers = np.empty(room, np.int64)
        count, lines = _find_records(text, size, starts, numbers)
        return Found(starts[: count + 1], numbers[:count], lines)

    return with_room(size // 16, attempt)


def parse(text: Bytes, starts: Ints, samples: int, numbers: LineNumbers) -> tuple[Lines, Calls]:
    """A record's cells start with a tab each, and still have their calls."""
    count = len(starts) - 1
    size = int(starts[-1])
    if count * samples > size:  # some line is too short; don't take memory for calls that aren't there
        count = int(np.argmax(np.diff(starts) < samples)) + 1

    def attempt(room: int) -> tuple[Lines, Calls]:
        lines = Lines(padded(size), np.empty((count, 8), np.int64))
        scratch = _Scratch(np.empty(samples, np.uint8), np.empty(OTHER + 1, np.int64), np.zeros(2, np.int64))
        planes = np.zeros((count, 2, -(-samples // 64)), np.int64)
        calls = Calls(np.empty(count, np.uint8), planes, np.empty(room, EXCEPTION), np.empty(2 * room, np.int32))
        row, fault, number = _parse(text, starts[: count + 1], lines, calls, scratch)
        if fault == TOO_FEW_COLUMNS:
            raise numbers.error(row, f"it has {number} columns, and a VCF record needs 8, separated by tabs")
        if fault:
            raise numbers.error(row, f"it has {number:,} samples, but the header names {samples:,}")
        exceptions, alleles = scratch.used
        calls = calls._replace(exceptions=calls.exceptions[:exceptions].copy(), alleles=calls.alleles[:alleles].copy())
        kept = lines.text[: number + PAD]
        kept[number:] = 0
        return lines._replace(text=kept if 2 * number > size else kept.copy()), calls

    return with_room(size // 64, attempt)
