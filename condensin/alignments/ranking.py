"""Mismatches by quality: a sequencer errs where it says that it may.

A read's bases are put in order of rising quality, and equal ones in their own order. A mismatch is then listed by its
rank in that order in place of its offset, and most ranks are small. The qualities are decoded first, so their codec
sees a *draft* of the bases, which has the reference's wherever the read is aligned.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.placement.mismatches import Mismatches
from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import fill
from condensin.core.arrays import Array, Bytes, Ints, claimed

QUALITY_VALUES = 256


class Work(NamedTuple):
    firsts: Ints
    """For each quality, the next rank to give out."""
    changes: Bytes
    """For each place of the read in hand, its change or 0."""
    places: Array
    """For each rank its offset, or for each offset its rank."""


@helper
def _order(qualities: Bytes, to_ranks: bool, work: Work) -> None:
    """Sort a read's offsets by quality, by counting, and leave the result in `work.places`."""
    fill(work.firsts, 0, len(work.firsts), 0)
    for offset in range(len(qualities)):
        work.firsts[qualities[offset] + 1] += 1
    for quality in range(QUALITY_VALUES):
        work.firsts[quality + 1] += work.firsts[quality]
    for offset in range(len(qualities)):
        rank = work.firsts[qualities[offset]]
        work.firsts[qualities[offset]] = rank + 1
        if to_ranks:
            work.places[offset] = rank
        else:
            work.places[rank] = offset


@kernel
def _renumber(places: Array, qualities: Bytes, lists: Mismatches, to_ranks: bool, work: Work) -> None:
    """Rewrite each read's list in place, from offsets to ranks or back, and keep it in rising order."""
    for row in range(len(places)):
        place = places[row]
        first = lists.bounds[row]
        last = lists.bounds[row + 1]
        if first == last or not place.has_qualities:
            continue
        _order(qualities[place.base_at : place.base_at + place.length], to_ranks, work)
        fill(work.changes, 0, place.length, 0)
        for k in range(first, last):
            work.changes[work.places[lists.offsets[k]]] = lists.changes[k]
        for at in range(place.length):
            if work.changes[at]:
                lists.offsets[first] = at
                lists.changes[first] = work.changes[at]
                first += 1


def renumber(places: Array, qualities: Bytes, lists: Mismatches, to_ranks: bool) -> Mismatches:
    """The same mismatches by rank, or else by offset again."""
    longest = int(places["length"].max())
    moved = Mismatches(lists.bounds, lists.offsets.copy(), lists.changes.copy())
    work = Work(np.empty(QUALITY_VALUES + 1, np.int64), claimed(longest), claimed(longest, np.int32))
    _renumber(places, qualities, moved, to_ranks, work)
    return moved


@kernel
def toggle_changes(places: Array, lists: Mismatches, bases: Bytes) -> None:
    """Turn a draft into the bases, or the bases into their draft."""
    for row in range(len(places)):
        for k in range(lists.bounds[row], lists.bounds[row + 1]):
            at = places[row].base_at + lists.offsets[k]
            bases[at] = (bases[at] ^ lists.changes[k]) & 15
