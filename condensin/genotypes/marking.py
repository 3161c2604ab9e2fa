"""The marks of some variants."""

import numpy as np

from condensin.core.arrays import Array, Ints, cut_by_weight, sums_between
from condensin.interchange.vcf.vcf_sites import NO_POSITION
from condensin.kind.marks import Marks, Placed, mark_rows

MARK_BYTES = 1 << 19


def mark_variants(places: Array, sizes: Ints) -> Marks:
    """`sizes` are those of their lines in VCF."""
    bounds = cut_by_weight(sizes, MARK_BYTES)
    if (places["position"] == NO_POSITION).any():
        return Marks.of_sizes(np.diff(bounds), [sums_between(sizes, bounds)])
    starts = places["position"] - 1
    return mark_rows(
        Placed(sizes, places["contig"], starts, starts + places["span"], np.zeros(len(sizes), bool)), bounds
    )
