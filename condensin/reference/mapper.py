"""Places reads on a flat reference, for compression and not for biology.

As in Fastqz (Bonfield and Mahoney 2013), a hash table holds the k-mer at every few positions, and a read's k-mers, on
both strands, propose places at which its mismatches are counted. As in HUGO (Li et al. 2014), a read that doesn't map,
or would cost less in two, is halved and tried again, up to three times. Long reads are cut into pieces first.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.words import SPAN, bases_at, differences, pack_planes, reverse_complement, strand_at
from condensin.codecs.placement.mismatches import REVERSE, Mismatches, new_mismatches
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, count_ones, divide, hash_bits, prefetch, trailing_zeros
from condensin.core.arrays import Array, Bytes, Ints, Record, padded, with_room
from condensin.core.guards import need_room

WAYS = 4
"""Positions in a bucket. More copies of a k-mer than this are left out, so repeats can't make a read slow."""
LEVELS = 4
LONGEST_PIECE = 320
NODES = (1 << LEVELS) - 1
NEAR = 1 << 11
"""A piece within this many bases of the last placed one is coded by its distance."""
NEAR_BITS = 10
MISMATCH_BITS = 9
SPLIT_BITS = 3
"""About what a near place, a mismatch and a halving each take."""
MATE_REACH = 700
PROBE = 16
"""A mate is looked for this far to each side of the other, by this many bases from each of its ends."""
COST, PLACE, IS_SPLIT = range(3)
"""The columns of a tree, with a row for each node: its least cost in bits, its place or -1, and whether it's halved."""
NO_ANCHOR = -2
PIECE = np.dtype(
    [("position", np.int64)]
    + [(name, np.int32) for name in ("base_at", "length", "flag", "read", "contig", "start")]
    + [(name, np.int8) for name in ("level", "is_aligned", "mismatch_class")],
    align=True,
)
"""A stretch of a read. If it `is_aligned`, it lies at `position`, on the strand that `flag` gives."""


class Index(NamedTuple):
    table: Array
    """Buckets of 1 + position / stride, or 0."""
    packed: Bytes
    size: int
    stride: int
    k: int


@inline
def _bucket(index: Index, kmer: int) -> int:
    """The first slot for a k-mer, which is the same on both strands."""
    return WAYS * hash_bits(min(kmer, reverse_complement(kmer, index.k)), bit_length(len(index.table) // WAYS - 1))


@kernel
def _fill(index: Index) -> None:
    """File the k-mer at every `stride` positions in the index's table, which starts as zeros."""
    for position in range(0, index.size - index.k + 1, index.stride):
        ahead = min(position + 16 * index.stride, index.size)
        prefetch(index.table, _bucket(index, bases_at(index.packed, ahead, index.k)))
        bucket = _bucket(index, bases_at(index.packed, position, index.k))
        for slot in range(bucket, bucket + WAYS):
            if not index.table[slot]:
                index.table[slot] = 1 + divide(position, index.stride)
                break


def build_index(packed: Bytes, size: int, memory: int) -> Index:
    """The densest index that fits in `memory` together with the reference."""
    room = max(1 << 16, (memory - size // 4 - size // 32) // 4)
    stride = 2 if size < 1 << 22 else 4
    while (slots := 64 << max(1, (size // stride * 5 // 4 // 64).bit_length())) > room:
        stride += 1
    index = Index(np.zeros(slots, np.uint32), packed, size, stride, 16 if size < 1 << 25 else 20)
    _fill(index)
    return index


class Query(NamedTuple):
    """A batch's bases, at two bits each."""

    packed: Bytes
    unknown: Bytes
    """Marks those that aren't A, C, G or T, and so match anything."""


@inline
def _differing(index: Index, query: Query, start: int, length: int, position: int, done: int, is_reverse: bool) -> int:
    """A bit for each mismatch in the word that starts `done` bases into a piece, were it at `position`."""
    count = min(SPAN, length - done)
    expected = strand_at(index.packed, position, length, done, count, is_reverse)
    differing = differences(bases_at(query.packed, start + done, count), expected)
    return differing & ~bases_at(query.unknown, start + done, count)


@helper
def _try_place(index: Index, query: Query, start: int, length: int, place: int, anchor: int, best: Ints) -> None:
    """A place is 2 * position + strand. `best` has the least cost in bits so far, and its place."""
    position = place >> 1
    if place == best[PLACE] or position < 0 or position + length > index.size:
        return
    cost = NEAR_BITS if anchor >= 0 and abs(position - anchor) < NEAR else bit_length(index.size) + 1
    for done in range(0, length, SPAN):
        cost += MISMATCH_BITS * count_ones(_differing(index, query, start, length, position, done, place & 1 == 1))
        if cost >= best[COST]:
            return
    best[COST] = cost
    best[PLACE] = place


@helper
def _search(index: Index, query: Query, start: int, length: int, anchor: int, best: Ints) -> None:
    """Try windows of `stride` k-mers along the piece, until it has a place that is hard to better."""
    good = (NEAR_BITS if anchor >= 0 else bit_length(index.size) + 1) + MISMATCH_BITS
    last = length - index.k
    for window in range(0, last + 1, max(index.stride, min(index.k, last // 3 + 1))):
        if best[COST] <= good:
            return
        stop = min(window + index.stride, last + 1)
        for offset in range(window, stop):
            prefetch(index.table, _bucket(index, bases_at(query.packed, start + offset, index.k)))
        for offset in range(window, stop):
            kmer = bases_at(query.packed, start + offset, index.k)
            for slot in range(_bucket(index, kmer), _bucket(index, kmer) + WAYS):
                if not index.table[slot]:
                    break
                position = (index.table[slot] - 1) * index.stride
                found = bases_at(index.packed, position, index.k)
                if found == kmer:
                    _try_place(index, query, start, length, 2 * (position - offset), anchor, best)
                elif found == reverse_complement(kmer, index.k):
                    _try_place(index, query, start, length, 2 * (position - (last - offset)) + 1, anchor, best)


@helper
def _search_near(index: Index, query: Query, start: int, length: int, anchor: int, strand: int, best: Ints) -> None:
    """Look for a mate base by base, where the index has offered only other copies of a repeat."""
    count = min(length, PROBE)
    for offset in (0, length - count):
        probe = strand_at(query.packed, start, length, offset, count, strand == 1)
        for position in range(max(0, anchor - MATE_REACH), min(anchor + MATE_REACH, index.size - length)):
            if bases_at(index.packed, position + offset, count) == probe:
                _try_place(index, query, start, length, 2 * position + strand, anchor, best)


@inline
def halves(start: int, length: int, node: int) -> tuple[int, int]:
    """The start and length of a node of a piece's tree, whose root is 1 and in which n has the halves 2n and 2n + 1."""
    for depth in range(bit_length(node) - 2, -1, -1):
        left = length >> 1
        if node >> depth & 1:
            start += left
            length -= left
        else:
            length = left
    return start, length


@helper
def _map_tree(index: Index, query: Query, start: int, length: int, anchor: int, is_mate: bool, tree: Ints) -> None:
    """Fill each node's row with its cost, its place or -1, and whether it is split."""
    for node in range(1, NODES + 1):
        best = tree[node]
        parent = tree[node >> 1]
        at, size = halves(start, length, node)
        best[COST] = 2 * size
        best[PLACE] = -1
        best[IS_SPLIT] = 0
        if node > 1 and not parent[IS_SPLIT]:
            continue
        for done in range(0, size, SPAN):
            best[COST] -= 2 * count_ones(bases_at(query.unknown, at + done, min(SPAN, size - done)))
        near = anchor >> 1 if node == 1 or parent[PLACE] < 0 else parent[PLACE] >> 1
        if node > 1 and parent[PLACE] >= 0:
            whole_at, whole = halves(start, length, node >> 1)
            shift = whole_at + whole - at - size if parent[PLACE] & 1 else at - whole_at
            _try_place(index, query, at, size, parent[PLACE] + 2 * shift, near if node & 1 else anchor >> 1, best)
        if node & 1 and node > 1 and tree[node - 1, PLACE] >= 0:
            near = tree[node - 1, PLACE] >> 1
        _search(index, query, at, size, near, best)
        is_far = best[PLACE] >= 0 and abs((best[PLACE] >> 1) - near) >= NEAR
        if node == 1 and is_mate and anchor >= 0 and is_far:
            _search_near(index, query, at, size, near, 1 - (anchor & 1), best)
        can_split = 2 * node < NODES and size >= 2 * index.k - 4
        best[IS_SPLIT] = can_split and best[COST] > bit_length(index.size) + 3 * MISMATCH_BITS
    for node in range(NODES >> 1, 0, -1):
        split = tree[2 * node, COST] + tree[2 * node + 1, COST] + SPLIT_BITS
        tree[node, IS_SPLIT] &= split < tree[node, COST]
        if tree[node, IS_SPLIT]:
            tree[node, COST] = split


@inline
def root_count(length: int) -> int:
    return divide(length + LONGEST_PIECE - 1, LONGEST_PIECE)


@inline
def root_span(length: int, number: int) -> tuple[int, int]:
    """The offset and length of one of the pieces that a read is first cut into."""
    start = divide(length * number, root_count(length))
    return start, divide(length * (number + 1), root_count(length)) - start


@inline
def next_node(node: int) -> int:
    """The node after a leaf, from left to right, or 0."""
    node >>= trailing_zeros(~node)
    return node + 1 if node else 0


@kernel
def _pack_query(codes: Bytes, size: int, query: Query) -> None:
    """Fill the query from so many codes."""
    pack_planes(codes, size, query.packed, query.unknown)


@kernel
def _map_reads(index: Index, query: Query, reads: Array, mates: int, tree: Ints, pieces: Array) -> int:
    """Fill `pieces` with the leaves of each read's trees, and return their count. `tree` is scratch."""
    count = 0
    anchor = NO_ANCHOR  # the place of the row's last placed piece
    for k in range(len(reads)):
        if k % mates == 0:
            anchor = NO_ANCHOR
        for root in range(root_count(reads[k].length)):
            offset, length = root_span(reads[k].length, root)
            _map_tree(index, query, reads[k].base_at + offset, length, anchor, root == 0, tree)
            node = 1
            while node:
                while tree[node, IS_SPLIT]:
                    node *= 2
                need_room(count < len(pieces))
                piece = pieces[count]
                place = tree[node, PLACE]
                piece.base_at, piece.length = halves(reads[k].base_at + offset, length, node)
                piece.read = k
                piece.level = bit_length(node) - 1
                piece.is_aligned = place >= 0
                piece.mismatch_class = -1
                piece.position = 0
                piece.flag = 0
                if place >= 0:
                    piece.position = place >> 1
                    piece.flag = REVERSE if place & 1 else 0
                    anchor = place
                count += 1
                node = next_node(node)
    return count


@kernel
def _list_mismatches(index: Index, query: Query, codes: Bytes, pieces: Array, lists: Mismatches) -> None:
    """Fill `lists` for the pieces. Offsets count from the start of a piece as it was read, whatever its strand."""
    count = 0
    for k in range(len(pieces)):
        piece: Record = pieces[k]
        need_room(count + piece.length <= len(lists.offsets))
        if not piece.is_aligned:
            lists.bounds[k + 1] = count
            continue
        for done in range(0, piece.length, SPAN):
            differing = _differing(index, query, piece.base_at, piece.length, piece.position, done, piece.flag != 0)
            while differing:
                offset = done + (trailing_zeros(differing) >> 1)
                expected = strand_at(index.packed, piece.position, piece.length, offset, 1, piece.flag != 0)
                lists.offsets[count] = offset
                lists.changes[count] = codes[piece.base_at + offset] ^ expected
                count = count + 1
                differing = differing & (differing - 1)
        lists.bounds[k + 1] = count


def map_reads(index: Index, codes: Bytes, reads: Array, mates: int) -> tuple[Array, Mismatches]:
    """The pieces of all reads in order, and their mismatches."""
    size = int((reads["base_at"] + reads["length"]).max(initial=0))
    query = Query(padded(size // 4), padded(size // 4))
    _pack_query(codes, size, query)
    tree = np.zeros((NODES + 1, IS_SPLIT + 1), np.int64)

    def find_pieces(room: int) -> Array:
        pieces = np.zeros(room, PIECE)
        return pieces[: _map_reads(index, query, reads, mates, tree, pieces)]

    def list_mismatches(room: int) -> Mismatches:
        lists = new_mismatches(len(pieces), room)
        _list_mismatches(index, query, codes, pieces, lists)
        return lists

    pieces = with_room(len(reads) + size // 16, find_pieces)
    return pieces, with_room(size // 4 + LONGEST_PIECE, list_mismatches)
