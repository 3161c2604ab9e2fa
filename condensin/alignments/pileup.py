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
from condensin.interchange.sam.records import (
    aligned_cigar_end,
    aligned_span,
    read_span,
    reference_span,
)

SITES = 1 << 16
"""Positions share a site modulo this. A site is a byte: its history above its change, or 0."""
FRESH = 4
"""The history of a new site, in its place in the byte: only the last read had the change."""
HISTORY_MASK = 63


class Pileup(NamedTuple):
    """Some reads, the sites of the block in hand, and the reads' mismatches in both forms."""

    places: Array
    cigars: Array
    sites: Bytes
    full: Mismatches
    rest: Mismatches
    """Those of `full` that no site predicts. These are the ones that are listed in the archive."""


class Flags(NamedTuple):
    """For each block, the flags that its reads code: the site's history * 2 + whether the read has its change."""

    bounds: Ints
    values: Bytes


@inline
def _next_site(sites: Bytes, position: int, end: int) -> int:
    """The first position from this one on that has a site, or `end`."""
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
        history = (site >> 2 << 1 | (site != 0 and change == site & 3)) & HISTORY_MASK
        site = history << 2 | site & 3 if history else 0
    sites[position & (SITES - 1)] = site


@inline
def _add(lists: Mismatches, at: int, offset: int, change: int) -> int:
    need_room(at < len(lists.offsets))
    lists.offsets[at] = offset
    lists.changes[at] = change
    return at + 1


@inline
def _walk(coder: Record, stream: int, pileup: Pileup, row: int, flags: Flags, used: int, decoding: bool) -> int:
    """Visit a read's sites and listed mismatches in order. Returns how many flags have been written.

    An encoder makes `rest` and `flags` from `full`. A decoder makes `full` from `rest` and what `coder` reads.
    """
    place = pileup.places[row]
    cigars = pileup.cigars
    sites = pileup.sites
    given = pileup.rest if decoding else pileup.full
    made = pileup.full if decoding else pileup.rest
    at = given.bounds[row]
    out = made.bounds[row]
    offset = 0
    position = place.start
    for k in range(place.cigar_at, aligned_cigar_end(place)):
        here = position
        end = position + aligned_span(cigars[k])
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
        offset += read_span(cigars[k])
        position += reference_span(cigars[k])
    made.bounds[row + 1] = out
    return used


@kernel
def split_mismatches(unused: Record, bounds: Ints, pileup: Pileup, flags: Flags) -> None:
    """Turn the mismatches that sites predict into flags, and list the rest. `unused` only has a reader's type."""
    used = 0
    for block in range(len(bounds) - 1):
        fill(pileup.sites, 0, len(pileup.sites), 0)
        for row in range(bounds[block], bounds[block + 1]):
            used = _walk(unused, 0, pileup, row, flags, used, False)
        flags.bounds[block + 1] = used


@helper
def put_flags(recorder: Record, stream: int, flags: Flags, block: int) -> None:
    for at in range(flags.bounds[block], flags.bounds[block + 1]):
        put(recorder, stream, flags.values[at] >> 1, flags.values[at] & 1)


@helper
def get_flags(reader: Record, stream: int, rows: range, pileup: Pileup) -> None:
    """The reverse of `split_mismatches`, for one block."""
    fill(pileup.sites, 0, len(pileup.sites), 0)
    unused = Flags(pileup.rest.bounds, pileup.sites)
    for row in rows:
        _walk(reader, stream, pileup, row, unused, 0, True)
