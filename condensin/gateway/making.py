"""Makes the pieces of files on demand, keeps the latest, and works ahead of a client that reads in order."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

from condensin.core.cache import Cache
from condensin.core.errors import Error

CACHE_BYTES = 128 << 20
STRETCH_BYTES = 6 << 20
"""The most that a thread makes ahead in one go. Its buffers are then small enough for `malloc` to reuse."""
IN_ORDER_FROM = 3 << 20
"""A client that has read this many bytes in order is taken to go on. Until then, only its next piece is made ahead."""
FOLLOWED = 1024
"""So many pieces are remembered as lately read."""


class Pieces(Protocol):
    def piece_size(self, number: int) -> int: ...

    def stretch(self, first: int, size: int) -> range:
        """About so many bytes of pieces from one on, which can be made together. It is empty after the last."""

    def make(self, numbers: range) -> list[bytes]: ...


Key = tuple[Pieces, int]


class Maker:
    """All files of a server share one, so its bounds hold for any number of them."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, "condensin")
        self._places = threading.Semaphore(2 * threads)
        """Bounds the memory of the pieces that are being made on demand."""
        self._lock = threading.Lock()
        self._made: Cache[Key, bytes] = Cache(CACHE_BYTES)
        self._making: dict[Key, threading.Event] = {}
        self._streaks: Cache[Key, int] = Cache(FOLLOWED)
        """For a piece, how many bytes had been read in order when it was."""
        self._stretches = 0

    def close(self) -> None:
        self._pool.shutdown()
        self._made.clear()

    def _claim(self, file: Pieces, numbers: range) -> threading.Event:
        done = threading.Event()
        self._making |= {(file, number): done for number in numbers}
        return done

    def _make(self, file: Pieces, numbers: range, done: threading.Event) -> list[bytes]:
        made: list[bytes] = []
        try:
            made = file.make(numbers)
        finally:
            with self._lock:
                for number, piece in zip(numbers, made, strict=False):
                    self._made.put((file, number), piece, len(piece))
                for number in numbers:
                    del self._making[file, number]
            done.set()
        return made

    def _make_ahead(self, file: Pieces, numbers: range, done: threading.Event) -> None:
        try:
            with contextlib.suppress(Error):  # a fault is reported when its own piece is asked for
                self._make(file, numbers, done)
        finally:
            with self._lock:
                self._stretches -= 1

    def _is_missing(self, key: Key) -> bool:
        return key not in self._making and self._made.peek(key) is None

    def _follow(self, file: Pieces, number: int) -> None:
        """Note that a piece is read, and work ahead by as much as has been read in order."""
        streak = (self._streaks.peek((file, number - 1)) or 0) + file.piece_size(number)
        if self._streaks.peek((file, number)) is not None:
            return
        self._streaks.put((file, number), streak, 1)
        left = min(streak, (self._threads + 1) * STRETCH_BYTES, CACHE_BYTES // 2) if streak >= IN_ORDER_FROM else 1
        step = min(left, STRETCH_BYTES)
        first = number + 1
        while left > 0 and self._stretches <= self._threads and (own := file.stretch(first, step)):
            missing = range(first, next((k for k in own if not self._is_missing((file, k))), own.stop))
            if missing:
                self._stretches += 1
                self._pool.submit(self._make_ahead, file, missing, self._claim(file, missing))
            passed = missing or range(first, first + 1)
            left -= sum(map(file.piece_size, passed))
            first = passed.stop

    def piece(self, file: Pieces, number: int) -> bytes:
        while True:
            with self._lock:
                self._follow(file, number)
                if (piece := self._made.peek((file, number))) is not None:
                    return piece
                awaited = self._making.get((file, number))
                done = awaited or self._claim(file, range(number, number + 1))
            if awaited is None:
                with self._places:
                    return self._make(file, range(number, number + 1), done)[0]
            awaited.wait()
