"""What more than one kind adds to the manifests."""

from dataclasses import dataclass
from typing import Annotated

from condensin.core.records import Count

Byte = Annotated[int, range(256)]


@dataclass(frozen=True)
class Quantization:
    offset: Byte
    mapping: dict[str, Byte]
    """The stand-in for each quality that occurs."""
    mean_error_percent: float
    largest_change: int


@dataclass(frozen=True)
class QuantizationFacts:
    quantization: Quantization | None = None


@dataclass(frozen=True)
class PlacementFacts:
    placed: dict[str, Count] | None = None
    """How many bases the mapper put on each reference, for display."""
