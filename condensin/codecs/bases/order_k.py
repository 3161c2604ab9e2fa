"""Bases that no reference holds: packed two bits each, or coded under the order-k model of Bonfield and Mahoney (2013).

The model is learnt once, from reads and their reverse complements, and shared. It gives each k-mer a class: the base
that most often follows it, the runner-up, and how sure that is. The class is the context in which the base is coded.
A *stretch* is any record with `base_at` and `length`; UNKNOWN codes in it are skipped. Where the match model is on
and has a match, what it expects joins the class.
"""

import math

import numpy as np

from condensin.codecs.bases.matches import Matcher, learn_base, prediction
from condensin.codecs.bases.nucleotides import UNKNOWN, UNPACKED
from condensin.codecs.bases.words import pack_four
from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get_inline
from condensin.compiling.kernels import helper, inline, kernel
from condensin.compiling.machine import bit_length, load32, prefetch, store32
from condensin.core.arrays import Array, Bytes, Record
from condensin.core.guards import require
from condensin.core.text import find_byte

ORDER = 11
MAX_ORDER = 12
WORTHWHILE = 0.96
"""The model is many times slower than packing, so it must save this much."""
LEAST_GAIN = 9.0
"""The bits that a k-mer must save to get a class, which is about what storing one takes."""
FEWEST_SEEN = 6
UNCLASSED_CONTEXTS = 256
EARLY_CONTEXTS = 512
MATCHED_CONTEXTS = 2048
"""Where each kind of context starts. Those below the first are the classes themselves."""


@inline
def _context(classes: Bytes, matcher: Matcher, history: int, known: int) -> int:
    """Until k bases are known, the context is their number and the last three. Class 0 has the last four."""
    is_early = known < bit_length(len(classes)) >> 1
    expected = prediction(matcher)
    found = 0 if is_early else classes[history & (len(classes) - 1)]
    if expected:
        return MATCHED_CONTEXTS + (expected << 8 | found)
    if is_early:
        return EARLY_CONTEXTS + (known << 6 | history & 63)
    return found if found else UNCLASSED_CONTEXTS + (history & 255)


@kernel
def _count(codes: Bytes, stretches: Array, order: int, counts: Bytes) -> None:
    """Count each k-mer with the base after it, on both strands. A full count halves all four of its k-mer."""
    mask = (1 << 2 * order + 2) - 1
    for k in range(len(stretches)):
        forward = 0
        backward = 0
        known = 0
        for at in range(stretches[k].base_at, stretches[k].base_at + stretches[k].length):
            forward = (forward << 2 | codes[at] & 3) & mask
            backward = backward >> 2 | (3 - (codes[at] & 3)) << 2 * order
            known = 0 if codes[at] == UNKNOWN else known + 1
            for slot in (forward, backward):
                if known > order and counts[slot] == 255:
                    store32(counts, slot & ~3, load32(counts, slot & ~3) >> 1 & 0x7F7F7F7F)
                counts[slot] += known > order


@kernel
def _classify(counts: Bytes, classes: Bytes) -> None:
    """Give a class to each k-mer that earns one: sureness << 4 | the commonest next base << 2 | the runner-up."""
    for kmer in range(len(classes)):
        four = counts[4 * kmer : 4 * kmer + 4]
        first = 0
        second = 1
        total = four[0] + four[1] + four[2] + four[3]
        if total < FEWEST_SEEN:
            continue
        for base in range(1, 4):
            if four[base] > four[first]:
                second = first
                first = base
            elif four[base] > four[second]:
                second = base
        miss = (total - four[first] + 0.4) / (total + 0.8)
        gain = total * (2 + (1 - miss) * math.log2(1 - miss) + miss * math.log2(miss / 2))
        if gain > LEAST_GAIN + total / 8:
            sureness = max(1, min(15, round(-2.2 * math.log2(miss))))
            runner_up = second if four[second] > 1 else 0
            classes[kmer] = sureness << 4 | first << 2 | runner_up


def learn_classes(codes: Bytes, stretches: Array) -> Bytes:
    counts = np.zeros(4 << 2 * ORDER, np.uint8)
    classes = np.zeros(1 << 2 * ORDER, np.uint8)
    _count(codes, stretches, ORDER, counts)
    _classify(counts, classes)
    return classes


@helper
def put_stretch(
    recorder: Record, stream: int, classes: Bytes, matcher: Matcher, codes: Bytes, start: int, length: int
) -> None:
    history = 0
    for at in range(start, start + length):
        if codes[at] != UNKNOWN:
            put(recorder, stream, _context(classes, matcher, history, at - start), codes[at])
            learn_base(matcher, codes[at])
        history = (history << 2 | codes[at] & 3) & 0xFFFFFFFF


@helper
def get_stretch(
    reader: Record, stream: int, classes: Bytes, matcher: Matcher, codes: Bytes, start: int, length: int
) -> None:
    """The reverse of `put_stretch`, for codes in which the UNKNOWN ones are already marked."""
    history = 0
    for at in range(start, start + length):
        prefetch(classes, history << 4 & (len(classes) - 1))
        if codes[at] != UNKNOWN:
            codes[at] = get_inline(reader, stream, _context(classes, matcher, history, at - start)) & 3
            learn_base(matcher, codes[at])
        history = (history << 2 | codes[at] & 3) & 0xFFFFFFFF


@helper
def pack_stretch(out: Bytes, done: int, codes: Bytes, start: int, length: int) -> int:
    """Add a stretch to `out`, which is zeros after its first `done` bases. Returns the new count."""
    at = start
    end = start + length
    while at < end:
        stop = find_byte(codes, at, end, UNKNOWN)
        while at < stop:
            if done & 3 == 0 and at + 4 <= stop:
                out[done >> 2] |= pack_four(load32(codes, at))
                count = 4
            else:
                out[done >> 2] |= codes[at] << 2 * (done & 3)
                count = 1
            done += count
            at += count
        at += 1
    return done


@helper
def unpack_stretch(data: Bytes, done: int, limit: int, codes: Bytes, start: int, length: int) -> int:
    """The reverse of `pack_stretch`, for data that hold `limit` bases. Returns the new count."""
    at = start
    end = start + length
    while at < end:
        stop = find_byte(codes, at, end, UNKNOWN)
        require(done + stop - at <= limit)
        while at < stop and done & 3:
            codes[at] = data[done >> 2] >> 2 * (done & 3) & 3
            done += 1
            at += 1
        while at + 4 <= stop:
            store32(codes, at, UNPACKED[data[done >> 2]])
            done += 4
            at += 4
        while at < stop:
            codes[at] = data[done >> 2] >> 2 * (done & 3) & 3
            done += 1
            at += 1
        at += 1
    return done
