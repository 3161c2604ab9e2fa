"""Codes what the mapper found, for blocks of reads: their anchors, their pieces, and the pieces' mismatches."""

from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.events import Events, put, record
from condensin.codecs.entropy.stream_decoder import get, open_block
from condensin.codecs.ids import Codec
from condensin.codecs.placement import starts
from condensin.codecs.placement.mismatches import (
    CLASSES,
    FROM_START,
    Coding,
    Mismatches,
    get_mismatches,
    new_mismatches,
    put_mismatches,
)
from condensin.compiling.kernels import kernel
from condensin.core.arrays import MAX_DECODED, Array, Ints, Record, with_room
from condensin.core.guards import require
from condensin.core.shapes import sound
from condensin.reference.flat import Layout
from condensin.reference.mapper import PIECE
from condensin.reference.pieces import (
    ANCHOR_ROW,
    ANCHORED,
    FORM,
    MISMATCHES,
    STARTS,
    BlockReads,
    Placing,
    get_pieces,
    put_pieces,
)

REG = int(Codec.REG)
MISMATCHES_PER_PIECE = 8
BYTES_PER_PIECE = 96
"""The room that a decoder leaves for each piece: for so many mismatches, and so much memory in all."""


class Mapping(NamedTuple):
    pieces: Array
    lists: Mismatches
    bounds: Ints
    """Of each block's pieces."""
    anchors: Array
    anchor_bounds: Ints


def find_anchors(found: Array, mates: int) -> Ints:
    """The number of each row's first placed piece, for the rows that have one."""
    placed = np.flatnonzero(found["is_aligned"])
    return placed[np.diff(found["read"][placed] // mates, prepend=-1) > 0]


def anchor_rows(found: Array, lists: Mismatches, anchors: Ints, contig_starts: Ints) -> Array:
    """The anchors, as rows that the codecs of starts can code."""
    rows = np.empty(len(anchors), ANCHOR_ROW)
    positions = found["position"][anchors]
    rows["contig"] = contig_starts.searchsorted(positions, "right") - 1
    rows["start"] = positions - contig_starts[rows["contig"]]
    rows["flag"] = found["flag"][anchors]
    rows["mismatch_class"] = np.minimum(np.diff(lists.bounds)[anchors], CLASSES - 1)
    return rows


@kernel
def _put(recorder: Record, ends: Ints, placing: Placing, mapping: Mapping, order: Ints, work: Ints) -> None:
    """Record each block's anchors, pieces and mismatches. `order` is the anchors' `bin_order`."""
    coding = Coding(FROM_START, 0, work[:0])
    for block in range(len(ends) - 1):
        first = mapping.anchor_bounds[block]
        last = mapping.anchor_bounds[block + 1]
        put(recorder, FORM, ANCHORED, last - first)
        if placing.anchoring == REG and last > first:
            starts.put_bins(recorder, STARTS, mapping.anchors[first:last], order[first:last], first, work)
        elif last > first:
            starts.put_gaps(recorder, STARTS, mapping.anchors[first:last])
        first = mapping.bounds[block]
        last = mapping.bounds[block + 1]
        put_pieces(recorder, 0, placing, mapping.pieces[first:last])
        put_mismatches(recorder, MISMATCHES, coding, work[:0], mapping.pieces, mapping.lists, range(first, last))
        ends[block + 1] = recorder.count


@kernel
def _get(reader: Record, bounds: Ints, reads: Array, placing: Placing, mapping: Mapping, work: Ints) -> None:
    """Fill the mapping's pieces, lists and bounds for the blocks of `reads`. Its anchors are scratch."""
    coding = Coding(FROM_START, 0, work[:0])
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        count = get(reader, FORM, ANCHORED)
        first = mapping.bounds[block]
        require(count <= len(mapping.anchors))
        if placing.anchoring == REG and count:
            starts.get_bins(reader, STARTS, mapping.anchors[:count], work)
        elif count:
            starts.get_gaps(reader, STARTS, mapping.anchors[:count])
        own = BlockReads(reads, bounds[block], bounds[block + 1], mapping.anchors[:count])
        last = get_pieces(reader, 0, placing, own, mapping.pieces, first)
        get_mismatches(reader, MISMATCHES, coding, mapping.pieces, mapping.lists, range(first, last))
        mapping.bounds[block + 1] = last


def mapping_events(layout: Layout, found: Array, lists: Mismatches, bounds: Ints, mates: int, anchoring: int) -> Events:
    """`bounds` cuts the reads into blocks."""
    anchors = find_anchors(found, mates) if anchoring else np.zeros(0, np.int64)
    edges = found["read"].searchsorted(bounds)
    rows = anchor_rows(found, lists, anchors, layout.starts)
    mapping = Mapping(found, lists, edges, rows, anchors.searchsorted(edges))
    if anchoring == REG:
        found["mismatch_class"][anchors] = rows["mismatch_class"]
    order = starts.bin_order(rows, mapping.anchor_bounds)
    work = np.empty(2 * (starts.BINS + len(rows)), np.int64)
    placing = Placing(layout.size, layout.starts, anchoring, mates)
    guess = 6 * len(found) + 2 * int(lists.bounds[-1])
    return record(len(bounds) - 1, guess, _put, placing, mapping, order, work)


def read_mapping(reader: Record, layout: Layout, reads: Array, bounds: Ints, mates: int, anchoring: int) -> Mapping:
    """The reverse of `mapping_events`. `reads` need only their places and lengths."""
    sound(anchoring in (0, REG), "its anchors have a codec that makes no sense")
    placing = Placing(layout.size, layout.starts, anchoring, mates)
    most = int(np.diff(bounds).max())

    def attempt(room: int) -> Mapping:
        edges = np.zeros(len(bounds), np.int64)
        anchors = np.empty(most, ANCHOR_ROW)
        lists = new_mismatches(room, MISMATCHES_PER_PIECE * room)
        mapping = Mapping(np.empty(room, PIECE), lists, edges, anchors, edges)
        work = np.empty(2 * (starts.BINS + most), np.int64)
        _get(reader, bounds, reads, placing, mapping, work)
        return mapping._replace(pieces=mapping.pieces[: edges[-1]])

    return with_room(len(reads) + int(reads["length"].sum()) // 64, attempt, MAX_DECODED // BYTES_PER_PIECE)
