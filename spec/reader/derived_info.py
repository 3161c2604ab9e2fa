"""INFO values that formulas give (derived_info.md)."""

import struct
from typing import Any

from .conventions import bytes_of, check, decimal


def single(value: float) -> float:
    return float(struct.unpack("f", struct.pack("f", value))[0])


def count_of(values: dict[bytes, bytes], key: str, place: int) -> int:
    text = values[bytes_of(key)].split(b",")[place]
    check(text.isdigit() and len(text) <= 18 and int(text) < 1 << 31, "a formula's operand isn't a count")
    return int(text)


def exact_test(is_excess: bool, mixed: int, alternate: int, total: int) -> float:
    rare = min(alternate, total - alternate)
    check(mixed <= rare <= 2048 and rare % 2 == mixed % 2 and total % 2 == 0, "an exact test has impossible counts")
    middle = rare * (total - rare) // total
    middle += (rare ^ middle) & 1
    weights = {middle: 1.0}
    for k in range(middle, 1, -2):
        pairs = 4.0 * ((rare - k) // 2 + 1) * ((total - rare - k) // 2 + 1)
        weights[k - 2] = weights[k] * (k * (k - 1)) / pairs
    for k in range(middle, rare - 1, 2):
        pairs = 4.0 * ((rare - k) // 2) * ((total - rare - k) // 2)
        weights[k + 2] = weights[k] * pairs / ((k + 2) * (k + 1))
    whole, tail = 0.0, 0.0
    for k in range(rare & 1, rare + 1, 2):
        whole += weights[k]
        if k >= mixed if is_excess else weights[k] <= weights[mixed]:
            tail += weights[k]
    return tail / whole


def formula_value(rule: list[Any], values: dict[bytes, bytes], place: int) -> float:
    _, formula, terms, totals, factor = rule
    counts = [count_of(values, key, place) for key in terms]
    total: int = factor * (count_of(values, totals[0], 0) if totals else 1)
    check(total > 0, "a formula divides by zero")
    if formula <= 1:
        return (min(sum(counts), total - sum(counts)) if formula else sum(counts)) / total
    return exact_test(formula == 3, counts[0], sum(counts), total)


def with_point(digits: int, decimals: int, is_trimmed: bool) -> bytes:
    text = decimal(digits).rjust(decimals + 1, b"0")
    whole, fraction = text[: len(text) - decimals], text[len(text) - decimals :]
    fraction = fraction.rstrip(b"0") if is_trimmed else fraction
    return whole + (b"." + fraction if fraction else b"")


def styled(value: float, style: int) -> bytes:
    notation = (style >> 4) & 3
    decimals = (style & 15) - (notation == 3)
    value = single(value) if style & 64 else value
    check(0 <= decimals <= 9 and (value == 0 or 1e-99 <= value < 1e9), "a derived value can't be printed")
    if notation <= 1:
        return with_point(int(value * 10**decimals + 0.5), decimals, notation == 1)
    exponent = 0
    while 0 < value < 1:
        value, exponent = value * 10, exponent - 1
    while value >= 10:
        value, exponent = value / 10, exponent + 1
    digits = int(value * 10**decimals + 0.5)
    if digits == 10 ** (decimals + 1):
        digits, exponent = 10**decimals, exponent + 1
    if notation == 3 and -4 <= exponent <= decimals:
        return with_point(digits, decimals - exponent, True)
    return with_point(digits, decimals, notation == 3) + b"e%+03d" % exponent


def reveal(info: bytes, rules: list[list[Any]], last_base: int) -> bytes:
    entries = [entry.partition(b"=") for entry in info.split(b";")]
    values = {key: value for key, equals, value in entries[::-1] if equals}
    waiting, revealed = {bytes_of(rule[0]): rule for rule in rules}, []
    for key, equals, value in entries:
        items = value.split(b",")
        if equals and key in waiting:
            rule = waiting.pop(key)
            for place, own in enumerate(items):
                if len(own) == 1 and own[0] >= 128:
                    is_end = rule[1] == 4
                    items[place] = b"%d" % last_base if is_end else styled(formula_value(rule, values, place), own[0])
        revealed.append(key + equals + b",".join(items))
    return b";".join(revealed)
