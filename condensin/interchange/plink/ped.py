"""The subject-major text files: PLINK's `.ped`, and LINKAGE, which starts with a line of marker names.

Each subject's line has six columns, and then two alleles for each marker, apart or as one word. Its *frame* is all
else: the text up to the sixth column, the usual separators before and inside a call, those that differ, and the tail.
"""

import codecs
import re
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle
from condensin.codecs.checksum import Digest
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import store32
from condensin.core.arrays import PAD, Array, Bytes, Ints, joined, offsets_of, padded, padded_copy, with_room
from condensin.core.errors import InputError, counted, warn
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, word_number
from condensin.core.ragged import Ragged
from condensin.core.shapes import sound
from condensin.core.text import (
    COMMA,
    DOT,
    NEWLINE,
    SLASH,
    SPACE,
    TAB,
    append,
    append_byte,
    append_number,
    find_byte,
)
from condensin.core.transposing import Transposer
from condensin.interchange.inputs import Input
from condensin.interchange.plink.markers import skip_blanks, word_end
from condensin.interchange.plink.subjects import COLUMNS, is_title
from condensin.interchange.vcf.vcf_parse import ALT, GT, ID, REF, SITE, SITE_END, Lines
from condensin.interchange.vcf.vcf_sites import column_span

MAX_WORDS = 1 << 16
"""Distinct spellings of alleles in one file. Number 0 is "0", which is missing."""
MISSING_WORD = padded_copy(b"0")
WRONG_COUNT, TOO_MANY_WORDS, HAS_COMMA = range(-1, -4, -1)
COMPOUND = "compound"
"""The header's array, and the archive's feature, that say that calls may be single words."""
NO_SEPARATOR = 0
"""The usual separator inside a call, if a subject's calls are single words."""


class Frames(NamedTuple):
    """`texts` has two for each subject, its start and its tail, and then each separator that isn't the usual one."""

    texts: Ragged
    usual: Bytes
    """(subjects, 2)."""
    odd_bounds: Ints
    odd_places: Ints
    """For each subject, the alleles that have such a separator before them."""
    is_compound: bool = False
    """Whether NO_SEPARATOR stands for nothing, and not for that byte."""

    def arrays(self) -> dict[str, Array]:
        sizes = {"frame_sizes": np.diff(self.texts.offsets), "odd_counts": np.diff(self.odd_bounds)}
        if self.is_compound:
            sizes[COMPOUND] = np.zeros(0, np.int64)
        return {"frames": self.texts.values, "separators": self.usual.ravel(), "odd_places": self.odd_places} | sizes

    @classmethod
    def load(cls, bundle: Bundle, subjects: int) -> "Frames":
        text = bundle.bytes("frames")
        places = bundle.ints("odd_places")
        sizes = bundle.ints("frame_sizes", 2 * subjects + len(places), range(1 << 30))
        counts = bundle.ints("odd_counts", subjects, range(1 << 30))
        usual = bundle.bytes("separators", 2 * subjects).reshape(subjects, 2)
        is_filled = sizes.sum() == len(text) and counts.sum() == len(places)
        sound(is_filled, "the spacing of its subjects' lines makes no sense")
        return cls(Ragged(text, offsets_of(sizes)), usual, offsets_of(counts), places, COMPOUND in bundle)

    @classmethod
    def plain(cls, starts: list[bytes]) -> "Frames":
        """A space between all words, and a newline after the last."""
        texts = [text for start in starts for text in (start, b"\n")]
        return cls.of(texts, np.full((len(starts), 2), SPACE, np.uint8), [np.zeros(0, np.int64)] * len(starts))

    @classmethod
    def of(cls, texts: list[bytes], usual: Array, odd: list[Ints]) -> "Frames":
        ragged = Ragged(
            padded_copy(b"".join(texts))[:-PAD], offsets_of(np.array([len(text) for text in texts], np.int64))
        )
        return cls(ragged, usual, offsets_of(np.array([len(places) for places in odd], np.int64)), joined(odd))


class _Subject(NamedTuple):
    """What a line is parsed into."""

    alleles: Array
    """The number of each one's word."""
    usual: Bytes
    odd: Ints
    """For each separator that isn't the usual one: the allele after it, and its bounds."""


@kernel
def _parse_subject(text: Bytes, size: int, is_compound: bool, words: Words, subject: _Subject) -> tuple[int, int, int]:
    """Returns the number of odd separators or a fault, and where the sixth column and the last allele end.

    With `is_compound`, each call is one word of two letters.
    """
    alleles, usual, odd = subject
    at = 0
    for _ in range(COLUMNS):
        at = word_end(text, skip_blanks(text, at, size), size)
    head = at
    count = 0
    for place in range(len(alleles)):
        start = skip_blanks(text, at, size)
        end = word_end(text, start, size)
        is_inside_word = is_compound and place & 1 == 1
        if start == size or (is_compound and end - start != 2 - (place & 1)):
            return WRONG_COUNT, 0, 0
        if place < 2:
            usual[place] = NO_SEPARATOR if is_inside_word else text[at]
        if not is_inside_word and (start != at + 1 or text[at] != usual[place & 1]):
            odd[count, 0] = place
            odd[count, 1] = at
            odd[count, 2] = start
            count += 1
        at = start + 1 if is_compound else end
        number = word_number(words, text, start, at - start, True)
        if number < 0:
            return TOO_MANY_WORDS, 0, 0
        if find_byte(text, start, at, COMMA) < at:
            return HAS_COMMA, 0, 0
        alleles[place] = number
    return count if skip_blanks(text, at, size) == size else WRONG_COUNT, head, at


@kernel
def _add_missing_word(words: Words) -> None:
    """Make "0" the first of some empty words."""
    word_number(words, MISSING_WORD, 0, 1, True)


def new_alleles() -> Words:
    """The words of a file's alleles. The first is the missing one."""
    words = new_words(MAX_WORDS, 1)
    _add_missing_word(words)
    return words


class PedReader:
    """Reads all subjects, and then gives their alleles marker by marker."""

    def __init__(self, source: Input, first_line: int, markers: int, tmp_dir: str | None) -> None:
        self._name = source.name
        self._markers = markers
        self.words = new_alleles()
        self.matrix = Transposer(markers, np.uint32, tmp_dir)
        self.lead = b""
        """What comes before the first subject."""
        self.subjects: list[tuple[int, list[bytes]]] = []
        """Each one's line number and six columns."""
        self.digest = Digest()
        self._texts: list[bytes] = []
        self._separators: list[bytes] = []
        self._usual: list[Bytes] = []
        self._odd: list[Ints] = []
        self._first_compound = 0
        """The number of the first line whose calls are single words, if there is one."""
        self._dotted: list[int] = []
        """The numbers of the lines that have a dot for an allele."""
        may_be_title = True
        for number, line in enumerate(iter(source.read_line, b""), first_line):
            self.digest = self.digest.then(Digest.of(line))
            bare = line.removeprefix(codecs.BOM_UTF8).lstrip()
            if bare[:1] in (b"", b"#"):
                self._add_to_frame(line)
                continue
            if may_be_title and is_title(bare.split(None, COLUMNS)):
                self._add_to_frame(line)
            else:
                self._add_subject(number, line)
            may_be_title = False
        self._check_spellings()

    def _check_spellings(self) -> None:
        if self._dotted:
            warn(
                f"{self._name}, line {self._dotted[0]:,}: queries will count '.' as an allele, where PLINK 2 takes it "
                f"as missing, for {counted(len(self._dotted), 'subject')} in all; write a missing allele as 0"
            )
        if self._first_compound and any(len(word) > 1 for word in self.words.listed()):
            raise InputError(
                f"{self._name}, line {self._first_compound:,}: it has one word for each marker, while other subjects "
                "have alleles of several letters, so it may be cut short; write each of its calls as two words"
            )

    def _add_to_frame(self, line: bytes) -> None:
        if self._texts:
            self._texts[-1] += line
        else:
            self.lead += line

    def _add_subject(self, number: int, line: bytes) -> None:
        text = padded_copy(line)
        self.words = self.words.with_spare(len(line))
        for is_compound in (True, False):
            alleles = np.empty(2 * self._markers, np.uint16)
            subject = _Subject(alleles, np.full(2, SPACE, np.uint8), np.empty((len(alleles), 3), np.int64))
            count, head, end = _parse_subject(text, len(line), is_compound, self.words, subject)
            if count != WRONG_COUNT:
                break
        columns = line[:head].removeprefix(codecs.BOM_UTF8).split()
        if count < 0 or len(columns) != COLUMNS or b"\0" in line:
            raise InputError(f"{self._name}, line {number:,}: {_explain(count, line, self._markers)}")
        if is_compound and self._markers and not self._first_compound:
            self._first_compound = number
        if line.find(b".", head) >= 0 and (is_compound or b"." in line[head:].split()):
            self._dotted.append(number)
        self.matrix.add(alleles.view(np.uint32)[None])
        self.subjects.append((number, columns))
        self._texts += [line[:head], line[end:]]
        self._usual.append(subject.usual)
        self._separators += [line[start:stop] for _, start, stop in subject.odd[:count].tolist()]
        self._odd.append(subject.odd[:count, 0].copy())

    def frames(self) -> Frames:
        usual = np.array(self._usual, np.uint8).reshape(-1, 2)
        return Frames.of(self._texts + self._separators, usual, self._odd)._replace(
            is_compound=self._first_compound > 0
        )


def _explain(fault: int, line: bytes, markers: int) -> str:
    if fault == TOO_MANY_WORDS:
        return f"the file has more than {MAX_WORDS:,} distinct alleles, which is the limit"
    if fault == HAS_COMMA:
        return "an allele has a comma in it"
    if control := re.search(rb"[\0-\x08\x0e-\x1f]", line):
        return f"it has the control character {control[0].decode()!r}"
    columns = len(line.split())
    verb = "needs" if markers == 1 else "need"
    needs = f"it has {columns:,} columns, but {counted(markers, 'marker')} {verb} {COLUMNS + 2 * markers:,}"
    return f"{needs}, or two letters in each call" if columns == COLUMNS + markers else needs


@helper
def _rank_alleles(alleles: Array, counts: Ints, ranks: Ints, listed: Ints) -> int:
    """List a marker's alleles, commonest first, and give each its rank. Returns how many there are."""
    found = 0
    for k in range(len(alleles)):
        if alleles[k] and not counts[alleles[k]]:
            listed[found] = alleles[k]
            found = found + 1
        counts[alleles[k]] += 1
    for k in range(1, found):
        word = listed[k]
        at = k
        while at and counts[listed[at - 1]] < counts[word]:  # of two that tie, PLINK 2 takes the first seen as REF
            listed[at] = listed[at - 1]
            at = at - 1
        listed[at] = word
    for k in range(found):
        ranks[listed[k]] = k
        counts[listed[k]] = 0
    return found


@inline
def _append_allele(out: Bytes, to: int, words: Words, word: int) -> int:
    return append(out, to, words.text, words.bounds[word], words.bounds[word + 1] - words.bounds[word])


@kernel
def _as_vcf(lines: Lines, matrix: Array, words: Words, work: Ints, out: Bytes) -> int:
    """Print a VCF record for each marker and row of alleles, and return the size. `work` is (3, MAX_WORDS) zeros."""
    counts = work[0]
    ranks = work[1]
    listed = work[2]
    to = 0
    for row in range(len(matrix)):
        alleles = matrix[row]
        found = _rank_alleles(alleles, counts, ranks, listed)
        site = lines.spans[row, SITE]
        site_end = lines.spans[row, SITE_END]
        most = site_end - site + words.bounds[words.used[0]] + 2 * found + 6 * len(alleles) + 16
        need_room(to + most <= len(out) - PAD)
        to = append(out, to, lines.text, site, column_span(lines, row, ID)[1] - site)
        for k in range(max(found, 2)):
            to = append_byte(out, to, TAB if k < 2 else COMMA)
            to = _append_allele(out, to, words, listed[k] if k < found else 0)
        rest = column_span(lines, row, ALT)[1]
        to = append(out, to, lines.text, rest, site_end - rest)
        store32(out, to, TAB | GT << 8)
        to += 3
        for k in range(len(alleles)):
            to = append_byte(out, to, SLASH if k & 1 else TAB)
            to = append_number(out, to, ranks[alleles[k]]) if alleles[k] else append_byte(out, to, DOT)
        to = append_byte(out, to, NEWLINE)
    return to


def as_vcf(lines: Lines, matrix: Array, words: Words) -> tuple[Bytes, int]:
    """Markers and their (markers, subjects) pairs of alleles as VCF records, with the commonest allele as REF."""

    def attempt(room: int) -> tuple[Bytes, int]:
        out = padded(room)
        return out, _as_vcf(lines, matrix.view(np.uint16), words, np.zeros((3, MAX_WORDS), np.int64), out)

    return with_room(len(lines.text) + 4 * matrix.size + (1 << 16), attempt)


@kernel
def number_alleles(lines: Lines, calls: Array, words: Words, spell: Bytes, listed: Ints, out: Array) -> int:
    """Turn (markers, subjects, 2) allele numbers into numbers of words. Returns how many calls can't be kept.

    `spell` is empty, or gives the digit that LINKAGE has for each letter, or 0 if it has none.
    """
    lost = 0
    for row in range(len(calls)):
        at = column_span(lines, row, REF)[0]
        end = column_span(lines, row, ALT)[1]
        count = 0
        while at < end and count < len(listed):
            stop = min(find_byte(lines.text, at, end, COMMA), find_byte(lines.text, at, end, TAB))
            if not len(spell):
                listed[count] = word_number(words, lines.text, at, stop - at, True)
            else:
                listed[count] = (
                    word_number(words, spell, lines.text[at], 1, True)
                    if stop == at + 1 and spell[lines.text[at]]
                    else -1
                )
            at = stop + 1
            count = count + 1
        for subject in range(calls.shape[1]):
            for place in range(2):
                allele = calls[row, subject, place]
                word = 0
                if allele >= 0:
                    word = listed[allele] if allele < count else -1
                out[row, 2 * subject + place] = max(word, 0)
                lost = lost + (word < 0)
    return lost


class _Spacing(NamedTuple):
    """Frames, for a kernel."""

    text: Bytes
    bounds: Ints
    usual: Bytes
    odd_bounds: Ints
    odd_places: Ints
    is_compound: bool


@inline
def _append_piece(out: Bytes, to: int, spacing: _Spacing, piece: int) -> int:
    return append(out, to, spacing.text, spacing.bounds[piece], spacing.bounds[piece + 1] - spacing.bounds[piece])


@kernel
def _print_subjects(matrix: Array, first: int, words: Words, spacing: _Spacing, out: Bytes) -> int:
    """Print a line for each row of alleles, from subject `first` on, and return the size."""
    to = 0
    for row in range(len(matrix)):
        subject = first + row
        odd = spacing.odd_bounds[subject]
        need_room(to + 2 * len(spacing.text) <= len(out) - PAD)
        to = _append_piece(out, to, spacing, 2 * subject)
        for place in range(matrix.shape[1]):
            word = matrix[row, place]
            need_room(to + len(spacing.text) + words.bounds[word + 1] - words.bounds[word] <= len(out) - PAD)
            separator = spacing.usual[subject, place & 1]
            if odd < spacing.odd_bounds[subject + 1] and spacing.odd_places[odd] == place:
                to = _append_piece(out, to, spacing, 2 * len(spacing.usual) + odd)
                odd += 1
            elif separator != NO_SEPARATOR or not spacing.is_compound:
                to = append_byte(out, to, separator)
            to = _append_allele(out, to, words, word)
        to = _append_piece(out, to, spacing, 2 * subject + 1)
    return to


def print_subjects(matrix: Array, first: int, words: Words, frames: Frames) -> Bytes:
    """The lines of the subjects from number `first` on, whose pairs of words are the rows of `matrix`."""
    spacing = _Spacing(padded_copy(frames.texts.values), frames.texts.offsets, *frames[1:])

    def attempt(room: int) -> Bytes:
        out = padded(room)
        return out[: _print_subjects(matrix.view(np.uint16), first, words, spacing, out)]

    return with_room(4 * matrix.size + 3 * len(spacing.text) + 4096, attempt)
