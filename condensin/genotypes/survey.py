"""What the values of each column are like: learnt while packing, and told to the user and to queries."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.codecs.calls.calls import MAX_PLOIDY
from condensin.compiling.kernels import kernel
from condensin.core.arrays import MAX_RECORD, Array, Ints, with_room
from condensin.core.errors import counted
from condensin.core.guards import need_room
from condensin.core.interning import Words, new_words, word_number
from condensin.core.ragged import to_text
from condensin.core.text import EQUALS, SEMICOLON, find_byte
from condensin.interchange.vcf import vcf_sites
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_parse import INFO, QUAL, LineNumbers, Lines
from condensin.interchange.vcf.vcf_sites import column_span
from condensin.interchange.vcf.vcf_values import (
    HAS_DECIMALS,
    HAS_LISTS,
    HAS_NON_ONES,
    NO_BOUND,
    NO_ROW,
    UNREADABLE,
    Numbers,
    new_summaries,
    note_values,
)

CALLS = "FORMAT/GT"
SURPLUS = "surplus"
"""Stands for the values at the end of a cell that its FORMAT has no key for."""
STORED = ("traits", "size", "least", "most")


class Summary(NamedTuple):
    """As vcf_values.SUMMARY, with the numbers of lines in place of rows."""

    traits: int = 0
    size: int = 0
    least: int = NO_BOUND
    most: int = -NO_BOUND
    unreadable: int = 0
    first_list: int = NO_ROW
    first_decimal: int = NO_ROW
    first_unreadable: int = NO_ROW
    first_non_one: int = NO_ROW

    @classmethod
    def of(cls, record: Any, numbers: Ints | None = None) -> "Summary":
        summary = cls(*record.tolist())
        firsts = [NO_ROW if row == NO_ROW or numbers is None else int(numbers[row]) for row in summary[5:]]
        return cls(*summary[:5], *firsts)

    def merge(self, other: "Summary") -> "Summary":
        return Summary(
            self.traits | other.traits,
            max(self.size, other.size),
            min(self.least, other.least),
            max(self.most, other.most),
            self.unreadable + other.unreadable,
            *map(min, self[5:], other[5:]),
        )

    def widen(self, declared: Declaration) -> Declaration:
        """The narrowest declaration that takes in both this one and the values."""
        if not declared.is_number:
            return declared
        number = "." if declared.number == "1" and self.traits & HAS_LISTS else declared.number
        return Declaration(number, "Float" if self.traits & HAS_DECIMALS else declared.type)


@kernel
def _survey_info(lines: Lines, keys: Words, summaries: Array) -> None:
    """Add each INFO key to `keys`, and its values to its summary."""
    text = lines.text
    for row in range(len(lines.spans)):
        at, end = column_span(lines, row, INFO)
        while at <= end:
            stop = find_byte(text, at, end, SEMICOLON)
            name_end = find_byte(text, at, stop, EQUALS)
            key = word_number(keys, text, at, name_end - at, True)
            need_room(key >= 0)
            if name_end < stop:
                note_values(summaries[key], text, name_end + 1, stop, row, 1)
            at = stop + 1


def _unreadable(is_unreadable: Array, numbers: Ints) -> Summary:
    rows = np.flatnonzero(is_unreadable)
    return Summary(unreadable=len(rows), first_unreadable=int(numbers[rows[0]])) if len(rows) else Summary()


def survey_sites(lines: Lines, places: Array, numbers: Ints) -> dict[str, Summary]:
    """The summaries of POS, QUAL and each INFO key."""

    def attempt(room: int) -> dict[str, Summary]:
        keys = new_words(room, 32 * room)
        summaries = new_summaries(room)
        _survey_info(lines, keys, summaries)
        return {
            f"INFO/{to_text(key)}": Summary.of(own, numbers) for key, own in zip(keys.listed(), summaries, strict=False)
        }

    qualities = Numbers(lines.text, vcf_sites.column_spans(lines, QUAL), False)
    return with_room(0, attempt) | {
        "POS": _unreadable(places["position"] == vcf_sites.NO_POSITION, numbers),
        "QUAL": _unreadable(qualities.kinds == UNREADABLE, numbers),
    }


@dataclass
class Survey:
    summaries: dict[str, Summary] = field(default_factory=dict)
    """By names such as "POS" and "INFO/AF"."""
    least_ploidy: int = MAX_PLOIDY

    def add(self, summaries: dict[str, Summary]) -> None:
        for name, summary in summaries.items():
            self.summaries[name] = self.summaries[name].merge(summary) if name in self.summaries else summary

    def keys(self, kind: str) -> dict[str, Summary]:
        prefix = f"{kind}/"
        return {name.removeprefix(prefix): own for name, own in self.summaries.items() if name.startswith(prefix)}

    def packed(self) -> bytes:
        """Only the keys that have values are listed."""
        kept = {name: own for name, own in sorted(self.summaries.items()) if own.size}
        arrays = {name: np.array([getattr(own, name) for own in kept.values()], np.int64) for name in STORED}
        has_no_numbers = arrays["least"] > arrays["most"]
        arrays["least"][has_no_numbers] = 0
        arrays["most"][has_no_numbers] = 0
        return pack_bundle({"keys": list(kept), "least_ploidy": self.least_ploidy}, arrays)

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Survey":
        head = bundle.checked_head({"keys": [str], "least_ploidy": range(MAX_PLOIDY + 1)})
        bounds = range(-NO_BOUND, NO_BOUND + 1)
        limits = (range(1 << 16), range(MAX_RECORD), bounds, bounds)
        columns = [bundle.ints(name, len(head["keys"]), own).tolist() for name, own in zip(STORED, limits, strict=True)]
        return cls(dict(zip(head["keys"], map(Summary, *columns), strict=True)), head["least_ploidy"])

    def notes(self, declared: dict[str, Declaration], file: LineNumbers) -> Iterator[str]:
        """What the user should know of the values that don't fit their columns."""
        for name, summary in self.summaries.items():
            declaration = declared.get(name, Declaration("1", "String"))
            widened = summary.widen(declaration)
            if widened.number != declaration.number:
                yield f"{file.at(summary.first_list)}: {name} has a list, but Number=1; queries give lists for it"
            if widened.type != declaration.type:
                where = file.at(summary.first_decimal)
                yield f"{where}: {name} has a decimal, but Type=Integer; queries give floats for it"
            if declaration.type == "Flag" and summary.traits & HAS_NON_ONES:
                yield f"{file.at(summary.first_non_one)}: the flag {name} has a value; queries give only that it is set"
            if summary.unreadable and (declaration.is_number or name in ("POS", "QUAL", CALLS, SURPLUS)):
                yield f"{file.at(summary.first_unreadable)}: {_describe_unreadable(name, summary.unreadable)}"


def _describe_unreadable(name: str, count: int) -> str:
    if name == SURPLUS:
        cells = counted(count, "cell")
        return f"a cell has more values than FORMAT has keys; they are kept, but no query gives them ({cells} in all)"
    what = {CALLS: "a call", "POS": "a whole number"}.get(name, "a number")
    effect = "no region holds its row" if name == "POS" else "queries give it as missing"
    return f"a value of {name} isn't {what}; it is kept, but {effect} ({counted(count, 'value')} in all)"
