"""The quality block (codecs/quality_rans.md)."""

from bisect import bisect_right
from itertools import accumulate

from ..conventions import Cursor, check
from .integer_codes import varint
from .quality_model import History, QualityModel


def read_quality_line(
    data: bytes, model: QualityModel, lengths: list[int], classes: list[int], guides: bytes = b""
) -> bytes:
    starts = list(accumulate(lengths, initial=0))
    size, cursor = starts[-1], Cursor(data)
    if size == 0:
        return b""
    head = varint(cursor)
    lanes, escapes = 32 if head & 1 else 1, Cursor(cursor.take(head >> 1))
    steps = (size + lanes - 1) // lanes
    states = [cursor.uint(4) for _ in range(lanes)]
    check(lanes == 1 or steps >= 16, "lanes of qualities are too short")
    check(all(1 << 15 <= state < 1 << 31 for state in states), "a lane's state is out of range")

    def history_at(at: int) -> History:
        if at >= size:
            return History(model, 0, 0)
        read = bisect_right(starts, at) - 1
        return History(model, at - starts[read], classes[read])

    line, firsts = bytearray(lanes * steps), set(starts) - {size}
    histories = [history_at(lane * steps) for lane in range(lanes)]
    for step in range(steps):
        for lane in range(lanes):
            at = lane * steps + step
            if at in firsts:
                histories[lane] = history_at(at)
            if guides:
                histories[lane].group = guides[min(at, size - 1)]
            table = model.tables[histories[lane].table_number()]
            slot = states[lane] & ((1 << model.precision) - 1)
            entry = table.entry_at(slot)
            state = table.frequencies[entry] * (states[lane] >> model.precision) + slot - table.starts[entry]
            states[lane] = (state << 16) | cursor.uint(2) if state < 1 << 15 else state
            symbol = table.tokens[entry]
            line[at] = (model.offset + symbol) & 255 if symbol else escapes.uint(1)
            histories[lane].advance(symbol)
    cursor.finish()
    escapes.finish()
    return bytes(line[:size])
