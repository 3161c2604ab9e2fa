"""Tells a SAM line that htslib has respelt from one whose meaning it has changed."""

from collections.abc import Callable
from itertools import zip_longest

from condensin.compiling.kernels import helper, kernel
from condensin.core.arrays import Bytes, Ints
from condensin.core.ragged import to_text
from condensin.core.text import COMMA, DOT, EQUALS, MINUS, PLUS, RETURN, STAR, TAB, ZERO, find_byte, is_digit, nth_piece
from condensin.interchange.comparing import Comparison, DifferenceError, Pair, Texts, is_same, is_same_number
from condensin.interchange.sam.records import ARRAY, DOUBLE, FLOAT, INT32, UINT32

COLUMNS = ("QNAME", "FLAG", "RNAME", "POS", "MAPQ", "CIGAR", "RNEXT", "PNEXT", "TLEN", "SEQ", "QUAL")
QNAME, FLAG, RNAME, POS, MAPQ, CIGAR, RNEXT, PNEXT, TLEN, SEQ, QUAL = range(len(COLUMNS))
LOWER_CASE = 32
UNKNOWN_BASE = ord("N")
TAG_TYPE = 3
TAG_VALUE = 5
"""Where the value starts in `XY:i:5`."""
SHOWN = 40


@helper
def _skip_zeros(text: Bytes, at: int, end: int) -> int:
    while at + 1 < end and text[at] == ZERO and is_digit(text[at + 1]):
        at += 1
    return at


@helper
def _is_same_integer(texts: Texts, pair: Pair) -> bool:
    """Theirs may have a plus and leading zeros."""
    at = pair.at
    their_at = pair.their_at
    is_negative = texts.theirs[their_at] == MINUS
    if is_negative or texts.theirs[their_at] == PLUS:
        their_at += 1
    if is_negative and texts.ours[at] != ZERO:
        if texts.ours[at] != MINUS:
            return False
        at += 1
    return is_same(texts, Pair(at, pair.end, _skip_zeros(texts.theirs, their_at, pair.their_end), pair.their_end))


@helper
def _is_same_cigar(texts: Texts, pair: Pair) -> bool:
    their_at = pair.their_at
    for at in range(pair.at, pair.end):
        if not is_digit(texts.ours[at - 1]):
            their_at = _skip_zeros(texts.theirs, their_at, pair.their_end)
        if their_at == pair.their_end or texts.ours[at] != texts.theirs[their_at]:
            return False
        their_at += 1
    return their_at == pair.their_end


@helper
def _is_same_sequence(texts: Texts, pair: Pair) -> bool:
    """Case means nothing in SAM, and a dot is an unknown base."""
    if pair.end - pair.at != pair.their_end - pair.their_at:
        return False
    for k in range(pair.end - pair.at):
        letter = texts.theirs[pair.their_at + k]
        if (UNKNOWN_BASE if letter == DOT else letter) | LOWER_CASE != texts.ours[pair.at + k] | LOWER_CASE:
            return False
    return True


@helper
def _is_same_mate_contig(texts: Texts, pair: Pair, line: Pair) -> bool:
    """`=` stands for RNAME, and says nothing if that or PNEXT is unknown."""
    if pair.end != pair.at + 1:
        return False
    start, end = nth_piece(texts.ours, line.at, line.end, TAB, RNAME)
    if texts.ours[pair.at] == EQUALS:
        return is_same(texts, Pair(start, end, pair.their_at, pair.their_end))
    is_unknown = texts.ours[start] == STAR or texts.ours[pair.end + 1] == ZERO
    is_equals = pair.their_end == pair.their_at + 1 and texts.theirs[pair.their_at] == EQUALS
    return texts.ours[pair.at] == STAR and is_equals and is_unknown


@helper
def _is_same_tag(texts: Texts, pair: Pair) -> bool:
    """Numbers may be spelt in any way. A float has 32 bits, and is printed with six digits."""
    kind = texts.ours[pair.at + TAG_TYPE]
    their_kind = texts.theirs[pair.their_at + TAG_TYPE]
    if not is_same(texts, Pair(pair.at, pair.at + TAG_TYPE, pair.their_at, pair.their_at + TAG_TYPE)):
        return False
    if kind not in (INT32, FLOAT, DOUBLE, ARRAY) or kind != (INT32 if their_kind == UINT32 else their_kind):
        return False
    at = pair.at + TAG_VALUE
    their_at = pair.their_at + TAG_VALUE
    if kind == ARRAY:  # htslib widens the elements' type if they need it
        kind = texts.ours[at]
        at += 2
        their_at += 2
    while at <= pair.end and their_at <= pair.their_end:
        end = find_byte(texts.ours, at, pair.end, COMMA)
        their_end = find_byte(texts.theirs, their_at, pair.their_end, COMMA)
        number = Pair(at, end, their_at, their_end)
        if kind in (FLOAT, DOUBLE):
            if not is_same_number(texts, number):
                return False
        elif not _is_same_integer(texts, number):
            return False
        at = end + 1
        their_at = their_end + 1
    return at > pair.end and their_at > pair.their_end


@helper
def _means_the_same(texts: Texts, column: int, pair: Pair, line: Pair) -> bool:
    if is_same(texts, pair):
        return True
    if column in (FLAG, POS, MAPQ, PNEXT, TLEN):
        return _is_same_integer(texts, pair)
    if column == CIGAR:
        return _is_same_cigar(texts, pair)
    if column == RNEXT:
        return _is_same_mate_contig(texts, pair, line)
    if column == SEQ:
        return _is_same_sequence(texts, pair)
    return column > QUAL and _is_same_tag(texts, pair)


@kernel
def _first_changed(texts: Texts, pairs: Ints) -> tuple[int, int]:
    """The first pair of lines, (pairs, 4), that differ in meaning, and the column where; or -1 and -1."""
    for k in range(len(pairs)):
        their_end = pairs[k, 3]
        while their_end > pairs[k, 2] and texts.theirs[their_end - 1] in (RETURN, TAB):
            their_end -= 1
        line = Pair(pairs[k, 0], pairs[k, 1], pairs[k, 2], their_end)
        at = line.at
        their_at = line.their_at
        column = 0
        while at <= line.end or their_at <= line.their_end:
            if at > line.end or their_at > line.their_end:
                return k, column
            end = find_byte(texts.ours, at, line.end, TAB)
            their_end = find_byte(texts.theirs, their_at, line.their_end, TAB)
            if not _means_the_same(texts, column, Pair(at, end, their_at, their_end), line):
                return k, column
            at = end + 1
            their_at = their_end + 1
            column += 1
    return -1, -1


def compare_records(next_piece: Callable[[], bytes]) -> Comparison:
    return Comparison(next_piece, _first_changed)


def compare_headers(ours: bytes, theirs: bytes) -> int:
    """How many lines of their header are respelt in ours. Raises DifferenceError."""
    our_lines = ours.splitlines(keepends=True)
    their_lines = theirs.splitlines(keepends=True)
    for number, (line, their_line) in enumerate(zip_longest(our_lines, their_lines, fillvalue=b""), 1):
        if line.rstrip(b"\t\r\n") != their_line.rstrip(b"\t\r\n"):
            raise DifferenceError(number, -1, line.rstrip(), their_line.rstrip())
    return sum(line != their_line for line, their_line in zip(our_lines, their_lines, strict=False))


def describe(difference: DifferenceError) -> tuple[str, str, str]:
    """What differs, what their text has there, and what ours has."""
    column = difference.column
    ours = difference.ours
    theirs = difference.theirs
    what = "the line"
    if column >= 0:
        our_fields = [*ours.split(b"\t"), b""]
        their_fields = [*theirs.rstrip(b"\r").split(b"\t"), b""]
        if column == FLAG and our_fields[RNAME] != their_fields[RNAME]:  # which is why the read was unmapped
            column = RNAME
        what = COLUMNS[column] if column < len(COLUMNS) else "the tag"
        ours = our_fields[column]
        theirs = their_fields[column]
    shared = next((k for k, (a, b) in enumerate(zip(ours, theirs, strict=False)) if a != b), 0)
    skipped = max(0, shared - SHOWN // 2)
    return what, _excerpt(theirs, skipped), _excerpt(ours, skipped)


def _excerpt(text: bytes, skipped: int) -> str:
    if not text:
        return "nothing"
    before = "..." if skipped else ""
    after = "..." if len(text) > skipped + SHOWN else ""
    return repr(before + to_text(text[skipped : skipped + SHOWN]) + after)
