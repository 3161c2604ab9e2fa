"""What genotypes add to the manifests."""

from dataclasses import dataclass
from typing import Annotated

from condensin.core.arrays import MAX_SAMPLES
from condensin.core.records import Count
from condensin.core.shapes import sound
from condensin.format.manifests import Content
from condensin.format.reader import Part

PLACES = "places"
VARIANTS = "variants"
BATCHES = "batches"
FIELDS = "fields"
"""The groups, besides those of the calls."""
FIELD_TILE = 128
"""The samples in a block of a FORMAT field. One subject costs this many."""
KEY_KINDS = ("INFO", "FORMAT", "FILTER")
KEY_COLUMNS = "key-columns"
"""The feature of a part whose FORMAT fields are in `batches` and `fields`, and not in the groups `cellsT`."""
LANE_NEIGHBOURS = "lane-neighbours"
"""The feature of a group of calls that has the section `lanes`."""
NARROW_TILES = "narrow-tiles"
"""The feature of an archive whose parts may differ in the width of their tiles of calls."""
TITLED_FAM = "titled-fam"
"""The feature of an archive whose `.fam` starts with a title row."""


@dataclass(frozen=True)
class CohortFacts:
    samples: Count

    def __post_init__(self) -> None:
        sound(self.samples <= MAX_SAMPLES, "it claims more samples than the limit of 10 million")


@dataclass(frozen=True)
class VariantFacts:
    """What a part says of its variants."""

    contigs: list[str]
    tile: Annotated[int, range(64, 32_769)]
    """How many samples a tile of calls has."""
    alleles: Annotated[int, range(1 << 28)]
    ploidy: Annotated[int, range(256)]
    top_allele: Count
    keys: Annotated[dict[str, dict[str, int]], {kind: {str: int} for kind in KEY_KINDS}]
    """Each key that occurs, with the sum of HAS_INTEGERS, HAS_OTHERS and HAS_LISTS for its values."""


@dataclass(frozen=True)
class PlinkFacts:
    """What a part needs to give PLINK's files back."""

    transposed: Content | None = None
    """Of the calls, if the file goes by subject."""
    spare: Count | None = None
    """The shared block with the bits that a `.bed` has set after a row's last call."""


@dataclass(frozen=True)
class SurveyFacts:
    survey: Count | None = None
    """The shared block that sums up each key's values. Parts of format 1.0 have none."""


def is_format_1_0(part: Part) -> bool:
    return part.facts(SurveyFacts).survey is None
