"""What the manifests must hold. They are checked once, as they are read, so that their users can take them on trust."""

from typing import Any

from condensin.core.arrays import MAX_SAMPLES
from condensin.core.errors import DamagedArchiveError

Shape = Any
"""A type; a range of integers; `[shape]` for a list; `{str: shape}` for any keys; or an object's required keys."""
COUNT = range(1 << 52)
KEY_TRAITS = {str: int}
OF_ARCHIVE: dict[str | None, Shape] = {
    None: {"format": str, "files": [str | None], "lossy": [str], "parts": [dict]},
    "reads": {"paired": bool, "qualities": bool},
    "genotypes": {"samples": COUNT},
}
OF_PART: dict[str | None, Shape] = {
    None: {"tracks": {str: COUNT}, "groups": dict},
    "alignments": {"tags": [COUNT]},
    "reads": {"keys": str | None},
    "genotypes": {
        "contigs": [str],
        "tile": range(64, 32_769),
        "alleles": COUNT,
        "ploidy": COUNT,
        "top_allele": COUNT,
        "keys": {"INFO": KEY_TRAITS, "FORMAT": KEY_TRAITS, "FILTER": KEY_TRAITS},
    },
}
"""By kind. The shape under None is that of all kinds."""


def _fits(value: Any, shape: Shape) -> bool:
    if isinstance(shape, range):
        return isinstance(value, int) and value in shape
    if isinstance(shape, list):
        return isinstance(value, list) and all(_fits(item, shape[0]) for item in value)
    if not isinstance(shape, dict):
        return isinstance(value, shape)
    if not isinstance(value, dict):
        return False
    if str in shape:
        return all(_fits(item, shape[str]) for item in value.values())
    return all(key in value and _fits(value[key], own) for key, own in shape.items())


def _check(facts: Any, shapes: dict[str | None, Shape], kind: str) -> None:
    for key, shape in (shapes[None] | shapes.get(kind, {})).items():
        if not _fits(facts, {key: shape}):
            raise DamagedArchiveError(f"its manifest's {key!r} is missing, absurd or makes no sense")


def check_archive(facts: Any, kind: str) -> None:
    _check(facts, OF_ARCHIVE, kind)
    if not (facts["files"] and facts["parts"] and _fits(facts.get("references", []), [str])):
        raise DamagedArchiveError("its manifest makes no sense")
    if facts.get("samples", 0) > MAX_SAMPLES:
        raise DamagedArchiveError("it claims more samples than the limit of 10 million")


def check_part(facts: Any, kind: str) -> None:
    _check(facts, OF_PART, kind)
    if not all(name.isascii() and name.isalnum() for name in facts["tracks"]):
        raise DamagedArchiveError("a track has an impossible name")
