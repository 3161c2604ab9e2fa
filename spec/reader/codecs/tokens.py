"""The name tokeniser (codecs/tokens.md)."""

import re

from ..conventions import MAX_RECORD, check, decimal, hash_bits
from .stream_decoder import StreamBlock

REST, SAME, NUMBER, PADDED, DELTA, TEXT, END = range(7)
BY_DIGITS = re.compile(rb"[0-9]+|[^0-9]+")
BY_WORDS = re.compile(rb"[0-9A-Za-z]+|[^0-9A-Za-z]+")


def read_tokens(block: StreamBlock, name: str, words: bool, base: bytes) -> bytes:
    tokens: list[bytes] = (BY_WORDS if words else BY_DIGITS).findall(base)
    place, operation = block.get(name + ".prefix", 0), 0
    check(place <= len(base), "a text copies more than its base")
    text = bytearray().join(tokens[:place])
    while True:
        slot, token = min(place, 31), tokens[place] if place < len(tokens) else b""
        operation = block.get(name + ".operation", (operation << 5) | slot)
        check(operation <= END and len(text) <= MAX_RECORD, "a bad operation of the tokeniser")
        if operation == REST:
            return bytes(text) + b"".join(tokens[place:])
        if operation == END:
            return bytes(text)
        text += read_token(block, name, operation, slot, token)
        place += 1


def read_token(block: StreamBlock, name: str, operation: int, slot: int, token: bytes) -> bytes:
    if operation == SAME:
        check(token, "a text copies more than its base")
        return token
    if operation == DELTA:
        check(token.isdigit() and len(token) <= 9, "a step from a token that is no number")
        number = int(token) + block.get_signed(name + ".step", slot)
        check(number >= 0, "a step to below zero")
        return decimal(number)

    size = 1 if operation == NUMBER else block.get(name + ".size", slot)
    check(0 < size <= MAX_RECORD, "a token's size is out of range")
    if operation == TEXT:
        text, spelt = bytearray(), size
        for _ in range(size):
            text.append(block.get(name + ".characters", ((slot & 15) << 10) | hash_bits(spelt, 10)) & 255)
            spelt = hash_bits((spelt << 8) | text[-1], 32)
        return bytes(text)
    high = block.get(name + ".high", slot)
    digits = decimal((high << 8) | block.get(name + ".low", ((high & 511) << 5) | slot))
    return digits if operation == NUMBER else digits.zfill(size)[-size:]
