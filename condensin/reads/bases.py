"""The kernels that code the three sections of a block of raw reads' bases.

`lengths` has the reads' lengths and other letters. `method` has the pieces of `mapped`, or the heads of `path`. `loose`
has the bases that are left: packed, under the order-k model, or as the tails of `path`.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases import letters, order_k, path
from condensin.codecs.bases.letters import Alphabet
from condensin.codecs.bases.matches import Matcher, reset_matcher
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints, Record

SECTIONS = ("lengths", "method", "loose")
LOOSE_CODECS = (Codec.TWO_BIT, Codec.ORDER_K, Codec.BASES_MIXED)
LOOSE_STREAMS = ("bases loose",)
NO_CLASSES = np.zeros(0, np.uint8)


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
    size = 0
    count = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        size, count = letters.get_letters(reader, reads[bounds[block] : bounds[block + 1]], mates, size, runs, count)
    return size, count


@kernel
def put_loose(
    recorder: Record, ends: Ints, bounds: Ints, stretches: Array, classes: Bytes, matcher: Matcher, codes: Bytes
) -> None:
    for block in range(len(bounds) - 1):
        reset_matcher(matcher)
        for k in range(bounds[block], bounds[block + 1]):
            order_k.put_stretch(recorder, 0, classes, matcher, codes, stretches[k].base_at, stretches[k].length)
        ends[block + 1] = recorder.count


@kernel
def get_loose(reader: Record, bounds: Ints, stretches: Array, classes: Bytes, matcher: Matcher, codes: Bytes) -> None:
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        reset_matcher(matcher)
        for k in range(bounds[block], bounds[block + 1]):
            order_k.get_stretch(reader, 0, classes, matcher, codes, stretches[k].base_at, stretches[k].length)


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
        first = rows[block]
        last = rows[block + 1]
        own = reads[first * mates : last * mates]
        heads = paths.heads[first:last]
        copies = paths.copies[first:last]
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
        first = rows[block]
        last = max(rows[block], min(stop, rows[block + 1]))
        own = reads[first * mates : last * mates]
        heads = paths.heads[first:last]
        copies = paths.copies[first:last]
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
