"""The adaptive codec for streams (codecs/mixed_streams.md)."""

from bisect import bisect_left
from collections import defaultdict

from ..conventions import hash_bits, scramble, signed
from .model import Table
from .range_coder import RangeDecoder, mix_bit, new_weights

FIVE_TOKENS = (1 << 50) - 1


class StreamMixer:
    def __init__(self, data: bytes) -> None:
        self.decoder, self.counters = RangeDecoder(data), [0] * (1 << 22)
        self.weights: dict[int, list[int]] = defaultdict(lambda: new_weights(6))
        self.histories: dict[int, int] = defaultdict(int)
        self.others = 0

    def hashes(self, number: int, context: int) -> list[int]:
        own, others = self.histories[number], self.others
        inputs = [
            context,
            (context << 10) | (own & 0x3FF),
            own & 0x3FFFFFFF,
            (context << 20) | (others & 0xFFFFF),
            others & 0xFFFFFFFFFF,
            own,
        ]
        return [(signed(scramble(scramble(x) ^ ((number << 3) | k)), 64) >> 12) << 11 for k, x in enumerate(inputs)]

    def token(self, number: int, context: int, table: Table) -> int:
        tokens, starts = table.tokens, table.starts
        first, end = 0, len(tokens)  # the entries below the current node
        hashes: list[int] = []
        while end - first > 1:
            depth = (tokens[first] ^ tokens[end - 1]).bit_length() - 1
            node = (tokens[end - 1] >> depth) << depth
            cut = bisect_left(tokens, node, first, end)
            prior = (starts[end] - starts[cut]) * 65536 // (starts[end] - starts[first])
            if 24 < prior < 65536 - 24:
                hashes = hashes or self.hashes(number, context)
                slots = [hash_bits(hashed | node, 22) for hashed in hashes]
                bit = mix_bit(self.decoder, prior, self.counters, slots, self.weights[number], 11)
            else:
                bit = self.decoder.bit(prior)
            first, end = (cut, end) if bit else (first, cut)

        token = tokens[first]
        self.histories[number] = ((self.histories[number] & FIVE_TOKENS) << 10) | token
        if hashes:  # some node was mixed
            self.others = ((self.others & FIVE_TOKENS) << 10) | token
        return token
