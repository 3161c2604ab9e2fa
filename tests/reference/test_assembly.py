"""Walkers that share the reads make the genome about once, and the same on any number of threads."""

import numpy as np
import pytest

from condensin.core.arrays import padded_copy
from condensin.reads.encoder import STRETCH
from condensin.reference import assembly

SIZE, LENGTH = 200_000, 100


def pool_of(genome, starts) -> assembly.Pool:
    codes = genome[starts[:, None] + np.arange(LENGTH)]
    codes[::2] = 3 - codes[::2, ::-1]
    reads = np.zeros(len(starts), STRETCH)
    reads["base_at"], reads["length"] = LENGTH * np.arange(len(starts)), LENGTH
    return assembly.join_pools([assembly.collect(padded_copy(codes.tobytes()), reads)])


def kmers(codes) -> set[bytes]:
    return {codes[at : at + 30].tobytes() for at in range(len(codes) - 29)}


@pytest.mark.parametrize("order", [np.array, np.sort], ids=["shuffled", "sorted"])
def test_walkers_cover_the_genome_once(monkeypatch, order):
    monkeypatch.setattr(assembly, "READS_PER_WALKER", 1000)
    rng = np.random.default_rng(0)
    genome = rng.integers(4, size=SIZE, dtype=np.uint8)
    pool = pool_of(genome, order(rng.integers(SIZE - LENGTH, size=60_000)))
    (packed, size), *others = (assembly.assemble(pool, threads) for threads in (1, 2, 5))
    assert all(own == size and np.array_equal(found, packed) for found, own in others)
    codes = (packed[:, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3).ravel()[:size]
    assert len(kmers(genome) - kmers(codes) - kmers(3 - codes[::-1])) < 0.001 * SIZE
    assert size < 1.15 * SIZE


def test_more_copies_of_a_read_than_a_round_can_claim():
    genome = np.random.default_rng(0).integers(4, size=LENGTH, dtype=np.uint8)
    assert assembly.assemble(pool_of(genome, np.zeros(5 * assembly.MOST_CLAIMS, int)), 2)[1] == LENGTH
