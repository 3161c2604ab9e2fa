"""Letters as they are, under zstd: for proteins, gapped alignments, and families of similar sequences."""

from itertools import pairwise

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.bases import letters
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.blocks import Blocks, Spans, Usage
from condensin.codecs.ids import Codec
from condensin.core.arrays import Array, Bytes, Ints, offsets_of, padded_copy
from condensin.core.shapes import sound

LEVELS = {"fast": 5, "default": 16, "max": 19}
SHORTEST_MATCH = 6
"""Shorter repeats of so few letters are chance."""
TRIAL_LEVEL = 9
TRIAL_LETTERS = 4 << 20
BASE_BITS = 1.9
RUN_BITS = 14
"""About what the other codecs take for a base, and for a run of another letter."""


def suits(text: Bytes, size: int) -> bool:
    """Whether zstd would make these letters smaller than the models of bases."""
    sample = text[: min(size, TRIAL_LETTERS)]
    is_other = letters.choose_alphabet(text, None, size).codes[sample] == UNKNOWN
    runs = np.count_nonzero(is_other[1:] & (sample[1:] != sample[:-1]))
    modelled = BASE_BITS * np.count_nonzero(~is_other) + RUN_BITS * runs
    return bool(8 * len(zstd.compress_long(sample, TRIAL_LEVEL, SHORTEST_MATCH + 1)) < modelled)


def compress_letters(text: Bytes, reads: Array, bounds: Ints, profile: str) -> Blocks:
    """The reads must lie back to back."""
    edges = offsets_of(reads["length"])[bounds].tolist()
    frames = [zstd.compress_long(text[start:end], LEVELS[profile], SHORTEST_MATCH) for start, end in pairwise(edges)]
    sizes = np.array([len(frame) for frame in frames])
    index = dict.fromkeys(("model", "classes"), np.full(len(sizes), -1)) | {
        "codec": np.full(len(sizes), int(Codec.ZSTD))
    }
    return Blocks(
        padded_copy(b"".join(frames)), sizes, Usage().add("bases", int(sizes.sum()), [Codec.ZSTD]), index=index
    )


def expand_letters(spans: Spans, reads: Array, bounds: Ints) -> Bytes:
    text, edges = zstd.decompress_each(*spans)
    sound(np.array_equal(edges, offsets_of(reads["length"])[bounds]), "a block has the wrong number of letters")
    return text
