"""The permanent numbers of the codecs. An id is never reused, and never changes its meaning."""

from enum import IntEnum


class Codec(IntEnum):
    # Each stream of integers has one of these.
    RANS = 1
    HUFFMAN = 2
    GOLOMB = 3
    RICE = 4
    GAMMA = 5
    MOV = 6
    ZSTD = 7
    MIXED = 8
    # These turn a column into streams, or code it whole.
    NUMBERS = 16
    CHARACTERS = 17
    TOKENS = 18
    DICTIONARY = 19
    QUALITY_RANS = 24
    QUALITY_MIXED = 25
    QUALITY_GUIDED = 26
    GAPS = 32
    REG = 33
    MISMATCH_START = 34
    MISMATCH_END = 35
    MISMATCH_RANKED = 36
    MISMATCH_PILEUP = 37
    MISMATCH_QUALITY = 38
    PLACEMENT_LANES = 39
    TWO_BIT = 40
    ORDER_K = 41
    BASES_MIXED = 42
    PATH = 43
    MAPPED = 44
    SPEEDGENE = 48
    PBWT = 49
    NEIGHBOUR = 50
    LANES = 56

    @property
    def label(self) -> str:
        """The name that `info` shows and `--codec` takes."""
        return self.name.lower().replace("_", "-")


BY_LABEL = {codec.label: codec for codec in Codec}
STREAM_CODECS = tuple(codec for codec in Codec if codec <= Codec.MIXED)
# Plain integers for kernels.
RANS, HUFFMAN, GOLOMB, RICE, GAMMA, MOV, ZSTD, MIXED = (int(codec) for codec in STREAM_CODECS)
