"""Assembles contigs from reads, greedily, for the mapper to use as a reference.

A contig starts as an unused read. A cursor walks along it, and each unused read that starts at the cursor and agrees
with the consensus so far adds its votes, and so extends it. At its end the contig is turned round and extended the
other way. Overlaps are nearly whole reads, so repeats that a de Bruijn graph would stop at are crossed.

Several *walkers* each extend a contig of their own, in short rounds. Within a round a walker sees the reads that were
used before it and those that it claims itself, so the contigs don't depend on the threads or their timing. Between
rounds the claims are settled, and a walker that claimed another's read has met it, and stops.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.bases.nucleotides import UNKNOWN, pack_bases
from condensin.codecs.bases.words import SPAN, bases_at, differences, distance, strand_at
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, divide, fill, hash_bits, prefetch, store64, trailing_zeros
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, padded, struct
from condensin.core.pipeline import thread_pool
from condensin.core.text import find_byte

K = 20
SEEDS = 3
"""Each strand of a read is filed under this many k-mers from its start, so that an error doesn't hide it."""
SHORTEST = 40
LONGEST = 320
LONGEST_CONTIG = 1 << 21
MOST_REJECTED = 8
"""Candidates that one look-up may turn down. In a human genome, those from other copies of repeats take most time."""
BYTES_PER_READ = 100
"""What the tables take, besides the bases."""
LEAST_DEPTH = 1.6
"""A contig that its reads cover more thinly than this isn't kept."""
MOST_LEAD = 200
AHEAD = 5
"""The steps of the cursor between the prefetches of one look-up."""
FILING_AHEAD = 24
SAMPLING_BITS = 6
MOST_WALKERS = 8
READS_PER_WALKER = 60_000
ROUND_WORK = 5120
READ_WORK = 16
"""Both in steps of the cursor. Two walkers that meet both store what they walked in a round, so rounds are short."""
MOST_CLAIMS = ROUND_WORK // READ_WORK + 1
IDLE, FORWARD, BACKWARD = range(3)
WALKER = struct("seed last_seed seed_length phase cursor end added work claims finished", np.int64)
"""`added` counts the bases of the contig's reads, and `finished` those of the round's whole contigs."""


class Pool(NamedTuple):
    """The stretches of reads that have no unknown base."""

    packed: Bytes
    starts: Ints
    lengths: Array


@kernel
def _collect(codes: Bytes, reads: Array, pool: Pool) -> tuple[int, int]:
    """Pack the reads' stretches of SHORTEST to LONGEST known bases into the pool. Returns their count and bytes."""
    count = 0
    at = 0
    for k in range(len(reads)):
        start = reads[k].base_at
        end = reads[k].base_at + reads[k].length
        while end - start >= SHORTEST:
            stop = find_byte(codes, start, min(end, start + LONGEST), UNKNOWN)
            if stop - start >= SHORTEST:
                pool.starts[count] = 4 * at
                pool.lengths[count] = stop - start
                count = count + 1
                at = pack_bases(pool.packed, at, codes, start, stop - start)
            start = stop if stop - start == LONGEST else stop + 1  # past the unknown base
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


class Own(NamedTuple):
    """A walker's arrays, or with one more axis those of all walkers."""

    leads: Bytes
    """For each base of the contig in hand, by how many votes it leads, as in Boyer and Moore's majority vote."""
    consensus: Bytes
    """Its leading bases, packed."""
    is_claimed: Bytes
    """A bit for each read."""
    claims: Array
    finished: Bytes
    """The contigs that this round has finished, packed."""


@inline
def _head(tables: Tables, kmer: int) -> int:
    return hash_bits(kmer, bit_length(len(tables.heads) - 1))


@inline
def _entry_kmer(pool: Pool, entry: int) -> int:
    """An entry's k-mer, or -1 if its read is too short to have it."""
    read = entry // (2 * SEEDS)
    strand = entry // SEEDS & 1
    seed = entry % SEEDS
    if seed * K + K > pool.lengths[read]:
        return -1
    return strand_at(pool.packed, pool.starts[read], pool.lengths[read], seed * K, K, strand == 1)


@kernel
def _file_reads(pool: Pool, tables: Tables) -> None:
    """Chain every entry to the head of its k-mer. The tables start as -1."""
    for entry in range(len(tables.links)):
        ahead = min(entry + FILING_AHEAD, len(tables.links) - 1)
        prefetch(tables.heads, _head(tables, _entry_kmer(pool, ahead)))
        kmer = _entry_kmer(pool, entry)
        if kmer >= 0:
            tables.links[entry] = tables.heads[_head(tables, kmer)]
            tables.heads[_head(tables, kmer)] = entry


@inline
def _set_base(consensus: Bytes, position: int, base: int) -> None:
    consensus[position >> 2] = consensus[position >> 2] & ~(3 << 2 * (position & 3)) | base << 2 * (position & 3)


@inline
def _is_claimed(own: Own, read: int) -> bool:
    return own.is_claimed[read >> 3] >> (read & 7) & 1 == 1


@helper
def _vote(pool: Pool, own: Own, walker: Record, read: int, is_reverse: bool, at: int) -> None:
    """Claim a read, and add it to the contig at `at`."""
    length = pool.lengths[read]
    leads = own.leads
    fill(leads, walker.end, max(0, at + length - walker.end), 0)
    covered = leads[at : at + length]
    for k in range(len(covered)):
        covered[k] += covered[k] < MOST_LEAD  # without a branch, so that the loop can be vectorised
    for done in range(0, length, SPAN):
        count = min(SPAN, length - done)
        word = strand_at(pool.packed, pool.starts[read], length, done, count, is_reverse)
        differing = differences(word, bases_at(own.consensus, at + done, count))
        while differing:
            bit = trailing_zeros(differing)
            position = at + done + (bit >> 1)
            differing = differing & (differing - 1)
            if leads[position] > 1:
                leads[position] -= 2
            else:
                _set_base(own.consensus, position, word >> bit & 3)
    own.is_claimed[read >> 3] |= 1 << (read & 7)
    own.claims[walker.claims] = read
    walker.claims += 1
    walker.work += READ_WORK
    walker.end = max(walker.end, at + length)
    walker.added = walker.added + length


@inline
def _agrees(pool: Pool, consensus: Bytes, read: int, is_reverse: bool, at: int, end: int) -> bool:
    """Whether a read that starts at `at` has few enough mismatches with the consensus, which ends at `end`."""
    overlap = min(pool.lengths[read], end - at)
    wrong = 0
    for done in range(0, overlap, SPAN):
        count = min(SPAN, overlap - done)
        wrong += distance(
            strand_at(pool.packed, pool.starts[read], pool.lengths[read], done, count, is_reverse),
            bases_at(consensus, at + done, count),
        )
    return wrong <= 2 + (overlap >> 5)


@inline
def _look_ahead(pool: Pool, tables: Tables, consensus: Bytes, cursor: int) -> None:
    """Each look-up is a chain of three misses in the cache, so each link is asked for some steps before it is due."""
    prefetch(tables.heads, _head(tables, bases_at(consensus, cursor + 3 * AHEAD, K)))
    entry = max(tables.heads[_head(tables, bases_at(consensus, cursor + 2 * AHEAD, K))], 0)
    prefetch(tables.links, entry)
    prefetch(tables.used, divide(entry, 2 * SEEDS))
    prefetch(pool.starts, divide(entry, 2 * SEEDS))
    prefetch(pool.lengths, divide(entry, 2 * SEEDS))
    entry = max(tables.heads[_head(tables, bases_at(consensus, cursor + AHEAD, K))], 0)
    prefetch(pool.packed, pool.starts[divide(entry, 2 * SEEDS)] >> 2)
    entry = max(tables.links[entry], 0)
    prefetch(tables.links, entry)
    prefetch(tables.used, divide(entry, 2 * SEEDS))


@helper
def _extend(pool: Pool, tables: Tables, own: Own, walker: Record) -> bool:
    """Walk on, and say whether the contig's end was reached before the round's.

    Used reads are taken out of their chains on the way. Threads may race in that, since any link that they write skips
    only used reads.
    """
    while walker.cursor + K <= walker.end < LONGEST_CONTIG:
        _look_ahead(pool, tables, own.consensus, walker.cursor)
        kmer = bases_at(own.consensus, walker.cursor, K)
        entry = tables.heads[_head(tables, kmer)]
        before = -1
        rejected = 0
        while entry >= 0 and rejected < MOST_REJECTED and walker.work < ROUND_WORK:
            read = entry // (2 * SEEDS)
            is_reverse = entry // SEEDS & 1 == 1
            at = walker.cursor - entry % SEEDS * K
            if tables.used[read] and before < 0:
                tables.heads[_head(tables, kmer)] = tables.links[entry]
            elif tables.used[read]:
                tables.links[before] = tables.links[entry]
            else:
                before = entry
                if _is_claimed(own, read):
                    pass
                elif (
                    at >= 0
                    and _entry_kmer(pool, entry) == kmer
                    and _agrees(pool, own.consensus, read, is_reverse, at, walker.end)
                ):
                    _vote(pool, own, walker, read, is_reverse, at)
                else:
                    rejected += 1
            entry = tables.links[entry]
        if walker.work >= ROUND_WORK:
            return False
        walker.cursor += 1
        walker.work += 1
    return True


@helper
def _turn_round(own: Own, end: int) -> None:
    """Replace the contig in hand with its reverse complement."""
    for at in range((end + 1) >> 1):
        lead = own.leads[at]
        own.leads[at] = own.leads[end - 1 - at]
        own.leads[end - 1 - at] = lead
        left = bases_at(own.consensus, at, 1)
        right = bases_at(own.consensus, end - 1 - at, 1)
        _set_base(own.consensus, at, 3 - right)
        _set_base(own.consensus, end - 1 - at, 3 - left)


@helper
def _append(out: Bytes, size: int, packed: Bytes, count: int) -> None:
    """Add `count` packed bases to the `size` that `out` has."""
    for done in range(0, count, SPAN):
        at = (size + done) >> 2
        shift = 2 * ((size + done) & 3)
        store64(out, at, out[at] & ((1 << shift) - 1) | bases_at(packed, done, min(SPAN, count - done)) << shift)


@helper
def _walk(pool: Pool, tables: Tables, own: Own, walker: Record) -> None:
    """One walker's round: start, extend, turn and finish contigs until its work is done or its seeds run out."""
    walker.work = 0
    while walker.work < ROUND_WORK and (walker.phase != IDLE or walker.seed < walker.last_seed):
        if walker.phase == IDLE:
            if not (tables.used[walker.seed] or _is_claimed(own, walker.seed)):
                walker.phase = FORWARD
                walker.seed_length = pool.lengths[walker.seed]
                walker.cursor = walker.end = walker.added = 0
                _vote(pool, own, walker, walker.seed, False, 0)
            walker.seed += 1
        elif not _extend(pool, tables, own, walker):
            return
        elif walker.phase == FORWARD:
            _turn_round(own, walker.end)
            walker.phase = BACKWARD
            walker.cursor = max(0, walker.end - 2 * walker.seed_length)
        else:
            if walker.added >= LEAST_DEPTH * walker.end:
                _append(own.finished, walker.finished, own.consensus, walker.end)
                walker.finished += walker.end
            walker.phase = IDLE


@kernel
def _walk_some(pool: Pool, tables: Tables, owned: Own, walkers: Array, first: int, last: int) -> None:
    """Run a round for the walkers from `first` to `last`. Each leaves its claims and finished contigs in `owned`."""
    for k in range(first, last):
        own = Own(owned.leads[k], owned.consensus[k], owned.is_claimed[k], owned.claims[k], owned.finished[k])
        _walk(pool, tables, own, walkers[k])


@kernel
def _settle(used: Array, owned: Own, walkers: Array, out: Bytes, size: int) -> tuple[int, int]:
    """End a round. Returns the bases in `out`, and the number of walkers that have more to do."""
    busy = 0
    for k in range(len(walkers)):
        walker = walkers[k]
        if walker.claims and used[owned.claims[k, walker.claims - 1]]:
            walker.cursor = walker.end
        for claim in range(walker.claims):
            used[owned.claims[k, claim]] = True
        if size + walker.finished <= 4 * (len(out) - PAD):
            _append(out, size, owned.finished[k], walker.finished)
            size += walker.finished
        walker.claims = walker.finished = 0
        if walker.phase != IDLE or walker.seed < walker.last_seed:
            busy += 1
    return size, busy


def assemble(pool: Pool, threads: int) -> tuple[Bytes, int]:
    """The contigs end to end, packed, and their length."""
    reads = len(pool.starts)
    longest = min(LONGEST_CONTIG, 4 * len(pool.packed)) + 2 * LONGEST
    entries = 2 * SEEDS * reads
    count = min(MOST_WALKERS, 1 << (reads // READS_PER_WALKER // 2).bit_length())
    heads = np.full(2 << entries.bit_length(), -1, np.int32)
    links = np.full(entries, -1, np.int32)
    tables = Tables(heads, links, np.zeros(reads, bool))
    walkers = np.zeros(count, WALKER)
    seed_bounds = np.arange(count + 1) * reads // count
    walkers["seed"] = seed_bounds[:-1]
    walkers["last_seed"] = seed_bounds[1:]
    owned = Own(
        leads=np.zeros((count, longest), np.uint8),
        consensus=np.zeros((count, longest // 4 + PAD), np.uint8),
        is_claimed=np.zeros((count, reads // 8 + 1), np.uint8),
        claims=np.zeros((count, MOST_CLAIMS), np.int32),
        finished=np.zeros((count, (longest + MOST_CLAIMS * LONGEST) // 4 + PAD), np.uint8),
    )
    threads = min(threads, count)
    out = np.zeros(len(pool.packed) + PAD, np.uint8)
    size = 0
    busy = count
    shares = [(k * count // threads, (k + 1) * count // threads) for k in range(threads)]
    _file_reads(pool, tables)
    with thread_pool(threads) as others:
        while busy:
            running = [others.submit(_walk_some, pool, tables, owned, walkers, *share) for share in shares[1:]]
            _walk_some(pool, tables, owned, walkers, *shares[0])
            for future in running:
                future.result()
            size, busy = _settle(tables.used, owned, walkers, out, size)
    return out, size


@kernel
def _sampled_kmers(pool: Pool, out: Ints) -> int:
    """Fill `out` with the k-mers whose hash starts with SAMPLING_BITS zeros, and return their count."""
    count = 0
    for read in range(len(pool.starts)):
        for offset in range(pool.lengths[read] - K + 1):
            kmer = bases_at(pool.packed, pool.starts[read] + offset, K)
            if hash_bits(kmer, SAMPLING_BITS) == 0 and count < len(out):
                out[count] = kmer
                count += 1
    return count


def repeated_share(pool: Pool) -> float:
    """The share of a pool's k-mers that have been seen before in it, going by one k-mer in 64."""
    kmers = np.empty(len(pool.packed) // 8 + 1, np.int64)
    kmers = kmers[: _sampled_kmers(pool, kmers)]
    return 1 - len(np.unique(kmers)) / len(kmers) if len(kmers) else 0.0
