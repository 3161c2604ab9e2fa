"""Decodes a tile of calls variant by variant, each to runs, to a list or to a row of states."""

from typing import NamedTuple

from condensin.codecs.blocks import Spans
from condensin.codecs.calls import neighbour, neighbour_1_0, pbwt, speedgene
from condensin.codecs.calls.calls import (
    HOMOZYGOUS,
    MAX_ALLELE,
    MAX_PLOIDY,
    MISSING,
    NO_CALLS,
    ORDERED,
    REFERENCE,
    Room,
    give_states,
)
from condensin.codecs.entropy.stream_decoder import get, open_block
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, struct
from condensin.core.guards import need_room, require
from condensin.genotypes.giving import follow_runs, give_list, give_runs, state_values
from condensin.genotypes.heads import (
    CODED_LIST,
    FLIPPED,
    FORM_MASK,
    HAS_EXCEPTIONS,
    MOVING_RUNS,
    NEIGHBOUR,
    NEIGHBOUR_1_0,
    RUNS,
    STYLE_SHIFT,
    Heads,
    has_runs,
)
from condensin.genotypes.tiles import (
    ALLELE,
    EXCEPTION_GAP,
    EXCEPTIONS,
    GAP,
    LISTED,
    NEIGHBOUR_STREAMS,
    PLOIDY,
    STATE,
    Work,
    allele_context,
    gap_context,
)

FEW_SAMPLES = 8
"""For no more than these, a decoder follows their places and keeps no order."""
AS_RUNS, AS_LIST, AS_STATES = range(3)
CURSOR = struct("block string neighbours word_at excepted")
"""How far a block has been read: in its strings of tokens, its variants with neighbours and its lanes' words.
`excepted` is how many samples had the last exceptions."""


class Readers(NamedTuple):
    streams: Record
    plain: Record
    """Of the bit string."""
    cursor: Record


class Variant(NamedTuple):
    """One that has just been decoded."""

    shape: int
    common: int
    """The state of the samples that its runs or its list leave out."""
    size: int
    """How many runs the ordering has, or how many items the work's list."""
    states: Bytes


class Stored(NamedTuple):
    """What the decoder is given besides its streams."""

    bounds: Ints
    """Each block's rows."""
    stops: Ints
    """For each block, the row after its last that is picked."""
    heads: Heads
    tokens: Bytes
    plain: Spans
    lanes: Spans
    picked: Ints
    """The rows that are wanted, rising."""
    resumed: int = 0
    """If it isn't 0, there is one block, and the readers and the work already stand at this row of it."""


@helper
def _get_list(reader: Record, samples: int, common: int, listed: Array) -> int:
    """Read a coded list. It fills `listed` with sample * 4 + state, and returns how many there are."""
    count = get(reader, LISTED, 0)
    done = 0
    state = 0
    for k in range(count):
        done += get(reader, GAP, gap_context(samples - done, count - k)) + 1
        state = get(reader, STATE, 4 * common + state) & 3
        require(done <= samples)
        listed[k] = (done - 1) << 2 | state
    return count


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
            before = found.alleles[first + place] = get(reader, ALLELE, allele_context(place, ploidy, style, before))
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


@inline
def open_tile_block(readers: Readers, stored: Stored, work: Work, block: int) -> None:
    streams, plain, cursor = readers
    open_block(streams, block)
    plain.bit_at = 8 * stored.plain.starts[block]
    plain.bit_end = 8 * stored.plain.ends[block]
    pbwt.reset_order(work.ordering)
    cursor.block = block
    cursor.string = stored.heads.bounds[block]
    cursor.neighbours = 0
    cursor.word_at = neighbour.start_lanes(
        work.history, stored.lanes.data, stored.lanes.starts[block], stored.lanes.ends[block]
    )
    cursor.excepted = 0


@inline
def next_variant(readers: Readers, stored: Stored, work: Work, samples: int, head: int) -> Variant:
    """Decode a variant's states. If it has MOVING_RUNS, the caller moves their carriers once it has used them."""
    streams, plain, cursor = readers
    form = head & FORM_MASK
    is_ordered = head >> STYLE_SHIFT <= ORDERED
    common = HOMOZYGOUS if head & FLIPPED else REFERENCE
    shape = AS_LIST
    size = 0
    states = work.states
    if has_runs(head):
        shape = AS_RUNS
        size = stored.heads.strings.lengths[cursor.string]
        pbwt.get_runs(stored.tokens, stored.heads.strings.starts[cursor.string], plain, work.ordering, size)
        cursor.string += 2
    elif head >> STYLE_SHIFT == NO_CALLS:
        common = MISSING
    elif form >= NEIGHBOUR_1_0:
        shape = AS_STATES
        age = cursor.neighbours
        if form == NEIGHBOUR:
            words = stored.lanes.data[: stored.lanes.ends[cursor.block] + PAD]
            cursor.word_at = neighbour.get_variant(streams, NEIGHBOUR_STREAMS, work.history, age, words, cursor.word_at)
        else:
            neighbour_1_0.get_variant(streams, NEIGHBOUR_STREAMS, work.history, age, work.sets)
        states = work.history.states[age % neighbour.RING]
        cursor.neighbours += 1
    elif form == CODED_LIST:
        size = _get_list(streams, samples, common, work.listed)
    elif form == speedgene.LISTS:
        size = speedgene.read_lists(plain, samples, form, common, is_ordered, work.listed)
    else:
        shape = AS_STATES
        speedgene.read_dense(plain, samples, form, common, is_ordered, work.listed, states)
    return Variant(shape, common + 0, size, states)


@inline
def _pass_runs(readers: Readers, stored: Stored) -> None:
    """Skip a variant whose carriers don't move, since no later one depends on it."""
    string = readers.cursor.string
    pbwt.skip_runs(
        stored.tokens, stored.heads.strings.starts[string], readers.plain, stored.heads.strings.lengths[string]
    )
    readers.cursor.string += 2


@inline
def next_exceptions(
    readers: Readers, work: Work, target: Record, room: Room, style: int, row: int, found: Found
) -> None:
    """Add a variant's exceptions to `found`, unless `row` is -1."""
    count = readers.cursor.excepted = _get_excepted(
        readers.streams, target.width, work.excepted, readers.cursor.excepted
    )
    _get_exceptions(readers.streams, target, room, style, work.excepted[:count], row, found)


@inline
def give_variant(target: Record, room: Room, work: Work, variant: Variant) -> None:
    if variant.shape == AS_RUNS:
        give_runs(target, room, work.ordering, variant.size, variant.common)
    elif variant.shape == AS_LIST:
        give_list(target, room, variant.common, work.listed[: variant.size], work.states)
    else:
        give_states(target, room, variant.states)


@kernel
def get_tile(readers: Readers, stored: Stored, work: Work, target: Record, room: Room, found: Found) -> None:
    """Give the picked rows to a target as its rows 0, 1, 2..."""
    follows = target.has_slots != 0 and len(room.wanted) <= FEW_SAMPLES
    done = 0
    for block in range(len(stored.bounds) - 1):
        if not stored.resumed:
            open_tile_block(readers, stored, work, block)
        elif follows:
            pbwt.renumber(work.ordering)
        for row in range(stored.bounds[block] + stored.resumed, stored.stops[block]):
            head = stored.heads.values[row]
            is_wanted = stored.picked[done] == row
            style = head >> STYLE_SHIFT
            if head & (FORM_MASK | HAS_EXCEPTIONS) == RUNS and not is_wanted:
                _pass_runs(readers, stored)
                continue
            moves = head & FORM_MASK == MOVING_RUNS
            target.at = done * target.stride
            target.values = state_values(target.mode, style)
            variant = next_variant(readers, stored, work, target.width, head)
            if variant.shape == AS_RUNS and not follows and (is_wanted or moves):
                pbwt.list_carriers(work.ordering, variant.size)
            if follows and variant.shape == AS_RUNS:
                follow_runs(target, room, work.ordering, variant.size, variant.common, moves, is_wanted)
            elif is_wanted:
                give_variant(target, room, work, variant)
            if moves and not follows:
                pbwt.move_carriers(work.ordering, variant.size)
            if head & HAS_EXCEPTIONS:
                next_exceptions(readers, work, target, room, style, done if is_wanted else -1, found)
            if is_wanted:
                found.styles[done] = style
                found.entry_bounds[done + 1] = target.used
                done += 1
    require(done == len(stored.picked))
