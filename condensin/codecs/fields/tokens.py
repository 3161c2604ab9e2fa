"""The name tokeniser of Bonfield and Mahoney (2013), for static models.

A text is coded against a base, which is usually the text before it. Both are cut into tokens: runs of digits and runs
of other bytes, or, with `words`, runs of letters and digits and runs of other bytes (which suits hexadecimal and 454
names). The count of leading tokens that are the same comes first. Each further token has an operation, and consumes
one token of the base. The token's number is the context of all that is coded for it.
"""

from typing import NamedTuple

import numpy as np

from condensin.codecs.entropy.events import put
from condensin.codecs.entropy.stream_decoder import get
from condensin.compiling.kernels import helper, inline
from condensin.compiling.machine import hash_bits, unzigzag, zigzag
from condensin.core.arrays import PAD, Bytes, Record
from condensin.core.guards import need_room, require
from condensin.core.text import (
    ZERO,
    append,
    append_digits,
    common_prefix,
    digit_count,
    parse_digits,
    same_text,
)

PARTS = ("size", "prefix", "characters", "operation", "high", "low", "step")
SIZE, PREFIX, CHARACTERS, OPERATION, HIGH, LOW, STEP = range(len(PARTS))
REST, SAME, NUMBER, PADDED, DELTA, TEXT, END = range(7)
"""REST copies what is left of the base, and ends the text."""
MAX_DIGITS = 9
LAST_TOKEN = 31
"""Later tokens share this one's contexts."""
_BYTES = [bytes([byte]) for byte in range(256)]
CLASSES = np.array([byte.isdigit() for byte in _BYTES] + [byte.isalnum() for byte in _BYTES], np.uint8)
"""At `words << 8 | byte`, which of the two kinds of token a byte belongs to."""


class Tokeniser(NamedTuple):
    """The encoder's settings for one field."""

    stream: int
    words: int
    deltas: int
    """Bit k says that a number at token k is best coded as a step from the base's."""


@inline
def _token_end(text: Bytes, at: int, end: int, words: int) -> int:
    if at == end:
        return at
    kind = CLASSES[words << 8 | text[at]]
    at += 1
    while at < end and CLASSES[words << 8 | text[at]] == kind:
        at += 1
    return at


@inline
def _number_in(text: Bytes, start: int, end: int) -> int:
    """The value of a token, or -1 if it isn't a number of at most MAX_DIGITS."""
    return parse_digits(text, start, end) if end - start <= MAX_DIGITS else -1


@inline
def _letter_context(token: int, spelt: int) -> int:
    """A hash of the token so far, so that a small set of words costs little more than the choice among them."""
    return (token & 15) << 10 | hash_bits(spelt, 10)


@inline
def _same_tokens(text: Bytes, at: int, end: int, base: int, base_end: int, words: int) -> tuple[int, int]:
    """How many leading tokens a text shares with its base, and their size."""
    shared = common_prefix(text, at, text, base, min(end - at, base_end - base))
    token = 0
    skipped = 0
    for k in range(1, shared):
        edge = CLASSES[words << 8 | text[at + k]] != CLASSES[words << 8 | text[at + k - 1]]
        token += edge
        skipped = k if edge else skipped
    whole = _token_end(text, at + skipped, end, words) - at
    if skipped < whole <= shared and _token_end(text, base + skipped, base_end, words) - base == whole:
        token += 1
        skipped = whole
    return token, skipped


@helper
def put_tokens(
    recorder: Record, tokeniser: Tokeniser, text: Bytes, at: int, end: int, base: int, base_end: int
) -> None:
    """Code `text[at:end]` against `text[base:base_end]`."""
    stream, words, deltas = tokeniser
    token, skipped = _same_tokens(text, at, end, base, base_end, words)
    put(recorder, stream + PREFIX, 0, token)
    at += skipped
    base += skipped
    operation = REST
    while True:
        slot = min(token, LAST_TOKEN)
        context = operation << 5 | slot
        stop = _token_end(text, at, end, words)
        base_stop = _token_end(text, base, base_end, words)
        number = _number_in(text, at, stop)
        plain = number >= 0 and (text[at] != ZERO or stop - at == 1)
        before = _number_in(text, base, base_stop) if plain and deltas >> slot & 1 else -1
        if same_text(text, at, end - at, text, base, base_end - base):
            operation = REST
        elif at == end:
            operation = END
        elif same_text(text, at, stop - at, text, base, base_stop - base):
            operation = SAME
        elif before >= 0:
            operation = DELTA
        elif plain:
            operation = NUMBER
        elif number >= 0:
            operation = PADDED
        else:
            operation = TEXT
        put(recorder, stream + OPERATION, context, operation)
        if operation in (REST, END):
            return
        if operation in (PADDED, TEXT):
            put(recorder, stream + SIZE, slot, stop - at)
        if operation == DELTA:
            put(recorder, stream + STEP, slot, zigzag(number - before))
        elif operation in (NUMBER, PADDED):
            put(recorder, stream + HIGH, slot, number >> 8)
            put(recorder, stream + LOW, (number >> 8 & 511) << 5 | slot, number & 255)
        elif operation == TEXT:
            spelt = stop - at
            for k in range(at, stop):
                put(recorder, stream + CHARACTERS, _letter_context(slot, spelt), text[k])
                spelt = hash_bits(spelt << 8 | text[k], 32)
        at = stop
        base = base_stop
        token += 1


@helper
def get_tokens(reader: Record, stream: int, words: int, out: Bytes, at: int, base: int, base_end: int) -> int:
    """Decode a text to `at`, given a base that lies earlier in `out`. Returns where it ends."""
    room = len(out) - PAD
    token = get(reader, stream + PREFIX, 0)
    stop = base
    operation = REST
    require(token <= base_end - base)
    for _ in range(token):
        stop = _token_end(out, stop, base_end, words)
    need_room(at + stop - base <= room)
    at = append(out, at, out, base, stop - base)
    base = stop
    while True:
        slot = min(token, LAST_TOKEN)
        operation = get(reader, stream + OPERATION, operation << 5 | slot)
        if operation == END:
            return at
        stop = base_end if operation == REST else _token_end(out, base, base_end, words)
        size = get(reader, stream + SIZE, slot) if operation in (PADDED, TEXT) else stop - base
        need_room(at + size <= room)
        if operation <= SAME:
            require(size > 0 or operation == REST)
            at = append(out, at, out, base, size)
            if operation == REST:
                return at
        elif operation == TEXT:
            require(size > 0)
            spelt = size
            for k in range(at, at + size):
                out[k] = get(reader, stream + CHARACTERS, _letter_context(slot, spelt))
                spelt = hash_bits(spelt << 8 | out[k], 32)
            at += size
        else:
            if operation == DELTA:
                number = _number_in(out, base, stop) + unzigzag(get(reader, stream + STEP, slot))
            else:
                high = get(reader, stream + HIGH, slot)
                number = high << 8 | get(reader, stream + LOW, (high & 511) << 5 | slot)
            require(operation < TEXT and number >= 0 and (operation != PADDED or size > 0))
            at = append_digits(out, at, number, size if operation == PADDED else digit_count(number))
        base = stop
        token += 1
