"""A bounded cache that threads share without a lock, so that no lock can be held across `fork`."""

import contextlib
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Key = TypeVar("Key", bound=Hashable)
Value = TypeVar("Value")


class Cache(Generic[Key, Value]):
    """Drops what was used longest ago once the weights pass a budget. Two threads may build the same value."""

    def __init__(self, budget: int) -> None:
        self._budget = budget
        self._weight = 0
        self._entries: OrderedDict[Key, tuple[Value, int]] = OrderedDict()

    def peek(self, key: Key) -> Value | None:
        try:
            self._entries.move_to_end(key)
            return self._entries[key][0]
        except KeyError:
            return None

    def put(self, key: Key, value: Value, weight: int) -> None:
        entry = (value, weight)
        if self._entries.setdefault(key, entry) is entry:
            self._weight += weight
        with contextlib.suppress(KeyError):
            while self._weight > self._budget and len(self._entries) > 1:
                self._weight -= self._entries.popitem(last=False)[1][1]

    def get(self, key: Key, build: Callable[[], Value], weight: int = 1) -> Value:
        value = self.peek(key)
        if value is None:
            value = build()
            self.put(key, value, weight)
        return value

    def clear(self) -> None:
        self._entries.clear()
        self._weight = 0


class WaryCache(Cache[Key, Value]):
    """Takes a value only when it is wanted a second time, and soon enough that it would still have been here."""

    def __init__(self, budget: int) -> None:
        super().__init__(budget)
        self._seen: Cache[Hashable, bool] = Cache(budget)

    def is_wanted_again(self, key: Hashable, weight: int) -> bool:
        """Also notes that it is wanted now. What would crowd out most of the rest never is."""
        if 2 * weight > self._budget:
            return False
        was_seen = self._seen.peek(key) is not None
        self._seen.put(key, True, weight)
        return was_seen

    def get_if_wanted_again(self, key: Key, build: Callable[[], Value], weight: int) -> Value | None:
        return self.get(key, build, weight) if self.is_wanted_again(key, weight) else None

    def clear(self) -> None:
        super().clear()
        self._seen.clear()
