"""What raw reads add to the manifests."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadFacts:
    """What reads add to the archive's manifest."""

    paired: bool
    qualities: bool


@dataclass(frozen=True)
class KeyFacts:
    """What reads add to a part's manifest."""

    keys: str | None
    """What the index's keys are of: "regions", "heads" or nothing."""
