"""The per-position model of Samcomp (Bonfield and Mahoney 2013): a position learns from the reads seen there.

A mismatch makes its position a *site*, which remembers the change and which of the last six reads had it. Every later
read of the block that covers a site codes one flag, in the context of that history, and the mismatch stays out of its
list. A true variant is thus paid for once. A site is forgotten when six reads in a row lack its change.
"""

from typing import NamedTuple

from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get
from condensin.codecs.placement.mismatches import Mismatches
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import count_ones, fill, trailing_zeros
from condensin.compiling.vectors import LANES, equal_mask
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import need_room
from condensin.interchange.sam.records import ALIGNING, TAKES_READ, TAKES_REFERENCE, is_in

SITES = 1 << 16
"""Positions share a site modulo this. A site is a byte: its history above its change, or 0."""
FRESH = 4


class Flags(NamedTuple):
    """For each block, the flags that its reads code: the site's history * 2 + whether the read has its change."""

    bounds: Ints
    values: Bytes


@inline
def _next_site(sites: Bytes, position: int, end: int) -> int:
    while position < end:
        at = position & (SITES - 1)
        found = ~equal_mask(sites, at, 0) & 0xFFFFFFFF
        if found:
            return min(end, position + trailing_zeros(found))
        position += min(LANES, SITES - at)
    return end


@inline
def _learn(sites: Bytes, position: int, change: int) -> None:
    """`change` is the read's at this position, or 0."""
    site = sites[position & (SITES - 1)]
    if 0 < change < 4 and change != site & 3 and count_ones(site >> 2) < 2:
        site = FRESH | change
    else:
        history = (site >> 2 << 1 | (site != 0 and change == site & 3)) & 63
        site = history << 2 | site & 3 if history else 0
    sites[position & (SITES - 1)] = site


@inline
def _add(lists: Mismatches, at: int, offset: int, change: int) -> int:
    need_room(at < len(lists.offsets))
    lists.offsets[at] = offset
    lists.changes[at] = change
    return at + 1


@inline
def _walk(
    coder: Record,
    stream: int,
    place: Record,
    cigars: Array,
    row: int,
    sites: Bytes,
    given: Mismatches,
    made: Mismatches,
    flags: Flags,
    used: int,
    decoding: bool,
) -> int:
    """Visit a read's sites and listed mismatches in order. Returns how many flags have been written."""
    at = given.bounds[row]
    out = made.bounds[row]
    offset = 0
    position = place.start
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count * place.is_aligned):
        span = cigars[k] >> 4
        here = position
        end = position + span * is_in(ALIGNING, cigars[k])
        while here < end:
            listed = position + given.offsets[at] - offset if at < given.bounds[row + 1] else end
            here = _next_site(sites, here, min(end, listed))
            if here == end:
                break
            site = sites[here & (SITES - 1)]
            change = given.changes[at] if here == listed else 0
            at += here == listed
            if decoding:
                if not change and get(coder, stream, site >> 2):
                    change = site & 3
                if change:
                    out = _add(made, out, offset + here - position, change)
            elif site and change in (0, site & 3):
                need_room(used < len(flags.values))
                flags.values[used] = site >> 2 << 1 | (change != 0)
                used += 1
            else:
                out = _add(made, out, offset + here - position, change)
            _learn(sites, here, change)
            here += 1
        offset += span * is_in(TAKES_READ, cigars[k])
        position += span * is_in(TAKES_REFERENCE, cigars[k])
    made.bounds[row + 1] = out
    return used


@kernel
def split_mismatches(
    unused: Record,
    bounds: Ints,
    places: Array,
    cigars: Array,
    sites: Bytes,
    full: Mismatches,
    rest: Mismatches,
    flags: Flags,
) -> None:
    """Turn the mismatches that sites predict into flags, and list the rest."""
    used = 0
    for block in range(len(bounds) - 1):
        fill(sites, 0, len(sites), 0)
        for row in range(bounds[block], bounds[block + 1]):
            used = _walk(unused, 0, places[row], cigars, row, sites, full, rest, flags, used, False)
        flags.bounds[block + 1] = used


@helper
def put_flags(recorder: Record, stream: int, flags: Flags, block: int) -> None:
    for at in range(flags.bounds[block], flags.bounds[block + 1]):
        put(recorder, stream, flags.values[at] >> 1, flags.values[at] & 1)


@helper
def get_flags(
    reader: Record,
    stream: int,
    rows: range,
    places: Array,
    cigars: Array,
    sites: Bytes,
    rest: Mismatches,
    full: Mismatches,
) -> None:
    """The reverse of `split_mismatches`, for one block."""
    fill(sites, 0, len(sites), 0)
    for row in rows:
        _walk(reader, stream, places[row], cigars, row, sites, rest, full, Flags(rest.bounds, sites), 0, True)
