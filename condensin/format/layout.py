"""The names and numbers that the writer and the reader agree on. spec/container.md explains them."""

FORMAT_NAME = "condensin"
VERSION = (1, 1)
"""Major and minor. A reader opens any minor version of its major one, unless a feature stands in the way."""
KNOWN_FEATURES = frozenset(
    {"compound", "key-columns", "lane-neighbours", "narrow-tiles", "titled-fam"}
    | {"derived-info", "packed-manifests", "plain-text", "repeats", "short-segments", "tables", "tag-columns"}
)
LIBRARY_VERSIONS = ("v110", "v110")

SEGMENT_BYTES = 16 << 20
"""A track is stored as datasets of this size, the last one shorter, unless its part lists their sizes."""
MAX_PAGE_BLOCKS = 1024
"""The most blocks that one page of an index describes."""
INDEX = "index"
SHARED = "shared"
"""The track that holds every index page, and the group that holds models and dictionaries."""
PAGE_FIELDS = ("blocks", "rows", "bytes", "at", "size", "crc", "low", "high", "work")
"""What a part's manifest says of each page."""
MAX_MANIFEST = 256 << 20
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
"""A manifest that starts so is packed."""


def part_path(part: int, name: str) -> str:
    return f"parts/{part}/{name}"


def segment_path(part: int, track: str, segment: int) -> str:
    return part_path(part, f"{track}.{segment}")
