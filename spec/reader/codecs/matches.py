"""The match model for bases (codecs/matches.md)."""

from ..conventions import hash_bits


class Matcher:
    def __init__(self, is_on: bool) -> None:
        self.is_on, self.seen = is_on, bytearray()
        self.table: dict[int, int] = {}
        self.recent, self.pointer, self.length, self.misses = 0, 0, 0, 0

    def prediction(self) -> int:
        if not self.pointer:
            return 0
        return 1 + self.seen[self.pointer] + 4 * min(self.length.bit_length() >> 1, 3) + 16 * (self.misses > 1)

    def learn(self, base: int) -> None:
        if not self.is_on:
            return
        self.seen.append(base)
        self.recent = ((self.recent << 2) | base) & 0xFFFFFF
        if self.pointer:
            is_hit = self.seen[self.pointer] == base
            self.length = self.length + 1 if is_hit else 0
            self.misses = (0 if self.length > 16 else self.misses) + (not is_hit)
            self.pointer = 0 if self.misses > 8 else self.pointer + 1
        slot = hash_bits(self.recent, 20)
        earlier, self.table[slot] = self.table.get(slot, 0), len(self.seen)
        if earlier and earlier != self.pointer and (not self.pointer or (self.misses > 1 and self.length < 12)):
            self.pointer, self.length, self.misses = earlier, 0, 0
