"""Chooses how each key of a batch is read, by a look at some of its values."""

import re
from collections import Counter
from collections.abc import Sequence

from condensin.genotypes.cells.parsing import NUMBERS, WORDS
from condensin.genotypes.cells.templates import LIMIT, MAX_DECIMALS, Spelling

MOST_TEXTS = 2000
FEW_DECIMALS = 3
"""A number with more than these is seldom a measurement, and often the rounding of a float."""
ENOUGH = 0.97
FEW_TEXTS = 0.25
"""A dictionary pays if there are no more texts than this share of the cells."""
MANY_TEXTS = 0.02
_AS_COMMAS = bytes.maketrans(b"|;", b",,")
_NUMBER = re.compile(rb"-?(0|[1-9]\d{0,9})(?:\.(\d{1,9}))?")


def _fitting_spellings(item: bytes) -> list[Spelling]:
    found = _NUMBER.fullmatch(item)
    if not found:
        return []
    whole = int(found[1]) + 1
    decimals = found[2] or b""
    spellings = [Spelling(len(decimals))]
    if not decimals.endswith(b"0"):
        spellings += [Spelling(count, True) for count in range(max(1, len(decimals)), MAX_DECIMALS + 1)]
    return [spelling for spelling in spellings if whole * 10**spelling.decimals <= LIMIT]


def choose_rule(texts: Sequence[bytes], cells: int) -> tuple[int, Spelling]:
    """The mode and the spelling for a key that has these distinct texts in so many cells."""
    some = texts[:: len(texts) // MOST_TEXTS + 1]
    items = {item for text in some for item in text.split(b",", 8)[:8]} - {b"", b"."}
    fitting = Counter(spelling for item in items for spelling in _fitting_spellings(item))
    if not fitting:
        return WORDS if items else NUMBERS, Spelling()
    spelling = min(spelling for spelling, count in fitting.items() if count >= ENOUGH * max(fitting.values()))
    is_awkward = spelling.decimals > FEW_DECIMALS or fitting[spelling] < 0.9 * len(items)
    if (is_awkward and len(texts) <= FEW_TEXTS * cells) or fitting[spelling] < len(items) / 4:
        return WORDS, Spelling()
    return NUMBERS, spelling


def choose_text_rule(texts: Sequence[bytes], cells: int) -> tuple[int, Spelling]:
    """For a key that is declared as text. Numbers between bars are taken out if the texts are too many to list."""
    if len(texts) > MANY_TEXTS * cells and any(b"|" in text for text in texts[:MOST_TEXTS]):
        mode, spelling = choose_rule([text.translate(_AS_COMMAS) for text in texts], 0)
        if mode == NUMBERS:
            return mode, spelling._replace(is_pieced=True)
    return WORDS, Spelling()
