"""The kernels that code the three sections of a block of raw reads' bases.

`lengths` has the reads' lengths and other letters. `method` has the pieces of `mapped`, or the heads of `path`. `loose`
has the bases that are left: packed, under the order-k model, or as the tails of `path`.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs import letters, order_k, path, starts
from condensin.codecs.events import put
from condensin.codecs.ids import Codec
from condensin.codecs.letters import Alphabet
from condensin.codecs.mismatches import FROM_START, Mismatches, get_mismatches, put_mismatches
from condensin.codecs.stream_decoder import get, open_block
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.kernels import kernel, require
from condensin.reads import pieces as placed
from condensin.reads.pieces import ANCHORED, FORM, MISMATCHES, STARTS, Placing

SECTIONS = ("lengths", "method", "loose")
LOOSE_STREAMS = ("bases loose",)
REG = int(Codec.REG)
NO_CLASSES = np.zeros(0, np.uint8)


class Mapping(NamedTuple):
    pieces: Array
    lists: Mismatches
    bounds: Ints
    """Of each block's pieces."""
    anchors: Array
    anchor_bounds: Ints


@kernel
def put_lengths(
    recorder: Record, ends: Ints, bounds: Ints, reads: Array, mates: int, text: Bytes, alphabet: Alphabet, table: Bytes
) -> None:
    for block in range(len(bounds) - 1):
        letters.put_letters(recorder, reads[bounds[block] : bounds[block + 1]], mates, text, alphabet, table)
        ends[block + 1] = recorder.count


@kernel
def get_lengths(reader: Record, bounds: Ints, reads: Array, mates: int, runs: Ints) -> tuple[int, int]:
    """Returns the number of bases and of runs."""
    size, count = 0, 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        size, count = letters.get_letters(reader, reads[bounds[block] : bounds[block + 1]], mates, size, runs, count)
    return size, count


@kernel
def put_loose(recorder: Record, ends: Ints, bounds: Ints, stretches: Array, classes: Bytes, codes: Bytes) -> None:
    for block in range(len(bounds) - 1):
        for k in range(bounds[block], bounds[block + 1]):
            order_k.put_stretch(recorder, 0, classes, codes, stretches[k].base_at, stretches[k].length)
        ends[block + 1] = recorder.count


@kernel
def get_loose(reader: Record, bounds: Ints, stretches: Array, classes: Bytes, codes: Bytes) -> None:
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        for k in range(bounds[block], bounds[block + 1]):
            order_k.get_stretch(reader, 0, classes, codes, stretches[k].base_at, stretches[k].length)


@kernel
def pack_loose(bounds: Ints, stretches: Array, codes: Bytes, out: Bytes, sizes: Ints) -> None:
    done = 0
    for block in range(len(sizes)):
        start = done
        for k in range(bounds[block], bounds[block + 1]):
            done = order_k.pack_stretch(out, done, codes, stretches[k].base_at, stretches[k].length)
        done = (done + 3) & ~3
        sizes[block] = (done - start) >> 2


@kernel
def unpack_loose(spans: tuple[Bytes, Ints, Ints], bounds: Ints, stretches: Array, codes: Bytes) -> None:
    for block in range(len(bounds) - 1):
        done = 4 * spans[1][block]
        for k in range(bounds[block], bounds[block + 1]):
            done = order_k.unpack_stretch(
                spans[0], done, 4 * spans[2][block], codes, stretches[k].base_at, stretches[k].length
            )


@kernel
def put_mapping(
    recorder: Record, ends: Ints, placing: Placing, mapping: Mapping, mates: int, order: Ints, work: Ints
) -> None:
    for block in range(len(ends) - 1):
        first, last = mapping.anchor_bounds[block], mapping.anchor_bounds[block + 1]
        put(recorder, FORM, ANCHORED, last - first)
        if placing.anchoring == REG and last > first:
            starts.put_bins(recorder, STARTS, mapping.anchors[first:last], order[first:last], first, work)
        elif last > first:
            starts.put_gaps(recorder, STARTS, mapping.anchors[first:last])
        first, last = mapping.bounds[block], mapping.bounds[block + 1]
        placed.put_pieces(recorder, 0, placing, mapping.pieces[first:last], mates)
        put_mismatches(
            recorder, MISMATCHES, FROM_START, order[:0], 0, mapping.pieces, mapping.lists, range(first, last), 0
        )
        ends[block + 1] = recorder.count


@kernel
def get_mapping(
    reader: Record, bounds: Ints, reads: Array, mates: int, placing: Placing, mapping: Mapping, work: Ints
) -> None:
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        count, first = get(reader, FORM, ANCHORED), mapping.bounds[block]
        require(count <= len(mapping.anchors))
        if placing.anchoring == REG and count:
            starts.get_bins(reader, STARTS, mapping.anchors[:count], work)
        elif count:
            starts.get_gaps(reader, STARTS, mapping.anchors[:count])
        last = placed.get_pieces(
            reader,
            0,
            placing,
            reads,
            bounds[block],
            bounds[block + 1],
            mates,
            mapping.anchors[:count],
            mapping.pieces,
            first,
        )
        get_mismatches(reader, MISMATCHES, FROM_START, work[:0], mapping.pieces, mapping.lists, range(first, last), 0)
        mapping.bounds[block + 1] = last


class Paths(NamedTuple):
    graph: path.Graph
    uses: path.Uses
    k: int
    heads: Ints
    copies: Bytes


@kernel
def put_paths(
    recorder: Record,
    ends: Ints,
    rows: Ints,
    reads: Array,
    mates: int,
    codes: Bytes,
    paths: Paths,
    coder: Record,
    edges: Ints,
) -> None:
    for block in range(len(rows) - 1):
        first, last = rows[block], rows[block + 1]
        own, heads, copies = reads[first * mates : last * mates], paths.heads[first:last], paths.copies[first:last]
        path.put_heads(recorder, 0, own, mates, codes, paths.k, heads, copies)
        edges[block + 1] = path.code_tails(
            coder,
            edges[block],
            coder.data_size,
            paths.graph,
            paths.uses,
            own,
            mates,
            codes,
            paths.k,
            heads,
            copies,
            False,
        )
        ends[block + 1] = recorder.count


@kernel
def get_heads(reader: Record, rows: Ints, k: int, waiting: Ints, heads: Ints, copies: Bytes) -> None:
    for block in range(len(rows) - 1):
        open_block(reader, block)
        path.get_heads(
            reader, 0, k, waiting, heads[rows[block] : rows[block + 1]], copies[rows[block] : rows[block + 1]]
        )


@kernel
def get_tails(
    coder: Record, spans: tuple[Ints, Ints], rows: Ints, stop: int, reads: Array, mates: int, codes: Bytes, paths: Paths
) -> None:
    """Decode the rows before `stop`."""
    for block in range(len(rows) - 1):
        first, last = rows[block], max(rows[block], min(stop, rows[block + 1]))
        own, heads, copies = reads[first * mates : last * mates], paths.heads[first:last], paths.copies[first:last]
        path.code_tails(
            coder,
            spans[0][block],
            spans[1][block],
            paths.graph,
            paths.uses,
            own,
            mates,
            codes,
            paths.k,
            heads,
            copies,
            True,
        )
