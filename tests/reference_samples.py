"""Small references and reads, for the tests of `condensin.reference`."""

import numpy as np

from condensin.core.arrays import offsets_of, padded_copy
from condensin.reference.flat import FlatReference
from condensin.reference.window import Window

READ = np.dtype([("base_at", np.int32), ("length", np.int32)], align=True)


def random_codes(size, seed=0):
    return np.random.default_rng(seed).integers(4, size=size, dtype=np.uint8)


def reverse_complement(codes):
    return 3 - codes[::-1]


def spelt(codes):
    return "".join("ACGTN"[code] for code in codes)


def unpacked(packed):
    return (packed[:, None] >> np.arange(0, 8, 2, dtype=np.uint8) & 3).ravel()


def flat_of(genome):
    """The length of `genome` must be a multiple of 4."""
    packed = (genome.reshape(-1, 4) << np.arange(0, 8, 2, dtype=np.uint8)).sum(axis=1).astype(np.uint8)
    return FlatReference.from_packed(packed, len(genome))


def batch_of(sequences):
    """The codes of some reads end to end, and where each lies."""
    reads = np.zeros(len(sequences), READ)
    reads["length"] = [len(sequence) for sequence in sequences]
    reads["base_at"] = offsets_of(reads["length"])[:-1]
    return padded_copy(np.concatenate(sequences)), reads


def window_of(stretches):
    """From the codes at each key."""
    codes = [np.array(own, np.uint8) for own in stretches.values()]
    offsets = offsets_of([len(own) for own in codes])
    return Window(np.array(list(stretches), np.int64), offsets, padded_copy(np.concatenate(codes)))


def codes_by_key(window):
    found = {}
    for key, start, end in zip(window.keys, window.offsets, window.offsets[1:], strict=False):
        found |= {int(key + at - start): int(window.bases[at]) for at in range(start, end)}
    return found
