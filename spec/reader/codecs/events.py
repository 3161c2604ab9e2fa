"""The tokens of values (codecs/events.md)."""

from ..conventions import check
from .integer_codes import Bits

ESCAPE = 512
TOKENS = 464
CONTEXTS = 1 << 14


def value_of(token: int, bits: Bits) -> int:
    if token == ESCAPE:
        token = bits.read(9)
        check(token < TOKENS, "an escaped token is out of range")
    if token < 256:
        return token
    extra = 5 + ((token - 256) >> 3)
    return ((8 + (token & 7)) << extra) + bits.read(extra)
