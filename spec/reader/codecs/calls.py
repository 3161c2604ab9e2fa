"""Genotype calls: SpeedGene, the PBWT, neighbours and exceptions (codecs/calls.md)."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..conventions import Cursor, check, decimal
from .integer_codes import Bits
from .stream_decoder import StreamBlock

HEAD_STREAMS = ["GT head", "GT runs"]
CALL_PARTS = "listed gap state exceptions exception-gap ploidy allele neighbour class states"
CALL_STREAMS = ["GT " + part for part in CALL_PARTS.split()]
SPELLINGS = [
    [b"0|0", b"1|0", b"0|1", b"1|1"],
    [b"0/0", b"1/0", b"0/1", b"1/1"],
    [b"0/0", b"./.", b"0/1", b"1/1"],
    [b"0/0", b"./.", b"1/0", b"1/1"],
    [b"0", b".", b"1", b"1"],
    [b"", b"", b"", b""],
]
NO_CALLS = 5
RUNNERS_UP = [[2, 3, 1], [2, 0, 3], [0, 3, 1], [2, 0, 1]]


@dataclass
class Calls:
    """One variant's calls in one tile."""

    style: int
    states: list[int]
    exceptions: dict[int, list[int]]

    def texts(self) -> list[bytes]:
        texts = [SPELLINGS[self.style][state] for state in self.states]
        for sample, entries in self.exceptions.items():
            texts[sample] = exception_text(entries, self.states[sample])
        return texts


class CallLanes:
    def __init__(self, data: bytes, n: int) -> None:
        self.words = Cursor(data)
        self.states = [self.words.uint(4) for _ in range(min(n, 32) if data else 0)]
        check(all(1 << 15 <= state < 1 << 31 for state in self.states), "a lane starts in a bad state")

    def take(self, lane: int, frequencies: list[int]) -> int:
        x, state, start = self.states[lane], 0, 0
        while x & 4095 >= start + frequencies[state]:
            start += frequencies[state]
            state += 1
        x = frequencies[state] * (x >> 12) + (x & 4095) - start
        self.states[lane] = (x << 16) | self.words.uint(2) if x < 1 << 15 else x
        return state


def read_heads(block: StreamBlock, n: int, count: int) -> tuple[list[int], list[int], list[int]]:
    """Returns the heads, and the lengths and the classes of the PBWT's strings."""
    heads, lengths, classes, head, moves = [], [], [], 0, 0
    for _ in range(count):
        head = block.get("GT head", head)
        style, form = head >> 5, head & 7
        check(style <= NO_CALLS and (style <= 1 or form not in (4, 5)), "calls have a bad head")
        if form in (4, 5):
            moving = form - 4
            runs = block.get("GT runs", 2 * moves.bit_length() + moving)
            check(runs <= n, "a variant has too many runs")
            lengths += [runs, runs]
            classes += [4 * min(runs.bit_length(), 15) + 2 * moving + side for side in (0, 1)]
            moves += moving
        heads.append(head)
    return heads, lengths, classes


def string_bases(lengths: list[int], classes: list[int]) -> list[bytes]:
    """What stands in for the bases of the strings under codec 25."""
    return [bytes([min(group >> 2, 7)]) * length for length, group in zip(lengths, classes, strict=True)]


def read_calls(
    heads: list[int], strings: Iterator[bytes], block: StreamBlock, plain: Bits, lanes: CallLanes, n: int
) -> Iterator[Calls]:
    order = list(range(2 * n))
    excepted: list[int] = []
    neighbours: deque[list[int]] = deque(maxlen=32)
    for head in heads:
        style, form, common = head >> 5, head & 7, 3 * ((head >> 3) & 1)
        if style == NO_CALLS:
            states = [1] * n
        elif form <= 2:
            states = read_speedgene(plain, n, form, common, style <= 1)
        elif form == 3:
            states = read_listed(block, n, common)
        elif form <= 5:
            states = read_runs(next(strings), next(strings), plain, common, order, form == 5)
        else:
            states = read_neighbour(block, n, neighbours) if form == 6 else read_on_lanes(block, n, neighbours, lanes)
            neighbours.append(states)
        exceptions = {}
        if head & 16:
            exceptions = read_exceptions(block, n, style, excepted)
            excepted = list(exceptions)
        yield Calls(style, states, exceptions)


def read_bitmap(bits: Bits, n: int) -> list[int]:
    data = [bits.read(8) for _ in range((n + 7) >> 3)]
    return [(data[k >> 3] >> (k & 7)) & 1 for k in range(n)]


def read_speedgene(bits: Bits, n: int, form: int, common: int, is_ordered: bool) -> list[int]:
    bits.skip(-bits.at & 7)
    if form == 0:
        return [low + 2 * high for low, high in zip(read_bitmap(bits, n), read_bitmap(bits, n), strict=True)]

    def read_list() -> list[int]:
        width = (n - 1).bit_length()
        return [bits.read(width) for _ in range(bits.read(width))]

    heterozygotes = read_list() if form == 1 else [k for k, bit in enumerate(read_bitmap(bits, n)) if bit]
    states = [common] * n
    for state, members in ((2, heterozygotes), (3 - common, read_list()), (1, read_list())):
        for sample in members:
            states[sample] = state
    for sample in heterozygotes if is_ordered else []:
        states[sample] = 2 - bits.read(1)
    return states


def read_listed(block: StreamBlock, n: int, common: int) -> list[int]:
    states, done, state = [common] * n, 0, 0
    for left in range(block.get("GT listed", 0), 0, -1):
        done += block.get("GT gap", 2 * ((n - done) // left).bit_length() + (left == 1)) + 1
        state = states[done - 1] = block.get("GT state", 4 * common + state) & 3
    return states


def run_value(bits: Bits, token: int) -> int:
    token &= 127
    extra = max((token >> 3) - 1, 0)
    return ((token - 8 * extra) << extra) + bits.read(extra)


def read_runs(skips: bytes, lengths: bytes, bits: Bits, common: int, order: list[int], is_moving: bool) -> list[int]:
    """`order` is the PBWT's order of haplotypes, which is changed in place."""
    carriers, end = [], -1
    for skip, length in zip(skips, lengths, strict=True):
        start = end + 1 + run_value(bits, skip)
        end = start + 1 + run_value(bits, length)
        check(end <= len(order), "a run passes the last haplotype")
        carriers += order[start:end]
    states = [common] * (len(order) // 2)
    for haplotype in carriers:
        states[haplotype >> 1] ^= 1 << (haplotype & 1)
    if is_moving:
        moved = set(carriers)
        order[:] = [haplotype for haplotype in order if haplotype not in moved] + carriers
    return states


def read_neighbour(block: StreamBlock, n: int, neighbours: Sequence[list[int]]) -> list[int]:
    distance = block.get("GT neighbour", 0)
    check(distance <= len(neighbours), "a neighbour is out of reach")
    theirs, states, first = neighbours[-distance] if distance else [0] * n, [0] * n, 0
    for group in range(4):
        members = [sample for sample, state in enumerate(theirs) if state == group]
        if not members:
            continue
        scale = len(members).bit_length() >> 1
        first = block.get("GT class", (first >> 1) * 128 + (2 * scale + (distance > 0)) * 4 + group) & 63
        second = block.get("GT class", 4096 + 16 * first + scale) & 63
        for at in range(0, len(members), 4):
            four = block.get("GT states", (first << 6) | second) if first & 15 or second else 0x55 * (first >> 4)
            for k, sample in enumerate(members[at : at + 4]):
                states[sample] = (four >> (2 * k)) & 3
    return states


def set_frequencies(size: int, commonest: int, levels: list[int]) -> list[int]:
    check(max(levels) <= 255, "a class has too high a level")
    weights, frequencies = [level * (3 * level - 1) >> 1 for level in levels], [0] * 4
    scale = (4096 << 16) // max(size, sum(weights) + max(weights))
    for state, weight in zip(RUNNERS_UP[commonest], weights, strict=True):
        frequencies[state] = max(weight * scale >> 16, min(weight, 1))
    frequencies[commonest] = 4096 - sum(frequencies)
    return frequencies


def read_on_lanes(block: StreamBlock, n: int, neighbours: Sequence[list[int]], lanes: CallLanes) -> list[int]:
    distance = block.get("GT neighbour", 0)
    check(distance <= len(neighbours), "a neighbour is out of reach")
    theirs, tables, first = neighbours[-distance] if distance else [0] * n, {}, 0
    for group in sorted(set(theirs)):
        bits, before = theirs.count(group).bit_length(), 4 * (first & 3) + min(first >> 4, 3)
        first = block.get("GT class", 128 * before + 8 * min(bits, 15) + 4 * (distance > 0) + group)
        context = 2048 + 32 * min(first >> 3, 31) + 4 * min(bits >> 1, 7) + (first & 3)
        rest = block.get("GT class", context) if first & 4 else 0
        last = 3 + block.get("GT class", 3072) if rest & 3 == 3 else rest & 3
        tables[group] = set_frequencies(theirs.count(group), first & 3, [first >> 3, rest >> 2, last])
    return [lanes.take(sample % 32, tables[group]) for sample, group in enumerate(theirs)]


def read_exceptions(block: StreamBlock, n: int, style: int, excepted: list[int]) -> dict[int, list[int]]:
    count, samples, done = block.get("GT exceptions", 0), [], 0
    for _ in range(count):
        done += block.get("GT exception-gap", count.bit_length()) + 1
        check(done <= n, "an exception is past the last sample")
        samples.append(done - 1)
    exceptions: dict[int, list[int]] = {}
    ploidy, entry = 0, 0
    for sample in samples or excepted:
        ploidy, exceptions[sample] = block.get("GT ploidy", ploidy), []
        check(ploidy <= 255, "a call has too many alleles")
        for place in range(ploidy):
            entry = block.get("GT allele", ((min(entry, 63) * 4 + min(place, 3)) * 4 + min(ploidy, 3)) * 8 + style)
            check(entry >> 2 <= 32768, "an allele is out of range")
            exceptions[sample].append(entry)
    return exceptions


def exception_text(entries: list[int], state: int) -> bytes:
    text = b""
    for place, entry in enumerate(entries):
        code, implied = entry >> 2, state >> 1 if place or len(entries) == 1 else state & 1
        text += (b"", b"/", b"|", b"")[entry & 3] + (b"." if code == 1 else decimal(code - 2 if code else implied))
    return text
