"""Where printed bytes go: a file, plain or as BGZF."""

from collections.abc import Callable
from typing import Any, BinaryIO

import numpy as np

from condensin.core.arrays import Bytes
from condensin.interchange.compression import bgzf


class Sink:
    """`prepare` may run on any thread. `write` takes its results in order."""

    def __init__(self, file: BinaryIO, compressed: bool = False) -> None:
        self.file = file
        self.is_compressed = compressed

    def prepare(self, data: Bytes) -> Any:
        return bgzf.compress(data) if self.is_compressed else data

    def write(self, prepared: Any) -> None:
        if len(prepared):
            self.file.write(prepared)

    def put(self, data: bytes) -> None:
        self.write(self.prepare(np.frombuffer(bytearray(data), np.uint8)))

    def __enter__(self) -> "Sink":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None and self.is_compressed:
            self.file.write(bgzf.END_BLOCK)


class CallingSink(Sink):
    """Hands what is printed, whatever it is, to a function in order."""

    def __init__(self, take: Callable[[Any], object]) -> None:
        self._take = take
        self.is_compressed = False

    def write(self, prepared: Any) -> None:
        self._take(prepared)
