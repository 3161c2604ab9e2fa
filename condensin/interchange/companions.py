"""Formats that are sets of files with one stem, such as `.bed`, `.bim` and `.fam`."""

import os
from collections.abc import Callable, Sequence

from condensin.core.errors import InputError, UsageError, counted
from condensin.core.output import STANDARD_STREAM
from condensin.interchange.inputs import Input
from condensin.interchange.recognising import COMPRESSED, split_name


def _beside(path: str, extension: str) -> str | None:
    stem = split_name(path)[0]
    names = (stem + spelling + suffix for spelling in (extension, extension.upper()) for suffix in ("", *COMPRESSED))
    return next((name for name in names if os.path.exists(name)), None)


def with_companions(
    sources: list[Input], extensions: Sequence[str], optional: Sequence[str], enter: Callable[[str], Input], advice: str
) -> list[Input]:
    """All the files of a set, in the order of `extensions`. `advice` ends the message if one is missing."""
    given = {split_name(source.path)[1].lower(): source for source in sources}
    if len(sources) == 1 and not given.keys() & extensions:
        given = {extensions[0]: sources[0]}
    if len(given) < len(sources) or given.keys() - extensions:
        raise UsageError(f"give one set of {', '.join(extensions)} files")
    for extension in extensions:
        if extension not in given:
            path = _beside(sources[0].path, extension)
            if path is None and extension in optional:
                continue
            if path is None:
                wanted = split_name(sources[0].path)[0] + extension
                raise InputError(f"{sources[0].name} needs its companion {wanted}, which is missing{advice}")
            given[extension] = enter(path)
    return [given[extension] for extension in extensions if extension in given]


def set_paths(paths: list[str], extensions: Sequence[str], format: str) -> list[str]:
    """A path to write each file of a set to, in the order of `extensions`. One that is given names the others."""
    if len(paths) == len(extensions):
        named = {split_name(path)[1].lower(): path for path in paths}
        return [named[own] for own in extensions] if named.keys() == set(extensions) else paths
    if len(paths) > 1 or paths[0] == STANDARD_STREAM:
        raise UsageError(f"{format} is written as {counted(len(extensions), 'file')}; give one name with -o")
    stem, extension, compression = split_name(paths[0])
    if extension.lower() not in extensions:
        stem += extension
    return [stem + own + compression for own in extensions]
