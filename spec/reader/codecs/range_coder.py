"""The binary range coder and logistic mixing (codecs/range_coder.md)."""

from ..conventions import check, signed

MAX_LOGIT = 2815


class RangeDecoder:
    def __init__(self, data: bytes) -> None:
        self.data, self.at = data + bytes(4), 4
        self.low, self.high, self.code = 0, 0xFFFFFFFF, int.from_bytes(self.data[:4], "big")

    def bit(self, probability: int) -> int:
        middle = self.low + (((self.high - self.low) * probability) >> 16)
        if self.code <= middle:
            bit, self.high = 1, middle
        else:
            bit, self.low = 0, middle + 1
        while self.low >> 24 == self.high >> 24:
            check(self.at < len(self.data), "a range coder's bytes end early")
            self.low = (self.low << 8) & 0xFFFFFFFF
            self.high = ((self.high << 8) & 0xFFFFFFFF) | 255
            self.code = ((self.code << 8) & 0xFFFFFFFF) | self.data[self.at]
            self.at += 1
        return bit


def squash_table() -> dict[int, int]:
    table, odds = {}, 1 << 32
    for logit in range(MAX_LOGIT + 1):
        share = min(65535, (1 << 48) // ((1 << 32) + odds))
        table[-logit], table[logit] = 65536 - share, share
        odds = (odds * 4278222805) >> 32
    return table


def stretch_table() -> list[int]:
    table, logit = [], -MAX_LOGIT
    for top in range(4096):
        while logit < MAX_LOGIT and SQUASH[logit] < 16 * top + 8:
            logit += 1
        table.append(logit)
    return table


SQUASH = squash_table()
STRETCH = stretch_table()  # by a probability's top 12 bits
CONFIDENCE = [sum(count >= least for least in (1, 2, 3, 5, 9, 24, 80)) for count in range(256)]


def new_weights(n: int) -> list[int]:
    return [(k & 7) * 65536 // (8 * n) for k in range(8 * n)] + [0]


def mix_bit(
    decoder: RangeDecoder, prior: int, counters: list[int], slots: list[int], weights: list[int], rate: int
) -> int:
    base = STRETCH[prior >> 4]
    total = weights[-1] * base
    for k, slot in enumerate(slots):
        if counter := counters[slot]:
            total += weights[8 * k + CONFIDENCE[counter & 255]] * (STRETCH[counter >> 18] - base)
    probability = SQUASH[max(-MAX_LOGIT, min(MAX_LOGIT, base + (total >> 16)))]
    bit = decoder.bit(probability)

    error, half = ((bit << 16) - probability) >> 4, 1 << (rate - 1)
    weights[-1] = signed(weights[-1] + ((error * base + 4 * half) >> (rate + 2)), 32)
    for k, slot in enumerate(slots):
        counter = counters[slot]  # read again, since two slots may be equal
        count, share = counter & 255, prior << 6
        if counter:
            w, share = 8 * k + CONFIDENCE[count], counter >> 8
            weights[w] = signed(weights[w] + ((error * (STRETCH[counter >> 18] - base) + half) >> rate), 32)
        share += ((bit * 0x3FFFFF - share) * (131072 // (2 * count + 5))) >> 16
        counters[slot] = (share << 8) | (count + (count < 255))
    return bit
