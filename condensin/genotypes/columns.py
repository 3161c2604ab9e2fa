"""Values in a text as the columns that queries give."""

import numpy as np

from condensin.core.arrays import Bytes, Ints
from condensin.core.errors import warn
from condensin.core.ragged import Column, gather_text
from condensin.format.reader import Part
from condensin.genotypes.facts import is_format_1_0
from condensin.interchange.vcf.vcf_header import Declaration
from condensin.interchange.vcf.vcf_values import UNREADABLE, Numbers, without_dots


def warn_of_unreadable(part: Part, name: str, effect: str) -> None:
    """`pack` tells of values that can't be read, but that of release 1.0 didn't."""
    if is_format_1_0(part):
        warn(f"{part.container.name} has values of {name} that can't be read; they are kept, but {effect}")


def read_numbers(text: Bytes, spans: Ints, part: Part, name: str) -> Numbers:
    """The list at each span of a text."""
    numbers = Numbers(text, spans, name != "QUAL")
    if (numbers.kinds == UNREADABLE).any():
        warn_of_unreadable(part, name, "queries give them as missing")
    return numbers


def text_column(text: Bytes, spans: Ints) -> Column:
    spans = without_dots(text, spans)
    return gather_text(text, np.maximum(spans[0], 0), spans[1] - spans[0], spans[0] < 0)


def typed(text: Bytes, spans: Ints, declaration: Declaration, part: Part, name: str) -> Column:
    """The values at some spans of a text, as their declaration types them."""
    if declaration.type == "Flag":
        return spans[0] >= 0
    if not declaration.is_number:
        return text_column(text, spans)
    numbers = read_numbers(text, spans, part, name)
    is_integer = declaration.type == "Integer"
    return numbers.firsts(is_integer) if declaration.number == "1" else numbers.lists(is_integer)
