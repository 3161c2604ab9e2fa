"""Sorted raw reads as paths in a graph (codecs/path.md)."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..conventions import check
from ..records import RawRead
from .letters import SKIPPED
from .range_coder import RangeDecoder
from .stream_decoder import StreamBlock

PATH_HEAD_STREAMS = ["heads tree", "heads count"]


class Head(NamedTuple):
    kmer: int
    is_copy: bool


def read_path_heads(block: StreamBlock, k: int, count: int) -> list[Head]:
    rows: list[Head] = []

    def visit(depth: int, kmer: int, forks: bool) -> None:
        if depth == k:
            later, copies = divmod(block.get("heads count", 0), 2)
            check(len(rows) + later < count, "a block has more heads than rows")
            rows.extend([Head(kmer, False)] + [Head(kmer, bool(copies))] * later)
            return
        children = block.get("heads tree", 2 * depth + forks) & 15
        check(children, "a node of heads has no child")
        for base in range(4):
            if (children >> base) & 1:
                visit(depth + 1, (kmer << 2) | base, children.bit_count() > 1)

    visit(0, 0, True)
    check(len(rows) == count, "a block has fewer heads than rows")
    return rows


class Graph:
    """Every run of k + 1 bases of the sequences, on both strands."""

    def __init__(self, sequences: Iterable[bytes], k: int) -> None:
        check(4 <= k <= 28, "the length of heads is out of range")
        found = [np.zeros(0, np.int64)]
        for sequence in sequences:
            forward, count = np.frombuffer(sequence, np.uint8), max(0, len(sequence) - k)
            for codes in (forward, 3 - forward[::-1]):
                edges = np.zeros(count, np.int64)
                for n in range(k + 1):
                    edges = (edges << 2) | codes[n : n + count]
                found.append(edges)
        self.k, self.edges = k, np.unique(np.concatenate(found)).data

    def follows(self, kmer: int) -> list[int]:
        """The bases that have an edge from a k-mer."""
        first = bisect_left(self.edges, 4 * kmer)
        return [edge & 3 for edge in self.edges[first : first + 4] if edge >> 2 == kmer]


class TailDecoder:
    def __init__(self, data: bytes, graph: Graph) -> None:
        self.decoder, self.graph, self.fallback = RangeDecoder(data), graph, [1, 1, 1, 1]
        self.uses: dict[int, list[int]] = {}

    def choose(self, part: int, whole: int) -> int:
        return self.decoder.bit(max(1, min(65535, part * 65536 // whole)))

    def read_base(self, kmer: int) -> int:
        follows = self.graph.follows(kmer)
        is_new = kmer not in self.uses and not follows
        counts = self.uses.setdefault(kmer, [0, 0, 0, 0])
        if is_new:
            weights = self.fallback
        else:
            weights = [10 * (n + 2) if b in follows else 10 * n if n >= 2 else 1 for b, n in enumerate(counts)]
        base = 2 * self.choose(weights[2] + weights[3], sum(weights))
        base += self.choose(weights[base + 1], weights[base] + weights[base + 1])
        self.fallback[base] += is_new
        counts[base] = min(counts[base] + 1, 32767)
        return base


def read_tails(data: bytes, graph: Graph, heads: list[Head], reads: list[RawRead], mates: int) -> None:
    tails, k = TailDecoder(data, graph), graph.k
    for row, head in enumerate(heads):
        kmer = head.kmer
        for mate in range(mates):
            codes = reads[row * mates + mate].codes
            for place in range(len(codes)):
                in_head = mate == 0 and place < k
                if codes[place] == SKIPPED:
                    pass
                elif head.is_copy:
                    codes[place] = reads[(row - 1) * mates + mate].codes[place] & 3
                elif in_head:
                    codes[place] = (head.kmer >> (2 * (k - 1 - place))) & 3
                else:
                    codes[place] = tails.read_base(kmer)
                if not in_head:
                    kmer = ((kmer << 2) | (codes[place] & 3)) & ((1 << (2 * k)) - 1)
