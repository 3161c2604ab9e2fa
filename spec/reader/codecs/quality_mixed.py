"""The adaptive codec for qualities (codecs/quality_mixed.md)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from ..conventions import hash_bits
from .quality_model import History, QualityModel
from .range_coder import RangeDecoder, mix_bit, new_weights


@dataclass
class Node:
    sides: list[int]  # each the number of a node, or ~symbol for a leaf
    priors: list[int]  # for each table


def quality_tree(model: QualityModel) -> list[Node]:
    frequencies = [dict(zip(table.tokens, table.frequencies, strict=True)) for table in model.tables]
    symbols = sorted({symbol for table in frequencies for symbol in table if table[symbol]} | {0, 1})
    # masses[t][n] is the mass in table t of the first n symbols.
    masses = [list(accumulate((1 + 16 * table.get(s, 0) for s in symbols), initial=0)) for table in frequencies]
    totals = [sum(column) for column in zip(*masses, strict=True)]

    queue, nodes = [(0, len(symbols))], []
    for first, end in queue:  # which grows meanwhile
        gaps = [abs(2 * totals[cut] - totals[first] - totals[end]) for cut in range(first + 1, end)]
        cut, sides = first + 1 + gaps.index(min(gaps)), []
        for low, high in ((first, cut), (cut, end)):
            if high - low > 1:
                sides.append(len(queue))
                queue.append((low, high))
            else:
                sides.append(~symbols[low])
        priors = [(mass[end] - mass[cut]) * 65536 // (mass[end] - mass[first]) for mass in masses]
        nodes.append(Node(sides, [max(16, min(65520, prior)) for prior in priors]))
    return nodes


def read_mixed_line(data: bytes, model: QualityModel, all_bases: Sequence[Sequence[int]], classes: list[int]) -> bytes:
    decoder, nodes, line = RangeDecoder(data), quality_tree(model), bytearray()
    counters, weights = [0] * ((1 << 22) + 128), [new_weights(6) for _ in nodes]
    above = [[0] * 512, [0] * 512]
    for bases, group in zip(all_bases, classes, strict=True):
        h, length, mate = History(model, 0, group), len(bases), group & 1
        around, quick, total, unrest = bases[0] if bases else 0, 0, 0, 0
        for position in range(length):
            around = ((around << 3) | (bases[position + 1] if position + 1 < length else 4)) & 0x7FFF
            table, place, two = h.table_number(), min(position, 511), (h.second << 7) | h.last
            level = ((total // (position + 1)) << 7) | (max(h.last, h.second) >> 1)
            inputs = [
                (h.third << 14) | two,
                (((h.last << 7) | (quick >> 8)) << 4) | min(unrest >> 6, 15),
                (((place << 1) | mate) << 7) | (h.last >> 2),
                (around << 7) | (h.last >> 2),
                (((level << 7) | (above[mate][place] >> 3)) << 1) | mate,
                (((((around >> 3) & 63) << 14) | two) << 3) | min(length - position, 4),
            ]
            firsts, node = [hash_bits(6 * x + n + 1, 18) << 4 for n, x in enumerate(inputs)], 0
            while node >= 0:
                slots = [first + node for first in firsts]
                bit = mix_bit(decoder, nodes[node].priors[table], counters, slots, weights[node], 12)
                node = nodes[node].sides[bit]
            symbol = ~node
            line.append((model.offset + symbol) & 255 if symbol else sum(decoder.bit(32768) << n for n in range(8)))

            above[mate][place], total = symbol, total + symbol
            quick += ((symbol << 8) - quick) >> 2
            unrest += ((128 * abs(symbol - h.last) if position else 0) - unrest) >> 3
            h.advance(symbol)
    return bytes(line)
