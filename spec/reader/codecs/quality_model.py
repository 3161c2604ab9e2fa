"""Contexts and tables for qualities (codecs/quality_model.md)."""

from ..conventions import check, item
from .bundle import Bundle
from .model import Table

RANGES = [(-1, 254), (10, 12), (0, 7), (0, 7), (0, 7), (0, 16), (0, 10), (0, 8), (0, 3), (0, 8)] + [(0, 1 << 20)] * 7


class QualityModel:
    def __init__(self, bundle: Bundle) -> None:
        head: list[int] = bundle.head
        check(all(low <= x <= high for x, (low, high) in zip(head, RANGES, strict=True)), "a bad quality model")
        self.offset, self.precision, self.last_bits, self.earlier_shift, self.earlier_bits = head[:5]
        self.position_shift, self.position_bits, self.mean_rate, self.mean_bits, self.class_bits = head[5:10]
        self.thresholds = head[10:]
        self.choices, self.defaults = bundle.data["choices"], bundle.integers["defaults"]

        symbols, frequencies = bundle.integers["symbols"], bundle.integers["frequencies"]
        check(symbols == sorted(set(symbols)) and 0 <= symbols[0] <= symbols[-1] < 128, "a bad quality symbol")
        count, spare = divmod(len(frequencies), len(symbols))
        check(1 <= count <= 255 and not spare, "a quality model has a bad number of tables")
        self.tables = [Table(symbols, frequencies[t::count], 1 << self.precision) for t in range(count)]
        for default in self.defaults:
            item(self.tables, default)


class History:
    """What a quality's context is made from. `group` is the read's class."""

    def __init__(self, model: QualityModel, position: int, group: int) -> None:
        self.model, self.position, self.group = model, position, group
        self.last, self.second, self.third, self.mean = 0, 0, 0, model.thresholds[3]

    def table_number(self) -> int:
        model = self.model
        context = self.group & ((1 << model.class_bits) - 1)
        if model.mean_bits:
            context = (context << 3) + len([threshold for threshold in model.thresholds if self.mean > threshold])
        for value, bits in (
            (self.position >> model.position_shift, model.position_bits),
            (max(self.second, self.third) >> model.earlier_shift, model.earlier_bits),
            (self.last, model.last_bits),
        ):
            context = (context << bits) | min(value, (1 << bits) - 1)
        choice = model.choices[context]
        return choice - 1 if choice else model.defaults[context & ((1 << model.last_bits) - 1)]

    def advance(self, symbol: int) -> None:
        self.last, self.second, self.third = symbol, self.last, self.second
        self.mean += ((symbol << 8) - self.mean) >> self.model.mean_rate
        self.position += 1
