"""The kernels that code the three sections of a block of raw reads' bases.

`lengths` has the reads' lengths and other letters. `method` has the pieces of `mapped`, or the heads of `path`. `loose`
has the bases that are left: packed, under the order-k model, or as the tails of `path`.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases import letters, order_k, path
from condensin.codecs.bases.letters import Alphabet
from condensin.codecs.bases.matches import Matcher, reset_matcher
from condensin.codecs.blocks import Spans
from condensin.codecs.entropy.range_coder import CODER
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import inline, kernel
from condensin.core.arrays import Array, Bytes, Ints, Record, address, padded

SECTIONS = ("lengths", "method", "loose")
LOOSE_CODECS = (Codec.TWO_BIT, Codec.ORDER_K, Codec.BASES_MIXED)
LOOSE_STREAMS = ("bases loose",)
NO_CLASSES = np.zeros(0, np.uint8)


class ReadBlocks(NamedTuple):
    """Reads, with mates in turn, and the blocks that they are cut into."""

    reads: Array
    bounds: Ints
    """In reads, not rows."""
    mates: int


@kernel
def put_lengths(
    recorder: Record, ends: Ints, blocks: ReadBlocks, text: Bytes, alphabet: Alphabet, table: Bytes
) -> None:
    """Record each block's lengths and runs of other letters. `table` is the alphabet's `codes`."""
    for block in range(len(blocks.bounds) - 1):
        own = blocks.reads[blocks.bounds[block] : blocks.bounds[block + 1]]
        letters.put_letters(recorder, own, blocks.mates, text, alphabet, table)
        ends[block + 1] = recorder.count


@kernel
def get_lengths(reader: Record, blocks: ReadBlocks, runs: Ints) -> tuple[int, int]:
    """Set the reads' places and lengths, and fill `runs`. Returns the number of bases and of runs."""
    size = 0
    count = 0
    for block in range(len(blocks.bounds) - 1):
        open_block(reader, block)
        own = blocks.reads[blocks.bounds[block] : blocks.bounds[block + 1]]
        size, count = letters.get_letters(reader, own, blocks.mates, size, runs, count)
    return size, count


@kernel
def put_loose(
    recorder: Record, ends: Ints, bounds: Ints, stretches: Array, classes: Bytes, matcher: Matcher, codes: Bytes
) -> None:
    """Record the codes of each block's stretches, under the order-k model that `classes` gives."""
    for block in range(len(bounds) - 1):
        reset_matcher(matcher)
        for k in range(bounds[block], bounds[block + 1]):
            order_k.put_stretch(recorder, 0, classes, matcher, codes, stretches[k].base_at, stretches[k].length)
        ends[block + 1] = recorder.count


@kernel
def get_loose(reader: Record, bounds: Ints, stretches: Array, classes: Bytes, matcher: Matcher, codes: Bytes) -> None:
    """Fill in the codes of each block's stretches, as `put_loose` recorded them."""
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        reset_matcher(matcher)
        for k in range(bounds[block], bounds[block + 1]):
            order_k.get_stretch(reader, 0, classes, matcher, codes, stretches[k].base_at, stretches[k].length)


@kernel
def pack_loose(bounds: Ints, stretches: Array, codes: Bytes, out: Bytes, sizes: Ints) -> None:
    """Pack each block's stretches into `out`, which starts as zeros, and put its bytes in `sizes`."""
    done = 0
    for block in range(len(sizes)):
        start = done
        for k in range(bounds[block], bounds[block + 1]):
            done = order_k.pack_stretch(out, done, codes, stretches[k].base_at, stretches[k].length)
        done = (done + 3) & ~3
        sizes[block] = (done - start) >> 2


@kernel
def unpack_loose(spans: Spans, bounds: Ints, stretches: Array, codes: Bytes) -> None:
    """Fill in the codes of each block's stretches, as `pack_loose` packed them."""
    for block in range(len(bounds) - 1):
        done = 4 * spans.starts[block]
        end = 4 * spans.ends[block]
        for k in range(bounds[block], bounds[block + 1]):
            done = order_k.unpack_stretch(spans.data, done, end, codes, stretches[k].base_at, stretches[k].length)


class Paths(NamedTuple):
    graph: path.Graph
    uses: path.Uses
    k: int
    heads: Ints
    copies: Bytes
    """For each row, its first k bases, and whether it is a copy of the row before."""


@inline
def _path_rows(blocks: ReadBlocks, codes: Bytes, paths: Paths, first: int, last: int) -> path.Rows:
    reads = blocks.reads[first * blocks.mates : last * blocks.mates]
    return path.Rows(reads, blocks.mates, codes, paths.k, paths.heads[first:last], paths.copies[first:last])


@kernel
def put_paths(
    recorder: Record, ends: Ints, blocks: ReadBlocks, codes: Bytes, paths: Paths, coder: Record, edges: Ints
) -> None:
    """Record each block's heads, and write its tails through `coder`. `edges` gets the bounds of the tails' bytes."""
    for block in range(len(blocks.bounds) - 1):
        first = blocks.bounds[block] // blocks.mates
        last = blocks.bounds[block + 1] // blocks.mates
        rows = _path_rows(blocks, codes, paths, first, last)
        path.put_heads(recorder, 0, rows)
        edges[block + 1] = path.code_tails(coder, edges[block], coder.data_size, paths.graph, paths.uses, rows, False)
        ends[block + 1] = recorder.count


@kernel
def get_heads(reader: Record, rows: Ints, k: int, waiting: Ints, heads: Ints, copies: Bytes) -> None:
    """Fill `heads` and `copies` for blocks with the bounds `rows`. `waiting` is scratch for k numbers."""
    for block in range(len(rows) - 1):
        open_block(reader, block)
        path.get_heads(
            reader, 0, k, waiting, heads[rows[block] : rows[block + 1]], copies[rows[block] : rows[block + 1]]
        )


@kernel
def get_tails(coder: Record, spans: Spans, blocks: ReadBlocks, stop: int, codes: Bytes, paths: Paths) -> None:
    """Fill in the codes of the rows before `stop`, from their heads and the tails that `coder` reads at `spans`."""
    for block in range(len(blocks.bounds) - 1):
        first = blocks.bounds[block] // blocks.mates
        last = max(first, min(stop, blocks.bounds[block + 1] // blocks.mates))
        rows = _path_rows(blocks, codes, paths, first, last)
        path.code_tails(coder, spans.starts[block], spans.ends[block], paths.graph, paths.uses, rows, True)


def range_coder(data: Bytes, size: int) -> Record:
    """A coder for the tails in the first `size` bytes of `data`, which the caller must keep alive."""
    coder = np.zeros(1, CODER)[0]
    coder["data"] = address(data)
    coder["data_size"] = size
    return coder


def empty_graph(k: int) -> path.Graph:
    """For paths without a reference."""
    nothing = np.zeros(0, np.int64)
    return path.build_graph(padded(0), nothing, nothing, k)
