"""Coded blocks on their way into the container, and on their way out of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from condensin.codecs.ids import Codec
from condensin.core.arrays import Bytes, Ints


@dataclass
class Usage:
    """Where the bytes of some blocks went: for each column, its share of them and the codecs that made it."""

    sizes: dict[str, float] = field(default_factory=dict)
    codecs: dict[str, set[Codec]] = field(default_factory=dict)

    def add(self, column: str, size: float, codecs: Iterable[Codec] = ()) -> "Usage":
        self.sizes[column] = self.sizes.get(column, 0) + size
        self.codecs.setdefault(column, set()).update(codecs)
        return self

    def merge(self, other: "Usage") -> None:
        for column, size in other.sizes.items():
            self.add(column, size, other.codecs[column])


@dataclass
class Blocks:
    """A run of coded blocks, back to back in `data`."""

    data: Bytes
    sizes: Ints
    usage: Usage
    shared: dict[str, bytes] = field(default_factory=dict)
    """Models and dictionaries that all of these blocks need. The container stores each once."""
    index: dict[str, Ints] = field(default_factory=dict)
    """Numbers to keep in the index, one for each block."""
    needs: set[str] = field(default_factory=set)
    """The features that their reader must know."""


class Spans(NamedTuple):
    """Where some blocks lie in a padded buffer."""

    data: Bytes
    starts: Ints
    ends: Ints
