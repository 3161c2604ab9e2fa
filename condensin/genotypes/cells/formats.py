"""The FORMAT of each row of a batch, and the columns that its keys stand for."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from condensin.core.arrays import Ints, offsets_of
from condensin.interchange.vcf.vcf_parse import MAX_FORMAT_KEYS


class Name(NamedTuple):
    """A column's name."""

    key: str
    repeat: int = 0
    """How often the key has come before in the same FORMAT."""


CALLS = Name("GT")


class Formats(NamedTuple):
    numbers: Ints
    """Of each row's FORMAT."""
    bounds: Ints
    columns: Ints
    """For each FORMAT, the numbers of its columns."""


def names_in(format: str) -> list[Name]:
    seen: Counter[str] = Counter()
    names = []
    for key in format.split(":", MAX_FORMAT_KEYS - 1):
        names.append(Name(key, seen[key]))
        seen[key] += 1
    return names


def number_formats(listed: Sequence[Sequence[Name]], numbers: Ints, columns: Sequence[Name]) -> Formats:
    """A name that isn't among `columns` gets the number -1."""
    known = {name: number for number, name in enumerate(columns)}
    flat = np.array([known.get(name, -1) for names in listed for name in names], np.int64)
    return Formats(numbers, offsets_of([len(names) for names in listed]), flat)
