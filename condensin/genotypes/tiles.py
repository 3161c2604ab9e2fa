"""A tile of calls: a run of variants for at most TILE_SAMPLES samples.

Each variant has a head, which gives its style and codec, then its states in that codec, and then its exceptions. The
plain SpeedGene forms lie in a bit string, with the open bits of the PBWT's tokens.
"""

import math
from typing import NamedTuple

import numpy as np

from condensin.codecs.calls import neighbour, pbwt, speedgene
from condensin.codecs.calls.calls import (
    HOMOZYGOUS,
    NO_CALLS,
    ORDERED,
    REFERENCE,
    Calls,
    count_states,
    state_at,
    state_word,
)
from condensin.codecs.calls.neighbour import History, Planned
from condensin.codecs.calls.pbwt import Ordering
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.integer_codes import pad_to_byte
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide, trailing_zeros
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded
from condensin.genotypes.heads import (
    CODED_LIST,
    FLIPPED,
    HAS_EXCEPTIONS,
    MOVING_RUNS,
    NEIGHBOUR,
    RUNS,
    STYLE_SHIFT,
    Heads,
)

PARTS = ("listed", "gap", "state", "exceptions", "exception-gap", "ploidy", "allele", *neighbour.PARTS)
STREAMS = tuple(f"GT {part}" for part in PARTS)
LISTED, GAP, STATE, EXCEPTIONS, EXCEPTION_GAP, PLOIDY, ALLELE, NEIGHBOUR_STREAMS = range(8)
USE_PLAIN = 1
USE_LISTS = 2
USE_PBWT = 4
USE_NEIGHBOUR = 8
WARM_UP = 48
"""The order needs about this many moves before its runs say what the PBWT is worth."""


class Work(NamedTuple):
    """The working memory of either direction."""

    counts: Ints
    """How many samples have each state."""
    listed: Array
    states: Bytes
    excepted: Array
    """The samples of the last variant that had exceptions."""
    ordering: Ordering
    history: History
    sets: Bytes
    """For the neighbours of format 1.0."""


def new_work(samples: int) -> Work:
    return Work(
        counts=np.zeros(4, np.int64),
        listed=padded(samples, np.int32),
        states=padded(samples),
        excepted=padded(samples, np.int32),
        ordering=pbwt.new_ordering(samples),
        history=neighbour.new_history(samples),
        sets=np.empty(4 * (samples + PAD), np.uint8),
    )


class Tile(NamedTuple):
    """What the encoder is given."""

    calls: Calls
    bounds: Ints
    """Each block's rows."""
    samples: int
    allowed: int
    """The USE_ flags of the codecs that may compete."""
    logs: Array
    """`logs[k]` is k * log2(k)."""
    planned: Planned


class Written(NamedTuple):
    """What the encoder leaves besides its events and its bit string."""

    heads: Heads
    tokens: Bytes
    plain_bounds: Ints
    """Each block's bytes of the bit string."""
    lanes: Bytes
    lane_bounds: Ints


@inline
def gap_context(room: int, left: int) -> int:
    return 2 * bit_length(divide(room, left)) + (left == 1)


@helper
def _put_list(recorder: Record, planes: Ints, samples: int, common: int, count: int) -> None:
    """SpeedGene's form II, with its indexes as gaps under a model."""
    put(recorder, LISTED, 0, count)
    done = 0
    state = 0
    for word in range((samples + 63) >> 6):
        members = state_word(planes, word, 0, samples) | planes[0, word] | planes[1, word]
        members &= ~state_word(planes, word, common, samples)
        while members:
            sample = 64 * word + trailing_zeros(members)
            put(recorder, GAP, gap_context(samples - done, count), sample - done)
            put(recorder, STATE, 4 * common + state, state_at(planes, sample))
            done = sample + 1
            state = state_at(planes, sample)
            count -= 1
            members = members & (members - 1)


@inline
def allele_context(place: int, ploidy: int, style: int, before: int) -> int:
    return ((min(before, 63) * 4 + min(place, 3)) * 4 + min(ploidy, 3)) * 8 + style


@helper
def _put_exceptions(recorder: Record, found: Array, alleles: Array, style: int, excepted: Array, known: int) -> None:
    """The count is 0 if the samples are those of the last exceptions, as the males are all along chromosome X."""
    same = len(found) == known
    for k in range(len(found)):
        same = same and excepted[k] == found[k].sample
        excepted[k] = found[k].sample
    put(recorder, EXCEPTIONS, 0, 0 if same else len(found))
    if not same:
        done = 0
        for k in range(len(found)):
            put(recorder, EXCEPTION_GAP, bit_length(len(found)), found[k].sample - done)
            done = found[k].sample + 1
    ploidy = 0
    before = 0
    for k in range(len(found)):
        put(recorder, PLOIDY, ploidy, found[k].count)
        ploidy = found[k].count
        for place in range(ploidy):
            put(recorder, ALLELE, allele_context(place, ploidy, style, before), alleles[found[k].first + place])
            before = alleles[found[k].first + place]


@helper
def _choose(samples: int, counts: Ints, runs: int, age: int, allowed: int, is_ordered: bool) -> tuple[int, float]:
    """The best form but the neighbour's, and about the bits that it takes. `runs` is -1 if the PBWT is out."""
    form, size = speedgene.choose_form(samples, counts, is_ordered)
    bits = float(size) if allowed & USE_PLAIN else math.inf
    others = samples - max(counts[REFERENCE], counts[HOMOZYGOUS])
    if allowed & USE_LISTS:
        list_bits = others * (math.log2(samples / (others + 1)) + 2.6) + 3
        if list_bits < bits:
            form = CODED_LIST
            bits = list_bits
    if runs >= 0:
        carriers = counts[1] + counts[2] + 2 * min(counts[REFERENCE], counts[HOMOZYGOUS])
        run_bits = runs * (math.log2(2 * samples / (runs + 1)) + math.log2((carriers + 1) / (runs + 1)) + 0.5)
        if run_bits < bits or age < WARM_UP or others < 3:
            form = MOVING_RUNS if carriers > 1 + (samples >> 9) else RUNS
            bits = run_bits if age >= WARM_UP else 0.0
    return form, bits


@inline
def _head(style: int, form: int, common: int, has_exceptions: bool) -> int:
    head = style << STYLE_SHIFT
    if style != NO_CALLS:
        head |= form
    if common == HOMOZYGOUS and form not in (speedgene.TWO_BITS, NEIGHBOUR):
        head |= FLIPPED
    if has_exceptions:
        head |= HAS_EXCEPTIONS
    return head


@kernel
def put_tile(recorder: Record, ends: Ints, tile: Tile, work: Work, plain: Record, written: Written) -> None:
    """Code each variant in its smallest form: as events, in the bit string `plain`, or as tokens of runs."""
    calls, bounds, samples, allowed, logs, planned = tile
    heads, tokens, plain_bounds, lanes, lane_bounds = written
    counts = work.counts
    ordering = work.ordering
    history = work.history
    at = 0
    string = 0
    token = 0
    for block in range(len(bounds) - 1):
        pbwt.reset_order(ordering)
        moves = 0
        neighbours = 0
        known = 0
        for row in range(bounds[block], bounds[block + 1]):
            planes = calls.planes[row]
            style = calls.styles[row]
            first = at
            while at < len(calls.exceptions) and calls.exceptions[at].row == row:
                at += 1
            count_states(planes, samples, counts)
            common = HOMOZYGOUS if counts[HOMOZYGOUS] > counts[REFERENCE] else REFERENCE
            is_ordered = style <= ORDERED
            runs = pbwt.find_runs(ordering, planes, samples, common) if is_ordered and allowed & USE_PBWT else -1
            form, bits = _choose(samples, counts, runs, moves, allowed, is_ordered)
            if allowed & USE_NEIGHBOUR and bits > 24 + samples / 10:
                neighbour.propose(history, planned, neighbours, row, counts)
                if neighbour.best_neighbour(history, planned, calls.planes, neighbours, logs) < bits:
                    form = NEIGHBOUR
            heads.values[row] = _head(style, form, common, at > first)
            if style == NO_CALLS:
                continue
            if form == NEIGHBOUR:
                neighbour.put_classes(recorder, NEIGHBOUR_STREAMS, history, planned, calls.planes, neighbours)
                neighbours += 1
            elif form == CODED_LIST:
                _put_list(recorder, planes, samples, common, samples - counts[common])
            elif form < CODED_LIST:
                speedgene.write_variant(plain, planes, samples, counts, form, common, is_ordered)
            else:
                pbwt.put_runs(tokens, token, plain, ordering.runs, runs)
                pbwt.list_strings(heads.strings, string, token, runs, form - RUNS)
                string += 2
                token += 2 * runs
            if form == MOVING_RUNS:
                pbwt.list_carriers(ordering, runs)
                pbwt.move_carriers(ordering, runs)
                pbwt.renumber(ordering)
                moves += 1
            if at > first:
                _put_exceptions(recorder, calls.exceptions[first:at], calls.alleles, style, work.excepted, known)
                known = at - first
        pad_to_byte(plain)
        ends[block + 1] = recorder.count
        plain_bounds[block + 1] = plain.bit_at >> 3
        heads.bounds[block + 1] = string
        end = lane_bounds[block]
        if neighbours:
            end = neighbour.put_states(history, planned, calls.planes, neighbours, lanes, end)
        lane_bounds[block + 1] = end
