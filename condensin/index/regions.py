"""Regions as users write them, and as ranges of keys.

A key orders positions across contigs: the contig's number above 36 bits of position. Each block's index entry has the
lowest key at which one of its rows starts and the highest at which one ends, so a long or spliced read is found
wherever it starts, and nothing rests on the input being sorted.
"""

import operator
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from condensin.core.arrays import Ints
from condensin.core.errors import InputError, UsageError, not_found
from condensin.core.ragged import to_text

POSITION_BITS = 36
LAST_POSITION = (1 << POSITION_BITS) - 3
"""Keys treat all later positions as this one."""
NO_KEY = (1 << 63) - 1
"""The `low` of a block with no placed row. Its `high` is 0."""
UNPLACED = "*"
NO_END = 1 << 62
_NUMBER = r"\d[\d,]{0,40}(?:\.\d{1,20})?(?:[kmg]|e\+?\d\d?)?"
_RANGE = re.compile(f"({_NUMBER})?(-({_NUMBER})?)?", re.IGNORECASE | re.ASCII)
_POWERS = str.maketrans({",": "", "k": "e3", "m": "e6", "g": "e9"})


class Region(NamedTuple):
    """0-based and half-open."""

    contig: str
    start: int = 0
    stop: int = NO_END


Regions: TypeAlias = (
    str | tuple[str, int | None, int | None] | Iterable[str | tuple[str, int | None, int | None]] | None
)
"""Regions as users give them: "chr1:1,001-2,000", ("chr1", 1000, 2000), or several of those."""


def _position(text: str | None) -> int | None:
    """As htslib reads it: 1,500,000 may be written as 1.5M, 1500k or 1.5e6."""
    return None if text is None else int(Fraction(text.lower().translate(_POWERS)))


def _parse(text: str, contigs: Collection[str]) -> Region:
    if text in contigs or text == UNPLACED:
        return Region(text, -1)
    braced = re.fullmatch(r"\{(.*)\}(?::(.*))?", text)
    name, _, span = (braced[1], "", braced[2] or "") if braced else text.rpartition(":")
    numbers = _RANGE.fullmatch(span)
    if name not in contigs:
        raise not_found("contig", name if name and numbers else text, contigs)
    if not numbers:
        raise UsageError(f"can't read the region {text!r}; write it as {name}:1,001-2,000")
    first = _position(numbers[1])
    last = _position(numbers[3])
    if first is not None and last is not None and last < first:
        raise UsageError(f"the region {text!r} ends before it starts")
    return Region(name, min(NO_END, (first or 0) - 1), NO_END if last is None else min(NO_END, last))


def _checked(contig: str, start: Any, stop: Any, contigs: Collection[str]) -> Region:
    if not isinstance(contig, str):
        raise UsageError(f"a contig is given by its name, as text; not {contig!r}")
    if contig not in contigs and contig != UNPLACED:
        raise not_found("contig", contig, contigs)
    try:
        first = -1 if start is None else operator.index(start)
        last = NO_END if stop is None else operator.index(stop)
    except TypeError:
        raise UsageError(f"start and stop must be integers, not {start!r} and {stop!r}") from None
    if (start is not None and first < 0) or last < max(first, 0):
        raise UsageError(f"start and stop must satisfy 0 <= start <= stop, not {start} and {stop}")
    return Region(contig, min(first, NO_END), min(last, NO_END))


def parse_regions(region: Regions, start: int | None, stop: int | None, contigs: Collection[str]) -> list[Region]:
    """A start of -1 takes in position 0 of a VCF, which lies before the first base."""
    if start is not None or stop is not None:
        if not isinstance(region, str):
            raise UsageError(f"start and stop need the name of one contig, as text; not {region!r}")
        return [_checked(region, start, stop, contigs)]
    is_triple = isinstance(region, tuple) and len(region) == 3 and not isinstance(region[1], str | tuple)
    items: Any = [region] if isinstance(region, str) or is_triple or not isinstance(region, Iterable) else region
    regions = []
    for item in items:
        if isinstance(item, str):
            regions.append(_parse(item, contigs))
        elif isinstance(item, Collection) and len(item) == 3:
            contig, first, last = item
            regions.append(_checked(contig, first, last, contigs))
        else:
            raise UsageError(f"a region is text or (contig, start, stop), or a list of those; not {region!r}")
    return regions


def read_bed(lines: Sequence[bytes], name: str) -> list[tuple[str, int, int]]:
    """The regions of a BED file."""
    regions = []
    for number, line in enumerate(lines, 1):
        words = to_text(line).split()
        if not words or words[0].startswith("#") or words[0] in ("track", "browser"):
            continue
        if len(words) < 3 or not all(word.isascii() and word.isdigit() for word in words[1:3]):
            raise InputError(f"{name}, line {number}: a BED line needs a contig, a start and an end")
        if int(words[2]) < int(words[1]):
            raise InputError(f"{name}, line {number}: the region ends before it starts")
        regions.append((words[0], int(words[1]), int(words[2])))
    return regions


def key_of(contig: int, position: int) -> int:
    return (contig << POSITION_BITS) + max(0, min(position, LAST_POSITION) + 1)


class KeyRanges(NamedTuple):
    """Disjoint half-open ranges in rising order."""

    lows: Ints
    highs: Ints
    unplaced: bool


def key_ranges(regions: Sequence[Region], numbers: Mapping[str, int]) -> KeyRanges:
    """Contigs that `numbers` lacks have no rows, and are left out."""
    spans = sorted(
        (key_of(numbers[contig], start), key_of(numbers[contig], stop) + (stop >= LAST_POSITION))
        for contig, start, stop in regions
        if contig in numbers and start < stop
    )
    lows: list[int] = []
    highs: list[int] = []
    for low, high in spans:
        if highs and low <= highs[-1]:
            highs[-1] = max(highs[-1], high)
        else:
            lows.append(low)
            highs.append(high)
    unplaced = any(region.contig == UNPLACED and UNPLACED not in numbers for region in regions)
    return KeyRanges(np.array(lows, np.int64), np.array(highs, np.int64), unplaced)


def overlaps(ranges: KeyRanges, lows: Ints, highs: Ints) -> Any:
    """Which of the half-open spans `lows[i]` to `highs[i]` meet any of the ranges."""
    if len(ranges.lows) == 1:
        return (lows < ranges.highs[0]) & (highs > ranges.lows[0])
    return ranges.highs.searchsorted(lows, "right") < ranges.lows.searchsorted(highs)
