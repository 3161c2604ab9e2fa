"""The bases section: how each read differs from the reference, and the bases that align to nothing.

A block has the lists of mismatches; then the pileup flags, if that model is used; and then the loose bases: clips,
insertions and unaligned reads, each in the context of the ones before it.
"""

from typing import NamedTuple

import numpy as np

from condensin.alignments.pileup import SITES, Flags, get_flags, put_flags, split_mismatches
from condensin.codecs.bases.matches import Matcher, learn_base, prediction, reset_matcher
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import READER, get_inline, open_block
from condensin.codecs.placement import mismatches
from condensin.codecs.placement.mismatches import (
    BY_QUALITY,
    REVERSE,
    Mismatches,
    get_mismatches,
    new_mismatches,
    put_mismatches,
)
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import trailing_zeros
from condensin.compiling.vectors import LANES, differ_mask
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, claimed, padded, with_room
from condensin.core.guards import need_room
from condensin.index.keys import key_at
from condensin.interchange.sam.records import ALIGNING, INSERTION, TAKES_READ, TAKES_REFERENCE, Records, is_in
from condensin.reference.window import Window, read_window

STREAMS = (*mismatches.STREAMS, "mismatches site", "bases inserted", "bases loose", "bases matched")
SITE, INSERTED, LOOSE, MATCHED = range(len(mismatches.STREAMS), len(STREAMS))
HISTORY_MASK = 0x3FFF
"""Seven bases."""


class Method(NamedTuple):
    form: int
    uses_pileup: bool
    pairs: Ints
    """For the ranked form, the pairs in order of rank."""


class Loose(NamedTuple):
    """What else predicts the loose bases."""

    given: Bytes
    """1 + 2 * the code of each base that the mapper's pieces give, and 0 elsewhere. Empty if there are none."""
    matcher: Matcher


@kernel
def _compare(records: Records, window: Window, expected: Bytes, lists: Mismatches) -> None:
    cigars = records.cigars
    bases = records.bases
    count = 0
    hint = 0
    for row in range(len(records.places)):
        place = records.places[row]
        offset = 0
        key = key_at(place.contig, place.start)
        for k in range(place.cigar_at, place.cigar_at + place.cigar_count * place.is_aligned):
            span = cigars[k] >> 4
            if is_in(ALIGNING, cigars[k]):
                hint = read_window(window, hint, key, span, expected, 0)
                need_room(count + span <= len(lists.offsets))
                for done in range(0, span, LANES):
                    differing = differ_mask(bases, place.base_at + offset + done, expected, done)
                    differing &= (1 << min(LANES, span - done)) - 1
                    while differing:
                        at = done + trailing_zeros(differing)
                        lists.offsets[count] = offset + at
                        lists.changes[count] = bases[place.base_at + offset + at] ^ expected[at]
                        count = count + 1
                        differing = differing & (differing - 1)
            offset += span * is_in(TAKES_READ, cigars[k])
            key += span * is_in(TAKES_REFERENCE, cigars[k])
        lists.bounds[row + 1] = count


def find_mismatches(records: Records, window: Window) -> Mismatches:
    lengths = records.places["length"]

    def attempt(size: int) -> Mismatches:
        lists = new_mismatches(len(lengths), size)
        _compare(records, window, padded(lengths.max()), lists)
        return lists

    return with_room(int(lengths.sum()) // 8 + int(lengths.max()), attempt)


def split_by_pileup(records: Records, bounds: Ints, full: Mismatches) -> tuple[Mismatches, Flags]:
    def attempt(size: int) -> tuple[Mismatches, Flags]:
        rest = new_mismatches(len(records.places), int(full.bounds[bounds[-1]]))
        rest.bounds[:] = 0
        flags = Flags(np.zeros(len(bounds), np.int64), padded(size))
        split_mismatches(
            np.zeros(1, READER)[0], bounds, records.places, records.cigars, padded(SITES), full, rest, flags
        )
        rest.bounds[bounds[-1] :] = rest.bounds[bounds[-1]]
        return rest, flags

    return with_room(7 * int(full.bounds[bounds[-1]]), attempt)


@inline
def loose_run(place: Record, cigars: Array, k: int) -> tuple[int, int, int]:
    """Operation k's stream, loose bases and length in the read. A read that isn't aligned is one loose run."""
    if not place.is_aligned:
        return LOOSE, place.length, place.length
    cigar = cigars[place.cigar_at + k]
    taken = (cigar >> 4) * is_in(TAKES_READ, cigar)
    return INSERTED if cigar & 15 == INSERTION else LOOSE, 0 if is_in(ALIGNING, cigar) else taken, taken


@inline
def _loose_context(stream: int, history: int, matcher: Matcher) -> tuple[int, int]:
    expected = prediction(matcher)
    return (MATCHED, expected << 4 | history & 15) if expected else (stream, history)


@helper
def _put_loose(recorder: Record, place: Record, cigars: Array, loose: Loose, bases: Bytes) -> None:
    at = place.base_at
    for k in range(place.cigar_count if place.is_aligned else 1):
        stream, count, taken = loose_run(place, cigars, k)
        history = 0
        for base in range(at, at + count):
            if not (len(loose.given) and loose.given[base]):
                own_stream, context = _loose_context(stream, history, loose.matcher)
                put(recorder, own_stream, context, bases[base])
                learn_base(loose.matcher, bases[base] & 3)
                history = (history << 2 | bases[base] & 3) & HISTORY_MASK
        at += taken


@helper
def _get_loose(reader: Record, place: Record, cigars: Array, loose: Loose, bases: Bytes) -> None:
    at = place.base_at
    for k in range(place.cigar_count if place.is_aligned else 1):
        stream, count, taken = loose_run(place, cigars, k)
        history = 0
        for base in range(at, at + count):
            if len(loose.given) and loose.given[base]:
                bases[base] = loose.given[base] >> 1
            else:
                own_stream, context = _loose_context(stream, history, loose.matcher)
                bases[base] = get_inline(reader, own_stream, context) & 15
                learn_base(loose.matcher, bases[base] & 3)
                history = (history << 2 | bases[base] & 3) & HISTORY_MASK
        at += taken


@inline
def _is_plain(place: Record, cigars: Array) -> bool:
    return place.is_aligned != 0 and place.cigar_count == 1 and is_in(ALIGNING, cigars[place.cigar_at])


@kernel
def put_bases(
    recorder: Record,
    ends: Ints,
    bounds: Ints,
    records: Records,
    method: Method,
    ranks: Ints,
    lists: Mismatches,
    flags: Flags,
    loose: Loose,
) -> None:
    turned = REVERSE * (method.form != BY_QUALITY)
    for block in range(len(bounds) - 1):
        reset_matcher(loose.matcher)
        rows = range(bounds[block], bounds[block + 1])
        put_mismatches(recorder, 0, method.form, ranks, len(method.pairs), records.places, lists, rows, turned)
        if method.uses_pileup:
            put_flags(recorder, SITE, flags, block)
        for row in range(bounds[block], bounds[block + 1]):
            if not _is_plain(records.places[row], records.cigars):
                _put_loose(recorder, records.places[row], records.cigars, loose, records.bases)
        ends[block + 1] = recorder.count


@helper
def _project(place: Record, cigars: Array, window: Window, hint: int, bases: Bytes) -> int:
    """Copy the reference into a read's aligned bases."""
    at = place.base_at
    key = key_at(place.contig, place.start)
    for k in range(place.cigar_at, place.cigar_at + place.cigar_count * place.is_aligned):
        span = cigars[k] >> 4
        if is_in(ALIGNING, cigars[k]):
            hint = read_window(window, hint, key, span, bases, at)
        at += span * is_in(TAKES_READ, cigars[k])
        key += span * is_in(TAKES_REFERENCE, cigars[k])
    return hint


@kernel
def _get_bases(
    reader: Record,
    bounds: Ints,
    stop: int,
    places: Array,
    cigars: Array,
    method: Method,
    window: Window,
    sites: Bytes,
    coded: Mismatches,
    full: Mismatches,
    loose: Loose,
    bases: Bytes,
) -> None:
    hint = 0
    is_draft = method.form == BY_QUALITY
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        reset_matcher(loose.matcher)
        rows = range(bounds[block], bounds[block + 1])
        get_mismatches(reader, 0, method.form, method.pairs, places, coded, rows, 0 if is_draft else REVERSE)
        if method.uses_pileup:
            get_flags(reader, SITE, rows, places, cigars, sites, coded, full)
        for row in range(bounds[block], min(stop, bounds[block + 1])):
            place = places[row]
            hint = _project(place, cigars, window, hint, bases)
            if not _is_plain(place, cigars):
                _get_loose(reader, place, cigars, loose, bases)
            for k in range(full.bounds[row], 0 if is_draft else full.bounds[row + 1]):
                at = place.base_at + full.offsets[k]
                bases[at] = (bases[at] ^ full.changes[k]) & 15


def decode_bases(
    reader: Record,
    bounds: Ints,
    stop: int,
    places: Array,
    cigars: Array,
    method: Method,
    window: Window,
    loose: Loose,
    total: int,
) -> tuple[Bytes, Mismatches]:
    """The bases of the rows before `stop`, and their mismatches. The mismatches are right whatever the window holds.

    If those are by quality, the bases are a draft and the mismatches have ranks.
    """
    bases = claimed(total)

    def attempt(size: int) -> Mismatches:
        coded = new_mismatches(len(places), size)
        full = new_mismatches(len(places), size) if method.uses_pileup else coded
        _get_bases(
            reader,
            bounds,
            stop,
            places,
            cigars,
            method,
            window,
            padded(SITES * method.uses_pileup),
            coded,
            full,
            loose,
            bases,
        )
        return full

    return bases, with_room(total // 8, attempt, total + PAD)
