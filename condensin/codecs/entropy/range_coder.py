"""A binary range coder, and the logistic mixing of adaptive counters that drives it. All arithmetic is in integers.

One function codes a bit in either direction, so that an adaptive model is written once: pass the bit to encode it, or
-1 to decode it. `coder` is any record with the fields of CODER.

The mixer corrects a prior. Each context has a counter, which starts from the prior when it is first used. The
prediction is the prior's logit, plus a weighted sum of how far each counter's logit lies from it. With no history, a
block is therefore coded just as its shared model would code it.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.integer_codes import BIT_FIELDS, buffer_of
from condensin.compiling.kernels import helper, inline
from condensin.compiling.vectors import select
from condensin.core.arrays import Array, Ints, Record, struct
from condensin.core.guards import need_room, require

RANGE_FIELDS = "low high code range_at range_end"
CODER = struct(f"{BIT_FIELDS} {RANGE_FIELDS}")
ONE = 1 << 16
"""Probabilities are fractions of this, from 1 to ONE - 1."""
MASK = 0xFFFFFFFF
MAX_LOGIT = 2815
"""Logits are in units of 1/256."""
COUNT_BITS = 8
COUNT_MASK = (1 << COUNT_BITS) - 1
SHARE_BITS = 22
"""A counter holds a probability of SHARE_BITS above a count of COUNT_BITS, and is 0 until it is used."""
FINER_BITS = SHARE_BITS - 16
"""How many more bits a counter's probability has than a fraction of ONE."""
CONFIDENCES = 8
"""Each input has a weight for each of this many ranges of its counter's count."""


def _squash_table() -> Ints:
    """ONE / (1 + exp(-logit / 256)), from a recurrence in integers so that every machine gets the same table."""
    odds = 1 << 32
    upper = []
    for _ in range(MAX_LOGIT + 1):
        upper.append(min(ONE - 1, (ONE << 32) // ((1 << 32) + odds)))
        odds = odds * 4278222805 >> 32  # exp(-1 / 256) * 2^32
    return np.array([ONE - share for share in upper[:0:-1]] + upper, np.int32)


SQUASH = _squash_table()
STRETCH = (np.minimum(np.searchsorted(SQUASH, np.arange(4096) * 16 + 8), 2 * MAX_LOGIT) - MAX_LOGIT).astype(np.int16)
"""The logit for each value of a probability's top 12 bits."""
RATES = (ONE // (np.arange(COUNT_MASK + 1) + 2.5)).astype(np.int32)
CONFIDENCE = np.searchsorted([1, 2, 3, 5, 9, 24, 80], np.arange(COUNT_MASK + 1), "right").astype(np.uint8)


@inline
def squash(logit: int) -> int:
    return SQUASH[max(-MAX_LOGIT, min(MAX_LOGIT, logit)) + MAX_LOGIT]


@inline
def stretch(probability: int) -> int:
    return STRETCH[probability >> 4]


@inline
def _next_byte(coder: Record) -> int:
    """Bytes past the end are zeros. An honest block needs at most four of them."""
    coder.range_at += 1
    if coder.range_at <= coder.range_end:
        return buffer_of(coder)[coder.range_at - 1]
    require(coder.range_at <= coder.range_end + 4)
    return 0


@helper
def start_range(coder: Record, at: int, end: int, decoding: bool) -> None:
    """Begin on the bytes from `at` to `end` of the coder's buffer."""
    coder.low = 0
    coder.high = MASK
    coder.code = 0
    coder.range_at = at
    coder.range_end = end
    if decoding:
        for _ in range(4):
            coder.code = coder.code << 8 | _next_byte(coder)


@helper
def finish_range(coder: Record) -> int:
    """Write the byte that settles the last bits, and return where the bytes end."""
    if coder.low:
        need_room(coder.range_at < coder.range_end)
        buffer_of(coder)[coder.range_at] = (coder.low + 0xFFFFFF) >> 24
        coder.range_at += 1
    return coder.range_at


@inline
def code_bit(coder: Record, probability: int, bit: int) -> int:
    """Code a bit that is 1 with the given probability, and return it."""
    decoding = bit < 0
    low = coder.low
    high = coder.high
    middle = low + ((high - low) * probability >> 16)
    if decoding:
        bit = 1 if coder.code <= middle else 0
    high = middle if bit else high
    low = low if bit else middle + 1
    while (low ^ high) >> 24 == 0:
        if decoding:
            coder.code = (coder.code << 8 & MASK) | _next_byte(coder)
        else:
            need_room(coder.range_at < coder.range_end)
            buffer_of(coder)[coder.range_at] = low >> 24
            coder.range_at += 1
        low = low << 8 & MASK
        high = (high << 8 & MASK) | 255
    coder.low = low
    coder.high = high
    return bit


class Inputs(NamedTuple):
    """The counters that predict a bit: those at `slots[k] + offset`."""

    counters: Array
    slots: Ints
    offset: int


@inline
def _lead(counter: int, base: int) -> int:
    """How far a counter's logit lies above the prior's, or 0 if it is unused."""
    # Branch-free, since whether a hashed counter has been used is unpredictable.
    return select(counter != 0, stretch(counter >> (COUNT_BITS + FINER_BITS)) - base, 0)


@inline
def mix_bit(coder: Record, prior: int, inputs: Inputs, weights: Array, rate: int, bit: int) -> int:
    """Code a bit, then teach the counters and the weights what it was.

    `weights` has CONFIDENCES for each input and one more for the prior, in units of 2^-16. `rate` is the shift that
    sets how fast they learn.
    """
    counters, slots, offset = inputs
    base = stretch(prior)
    total = weights[CONFIDENCES * len(slots)] * base
    for k in range(len(slots)):
        counter = counters[slots[k] + offset]
        total += weights[CONFIDENCES * k + CONFIDENCE[counter & COUNT_MASK]] * _lead(counter, base)
    probability = squash(base + (total >> 16))
    bit = code_bit(coder, probability, bit)

    error = ((bit << 16) - probability) >> 4
    half = 1 << (rate - 1)
    weights[CONFIDENCES * len(slots)] += (error * base + 4 * half) >> (rate + 2)
    for k in range(len(slots)):
        counter = counters[slots[k] + offset]
        count = counter & COUNT_MASK
        weights[CONFIDENCES * k + CONFIDENCE[count]] += (error * _lead(counter, base) + half) >> rate
        share = counter >> COUNT_BITS if counter else prior << FINER_BITS
        share += ((bit << SHARE_BITS) - bit - share) * RATES[count] >> 16
        counters[slots[k] + offset] = share << COUNT_BITS | min(count + 1, COUNT_MASK)
    return bit


@inline
def bit_to_code(is_one: bool, decoding: bool) -> int:
    """What `code_bit` and `mix_bit` take: the bit itself for an encoder, and -1 for a decoder."""
    if decoding:
        return -1
    return 1 if is_one else 0


@helper
def reset_weights(weights: Array, inputs: int) -> None:
    """Give each set of weights its starting values: a counter is trusted more as its count grows."""
    size = CONFIDENCES * inputs + 1
    for first in range(0, len(weights), size):
        for k in range(size - 1):
            weights[first + k] = (k % CONFIDENCES) * ONE // (CONFIDENCES * inputs)
        weights[first + size - 1] = 0
