"""The `mapped` method: each read as pieces that lie on the reference, or don't.

A piece is split, loose or placed. A placed one gives its position outright, or by its distance from where the row's
last placed piece leads one to expect it. In a reordered archive, each row's first placed piece is its *anchor*, and a
block's anchors come first, as REG bins or gaps; the rows follow in the order of the bins, so no order is stored.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.bases.words import SPAN, strand_at
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get, get_inline
from condensin.codecs.placement import mismatches, starts
from condensin.codecs.placement.mismatches import REVERSE, Mismatches
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, unzigzag, zigzag
from condensin.compiling.vectors import merge_codes
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import need_room, require
from condensin.reference.mapper import LEVELS, NEAR, halves, next_node, root_count, root_span

STREAMS = ("pieces form", "pieces position", "pieces distance", *starts.STREAMS, *mismatches.STREAMS)
FORM, POSITION, DISTANCE, STARTS = range(4)
MISMATCHES = STARTS + len(starts.STREAMS)
SPLIT = 0
LOOSE = 1
ANCHOR = 2
FAR = 3
NEARBY = 5
"""The forms of a piece. FAR is followed by its form for the reverse strand, and NEARBY by its form for the other
strand than the last."""
ANCHORED = 30
"""The context of the form that gives a block's number of anchors."""
ANCHOR_ROW = np.dtype(
    [("contig", np.int32), ("start", np.int32), ("flag", np.int32), ("mismatch_class", np.int8)], align=True
)


class Placing(NamedTuple):
    size: int
    contig_starts: Ints
    anchoring: int
    """Codec.REG, Codec.GAPS, or 0 for no anchors."""
    mates: int


class BlockReads(NamedTuple):
    """The reads from `first` to `stop`, and their anchors."""

    reads: Array
    first: int
    stop: int
    anchors: Array


@inline
def _expected(last: Record, piece: Record, same_read: bool) -> int:
    """Where a piece would lie if it went on from the last; a mate is measured from the last one's place."""
    if not same_read:
        return last.position
    gap = piece.base_at - last.base_at
    return last.position + last.length - gap - piece.length if last.flag else last.position + gap


@inline
def _form_context(node: int, mate: int, has_last: bool, previous: int) -> int:
    return 32 + (((bit_length(node) - 1) * 2 + mate) * 2 + has_last) * 8 + previous


@inline
def _distance_context(piece: Record, last: Record) -> int:
    same_read = 4 if piece.read == last.read else 0
    same_strand = 2 if piece.flag == last.flag else 0
    halved = 1 if piece.level > 0 else 0
    return same_read | same_strand | halved


@inline
def _position_shift(size: int) -> int:
    return max(0, bit_length(size) - 16)


@inline
def _low_distance_context(high: int, context: int) -> int:
    """For the low three bits of a distance, given the rest of it and their context."""
    return 8 + 8 * min(high, 1) + context


@inline
def _low_position_context(bits: int) -> int:
    """For a byte, or fewer bits, of a position below its top sixteen bits."""
    return 257 + bits


@inline
def _put_distance(recorder: Record, stream: int, context: int, distance: int) -> None:
    high = zigzag(distance) >> 3
    put(recorder, stream + DISTANCE, context, high)
    put(recorder, stream + DISTANCE, _low_distance_context(high, context), zigzag(distance) & 7)


@inline
def _get_distance(reader: Record, stream: int, context: int) -> int:
    high = get(reader, stream + DISTANCE, context)
    low = get(reader, stream + DISTANCE, _low_distance_context(high, context)) & 7
    return unzigzag(high << 3 | low)


@inline
def _put_position(recorder: Record, stream: int, size: int, position: int) -> None:
    shift = _position_shift(size)
    top = position >> shift
    put(recorder, stream + POSITION, 0, top >> 8)
    put(recorder, stream + POSITION, 1 + (top >> 8), top & 255)
    for low in range(0, shift, 8):
        bits = min(8, shift - low)
        put(recorder, stream + POSITION, _low_position_context(bits), position >> low & ((1 << bits) - 1))


@inline
def _get_position(reader: Record, stream: int, size: int) -> int:
    shift = _position_shift(size)
    first = get(reader, stream + POSITION, 0) & 255
    second = get(reader, stream + POSITION, 1 + first) & 255
    position = (first << 8 | second) << shift
    for low in range(0, shift, 8):
        bits = min(8, shift - low)
        position |= (get(reader, stream + POSITION, _low_position_context(bits)) & 255) << low
    return position


@helper
def put_pieces(recorder: Record, stream: int, placing: Placing, pieces: Array) -> None:
    """Record the forms and places of a block's pieces."""
    mates = placing.mates
    last = -1  # the row's last placed piece
    row = -1
    form = LOOSE
    node = 0
    for k in range(len(pieces)):
        piece = pieces[k]
        if piece.read // mates != row:
            row = piece.read // mates
            last = -1
            form = LOOSE
        node = max(node, 1)
        while bit_length(node) - 1 < piece.level:
            put(recorder, stream + FORM, _form_context(node, piece.read % mates, last >= 0, form), SPLIT)
            form = SPLIT
            node = 2 * node
        context = _form_context(node, piece.read % mates, last >= 0, form)
        other = pieces[max(last, 0)]
        distance = piece.position - _expected(other, piece, other.read == piece.read)
        if other.flag:
            distance = -distance
        if not piece.is_aligned:
            form = LOOSE
        elif last < 0 and placing.anchoring:
            form = ANCHOR
        elif last >= 0 and abs(distance) < 2 * NEAR:
            form = NEARBY + (piece.flag != other.flag)
        else:
            form = FAR + (piece.flag != 0)
        put(recorder, stream + FORM, context, form)
        if form >= NEARBY:
            _put_distance(recorder, stream, _distance_context(piece, other), distance)
        elif form >= FAR:
            _put_position(recorder, stream, placing.size, piece.position)
        if piece.is_aligned:
            last = k
        node = next_node(node)


@helper
def _get_place(reader: Record, stream: int, placing: Placing, form: int, piece: Record, other: Record) -> None:
    """Set the strand and position of a piece that is FAR, or NEARBY the `other`."""
    if form >= NEARBY:
        piece.flag = other.flag if form == NEARBY else other.flag ^ REVERSE
        distance = _get_distance(reader, stream, _distance_context(piece, other))
        piece.position = _expected(other, piece, other.read == piece.read) + (-distance if other.flag else distance)
    else:
        piece.flag = 0 if form == FAR else REVERSE
        piece.position = _get_position(reader, stream, placing.size)


@helper
def get_pieces(reader: Record, stream: int, placing: Placing, block: BlockReads, pieces: Array, count: int) -> int:
    """Add a block's pieces to the `count` that there are, and return their new count."""
    reads = block.reads
    anchors = block.anchors
    mates = placing.mates
    last = -1  # the row's last placed piece
    form = LOOSE
    anchored = 0
    for k in range(block.first, block.stop):
        if k % mates == 0:
            last = -1
            form = LOOSE
        for root in range(root_count(reads[k].length)):
            offset, length = root_span(reads[k].length, root)
            node = 1
            while node:
                need_room(count < len(pieces))
                piece = pieces[count]
                piece.level = bit_length(node) - 1
                form = get_inline(reader, stream + FORM, _form_context(node, k % mates, last >= 0, form))
                require(form <= NEARBY + 1)
                require(form != SPLIT or piece.level < LEVELS - 1)
                require(form < NEARBY or last >= 0)
                if form == SPLIT:
                    node *= 2
                    continue
                piece.base_at, piece.length = halves(reads[k].base_at + offset, length, node)
                piece.read = k
                piece.is_aligned = form != LOOSE
                piece.mismatch_class = -1
                piece.position = 0
                piece.flag = 0
                if form == ANCHOR:
                    require(anchored < len(anchors) and 0 <= anchors[anchored].contig < len(placing.contig_starts))
                    anchor = anchors[anchored]
                    anchored = anchored + 1
                    piece.position = placing.contig_starts[anchor.contig] + anchor.start
                    piece.flag = anchor.flag
                    piece.mismatch_class = anchor.mismatch_class
                elif form != LOOSE:
                    _get_place(reader, stream, placing, form, piece, pieces[max(last, 0)])
                if form != LOOSE:
                    require(0 <= piece.position <= placing.size - piece.length)
                    last = count
                count = count + 1
                node = next_node(node)
    return count


@kernel
def fill_pieces(packed: Bytes, pieces: Array, lists: Mismatches, codes: Bytes) -> None:
    """Give the placed pieces their bases. A code that is UNKNOWN stays so."""
    for k in range(len(pieces)):
        piece = pieces[k]
        if not piece.is_aligned:
            continue
        for done in range(0, piece.length, SPAN):
            count = min(SPAN, piece.length - done)
            word = strand_at(packed, piece.position, piece.length, done, count, piece.flag != 0)
            merge_codes(codes, piece.base_at + done, word)
        for listed in range(lists.bounds[k], lists.bounds[k + 1]):
            at = piece.base_at + lists.offsets[listed]
            if codes[at] != UNKNOWN:
                codes[at] ^= lists.changes[listed] & 3
