"""Static rANS for the integers of one FORMAT key, with a lane for each of 32 neighbouring samples.

A block holds a *stripe* of rows for one tile of samples. Row by row, it has the line of templates if the row is
*mixed*, and then each line of numbers. Cells whose template has no number at a place are passed over in its line.

    varint: the size of the plain bits  |  the plain bits  |  a uint32 state for each lane  |  16-bit words

The plain bits hold each line's level, the tokens that a table lacks, and the low bits of large residuals. A block in
which every line is as predicted ends after them.
"""

from condensin.codecs.calls.calls import HETEROZYGOUS, ORDERED
from condensin.codecs.cells.sheet import (
    HOLES,
    MEAN_BITS,
    UNIT_LEVEL,
    Sheet,
    Span,
    line_of,
)
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import (
    bit_length,
)
from condensin.core.arrays import Array, Record
from condensin.core.guards import require

LOW = 1 << 15
MOST_DENSITY = 8
DENSITY_BITS = 3
SCALE_BITS = 8
TOKEN_BITS = 8
USUAL_TEMPLATE, WIDTH, IS_MIXED = range(3)
"""What is known of a key in each row: its usual template, how many lines of numbers it has, and whether any cell has
another template. A row that lacks the key has 0 for each."""


@inline
def density_of(misses: int) -> int:
    """The level of a line in which so many predictions are wrong."""
    return min(bit_length(misses), MOST_DENSITY)


@inline
def scale_of(total: int, means: int) -> int:
    """The level of a line, from the sums of its values and of their means."""
    return min(((total << MEAN_BITS) * UNIT_LEVEL + (means >> 1)) // max(means, 1), (1 << SCALE_BITS) - 1)


@helper
def find_holes(sheet: Sheet, key: Record, holes: Array, width: int, span: Span) -> None:
    """Once a mixed row's templates are known, mark where each cell has numbers."""
    templates = line_of(sheet, sheet.planes[key.plane].value)
    marks = line_of(sheet, HOLES)
    for at in range(span.start, span.end):
        require(0 <= templates[at] < len(holes))
        marks[at] = holes[templates[at]]
        require(marks[at] >> width == 0)


@inline
def call_class(style: int, state: int) -> int:
    """The feature CALL. Ordered styles have two heterozygous states, and none for a missing call."""
    return HETEROZYGOUS if (style <= ORDERED) & (state == 1) else state
