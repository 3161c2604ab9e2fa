"""What more than one kind adds to the manifests."""

from dataclasses import dataclass
from typing import Annotated

from condensin.core.records import Count
from condensin.format.reader import Container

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


@dataclass(frozen=True)
class Original:
    """A file as it was before its compression was removed."""

    compression: str
    """Empty if it had none."""
    md5: str | None = None
    sha256: str | None = None
    deflater: str | None = None
    """What gave the same bytes for a sample, such as "zlib 6"."""
    header: str | None = None
    """Of plain gzip, in hexadecimal."""
    blocks: Count | None = None
    """Of BGZF: the shared block that describes them."""


@dataclass(frozen=True)
class OriginalFacts:
    """What a part says of the files that it was packed from."""

    originals: list[Original] | None = None


def originals_of(container: Container) -> list[Original]:
    """One for each file, or none if the archive doesn't stand for just the files of one `pack`."""
    originals = container.part(0).facts(OriginalFacts).originals if len(container.contents.parts) == 1 else None
    return originals if originals and len(originals) == len(container.origin.files) else []
