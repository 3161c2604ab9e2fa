"""The marks of a batch of alignments."""

import numpy as np

from condensin.core.arrays import Array, Ints
from condensin.interchange.sam.records import UNMAPPED
from condensin.kind.marks import Marks, Placed, mark_rows


def mark_records(places: Array, record_bounds: Ints, block_bounds: Ints) -> Marks:
    """`record_bounds` are those of the records in BAM."""
    is_unmapped = places["flag"] & UNMAPPED != 0
    rows = Placed(np.diff(record_bounds), places["contig"], places["start"], places["end"], is_unmapped)
    return mark_rows(rows, block_bounds)
