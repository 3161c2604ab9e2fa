"""Chooses how a file's bases are coded, and builds what that method needs."""

import os

import numpy as np

from condensin.codecs.bases import letters, path
from condensin.core.arrays import Array, Bytes, padded
from condensin.core.errors import UsageError
from condensin.interchange.fastq.fastq import Batch
from condensin.kind.options import PackOptions
from condensin.reads.bases import empty_graph
from condensin.reads.encoder import Method
from condensin.reference import assembly
from condensin.reference.fasta import ReferenceSet
from condensin.reference.flat import FlatReference
from condensin.reference.mapper import MISMATCH_BITS, NEAR_BITS, Index, build_index, map_reads

SAMPLE_BASES = 600_000
LONG_READS = 500
"""Reads that are longer than this on average have too many errors for this assembler."""
LEAST_REPEATED = 0.04
"""The share of k-mers that must be repeats for assembling to be tried."""
SORTED_POSITION_BITS = 12
GRAPH_BYTES = 9
"""For each slot."""
MAX_GRAPH_SLOTS = 1 << 29
MAPPED_WINS = 0.9
"""Mapping must beat packing by this, since the order-k model makes more of whole reads than of leftovers."""


def codes_of(batch: Batch) -> Bytes:
    size = int(batch.reads["length"].sum())
    return letters.to_codes(batch.letters, size, letters.choose_alphabet(batch.letters, None, size))


def may_assemble(options: PackOptions, first: Batch, share_of_file: float) -> bool:
    """Whether the first batch, which is this share of the input, shows data that are deep enough to assemble."""
    if options.references or options.bases == "context" or (options.bases == "auto" and options.profile == "fast"):
        return False
    if options.bases != "auto":
        return True
    pool = assembly.join_pools([assembly.collect(codes_of(first), first.reads)])
    held = min(1 / share_of_file, options.memory / (len(pool.packed) + assembly.BYTES_PER_READ * len(pool.starts) + 1))
    # At low depth, the share of k-mers that are repeats grows in step with the number of reads.
    return bool(first.reads["length"].mean() < LONG_READS and assembly.repeated_share(pool) * held > LEAST_REPEATED)


class Assembler:
    """Gathers reads until the memory is used, and assembles them."""

    def __init__(self, memory: int) -> None:
        self._room = memory * 3 // 4
        self._pools = [assembly.Pool(padded(0)[:0], np.zeros(0, np.int64), np.zeros(0, np.int16))]

    def add(self, pool: assembly.Pool) -> None:
        self._room -= 2 * len(pool.packed) + assembly.BYTES_PER_READ * len(pool.starts)
        if self._room > 0 or len(self._pools) == 1:
            self._pools.append(pool)

    def finish(self, threads: int) -> FlatReference | None:
        pool = assembly.join_pools(self._pools)
        self._pools = []
        packed, size = assembly.assemble(pool, threads) if len(pool.starts) else (pool.packed, 0)
        return FlatReference.from_packed(packed, size) if size else None


def _mapped_share(index: Index, codes: Bytes, reads: Array, mates: int, is_sorted: bool) -> float:
    """What a sample takes when it is mapped, as a share of what it takes packed."""
    count = int(np.cumsum(reads["length"]).searchsorted(SAMPLE_BASES)) // mates * mates + mates
    found, lists = map_reads(index, codes, reads[:count], mates)
    placed = found["is_aligned"] > 0
    row_bits = index.size.bit_length() + NEAR_BITS * (mates - 1)
    position_bits = SORTED_POSITION_BITS if is_sorted else row_bits / mates
    bits = (
        2 * found["length"][~placed].sum()
        + MISMATCH_BITS * lists.bounds[-1]
        + position_bits * placed.sum()
        + 2 * len(found)
    )
    return float(bits / max(1, 2 * found["length"].sum()))


def _path_method(options: PackOptions, reference: FlatReference | None) -> Method:
    """Paths through the graph of a reference. Assembled contigs are given up if their graph would be too large."""
    if reference is None:
        return Method(graph=empty_graph(options.head_length))
    layout = reference.layout
    slots = path.graph_slots(int(layout.lengths.sum()))
    if GRAPH_BYTES * slots > options.memory or slots > MAX_GRAPH_SLOTS:
        if not options.references:
            return _path_method(options, None)
        raise UsageError(
            f"the graph of this reference needs {GRAPH_BYTES * slots >> 20:,} MB; raise --memory, or use --bases mapped"
        )
    layout.names = [""] * len(layout.names)  # paths have no regions, and a transcriptome's names outweigh its reads
    reference.mark_used(layout.starts[:1], layout.starts[-1:])
    graph = path.build_graph(reference.packed, layout.starts, layout.lengths, options.head_length)
    return Method(reference, graph=graph)


def choose_method(
    options: PackOptions, assembled: FlatReference | None, first: Batch, mates: int, total: int
) -> Method:
    """`total` is the number of bases in the input, if contigs were assembled from it."""
    reference = assembled
    if options.references and options.bases != "context":
        reference = FlatReference.from_fasta(ReferenceSet(options.references, options.tmp_dir), os.path.basename)
    if options.bases == "path":
        return _path_method(options, reference)
    if reference is None:
        return Method()
    index = build_index(reference.packed, reference.layout.size, options.memory * 3 // 4)
    if options.bases == "auto":
        stored = reference.layout.size / max(1, total) if assembled else 0
        if _mapped_share(index, codes_of(first), first.reads, mates, options.reorder) + stored > MAPPED_WINS:
            return Method()
    return Method(reference, index)
