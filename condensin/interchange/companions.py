"""Finds the other files of a PLINK set, and tells a `.ped` with a `.map` from a LINKAGE file."""

import os
from collections.abc import Callable

from condensin.core.errors import InputError, UsageError
from condensin.interchange.formats import COMPRESSED
from condensin.interchange.inputs import Input

SETS = {"bed": (".bed", ".bim", ".fam"), "ped": (".ped", ".map")}


def split_name(path: str) -> tuple[str, str, str]:
    """A path's stem, its extension, and the extension of its compression."""
    stem, compression = os.path.splitext(path) if path.lower().endswith(COMPRESSED) else (path, "")
    return *os.path.splitext(stem), compression


def _beside(path: str, extension: str) -> str | None:
    stem = split_name(path)[0]
    names = (stem + spelling + suffix for spelling in (extension, extension.upper()) for suffix in ("", *COMPRESSED))
    return next((name for name in names if os.path.exists(name)), None)


def _has_marker_line(source: Input) -> bool:
    """Whether the first line has one word for each two alleles of the second."""
    size = 1 << 16
    while len(lines := (start := source.peek(size)).split(b"\n", 2)) < 3 and len(start) == size and size < 1 << 29:
        size *= 4
    counts = [len(line.split()) for line in lines[:2]]
    return len(counts) == 2 and counts[1] == 6 + 2 * counts[0]


def with_companions(
    sources: list[Input], format: str, is_stated: bool, enter: Callable[[str], Input]
) -> tuple[list[Input], str]:
    """All the files of a set, in the order of SETS, and the set's format."""
    if format == "ped" and not is_stated and len(sources) == 1 and _has_marker_line(sources[0]):
        return sources, "linkage"
    if format not in SETS:
        return sources, format
    given = {split_name(source.path)[1].lower(): source for source in sources}
    if len(sources) == 1 and not given.keys() & SETS[format]:
        given = {SETS[format][0]: sources[0]}
    if len(given) < len(sources) or given.keys() - SETS[format]:
        raise UsageError(f"give one set of {', '.join(SETS[format])} files")
    for extension in SETS[format]:
        if extension not in given:
            path = _beside(sources[0].path, extension)
            if path is None:
                wanted = split_name(sources[0].path)[0] + extension
                raise InputError(f"{sources[0].name} needs its companion {wanted}, which is missing")
            given[extension] = enter(path)
    return [given[extension] for extension in SETS[format]], format
