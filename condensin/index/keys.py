"""The keys of `regions`, for kernels."""

from condensin.compiling.kernels import inline
from condensin.core.arrays import Ints
from condensin.index.regions import LAST_POSITION, POSITION_BITS, KeyRanges


@inline
def key_at(contig: int, position: int) -> int:
    return (contig << POSITION_BITS) + max(0, min(position, LAST_POSITION) + 1)


@inline
def count_up_to(rising: Ints, value: int) -> int:
    """How many elements are at most `value`."""
    low = 0
    high = len(rising)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if rising[middle] <= value else (low, middle)
    return low


@inline
def key_span(contig: int, start: int, end: int) -> tuple[int, int]:
    low = key_at(contig, start)
    return low, max(low + 1, key_at(contig, end))


@inline
def meets(ranges: KeyRanges, contig: int, start: int, end: int) -> bool:
    if contig < 0:
        return ranges.unplaced
    low, high = key_span(contig, start, end)
    at = count_up_to(ranges.highs, low)
    return at < len(ranges.lows) and ranges.lows[at] < high
