"""What a flat reference adds to a part's manifest."""

from dataclasses import dataclass

from condensin.core.records import Count


@dataclass(frozen=True)
class LayoutFacts:
    layout: Count | None = None
    """The shared block that lists the reference's sequences, if the part has one."""
