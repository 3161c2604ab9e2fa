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
"""FAR is followed by its form for the reverse strand, and NEARBY by its form for the other strand than the last."""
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
    return (piece.read == last.read) * 4 + (piece.flag == last.flag) * 2 + (piece.level > 0)


@inline
def _position_shift(size: int) -> int:
    return max(0, bit_length(size) - 16)


@helper
def put_pieces(recorder: Record, stream: int, placing: Placing, pieces: Array, mates: int) -> None:
    last = -1
    row = -1
    form = LOOSE
    node = 0
    for k in range(len(pieces)):
        piece = pieces[k]
        last, form = (last, form) if piece.read // mates == row else (-1, LOOSE)
        row = piece.read // mates
        node = max(node, 1)
        while bit_length(node) - 1 < piece.level:
            put(recorder, stream + FORM, _form_context(node, piece.read % mates, last >= 0, form), SPLIT)
            form = SPLIT
            node = 2 * node
        context = _form_context(node, piece.read % mates, last >= 0, form)
        other = pieces[max(last, 0)]
        distance = (piece.position - _expected(other, piece, other.read == piece.read)) * (-1 if other.flag else 1)
        if not piece.is_aligned:
            form = LOOSE
        elif last < 0 and placing.anchoring:
            form = ANCHOR
        else:
            form = (
                NEARBY + (piece.flag != other.flag)
                if last >= 0 and abs(distance) < 2 * NEAR
                else FAR + (piece.flag != 0)
            )
        put(recorder, stream + FORM, context, form)
        if form >= NEARBY:
            put(recorder, stream + DISTANCE, _distance_context(piece, other), zigzag(distance) >> 3)
            put(
                recorder,
                stream + DISTANCE,
                8 + 8 * min(zigzag(distance) >> 3, 1) + _distance_context(piece, other),
                zigzag(distance) & 7,
            )
        elif form >= FAR:
            shift = _position_shift(placing.size)
            top = piece.position >> shift
            put(recorder, stream + POSITION, 0, top >> 8)
            put(recorder, stream + POSITION, 1 + (top >> 8), top & 255)
            for low in range(0, shift, 8):
                put(
                    recorder,
                    stream + POSITION,
                    257 + min(8, shift - low),
                    piece.position >> low & ((1 << min(8, shift - low)) - 1),
                )
        last = k if piece.is_aligned else last
        node = next_node(node)


@helper
def _get_place(reader: Record, stream: int, placing: Placing, form: int, piece: Record, other: Record) -> None:
    if form >= NEARBY:
        piece.flag = other.flag ^ REVERSE * (form - NEARBY)
        high = get(reader, stream + DISTANCE, _distance_context(piece, other))
        distance = unzigzag(
            high << 3 | get(reader, stream + DISTANCE, 8 + 8 * min(high, 1) + _distance_context(piece, other)) & 7
        )
        piece.position = _expected(other, piece, other.read == piece.read) + (-distance if other.flag else distance)
        return
    shift = _position_shift(placing.size)
    top = get(reader, stream + POSITION, 0) & 255
    piece.flag = REVERSE * (form - FAR)
    piece.position = (top << 8 | get(reader, stream + POSITION, 1 + top) & 255) << shift
    for low in range(0, shift, 8):
        piece.position |= (get(reader, stream + POSITION, 257 + min(8, shift - low)) & 255) << low


@helper
def get_pieces(
    reader: Record,
    stream: int,
    placing: Placing,
    reads: Array,
    first: int,
    stop: int,
    mates: int,
    anchors: Array,
    pieces: Array,
    count: int,
) -> int:
    """Add the pieces of reads `first` to `stop`, and return their new count."""
    last = -1
    form = LOOSE
    anchored = 0
    for k in range(first, stop):
        last, form = (last, form) if k % mates else (-1, LOOSE)
        for root in range(root_count(reads[k].length)):
            (offset, length) = root_span(reads[k].length, root)
            node = 1
            while node:
                need_room(count < len(pieces))
                piece = pieces[count]
                piece.level = bit_length(node) - 1
                form = get_inline(reader, stream + FORM, _form_context(node, k % mates, last >= 0, form))
                require(
                    form <= NEARBY + 1 and (form != SPLIT or piece.level < LEVELS - 1) and (form < NEARBY or last >= 0)
                )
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
                require(form == LOOSE or 0 <= piece.position <= placing.size - piece.length)
                last = count if form != LOOSE else last
                count = count + 1
                node = next_node(node)
    return count


@kernel
def fill_pieces(packed: Bytes, pieces: Array, lists: Mismatches, codes: Bytes) -> None:
    """Give the placed pieces their bases. A code that is UNKNOWN stays so."""
    for k in range(len(pieces)):
        piece = pieces[k]
        for done in range(0, piece.length * piece.is_aligned, SPAN):
            count = min(SPAN, piece.length - done)
            word = strand_at(packed, piece.position, piece.length, done, count, piece.flag != 0)
            merge_codes(codes, piece.base_at + done, word)
        for listed in range(lists.bounds[k], lists.bounds[k + 1]):
            at = piece.base_at + lists.offsets[listed]
            codes[at] ^= lists.changes[listed] & 3 if codes[at] != UNKNOWN else 0
