"""Holds our reading of a BCF file against htslib's, so that `verify` doesn't rest on the code that packed it."""

import contextlib
import re
from collections.abc import Iterator

from condensin.compiling.kernels import helper, inline, kernel
from condensin.core.arrays import Bytes, Ints
from condensin.core.ragged import to_bytes
from condensin.core.text import COLON, COMMA, EQUALS, MINUS, SEMICOLON, TAB, common_prefix, parse_digits
from condensin.interchange.comparing import PRINTED_DIGITS, Comparison, Pair, Texts, is_same_number, whole_lines
from condensin.interchange.htslib import read_through
from condensin.interchange.inputs import Input
from condensin.interchange.vcf.bcf import MINOR_AT, BcfHeader

TO_VCF = ("bcftools", "view", "--no-header", "-Ov", "-o", "{out}", "-")
MISSING_AS_ALLELE = rb"-(?:65|16385|1073741825)"
EMPTY_LETTER = b"\0"
"""What htslib prints for an empty text among texts of one letter."""
TAKEN_FOR_END = (127, 32767, 2147483647)
"""Negated, these are numbers in BCF 2.1, and end a vector for htslib."""


@inline
def _ends_field(byte: int) -> bool:
    return byte in (TAB, COLON, SEMICOLON)


@inline
def _ends_value(byte: int) -> bool:
    return _ends_field(byte) or byte in (COMMA, EQUALS)


@helper
def _skip(text: Bytes, at: int, end: int, is_whole_field: bool) -> int:
    while at < end and not (_ends_field(text[at]) if is_whole_field else _ends_value(text[at])):
        at += 1
    return at


@helper
def _is_taken_for_end(text: Bytes, at: int, end: int) -> bool:
    return text[at] == MINUS and parse_digits(text, at + 1, _skip(text, at, end, False)) in TAKEN_FOR_END


@helper
def _is_rounded(texts: Texts, pair: Pair) -> bool:
    """htslib gives a float of more than six digits an exponent, so a number without is an integer, and exact."""
    first = pair.their_at + 1 if texts.theirs[pair.their_at] == MINUS else pair.their_at
    return parse_digits(texts.theirs, first, pair.their_end) < 10**PRINTED_DIGITS and is_same_number(texts, pair)


@helper
def _says_the_same(texts: Texts, line: Pair) -> bool:
    """Ours may have more digits in a float."""
    ours = texts.ours
    at = line.at
    their_at = line.their_at
    while True:
        shared = common_prefix(ours, at, texts.theirs, their_at, min(line.end - at, line.their_end - their_at))
        if at + shared == line.end and their_at + shared == line.their_end:
            return True
        first = at
        at += shared
        their_at += shared
        if at < line.end and ours[at] == COMMA and _is_taken_for_end(ours, at + 1, line.end):
            at += 1
        while at > first and not _ends_value(ours[at - 1]):
            at -= 1
            their_at -= 1
        end = _skip(ours, at, line.end, False)
        is_cut = _is_taken_for_end(ours, at, line.end)
        their_end = _skip(texts.theirs, their_at, line.their_end, is_cut)
        if not is_cut and not _is_rounded(texts, Pair(at, end, their_at, their_end)):
            return False
        at = _skip(ours, at, line.end, is_cut)
        their_at = their_end


@kernel
def _first_changed(texts: Texts, pairs: Ints) -> tuple[int, int]:
    """The first pair of lines, (pairs, 4), that differ in a value, or -1. No column is given."""
    for k in range(len(pairs)):
        if not _says_the_same(texts, Pair(pairs[k, 0], pairs[k, 1], pairs[k, 2], pairs[k, 3])):
            return k, -1
    return -1, -1


def _as_new_version(source: Input) -> Iterator[bytes]:
    yield source.read(MINOR_AT + 1)[:MINOR_AT] + b"\2"
    yield from source.pieces()


def _without_old_habits(pieces: Iterator[bytes], header: BcfHeader) -> Iterator[bytes]:
    """htslib prints BCF 2.1's padding of lists and of calls, its leading commas, and its flags' values."""
    habits = [rb"(?:,\.|[/|]%s)+(?=[:;\t\n])" % MISSING_AS_ALLELE, rb"(?<=[=:\t]),"]
    habits += [rb"(?<=[;\t]%s)=[^;\t\n]*" % re.escape(to_bytes(flag)) for flag in header.flags]
    surplus = re.compile(b"|".join(habits))
    empty_call = re.compile(rb"(?<=\t)%s(?=[:\t\n])" % MISSING_AS_ALLELE)
    return (empty_call.sub(b".", surplus.sub(b"", piece)) for piece in pieces)


@contextlib.contextmanager
def compare_with_htslib(source: Input, header: BcfHeader) -> Iterator[Comparison]:
    """A comparison with the records that htslib prints. `source` is at its start."""
    with read_through(source.name, TO_VCF, _as_new_version(source)) as printed:
        pieces: Iterator[bytes] = (piece.replace(EMPTY_LETTER, b"") for piece in whole_lines(printed))
        if header.dictionary.is_old:
            pieces = _without_old_habits(pieces, header)
        yield Comparison(lambda: next(pieces, b""), _first_changed)
