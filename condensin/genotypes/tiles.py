"""A tile of calls: a run of variants for at most TILE_SAMPLES samples.

Each variant has a head, which gives its style and codec, then its states in that codec, and then its exceptions. The
plain SpeedGene forms lie in a bit string, with the open bits of the PBWT's tokens.
"""

import math
from typing import NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.calls import neighbour, pbwt, speedgene
from condensin.codecs.calls.calls import (
    HOMOZYGOUS,
    MAX_ALLELE,
    MAX_PLOIDY,
    MISSING,
    NO_CALLS,
    ORDERED,
    REFERENCE,
    Calls,
    Room,
    count_states,
    give_states,
    state_at,
    state_word,
)
from condensin.codecs.calls.neighbour import History
from condensin.codecs.calls.pbwt import Ordering
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.integer_codes import pad_to_byte
from condensin.codecs.entropy.stream_decoder import get, open_block
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide, trailing_zeros
from condensin.core.arrays import Array, Bytes, Ints, Record, padded
from condensin.core.guards import need_room, require
from condensin.genotypes.giving import follow_runs, give_list, give_runs, state_values
from condensin.genotypes.heads import (
    CODED_LIST,
    FLIPPED,
    FORM_MASK,
    HAS_EXCEPTIONS,
    MOVING_RUNS,
    NEIGHBOUR,
    RUNS,
    STYLE_SHIFT,
    Heads,
    has_runs,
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
FEW_SAMPLES = 8
"""For no more than these, a decoder follows their places and keeps no order."""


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


def new_work(samples: int) -> Work:
    return Work(
        counts=np.zeros(4, np.int64),
        listed=padded(samples, np.int32),
        states=padded(samples),
        excepted=padded(samples, np.int32),
        ordering=pbwt.new_ordering(samples),
        history=neighbour.new_history(samples),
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


class Written(NamedTuple):
    """What the encoder leaves besides its events and its bit string."""

    heads: Heads
    tokens: Bytes
    plain_bounds: Ints
    """Each block's bytes of the bit string."""


class Stored(NamedTuple):
    """What the decoder is given besides its streams."""

    bounds: Ints
    """Each block's rows."""
    heads: Heads
    tokens: Bytes
    plain: Spans
    picked: Ints
    """The rows that are wanted, rising."""


@inline
def _gap_context(room: int, left: int) -> int:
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
            put(recorder, GAP, _gap_context(samples - done, count), sample - done)
            put(recorder, STATE, 4 * common + state, state_at(planes, sample))
            done = sample + 1
            state = state_at(planes, sample)
            count -= 1
            members = members & (members - 1)


@helper
def _get_list(reader: Record, samples: int, common: int, listed: Array) -> int:
    """The reverse of `_put_list`. It fills `listed` with sample * 4 + state, and returns how many there are."""
    count = get(reader, LISTED, 0)
    done = 0
    state = 0
    for k in range(count):
        done += get(reader, GAP, _gap_context(samples - done, count - k)) + 1
        state = get(reader, STATE, 4 * common + state) & 3
        require(done <= samples)
        listed[k] = (done - 1) << 2 | state
    return count


@inline
def _allele_context(place: int, ploidy: int, style: int, before: int) -> int:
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
            put(recorder, ALLELE, _allele_context(place, ploidy, style, before), alleles[found[k].first + place])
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
    calls, bounds, samples, allowed, logs = tile
    heads, tokens, plain_bounds = written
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
            distance = 0
            if allowed & USE_NEIGHBOUR and bits > 24 + samples / 10:
                distance, neighbour_bits = neighbour.best_neighbour(
                    history, calls.planes, row, neighbours, counts, logs
                )
                if neighbour_bits < bits:
                    form = NEIGHBOUR
            heads.values[row] = _head(style, form, common, at > first)
            if style == NO_CALLS:
                continue
            if form == NEIGHBOUR:
                neighbour.put_variant(recorder, NEIGHBOUR_STREAMS, history, calls.planes, row, neighbours, distance)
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


class Found(NamedTuple):
    """What a decoder gives besides the states."""

    styles: Bytes
    entry_bounds: Ints
    exceptions: Array
    """Their `row` and `sample` are the target's row and column."""
    alleles: Array
    counts: Ints
    """How many exceptions and alleles there are."""


@helper
def _get_excepted(reader: Record, samples: int, excepted: Array, known: int) -> int:
    """Update the list of the samples that have exceptions, which holds `known` of them. Returns its new length."""
    count = get(reader, EXCEPTIONS, 0)
    done = 0
    for k in range(count):
        done += get(reader, EXCEPTION_GAP, bit_length(count)) + 1
        require(done <= samples)
        excepted[k] = done - 1
    return count if count else known


@helper
def _get_exceptions(
    reader: Record, target: Record, room: Room, style: int, excepted: Array, row: int, found: Found
) -> None:
    """Read the alleles of the excepted samples, and keep the wanted ones. `row` is -1 for an unwanted variant."""
    ploidy = 0
    before = 0
    for k in range(len(excepted)):
        ploidy = get(reader, PLOIDY, ploidy)
        first = found.counts[1]
        require(ploidy <= MAX_PLOIDY)
        need_room(first + ploidy <= len(found.alleles) and found.counts[0] < len(found.exceptions))
        for place in range(ploidy):
            before = found.alleles[first + place] = get(reader, ALLELE, _allele_context(place, ploidy, style, before))
            require(before >> 2 <= MAX_ALLELE + 2)
        column = room.slots[excepted[k]] if target.has_slots else target.column + excepted[k]
        if row >= 0 and column >= 0:
            exception = found.exceptions[found.counts[0]]
            exception.row = row
            exception.sample = column
            exception.first = first
            exception.count = ploidy
            found.counts[0] = found.counts[0] + 1
            found.counts[1] = first + ploidy


@kernel
def get_tile(
    reader: Record, plain: Record, stored: Stored, target: Record, room: Room, work: Work, found: Found
) -> None:
    """Give the picked rows to a target as its rows 0, 1, 2... `plain` reads the bit string."""
    bounds, heads, tokens, plain_spans, picked = stored
    ordering = work.ordering
    history = work.history
    samples = target.width
    follows = target.has_slots != 0 and len(room.wanted) <= FEW_SAMPLES
    done = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        plain.bit_at = 8 * plain_spans.starts[block]
        plain.bit_end = 8 * plain_spans.ends[block]
        pbwt.reset_order(ordering)
        string = heads.bounds[block]
        neighbours = 0
        known = 0
        for row in range(bounds[block], bounds[block + 1]):
            if done == len(picked) or picked[done] >= bounds[block + 1]:
                break
            head = heads.values[row]
            is_wanted = picked[done] == row
            style = head >> STYLE_SHIFT
            form = head & FORM_MASK
            common = HOMOZYGOUS if head & FLIPPED else REFERENCE
            target.at = done * target.stride
            target.values = state_values(target.mode, style)
            if has_runs(head):
                count = heads.strings.lengths[string]
                pbwt.get_runs(tokens, heads.strings.starts[string], plain, ordering, count)
                string += 2
                if follows:
                    follow_runs(target, room, ordering, count, common, form - RUNS, is_wanted)
                elif is_wanted:
                    give_runs(target, room, ordering, count, common)
                if form == MOVING_RUNS and not follows:
                    pbwt.move_carriers(ordering, count)
            elif style == NO_CALLS:
                if is_wanted:
                    give_list(target, room, MISSING, work.listed[:0], work.states)
            elif form == NEIGHBOUR:
                neighbour.get_variant(reader, NEIGHBOUR_STREAMS, history, neighbours)
                if is_wanted:
                    give_states(target, room, history.states[neighbours % neighbour.RING])
                neighbours += 1
            elif form in (CODED_LIST, speedgene.LISTS):
                if form == CODED_LIST:
                    count = _get_list(reader, samples, common, work.listed)
                else:
                    count = speedgene.read_lists(plain, samples, form, common, style <= ORDERED, work.listed)
                if is_wanted:
                    give_list(target, room, common, work.listed[:count], work.states)
            else:
                speedgene.read_dense(plain, samples, form, common, style <= ORDERED, work.listed, work.states)
                if is_wanted:
                    give_states(target, room, work.states)
            if head & HAS_EXCEPTIONS:
                known = _get_excepted(reader, samples, work.excepted, known)
                _get_exceptions(reader, target, room, style, work.excepted[:known], done if is_wanted else -1, found)
            if is_wanted:
                found.styles[done] = style
                found.entry_bounds[done + 1] = target.used
                done += 1
    require(done == len(picked))
