"""Each stream's codec and tables (codecs/model.md)."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate

from ..conventions import check
from .bundle import Bundle
from .events import CONTEXTS, ESCAPE, TOKENS

RANS, HUFFMAN, GOLOMB, RICE, GAMMA, MOV, ZSTD, MIXED = range(1, 9)


class Table:
    """Entry `k` has `tokens[k]`, and the range from `starts[k]` to `starts[k + 1]`."""

    def __init__(self, tokens: list[int], frequencies: list[int], total: int = 1 << 15) -> None:
        self.tokens, self.frequencies = tokens, frequencies
        self.starts = list(accumulate(frequencies, initial=0))
        check(self.starts[-1] == total and min(frequencies) >= 0, "a table's frequencies don't add up")

    def entry_at(self, slot: int) -> int:
        return bisect_right(self.starts, slot) - 1


@dataclass
class Stream:
    codec: int = GAMMA
    parameter: int = 0
    tables: dict[int, Table] = field(default_factory=dict)  # by context; -1 serves all others

    def table_for(self, context: int) -> Table:
        return self.tables.get(context) or self.tables[-1]


Model = dict[str, Stream]


def frequency_table(tokens: list[int], levels: list[int]) -> Table:
    check(all(0 <= level <= 255 for level in levels), "a level is out of range")
    weights = [(8 + (level & 7)) << (level >> 3) for level in levels]
    total = sum(weights)
    frequencies = [1 + weight * (32768 - len(tokens)) // total for weight in weights]
    frequencies[levels.index(max(levels))] += 32768 - sum(frequencies)
    return Table(tokens, frequencies)


def huffman_table(tokens: list[int], lengths: list[int]) -> Table:
    check(all(1 <= length <= 15 for length in lengths), "a Huffman code's length is out of range")
    codes = sorted(zip(lengths, tokens, strict=True))
    return Table([token for _, token in codes], [32768 >> length for length, _ in codes])


def rising(gaps: Iterator[int], count: int, end: int) -> list[int]:
    values, value = [], -1
    for _ in range(count):
        skipped = next(gaps)
        value += skipped + 1
        check(skipped >= 0 and value < end, "a model's token or context is out of range")
        values.append(value)
    return values


def read_model(bundle: Bundle) -> Model:
    arrays = [iter(bundle.integers[name]) for name in ("contexts", "sizes", "tokens", "levels", "escapes")]
    contexts, sizes, gaps, levels, escapes = arrays
    model = {}
    for name, codec, parameter, count in bundle.head:
        check(codec not in (GOLOMB, RICE) or 1 <= parameter <= 1 << 34, "a modulus is out of range")
        stream = model[name] = Stream(codec, parameter)
        for context in [-1, *rising(contexts, count - 1, CONTEXTS)] if count else []:
            tokens = rising(gaps, next(sizes), TOKENS)
            own = [next(levels) for _ in tokens] + [next(escapes)]
            build = huffman_table if codec == HUFFMAN else frequency_table
            stream.tables[context] = build([*tokens, ESCAPE], own)
    check(all(next(array, None) is None for array in arrays), "a model's arrays aren't used up")
    return model
