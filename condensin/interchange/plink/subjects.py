"""The six columns that describe a subject in a `.fam`, a `.ped` or a LINKAGE file."""

import codecs
import math
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from condensin.core.errors import InputError, counted
from condensin.core.ragged import to_text
from condensin.core.text import NEWLINE, SPACE
from condensin.interchange.vcf.vcf_header import check_sample_count

FAMILY, SUBJECT, FATHER, MOTHER, SEX, PHENOTYPE = range(6)
COLUMNS = 6
UNKNOWN_WORDS = {b"NA", b"N/A", b"NAN", b".", b"-", b"?", b"U", b"X", b"UNKNOWN", b"NONE"}
SEX_WORDS = {b"M": 1, b"MALE": 1, b"F": 2, b"FEMALE": 2} | dict.fromkeys(UNKNOWN_WORDS, 0)
SEX_NUMBERS = {1.0: 1, 2.0: 2, 0.0: 0, -9.0: 0}
_SEX_TITLE = re.compile(rb"SEX|GENDER|\d$")
"""R numbers the columns that have no names, as in V5."""
_NUMBER = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def _bare(word: bytes) -> bytes:
    return word.strip(b'"').upper()


def phenotype_of(word: bytes) -> float | None:
    """NaN if it is said to be unknown, and None if it can't be read."""
    if _NUMBER.fullmatch(_bare(word)):
        return float(_bare(word))
    return math.nan if _bare(word) in UNKNOWN_WORDS else None


def sex_of(word: bytes) -> int | None:
    """1 for male, 2 for female, 0 if it is said to be unknown, and None if it can't be read."""
    if _bare(word) in SEX_WORDS:
        return SEX_WORDS[_bare(word)]
    return SEX_NUMBERS.get(phenotype_of(word) or 0.0) if _NUMBER.fullmatch(_bare(word)) else None


def is_title(words: Sequence[bytes]) -> bool:
    """Whether a first line names the columns: its parents, sex and phenotype are all words that no subject has.

    A subject may have named parents, a sex such as "other" and a phenotype such as "case", but then has a numbered ID.
    """
    if len(words) < COLUMNS or sex_of(words[SEX]) is not None:
        return False
    is_numbered = re.search(rb"\d", words[SUBJECT]) and not _SEX_TITLE.search(_bare(words[SEX]))
    return not is_numbered and all(phenotype_of(word) is None for word in words[FATHER:COLUMNS])


def subject_lines(text: bytes, name: str) -> Iterator[tuple[int, list[bytes]]]:
    """The number and the words of each line that isn't blank or a comment."""
    data = np.frombuffer(text, np.uint8)
    firsts = data[1:][data[:-1] == NEWLINE]
    least = int(np.count_nonzero((firsts > SPACE) & (firsts != ord("#")))) + text[:1].isalnum()
    check_sample_count(least, name)  # before the rows take gigabytes
    for number, line in enumerate(text.removeprefix(codecs.BOM_UTF8).splitlines(), 1):
        words = line.split()
        if not words or words[0].startswith(b"#"):
            continue
        if len(words) < COLUMNS:
            raise InputError(
                f"{name}, line {number}: a subject needs 6 columns, separated by spaces or tabs, "
                f"and this has {len(words)}"
            )
        yield number, words


def check_row_names(title: Sequence[bytes], first: tuple[int, Sequence[bytes]], name: str) -> None:
    number, words = first
    if len(words) == len(title) + 1:
        raise InputError(
            f"{name}, line {number}: it has one column more than the title row, as when R writes row names; "
            "write the file with row.names=FALSE"
        )


def uneven_notes(first_lines: Mapping[int, int], name: str) -> list[str]:
    """For a `.fam` or `.bim`, given the first line that has each number of words."""
    if len(first_lines) < 2:
        return []
    most = max(first_lines)
    return [
        f"{name}, line {first_lines[most]:,}: it has {most} columns, where other lines have {min(first_lines)}. "
        "The first six are read, as by PLINK, so a name with a space would shift them"
    ]


def misfit_notes(lines: Sequence[tuple[int, Sequence[bytes]]], name: str) -> list[str]:
    """What the user should know of sexes and phenotypes that can't be read."""
    notes = []
    for what, column, reading in (("sex", SEX, sex_of), ("phenotype", PHENOTYPE, phenotype_of)):
        unread = {word for word in {words[column] for _, words in lines} if reading(word) is None}
        wrong = [(number, words[column]) for number, words in lines if words[column] in unread]
        if wrong:
            number, word = wrong[0]
            notes.append(
                f"{name}, line {number:,}: the {what} {to_text(word)!r} can't be read. It is kept, but queries give "
                f"it as missing, for {counted(len(wrong), 'subject')} in all"
            )
    return notes
