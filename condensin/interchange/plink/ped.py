"""The subject-major text files: PLINK's `.ped`, and LINKAGE, which starts with a line of marker names.

Each subject's line has six columns, and then two alleles for each marker. Its *frame* is all else: the text up to the
sixth column, the usual separators before and inside a call, those that differ, and the tail.
"""

import codecs
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import store32
from condensin.core.arrays import PAD, Array, Bytes, Ints, joined, offsets_of, padded, padded_copy, with_room
from condensin.core.errors import DamagedArchiveError, InputError
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, word_number
from condensin.core.ragged import Ragged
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
from condensin.interchange.plink.plink import skip_blanks, word_end
from condensin.interchange.vcf.vcf_parse import ALT, GT, ID, REF, SITE, SITE_END, Lines
from condensin.interchange.vcf.vcf_sites import column_span

MAX_WORDS = 1 << 16
"""Distinct spellings of alleles in one file. Number 0 is "0", which is missing."""
MISSING_WORD = padded_copy(b"0")
WRONG_COUNT = -1
TOO_MANY_WORDS = -2
HAS_COMMA = -3


class Frames(NamedTuple):
    """`texts` has two for each subject, its start and its tail, and then each separator that isn't the usual one."""

    texts: Ragged
    usual: Bytes
    """(subjects, 2)."""
    odd_bounds: Ints
    odd_places: Ints
    """For each subject, the alleles that have such a separator before them."""

    def arrays(self) -> dict[str, Array]:
        sizes = {"frame_sizes": np.diff(self.texts.offsets), "odd_counts": np.diff(self.odd_bounds)}
        return {"frames": self.texts.values, "separators": self.usual.ravel(), "odd_places": self.odd_places} | sizes

    @classmethod
    def load(cls, bundle: Any, subjects: int) -> "Frames":
        text, sizes, counts, places = (
            bundle.bytes("frames"),
            *(bundle.ints(name) for name in ("frame_sizes", "odd_counts", "odd_places")),
        )
        if (
            (sizes >> 30).any()
            or (counts >> 30).any()
            or (sizes.sum(), len(sizes), len(counts), counts.sum())
            != (len(text), 2 * subjects + len(places), subjects, len(places))
        ):
            raise DamagedArchiveError("the spacing of its subjects' lines makes no sense")
        return cls(
            Ragged(text, offsets_of(sizes)), bundle.bytes("separators").reshape(subjects, 2), offsets_of(counts), places
        )

    @classmethod
    def of(cls, texts: list[bytes], usual: Array, odd: list[Ints]) -> "Frames":
        ragged = Ragged(
            padded_copy(b"".join(texts))[:-PAD], offsets_of(np.array([len(text) for text in texts], np.int64))
        )
        return cls(ragged, usual, offsets_of(np.array([len(places) for places in odd], np.int64)), joined(odd))


@kernel
def _parse_subject(
    text: Bytes, size: int, words: Words, alleles: Array, usual: Bytes, odd: Ints
) -> tuple[int, int, int]:
    """Returns the number of odd separators or a fault, and where the sixth column and the last allele end."""
    at = 0
    count = 0
    for _ in range(6):
        at = word_end(text, skip_blanks(text, at, size), size)
    head = at
    for place in range(len(alleles) + 1):
        start = skip_blanks(text, at, size)
        if (start == size) != (place == len(alleles)):
            return WRONG_COUNT, 0, 0
        if start == size:
            break
        if place < 2:
            usual[place] = text[at]
        if start != at + 1 or text[at] != usual[place & 1]:
            need_room(count < len(odd))
            odd[count, 0] = place
            odd[count, 1] = at
            odd[count, 2] = start
            count += 1
        at = word_end(text, start, size)
        number = word_number(words, text, start, at - start, True)
        if number < 0 or find_byte(text, start, at, COMMA) < at:
            return TOO_MANY_WORDS if number < 0 else HAS_COMMA, 0, 0
        alleles[place] = number
    return count, head, at


@kernel
def _add_missing_word(words: Words) -> None:
    word_number(words, MISSING_WORD, 0, 1, True)


def new_alleles() -> Words:
    """The words of a file's alleles. The first is the missing one."""
    words = new_words(MAX_WORDS, 1)
    _add_missing_word(words)
    return words


class PedReader:
    """Reads all subjects, and then gives their alleles marker by marker."""

    def __init__(self, lines: Iterator[bytes], name: str, first_line: int, markers: int, tmp_dir: str | None) -> None:
        self.words = new_alleles()
        self.matrix = Transposer(markers, np.uint32, tmp_dir)
        self.lead = b""
        """What comes before the first subject."""
        self.subjects: list[bytes] = []
        tails: list[bytes] = []
        separators = []
        usual = []
        odd = []
        for number, line in enumerate(lines, first_line):
            if line.removeprefix(codecs.BOM_UTF8).lstrip()[:1] in (b"", b"#"):
                self.lead, tails[-1:] = (self.lead, [tails[-1] + line]) if tails else (self.lead + line, [])
                continue
            alleles = np.empty(2 * markers, np.uint16)
            text = padded_copy(line)
            usual.append(np.full(2, SPACE, np.uint8))
            found = np.empty((2 * markers + 1, 3), np.int64)
            self.words = self.words.with_spare(len(line))
            count, head, end = _parse_subject(text, len(line), self.words, alleles, usual[-1], found)
            if count < 0 or len(line[:head].split()) < 6:
                raise InputError(f"{name}, line {number:,}: {_explain(count, len(line.split()), markers)}")
            self.matrix.add(alleles.view(np.uint32)[None])
            self.subjects.append(line[:head])
            tails.append(line[end:])
            separators += [line[start:stop] for _, start, stop in found[:count].tolist()]
            odd.append(found[:count, 0].copy())
        texts = [text for pair in zip(self.subjects, tails, strict=True) for text in pair]
        self.frames = Frames.of(texts + separators, np.array(usual, np.uint8).reshape(-1, 2), odd)


def _explain(fault: int, columns: int, markers: int) -> str:
    if fault == TOO_MANY_WORDS:
        return f"the file has more than {MAX_WORDS:,} distinct alleles, which is the limit"
    if fault == HAS_COMMA:
        return "an allele has a comma in it"
    cure = "; if each call is one word, rewrite it with `plink --recode`" * (columns == 6 + markers)
    return f"it has {columns:,} columns, but {markers:,} markers need {6 + 2 * markers:,}{cure}"


def text_lines(source: Input) -> Iterator[bytes]:
    return iter(source.read_line, b"")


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
        while at and counts[listed[at - 1]] <= counts[word]:  # of two that tie, PLINK takes the first seen as the minor
            listed[at] = listed[at - 1]
            at = at - 1
        listed[at] = word
    for k in range(found):
        ranks[listed[k]] = k
        counts[listed[k]] = 0
    return found


@kernel
def _as_vcf(lines: Lines, matrix: Array, words: Words, work: Ints, out: Bytes) -> int:
    to = 0
    for row in range(len(matrix)):
        alleles = matrix[row]
        ranks = work[1]
        listed = work[2]
        found = _rank_alleles(alleles, work[0], ranks, listed)
        site_end = lines.spans[row, SITE_END]
        need_room(
            to + site_end - lines.spans[row, SITE] + words.bounds[words.used[0]] + 2 * found + 6 * len(alleles) + 16
            <= len(out) - PAD
        )
        to = append(
            out, to, lines.text, lines.spans[row, SITE], column_span(lines, row, ID)[1] - lines.spans[row, SITE]
        )
        for k in range(max(found, 2)):
            word = listed[k] if k < found else 0
            to = append(
                out,
                append_byte(out, to, TAB if k < 2 else COMMA),
                words.text,
                words.bounds[word],
                words.bounds[word + 1] - words.bounds[word],
            )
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
                word = 0 if allele < 0 else listed[allele] if allele < count else -1
                out[row, 2 * subject + place] = max(word, 0)
                lost = lost + (word < 0)
    return lost


@kernel
def _print_subjects(
    matrix: Array, first: int, words: Words, text: Bytes, bounds: Ints, frames: tuple[Bytes, Ints, Ints], out: Bytes
) -> int:
    (usual, odd_bounds, odd_places) = frames
    to = 0
    for row in range(len(matrix)):
        subject = first + row
        odd = odd_bounds[first + row]
        need_room(to + len(text) <= len(out) - PAD)
        to = append(out, to, text, bounds[2 * subject], bounds[2 * subject + 1] - bounds[2 * subject])
        for place in range(matrix.shape[1]):
            word = matrix[row, place]
            need_room(to + len(text) + words.bounds[word + 1] - words.bounds[word] <= len(out) - PAD)
            if odd < odd_bounds[subject + 1] and odd_places[odd] == place:
                piece = 2 * len(usual) + odd
                to = append(out, to, text, bounds[piece], bounds[piece + 1] - bounds[piece])
                odd = odd + 1
            else:
                to = append_byte(out, to, usual[subject, place & 1])
            to = append(out, to, words.text, words.bounds[word], words.bounds[word + 1] - words.bounds[word])
        to = append(out, to, text, bounds[2 * subject + 1], bounds[2 * subject + 2] - bounds[2 * subject + 1])
    return to


def print_subjects(matrix: Array, first: int, words: Words, frames: Frames) -> Bytes:
    """The lines of the subjects from number `first` on, whose pairs of words are the rows of `matrix`."""
    text = padded_copy(frames.texts.values)

    def attempt(room: int) -> Bytes:
        out = padded(room)
        return out[: _print_subjects(matrix.view(np.uint16), first, words, text, frames.texts.offsets, frames[1:], out)]

    return with_room(4 * matrix.size + 2 * len(text) + 4096, attempt)
