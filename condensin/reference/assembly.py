"""Assembles contigs from reads, greedily, for the mapper to use as a reference.

A contig starts as an unused read. A cursor walks along it, and each unused read that starts at the cursor and agrees
with the consensus so far adds its votes, and so extends it. At its end the contig is turned round and extended the
other way. Overlaps are nearly whole reads, so repeats that a de Bruijn graph would stop at are crossed.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.nucleotides import pack_bases
from condensin.codecs.words import SPAN, bases_at, differences, distance, strand_at
from condensin.core.arrays import PAD, Array, Bytes, Ints, padded
from condensin.core.kernels import helper, inline, kernel
from condensin.core.machine import bit_length, divide, fill, hash_bits, load64, prefetch, store64, trailing_zeros
from condensin.core.text import find_byte

K = 20
SEEDS = 3
"""Each strand of a read is filed under this many k-mers from its start, so that an error doesn't hide it."""
SHORTEST, LONGEST = 40, 320
LONGEST_CONTIG = 1 << 21
MOST_REJECTED = 48
"""Candidates that one look-up may turn down, so that repeats can't make it slow."""
BYTES_PER_READ = 100
"""What the tables take, besides the bases."""
LEAST_DEPTH = 1.6
MOST_LEAD, AHEAD = 200, 5


class Pool(NamedTuple):
    """The stretches of reads that have no unknown base."""

    packed: Bytes
    starts: Ints
    lengths: Array


@kernel
def _collect(codes: Bytes, reads: Array, pool: Pool) -> tuple[int, int]:
    count, at = 0, 0
    for k in range(len(reads)):
        start, end = reads[k].base_at + 0, reads[k].base_at + reads[k].length
        while end - start >= SHORTEST:
            stop = find_byte(codes, start, min(end, start + LONGEST), 4)
            if stop - start >= SHORTEST:
                pool.starts[count], pool.lengths[count] = 4 * at, stop - start
                count, at = count + 1, pack_bases(pool.packed, at, codes, start, stop - start)
            start = stop + (stop - start < LONGEST)
    return count, at


def collect(codes: Bytes, reads: Array) -> Pool:
    most = int(reads["length"].sum()) // SHORTEST + 1
    pool = Pool(padded(most * (SHORTEST // 4 + 1)), np.empty(most, np.int64), np.empty(most, np.int16))
    count, size = _collect(codes, reads, pool)
    return Pool(pool.packed[:size].copy(), pool.starts[:count].copy(), pool.lengths[:count].copy())


def join_pools(pools: list[Pool]) -> Pool:
    shifts = np.cumsum([0] + [4 * len(pool.packed) for pool in pools])
    starts = np.concatenate([pool.starts + shift for pool, shift in zip(pools, shifts, strict=False)])
    packed = np.concatenate([*(pool.packed for pool in pools), np.zeros(PAD, np.uint8)])
    return Pool(packed, starts, np.concatenate([pool.lengths for pool in pools]))


class Tables(NamedTuple):
    heads: Array
    links: Array
    """Chains of entries. An entry is (2 * read + strand) * SEEDS + the number of its k-mer."""
    used: Array
    leads: Bytes
    """For each base of the contig in hand, by how many votes it leads, as in Boyer and Moore's majority vote."""
    consensus: Bytes
    """Its leading bases, packed."""


@inline
def _head(tables: Tables, kmer: int) -> int:
    return hash_bits(kmer, bit_length(len(tables.heads) - 1))


@inline
def _entry_kmer(pool: Pool, entry: int) -> int:
    read, strand, seed = entry // (2 * SEEDS), entry // SEEDS & 1, entry % SEEDS
    return (
        strand_at(pool.packed, pool.starts[read], pool.lengths[read], seed * K, K, strand == 1)
        if seed * K + K <= pool.lengths[read]
        else -1
    )


@kernel
def _file_reads(pool: Pool, tables: Tables) -> None:
    for entry in range(len(tables.links)):
        prefetch(tables.heads, _head(tables, _entry_kmer(pool, min(entry + 24, len(tables.links) - 1))))
        kmer = _entry_kmer(pool, entry)
        if kmer >= 0:
            tables.links[entry], tables.heads[_head(tables, kmer)] = tables.heads[_head(tables, kmer)], entry


@inline
def _set_base(consensus: Bytes, position: int, base: int) -> None:
    consensus[position >> 2] = consensus[position >> 2] & ~(3 << 2 * (position & 3)) | base << 2 * (position & 3)


@helper
def _vote(pool: Pool, tables: Tables, read: int, is_reverse: bool, at: int, end: int) -> int:
    """Add a read at `at`, and return the contig's new end."""
    length, leads = pool.lengths[read], tables.leads
    fill(leads, end, max(0, at + length - end), 0)
    covered = leads[at : at + length]
    for k in range(len(covered)):
        covered[k] += covered[k] < MOST_LEAD
    for done in range(0, length, SPAN):
        count = min(SPAN, length - done)
        word = strand_at(pool.packed, pool.starts[read], length, done, count, is_reverse)
        differing = differences(word, bases_at(tables.consensus, at + done, count))
        while differing:
            bit = trailing_zeros(differing)
            position, differing = at + done + (bit >> 1), differing & (differing - 1)
            if leads[position] > 1:
                leads[position] -= 2
            else:
                _set_base(tables.consensus, position, word >> bit & 3)
    tables.used[read] = True
    return max(end, at + length)


@inline
def _agrees(pool: Pool, tables: Tables, read: int, is_reverse: bool, at: int, end: int) -> bool:
    overlap, wrong = min(pool.lengths[read], end - at), 0
    for done in range(0, overlap, SPAN):
        count = min(SPAN, overlap - done)
        wrong += distance(
            strand_at(pool.packed, pool.starts[read], pool.lengths[read], done, count, is_reverse),
            bases_at(tables.consensus, at + done, count),
        )
    return wrong <= 2 + (overlap >> 5)


@inline
def _look_ahead(pool: Pool, tables: Tables, cursor: int) -> None:
    """Each look-up is a chain of three misses in the cache, so each link is asked for some steps before it is due."""
    prefetch(tables.heads, _head(tables, bases_at(tables.consensus, cursor + 3 * AHEAD, K)))
    entry = max(tables.heads[_head(tables, bases_at(tables.consensus, cursor + 2 * AHEAD, K))], 0)
    prefetch(tables.links, entry)
    prefetch(tables.used, divide(entry, 2 * SEEDS))
    prefetch(pool.starts, divide(entry, 2 * SEEDS))
    prefetch(pool.lengths, divide(entry, 2 * SEEDS))
    entry = max(tables.heads[_head(tables, bases_at(tables.consensus, cursor + AHEAD, K))], 0)
    prefetch(pool.packed, pool.starts[divide(entry, 2 * SEEDS)] >> 2)
    entry = max(tables.links[entry], 0)
    prefetch(tables.links, entry)
    prefetch(tables.used, divide(entry, 2 * SEEDS))


@helper
def _extend(pool: Pool, tables: Tables, cursor: int, end: int) -> tuple[int, int]:
    """Walk to the end of the contig. Returns its new end, and how many bases of reads were added."""
    added = 0
    while cursor + K <= end < LONGEST_CONTIG:
        _look_ahead(pool, tables, cursor)
        kmer = bases_at(tables.consensus, cursor, K)
        entry, before, rejected = tables.heads[_head(tables, kmer)], -1, 0
        while entry >= 0 and rejected < MOST_REJECTED:
            read, is_reverse, at = entry // (2 * SEEDS), entry // SEEDS & 1 == 1, cursor - entry % SEEDS * K
            if (
                not tables.used[read]
                and at >= 0
                and _entry_kmer(pool, entry) == kmer
                and _agrees(pool, tables, read, is_reverse, at, end)
            ):
                end, added = _vote(pool, tables, read, is_reverse, at, end), added + pool.lengths[read]
            if not tables.used[read]:
                before, rejected = entry, rejected + 1
            elif before < 0:
                tables.heads[_head(tables, kmer)] = tables.links[entry]
            else:
                tables.links[before] = tables.links[entry]
            entry = tables.links[entry]
        cursor += 1
    return end, added


@helper
def _turn_round(tables: Tables, end: int) -> None:
    for at in range((end + 1) >> 1):
        tables.leads[at], tables.leads[end - 1 - at] = tables.leads[end - 1 - at], tables.leads[at]
        left, right = bases_at(tables.consensus, at, 1), bases_at(tables.consensus, end - 1 - at, 1)
        _set_base(tables.consensus, at, 3 - right)
        _set_base(tables.consensus, end - 1 - at, 3 - left)


@kernel
def _assemble(pool: Pool, tables: Tables, out: Bytes) -> tuple[int, int]:
    size, placed = 0, 0
    for seed in range(len(pool.starts)):
        if tables.used[seed]:
            continue
        end, added = _extend(pool, tables, 0, _vote(pool, tables, seed, False, 0, 0))
        _turn_round(tables, end)
        end, more = _extend(pool, tables, max(0, end - 2 * pool.lengths[seed]), end)
        if added + more + pool.lengths[seed] >= LEAST_DEPTH * end:
            for done in range(0, end, SPAN):
                at = size + done
                store64(
                    out,
                    at >> 2,
                    load64(out, at >> 2) | bases_at(tables.consensus, done, min(SPAN, end - done)) << 2 * (at & 3),
                )
            size, placed = size + end, placed + added + more + pool.lengths[seed]
    return size, placed


def assemble(pool: Pool) -> tuple[Bytes, int, int]:
    """The contigs end to end, packed; their length; and how many bases of reads went into them."""
    entries, longest = 2 * SEEDS * len(pool.starts), min(LONGEST_CONTIG, 4 * len(pool.packed)) + 2 * LONGEST
    heads, links = np.full(2 << entries.bit_length(), -1, np.int32), np.full(entries, -1, np.int32)
    tables = Tables(
        heads,
        links,
        np.zeros(len(pool.starts), bool),
        np.zeros(longest, np.uint8),
        np.zeros(longest // 4 + PAD, np.uint8),
    )
    out = np.zeros(len(pool.packed) + PAD, np.uint8)
    _file_reads(pool, tables)
    return out, *_assemble(pool, tables, out)


@kernel
def _sampled_kmers(pool: Pool, out: Ints) -> int:
    count = 0
    for read in range(len(pool.starts)):
        for offset in range(pool.lengths[read] - K + 1):
            kmer = bases_at(pool.packed, pool.starts[read] + offset, K)
            if hash_bits(kmer, 6) == 0 and count < len(out):
                out[count] = kmer
                count += 1
    return count


def repeated_share(pool: Pool) -> float:
    """The share of a pool's k-mers that have been seen before in it, going by one k-mer in 64."""
    kmers = np.empty(len(pool.packed) // 8 + 1, np.int64)
    kmers = kmers[: _sampled_kmers(pool, kmers)]
    return 1 - len(np.unique(kmers)) / len(kmers) if len(kmers) else 0.0
