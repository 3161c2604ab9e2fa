"""Turns the letters of raw reads into codes, and keeps what four codes can't say.

A batch has an alphabet of four letters: ACGT, its lower case, ACGU, or the colours 0123. A read lists its *runs*: each
is a stretch of one other letter, or a stretch in the other case. Other letters get the code UNKNOWN, and the codecs of
bases skip them. Where one such letter always has one quality, and no other letter has it, it isn't listed at all.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import fill
from condensin.compiling.vectors import LANES, equal_mask
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded
from condensin.core.guards import need_room, require
from condensin.core.text import find_byte

STREAMS = ("length value", "letters runs", "letters gap", "letters size", "letters letter")
LENGTH, RUNS, GAP, SIZE, LETTER = range(len(STREAMS))
ALPHABETS = (b"ACGT", b"acgt", b"ACGU", b"acgu", b"0123")
CASE = 32
OTHER_CASE = 256
"""The letter of a run that is in the other case."""


class Alphabet(NamedTuple):
    letters: Bytes
    tied_letter: int
    tied_quality: int
    """-1 if there is no tie."""

    @property
    def codes(self) -> Bytes:
        """For each byte its code, plus 8 if it is in the other case."""
        table = np.full(256, UNKNOWN, np.uint8)
        if self.letters[0] >= ord("A"):
            table[self.letters ^ CASE] = 8 + np.arange(4)
        table[self.letters] = np.arange(4)
        return table


@kernel
def _is_tied(letters: Bytes, qualities: Bytes, letter: int, quality: int) -> bool:
    """Whether the letter has this quality everywhere, and no other letter has it."""
    for at in range(0, len(letters) - PAD, LANES):
        inside = (1 << min(LANES, len(letters) - PAD - at)) - 1
        if (equal_mask(letters, at, letter) ^ equal_mask(qualities, at, quality)) & inside:
            return False
    return True


def choose_alphabet(letters: Bytes, qualities: Bytes | None, size: int) -> Alphabet:
    """The alphabet that covers most of a sample, with the commonest other letter tied to its quality if it can be."""
    counts = np.bincount(letters[: size : size // 50_000 + 1 | 1], minlength=256)
    best = np.frombuffer(max(ALPHABETS, key=lambda alphabet: counts[list(alphabet)].sum()), np.uint8).copy()
    counts[Alphabet(best, 0, -1).codes != UNKNOWN] = 0
    if qualities is not None and counts.any():
        letter = int(counts.argmax())
        quality = int(qualities[np.argmax(letters[:size] == letter)])
        if _is_tied(letters[: size + PAD], qualities, letter, quality):
            return Alphabet(best, letter, quality)
    return Alphabet(best, 0, -1)


@kernel
def _to_codes(letters: Bytes, alphabet: Bytes, table: Bytes, codes: Bytes) -> None:
    """Fill `codes`. The first pass only compares, so that it vectorises; the second looks the rest up in `table`."""
    a = np.uint8(alphabet[0])
    c = np.uint8(alphabet[1])
    g = np.uint8(alphabet[2])
    t = np.uint8(alphabet[3])
    for at in range(len(letters)):
        letter = letters[at]
        if letter == a:
            code = np.uint8(0)
        elif letter == c:
            code = np.uint8(1)
        elif letter == g:
            code = np.uint8(2)
        elif letter == t:
            code = np.uint8(3)
        else:
            code = np.uint8(UNKNOWN)
        codes[at] = code
    at = find_byte(codes, 0, len(letters), UNKNOWN)
    while at < len(letters):
        codes[at] = table[letters[at]] & 7
        at = find_byte(codes, at + 1, len(letters), UNKNOWN)


def to_codes(letters: Bytes, size: int, alphabet: Alphabet) -> Bytes:
    codes = padded(size)
    _to_codes(letters[:size], alphabet.letters, alphabet.codes, codes)
    return codes


@inline
def _is_usual(letters: Bytes, at: int, length: int, alphabet: Bytes) -> bool:
    """Whether a read has only the alphabet's four letters."""
    for done in range(0, length, LANES):
        usual = equal_mask(letters, at + done, alphabet[0]) | equal_mask(letters, at + done, alphabet[1])
        usual |= equal_mask(letters, at + done, alphabet[2]) | equal_mask(letters, at + done, alphabet[3])
        if ~usual & ((1 << min(LANES, length - done)) - 1):
            return False
    return True


@inline
def _run_letter(letter: int, table: Bytes, alphabet: Alphabet) -> int:
    """What run a letter belongs to, or -1 for none."""
    if table[letter] < UNKNOWN or (letter == alphabet.tied_letter and alphabet.tied_quality >= 0):
        return -1
    return OTHER_CASE if table[letter] > UNKNOWN else letter


@inline
def _place_context(place: int, mate: int) -> int:
    return min(place, 1023) * 2 + mate


@inline
def _first_run_context(had_runs: int, mate: int) -> int:
    """`had_runs` has a bit for each of the last two reads."""
    return 2 + had_runs * 2 + mate


@inline
def _next_run_context(place: int, mate: int) -> int:
    return 16 + _place_context(place, mate)


@inline
def _length_context(read: int, mates: int) -> int:
    mate = read % mates
    return mate + 2 if read >= mates else mate


@helper
def put_letters(recorder: Record, reads: Array, mates: int, letters: Bytes, alphabet: Alphabet, table: Bytes) -> None:
    """Each read's length, or 0 if it is that of the read a row before; and its runs, each announced by a 1."""
    had_runs = 0
    for k in range(len(reads)):
        read = reads[k]
        mate = k % mates
        before = reads[k - mates].length if k >= mates else -1
        put(recorder, LENGTH, _length_context(k, mates), 0 if read.length == before else read.length + 1)
        done = 0
        at = read.length if _is_usual(letters, read.base_at, read.length, alphabet.letters) else 0
        context = _first_run_context(had_runs, mate)
        while at < read.length:
            start = at
            letter = _run_letter(letters[read.base_at + at], table, alphabet)
            at += 1
            while at < read.length and _run_letter(letters[read.base_at + at], table, alphabet) == letter:
                at += 1
            if letter >= 0:
                put(recorder, RUNS, context, 1)
                put(recorder, GAP, _place_context(done, mate), start - done)
                put(recorder, SIZE, _place_context(start, mate), at - start - 1)
                put(recorder, LETTER, min(start, 1), letter)
                done = at
                context = _next_run_context(at, mate)
        put(recorder, RUNS, context, 0)
        had_runs = (had_runs << 1 | (done > 0)) & 3


@helper
def get_letters(reader: Record, reads: Array, mates: int, base_at: int, runs: Ints, count: int) -> tuple[int, int]:
    """Set the reads' places and lengths, and add (start, size, letter) rows to `runs`. Returns the new ends of both."""
    had_runs = 0
    for k in range(len(reads)):
        read = reads[k]
        mate = k % mates
        length = get_inline(reader, LENGTH, _length_context(k, mates)) - 1
        if length < 0 and k >= mates:
            length = reads[k - mates].length
        require(length >= 0 and base_at + length < 1 << 30)
        read.base_at = base_at
        read.length = length
        done = 0
        context = _first_run_context(had_runs, mate)
        while get_inline(reader, RUNS, context):
            start = done + get(reader, GAP, _place_context(done, mate))
            done = start + get(reader, SIZE, _place_context(start, mate)) + 1
            require(done <= length)
            need_room(count < len(runs))
            runs[count, 0] = base_at + start
            runs[count, 1] = done - start
            runs[count, 2] = get(reader, LETTER, min(start, 1))
            count += 1
            context = _next_run_context(done, mate)
        had_runs = (had_runs << 1 | (done > 0)) & 3
        base_at += length
    return base_at, count


@kernel
def mark_unknown(codes: Bytes, size: int, runs: Ints, qualities: Bytes, tied_quality: int) -> None:
    """Start the codes of some reads: UNKNOWN where there is another letter, and 0 elsewhere."""
    fill(codes, 0, size, 0)
    for run in range(len(runs)):
        if runs[run, 2] != OTHER_CASE:
            fill(codes, runs[run, 0], runs[run, 1], UNKNOWN)
    if tied_quality >= 0:
        for at in range(size):
            codes[at] = UNKNOWN if qualities[at] == tied_quality else codes[at]


@kernel
def to_letters(codes: Bytes, runs: Ints, alphabet: Alphabet, out: Bytes) -> None:
    """Spell the codes into `out`, with the tied letter for UNKNOWN, and then apply the runs."""
    a = np.uint8(alphabet.letters[0])
    c = np.uint8(alphabet.letters[1])
    g = np.uint8(alphabet.letters[2])
    t = np.uint8(alphabet.letters[3])
    tied = np.uint8(alphabet.tied_letter)
    for at in range(len(codes)):  # comparisons vectorise, where a look-up by code wouldn't
        code = codes[at]
        if code == 0:
            letter = a
        elif code == 1:
            letter = c
        elif code == 2:
            letter = g
        elif code == 3:
            letter = t
        else:
            letter = tied
        out[at] = letter
    for run in range(len(runs)):
        for at in range(runs[run, 0], runs[run, 0] + runs[run, 1]):
            out[at] = out[at] ^ CASE if runs[run, 2] == OTHER_CASE else runs[run, 2]
