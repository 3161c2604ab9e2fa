"""Path encoding (Kingsford and Patro 2015): sorted reads as paths in a de Bruijn graph.

A row's first k bases are its head. A block's heads are a bit tree: a walk, depth first, of their trie that says which
children each node has. Each head has a count, and a mark if all of its rows are the same, which are then coded once.

A tail is range-coded base by base. After a k-mer, a base that follows it in the reference has the weight 10 (n + 2),
where n is how often the block has used that edge; another has 10 n once n is 2, and 1 before. After a k-mer that is
new, the weights are how often each base has come after a new one. The reference is in the graph on both strands.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.letters import ALPHABETS
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.bases.words import bases_at
from condensin.codecs.entropy.events import EMPTY, put, slot_of
from condensin.codecs.entropy.range_coder import ONE, code_bit, finish_range, start_range
from condensin.codecs.entropy.stream_decoder import get
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide, fill, trailing_zeros
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.guards import require
from condensin.core.shapes import sound

STREAMS = ("heads tree", "heads count")
TREE, COUNT = range(len(STREAMS))
SHORTEST_HEAD = 4
LONGEST_HEAD = 28
WEIGHT = 10
MOST_USES = 0x7FFF
MAX_BLOCK_BASES = 32_000_000
HEAD_CODES = np.zeros(256, np.uint8)
"""What each letter is in a head, whatever the alphabet of its batch. Any other letter counts as A."""
for _alphabet in ALPHABETS:
    HEAD_CODES[list(_alphabet)] = range(4)


class Graph(NamedTuple):
    """Open hash tables from a k-mer, whose first base is in the highest bits."""

    keys: Ints
    edges: Bytes
    """For the reference: a bit for each base that follows."""


class Uses(NamedTuple):
    """What the tails of one block have taught so far."""

    keys: Ints
    counts: Array
    """Four for each k-mer: how often each base has followed it."""
    fallback: Ints
    """One more than how often each base has followed a new k-mer."""
    weights: Ints
    """Room for the four weights of the base in hand."""


class Rows(NamedTuple):
    """The rows of one block, sorted by head."""

    reads: Array
    mates: int
    codes: Bytes
    """What the reads' `base_at` points into."""
    k: int
    heads: Ints
    copies: Bytes
    """Marks the rows whose tails are those of the row before."""


@inline
def _add_edge(graph: Graph, kmer: int, base: int) -> None:
    slot = slot_of(graph.keys, bit_length(len(graph.keys) - 1), kmer)
    graph.keys[slot] = kmer
    graph.edges[slot] |= 1 << base


@kernel
def _build(packed: Bytes, starts: Ints, lengths: Ints, k: int, graph: Graph) -> None:
    """Add the edges of each packed sequence, and of its reverse complement, to an empty graph."""
    for sequence in range(len(lengths)):
        forward = 0
        backward = 0
        for offset in range(lengths[sequence]):
            base = bases_at(packed, starts[sequence] + offset, 1)
            forward = (forward << 2 | base) & ((4 << 2 * k) - 1)
            backward = backward >> 2 | (3 - base) << 2 * k
            if offset >= k:
                _add_edge(graph, forward >> 2, base)
                _add_edge(graph, backward >> 2, backward & 3)


def graph_slots(bases: int) -> int:
    return 4 << (bases * 3 // 4).bit_length()


def build_graph(packed: Bytes, starts: Ints, lengths: Ints, k: int) -> Graph:
    slots = graph_slots(int(lengths.sum()))
    graph = Graph(np.full(slots, EMPTY), np.zeros(slots, np.uint8))
    _build(packed, starts, lengths, k, graph)
    return graph


def new_uses(bases: int) -> Uses:
    sound(0 <= bases <= MAX_BLOCK_BASES, "a block of paths claims more bases than the limit")
    slots = 2 << (bases * 3 // 4 + 1).bit_length()
    return Uses(np.empty(slots, np.int64), np.empty(4 * slots, np.int16), np.empty(4, np.int64), np.empty(4, np.int64))


@inline
def _code_at(reads: Array, first: int, place: int) -> int:
    """Where a row's base is, with the mates merged."""
    if place < reads[first].length:
        return reads[first].base_at + place
    return reads[first + 1].base_at + place - reads[first].length


@inline
def _row_length(reads: Array, first: int, mates: int) -> int:
    return reads[first].length + (reads[first + mates - 1].length if mates > 1 else 0)


@kernel
def head_keys(reads: Array, mates: int, letters: Bytes, k: int, heads: Ints) -> None:
    """A head is of the first read alone. Bases that a short read lacks count as A."""
    for row in range(len(heads)):
        read = reads[row * mates]
        heads[row] = 0
        for place in range(k):
            heads[row] = heads[row] << 2 | (HEAD_CODES[letters[read.base_at + place]] if place < read.length else 0)


@helper
def _same_rows(reads: Array, mates: int, codes: Bytes, row: int, other: int) -> bool:
    for mate in range(mates):
        read = reads[row * mates + mate]
        twin = reads[other * mates + mate]
        if read.length != twin.length:
            return False
        for place in range(read.length):
            if codes[read.base_at + place] != codes[twin.base_at + place]:
                return False
    return True


@inline
def _tree_context(depth: int, siblings: int) -> int:
    """A node's depth, and whether its parent has other children."""
    return 2 * depth + (siblings & (siblings - 1) != 0)


@helper
def put_heads(recorder: Record, stream: int, rows: Rows) -> None:
    """Code a block's heads, and fill in its `copies`."""
    reads, mates, codes, k, heads, copies = rows
    row = 0
    depth = 0
    children = 0
    while row < len(heads):
        for level in range(depth, k):
            shift = 2 * (k - level - 1)
            above = children if level > depth else 3
            children = 0
            other = row
            while other < len(heads) and heads[other] >> shift + 2 == heads[row] >> shift + 2:
                children |= 1 << (heads[other] >> shift & 3)
                other += 1
            put(recorder, stream + TREE, _tree_context(level, above), children)
        last = row + 1
        same = True
        while last < len(heads) and heads[last] == heads[row]:
            same = same and _same_rows(reads, mates, codes, row, last)
            last += 1
        put(recorder, stream + COUNT, 0, 2 * (last - row - 1) + (same and last > row + 1))
        fill(copies, row, last - row, same)
        copies[row] = 0
        depth = k - ((bit_length(heads[row] ^ heads[last]) - 1) >> 1) if last < len(heads) else 0
        row = last


@helper
def get_heads(reader: Record, stream: int, k: int, waiting: Ints, heads: Ints, copies: Bytes) -> None:
    """`waiting` holds, for each depth, the children that the walk has yet to visit."""
    row = 0
    depth = 0
    head = 0
    children = 0
    while row < len(heads):
        for level in range(depth, k):
            children = get(reader, stream + TREE, _tree_context(level, children if level > depth else 3)) & 15
            require(children != 0)
            head = head << 2 | trailing_zeros(children)
            waiting[level] = children & (children - 1)
        count = get(reader, stream + COUNT, 0)
        require(row + (count >> 1) < len(heads))
        for copy in range((count >> 1) + 1):
            heads[row + copy] = head
            copies[row + copy] = count & 1 and copy > 0
        row += (count >> 1) + 1
        depth = k
        while depth and not waiting[depth - 1]:
            depth -= 1
        require((depth > 0) == (row < len(heads)))
        if depth:
            head = head >> 2 * (k - depth + 1) << 2 | trailing_zeros(waiting[depth - 1])
            waiting[depth - 1] &= waiting[depth - 1] - 1


@inline
def _share(part: int, whole: int) -> int:
    return max(1, min(ONE - 1, divide(part * ONE, whole)))


@helper
def _code_base(coder: Record, graph: Graph, uses: Uses, kmer: int, base: int) -> int:
    """Code a base, or decode one if it is -1, as two binary choices."""
    edges = graph.edges[slot_of(graph.keys, bit_length(len(graph.keys) - 1), kmer)]
    slot = slot_of(uses.keys, bit_length(len(uses.keys) - 1), kmer)
    weights = uses.weights
    is_new = uses.keys[slot] == EMPTY
    if is_new:
        uses.keys[slot] = kmer
        fill(uses.counts, 4 * slot, 4, 0)
    for next_base in range(4):
        count = uses.counts[4 * slot + next_base]
        if is_new and not edges:
            weight = uses.fallback[next_base]
        elif edges >> next_base & 1:
            weight = WEIGHT * (count + 2)
        elif count >= 2:
            weight = WEIGHT * count
        else:
            weight = 1
        weights[next_base] = weight
    upper = weights[2] + weights[3]
    high = code_bit(coder, _share(upper, weights[0] + weights[1] + upper), base >> 1)
    odd = weights[2 * high + 1]
    low = code_bit(coder, _share(odd, weights[2 * high] + odd), -1 if base < 0 else base & 1)
    base = 2 * high + low
    uses.fallback[base] += is_new and not edges
    uses.counts[4 * slot + base] += uses.counts[4 * slot + base] < MOST_USES
    return base


@helper
def code_tails(coder: Record, at: int, end: int, graph: Graph, uses: Uses, rows: Rows, decoding: bool) -> int:
    """Code or decode the rows' tails, in the coder's bytes from `at` to `end`. Returns where an encoder's bytes end."""
    reads, mates, codes, k, heads, copies = rows
    start_range(coder, at, end, decoding)
    fill(uses.keys, 0, len(uses.keys), 255)
    for base in range(4):
        uses.fallback[base] = 1
    for row in range(len(heads)):
        first = row * mates
        kmer = heads[row]
        length = _row_length(reads, first, mates)
        in_head = min(k, reads[first].length)
        require(not copies[row] or length == _row_length(reads, first - mates, mates))
        if copies[row] and not decoding:
            continue
        for place in range(length):
            here = _code_at(reads, first, place)
            if codes[here] == UNKNOWN:
                base = 0
            elif copies[row]:
                base = codes[here] = codes[_code_at(reads, first - mates, place)] & 3
            elif place < in_head:
                base = codes[here] = heads[row] >> 2 * (k - 1 - place) & 3
            else:
                base = codes[here] = _code_base(coder, graph, uses, kmer, -1 if decoding else codes[here])
            if place >= in_head:
                kmer = (kmer << 2 | base) & ((1 << 2 * k) - 1)
    return 0 if decoding else finish_range(coder)
