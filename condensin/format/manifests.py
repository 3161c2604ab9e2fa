"""What the manifests say of every kind of archive. A kind has records of its own for the keys that it adds."""

from dataclasses import dataclass
from typing import Annotated, TypeAlias

from condensin.core.records import Checksum, Count
from condensin.core.shapes import INT64, sound
from condensin.format.layout import PAGE_FIELDS, SEGMENT_BYTES

Page: TypeAlias = Annotated[list[int], (INT64,) * len(PAGE_FIELDS)]
Content: TypeAlias = Annotated[list[int], (INT64, INT64)]
"""The size and the CRC of some bytes."""


@dataclass(frozen=True)
class PartSummary:
    """Totals and bounds over the pages of a part's lead group."""

    rows: Count
    work: Count
    low: int
    high: int
    crc: Checksum
    """Of the part's manifest."""


@dataclass(frozen=True)
class Origin:
    """What an archive was made from, and how."""

    format: str
    files: list[str | None]
    """Base names, or None for a pipe."""
    lossy: list[str]
    profile: str | None = None
    references: list[str] | None = None
    """The base names of FASTA files that were left outside."""
    selection: list[str] | None = None
    """By what it was chosen from another archive, such as "regions" or "samples"."""


@dataclass(frozen=True)
class Contents:
    parts: list[PartSummary]
    header_crc: Checksum


@dataclass(frozen=True)
class ColumnUsage:
    bytes: Annotated[int, INT64]
    codecs: list[int]


@dataclass(frozen=True)
class PartLayout:
    tracks: dict[str, Count]
    """Each track's size."""
    groups: dict[str, list[Page]]
    columns: dict[str, ColumnUsage]
    needs: dict[str, list[str]] | None = None
    """For a group, the features that its reader must know."""
    segments: dict[str, list[Count]] | None = None
    """For a track that isn't cut every SEGMENT_BYTES, the sizes of its segments."""

    def __post_init__(self) -> None:
        sound(all(name.isascii() and name.isalnum() for name in self.tracks), "a track has an impossible name")
        for track, sizes in (self.segments or {}).items():
            are_sound = all(0 < size <= SEGMENT_BYTES for size in sizes) and sum(sizes) == self.tracks.get(track)
            sound(are_sound, "a track's segments don't add up")


@dataclass(frozen=True)
class PartContent:
    content: list[Content]
    """Of what the part's rows add to each file that is given back."""
