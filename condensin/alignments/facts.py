"""What alignments add to the manifests."""

from dataclasses import dataclass
from typing import Annotated


@dataclass(frozen=True)
class TagFacts:
    """What alignments add to a part's manifest."""

    tags: list[Annotated[int, range(1 << 24)]]
    """Each tag that is stored, times 256, plus its type."""
