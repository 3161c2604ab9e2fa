"""Gives each distinct text a number, inside kernels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from condensin.compiling.kernels import helper, kernel
from condensin.compiling.machine import bit_length, shift_down
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of, padded, padded_copy, with_room
from condensin.core.guards import need_room
from condensin.core.text import append, hash_text, same_text


class Words(NamedTuple):
    table: Array
    bounds: Ints
    text: Bytes
    used: Ints
    """How many words there are, as its one element."""

    def listed(self) -> list[bytes]:
        edges = self.bounds[: self.used[0] + 1].tolist()
        text = self.text[: self.bounds[self.used[0]]].tobytes()
        return [text[start:end] for start, end in pairwise(edges)]

    def with_spare(self, size: int) -> "Words":
        """These words, with space for `size` more bytes of new ones. The result takes their place."""
        used = int(self.bounds[self.used[0]])
        if used + size <= len(self.text) - PAD:
            return self
        text = padded(2 * used + size)
        text[:used] = self.text[:used]
        return self._replace(text=text)


def new_words(most: int, room: int = 0) -> Words:
    """Space for `most` words of `room` bytes in all."""
    table = np.full(2 << most.bit_length(), -1, np.int32)
    return Words(table, np.zeros(most + 1, np.int64), padded(room), np.zeros(1, np.int64))


@helper
def word_number(words: Words, text: Bytes, at: int, size: int, may_add: bool) -> int:
    """The word's number, or -1 if it is new and can't be added."""
    slot = shift_down(hash_text(text, at, size), 64 - bit_length(len(words.table) - 1))
    while words.table[slot] >= 0:
        number = words.table[slot]
        if same_text(text, at, size, words.text, words.bounds[number], words.bounds[number + 1] - words.bounds[number]):
            return number
        slot = (slot + 1) & (len(words.table) - 1)
    number = words.used[0]
    if not may_add or number == len(words.bounds) - 1:
        return -1
    need_room(words.bounds[number] + size <= len(words.text) - PAD)
    words.bounds[number + 1] = append(words.text, words.bounds[number], text, at, size)
    words.table[slot] = number
    words.used[0] = number + 1
    return number


@kernel
def _number_all(words: Words, text: Bytes, starts: Ints, ends: Ints, numbers: Ints) -> None:
    """Fill `numbers` with the number of each run of `text`, adding the new ones to `words`."""
    for k in range(len(starts)):
        numbers[k] = word_number(words, text, starts[k], ends[k] - starts[k], True)


def number_words(text: Bytes, starts: Ints, ends: Ints) -> tuple[Words, Ints]:
    """The distinct runs of a padded text, and each run's number among them."""
    numbers = np.empty(len(starts), np.int64)

    def attempt(room: int) -> Words:
        words = new_words(len(starts), room)
        _number_all(words, text, np.ascontiguousarray(starts), np.ascontiguousarray(ends), numbers)
        return words

    return with_room(int((ends - starts).sum()), attempt), numbers


def words_of(listed: Sequence[bytes], most: int = 0, room: int = 0) -> Words:
    """These words, with space for `most` in all, and for `room` bytes of new ones."""
    bounds = offsets_of(np.array([len(word) for word in listed], np.int64))
    words = new_words(max(most, len(listed)), int(bounds[-1]) + room)
    _number_all(words, padded_copy(b"".join(listed)), bounds[:-1], bounds[1:], np.empty(len(listed), np.int64))
    return words
