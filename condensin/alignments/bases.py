"""The bases section: how each read differs from the reference, and the bases that align to nothing.

A block has the lists of mismatches; then the pileup flags, if that model is used; and then the loose bases: clips,
insertions and unaligned reads, each in the context of the ones before it.
"""

from typing import NamedTuple

import numpy as np

from condensin.alignments.pileup import SITES, Flags, Pileup, get_flags, put_flags, split_mismatches
from condensin.codecs.bases.matches import Matcher, learn_base, prediction, reset_matcher
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import READER, get_inline, open_block
from condensin.codecs.placement import mismatches
from condensin.codecs.placement.mismatches import (
    BY_QUALITY,
    REVERSE,
    Coding,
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
from condensin.interchange.sam.records import (
    ALIGNING,
    INSERTION,
    Records,
    aligned_cigar_end,
    is_in,
    read_span,
    reference_span,
)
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


class Listed(NamedTuple):
    """A batch's mismatches, as its method codes them."""

    lists: Mismatches
    flags: Flags
    ranks: Ints
    """What `ranks_of` makes of the method's pairs."""


class Placed(NamedTuple):
    """Blocks whose placement is decoded, and whose bases are wanted for the rows before `stop`."""

    bounds: Ints
    stop: int
    places: Array
    cigars: Array


class Loose(NamedTuple):
    """What else predicts the loose bases."""

    given: Bytes
    """1 + 2 * the code of each base that the mapper's pieces give, and 0 elsewhere. Empty if there are none."""
    matcher: Matcher


@kernel
def _compare(records: Records, window: Window, expected: Bytes, lists: Mismatches) -> None:
    """List where each aligned read differs from the window. `expected` is room for the longest read."""
    cigars = records.cigars
    bases = records.bases
    count = 0
    hint = 0
    for row in range(len(records.places)):
        place = records.places[row]
        offset = 0
        key = key_at(place.contig, place.start)
        for k in range(place.cigar_at, aligned_cigar_end(place)):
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
            offset += read_span(cigars[k])
            key += reference_span(cigars[k])
        lists.bounds[row + 1] = count


def find_mismatches(records: Records, window: Window) -> Mismatches:
    lengths = records.places["length"]

    def attempt(size: int) -> Mismatches:
        lists = new_mismatches(len(lengths), size)
        _compare(records, window, padded(lengths.max()), lists)
        return lists

    return with_room(int(lengths.sum()) // 8 + int(lengths.max()), attempt)


def split_by_pileup(records: Records, bounds: Ints, full: Mismatches) -> tuple[Mismatches, Flags]:
    """The mismatches that no site predicts, and the flags that stand for the others, in the blocks of `bounds`."""

    def attempt(size: int) -> tuple[Mismatches, Flags]:
        rest = new_mismatches(len(records.places), int(full.bounds[bounds[-1]]))
        rest.bounds[:] = 0
        flags = Flags(np.zeros(len(bounds), np.int64), padded(size))
        pileup = Pileup(records.places, records.cigars, padded(SITES), full, rest)
        split_mismatches(np.zeros(1, READER)[0], bounds, pileup, flags)
        rest.bounds[bounds[-1] :] = rest.bounds[bounds[-1]]
        return rest, flags

    return with_room(7 * int(full.bounds[bounds[-1]]), attempt)


@inline
def loose_run(place: Record, cigars: Array, k: int) -> tuple[int, int, int]:
    """Operation k's stream, loose bases and length in the read. A read that isn't aligned is one loose run."""
    if not place.is_aligned:
        return LOOSE, place.length, place.length
    cigar = cigars[place.cigar_at + k]
    taken = read_span(cigar)
    if is_in(ALIGNING, cigar):
        return LOOSE, 0, taken
    stream = INSERTED if cigar & 15 == INSERTION else LOOSE
    return stream, taken, taken


@inline
def _loose_context(stream: int, history: int, matcher: Matcher) -> tuple[int, int]:
    """The stream and context of a loose base: the match model's if it has a prediction, or else the run's own."""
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
    """Whether a read is one aligned stretch, and so has no loose bases."""
    return place.is_aligned != 0 and place.cigar_count == 1 and is_in(ALIGNING, cigars[place.cigar_at])


@inline
def _coding_of(method: Method) -> Coding:
    return Coding(method.form, 0 if method.form == BY_QUALITY else REVERSE, method.pairs)


@kernel
def put_bases(
    recorder: Record, ends: Ints, bounds: Ints, records: Records, method: Method, listed: Listed, loose: Loose
) -> None:
    """Record the events of each block's bases section, and in `ends` where they end."""
    coding = _coding_of(method)
    for block in range(len(bounds) - 1):
        reset_matcher(loose.matcher)
        rows = range(bounds[block], bounds[block + 1])
        put_mismatches(recorder, 0, coding, listed.ranks, records.places, listed.lists, rows)
        if method.uses_pileup:
            put_flags(recorder, SITE, listed.flags, block)
        for row in range(bounds[block], bounds[block + 1]):
            if not _is_plain(records.places[row], records.cigars):
                _put_loose(recorder, records.places[row], records.cigars, loose, records.bases)
        ends[block + 1] = recorder.count


@helper
def _project(place: Record, cigars: Array, window: Window, hint: int, bases: Bytes) -> int:
    """Copy the reference into a read's aligned bases."""
    at = place.base_at
    key = key_at(place.contig, place.start)
    for k in range(place.cigar_at, aligned_cigar_end(place)):
        span = cigars[k] >> 4
        if is_in(ALIGNING, cigars[k]):
            hint = read_window(window, hint, key, span, bases, at)
        at += read_span(cigars[k])
        key += reference_span(cigars[k])
    return hint


@kernel
def _get_bases(
    reader: Record, placed: Placed, method: Method, window: Window, pileup: Pileup, loose: Loose, bases: Bytes
) -> None:
    """Decode every row's mismatches into `pileup.full`, and the wanted rows' bases into `bases`."""
    bounds = placed.bounds
    cigars = placed.cigars
    full = pileup.full
    is_draft = method.form == BY_QUALITY
    coding = _coding_of(method)
    hint = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        reset_matcher(loose.matcher)
        rows = range(bounds[block], bounds[block + 1])
        get_mismatches(reader, 0, coding, placed.places, pileup.rest, rows)
        if method.uses_pileup:
            get_flags(reader, SITE, rows, pileup)
        for row in range(bounds[block], min(placed.stop, bounds[block + 1])):
            place = placed.places[row]
            hint = _project(place, cigars, window, hint, bases)
            if not _is_plain(place, cigars):
                _get_loose(reader, place, cigars, loose, bases)
            if not is_draft:
                for k in range(full.bounds[row], full.bounds[row + 1]):
                    at = place.base_at + full.offsets[k]
                    bases[at] = (bases[at] ^ full.changes[k]) & 15


def decode_bases(
    reader: Record, placed: Placed, method: Method, window: Window, loose: Loose, total: int
) -> tuple[Bytes, Mismatches]:
    """The bases of the wanted rows, and their mismatches. The mismatches are right whatever the window holds.

    If those are by quality, the bases are a draft and the mismatches have ranks. `total` counts all rows' bases.
    """
    bases = claimed(total)
    sites = padded(SITES if method.uses_pileup else 0)

    def attempt(size: int) -> Mismatches:
        rest = new_mismatches(len(placed.places), size)
        full = new_mismatches(len(placed.places), size) if method.uses_pileup else rest
        pileup = Pileup(placed.places, placed.cigars, sites, full, rest)
        _get_bases(reader, placed, method, window, pileup, loose, bases)
        return full

    return bases, with_room(total // 8, attempt, total + PAD)
