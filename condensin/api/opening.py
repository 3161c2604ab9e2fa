"""Opens an archive, and finds the code for its kind."""

import os
from typing import TYPE_CHECKING, Any, cast

from condensin.api.formats import find_format, format_named
from condensin.core.errors import ReferenceMismatchError, UnsupportedArchiveError, url_name
from condensin.core.output import STANDARD_STREAM, PathLike, Paths, is_url, path_list
from condensin.format.opening import open_container, open_storage
from condensin.format.reader import Container
from condensin.kind.protocol import Format, Opening

if TYPE_CHECKING:
    from condensin.alignments.handle import Alignments
    from condensin.genotypes.handle import Genotypes
    from condensin.kind.scanner import Scanner
    from condensin.reads.handle import Reads


def open_checked(path: PathLike, storage_options: dict[str, Any] | None = None, salvage: bool = False) -> Container:
    """A container whose kind and format this release has. `salvage` takes whatever is left of one."""
    if salvage:
        from condensin.format.recovery import recover

        container = recover(open_storage(os.fspath(path), storage_options))
    else:
        container = open_container(os.fspath(path), storage_options)
    format = find_format(container.origin.format)
    if format is None or format.kind.name != container.root.kind:
        holding = f"{container.root.kind!r} from {container.origin.format!r}"
        raise UnsupportedArchiveError(f"{container.name} holds {holding}, which this release lacks; upgrade condensin")
    format.kind.check(container)
    return container


def format_of(container: Container) -> Format:
    """The format that an archive was packed from."""
    return format_named(container.origin.format)


def open_scanner(
    path: PathLike,
    reference: Paths | None,
    threads: int | None,
    storage_options: dict[str, Any] | None,
    salvage: bool = False,
) -> "Scanner":
    for fasta in path_list(reference):
        if fasta != STANDARD_STREAM and not os.path.exists(fasta):
            if is_url(fasta):
                raise ReferenceMismatchError(f"the reference {url_name(fasta)} is a URL; download it")
            may_be_region = ":" in fasta or "." not in fasta
            hint = "; -r takes a FASTA file, and a region needs no flag" if may_be_region else ""
            raise ReferenceMismatchError(f"the reference {fasta} doesn't exist{hint}")
    container = open_checked(path, storage_options, salvage)
    location = os.fspath(path) if is_url(os.fspath(path)) else os.path.abspath(path)
    references = tuple(os.path.abspath(fasta) for fasta in path_list(reference))
    return format_of(container).kind.open(container, Opening(location, references, threads, storage_options))


def reference_files(reference: Paths | None) -> list[str]:
    """The references and their indexes, which no output may replace."""
    return [fasta + suffix for fasta in path_list(reference) for suffix in ("", ".fai", ".gzi")]


def open(
    path: PathLike,
    *,
    reference: Paths | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
) -> "Alignments | Reads | Genotypes":
    """Open an archive at a path or URL.

    `reference` is needed only for the bases of an archive packed with `embed=False`. `threads` defaults to the usable
    cores. `storage_options` go to fsspec.
    """
    scanner = open_scanner(path, reference, threads, storage_options)
    return cast("Alignments | Reads | Genotypes", format_of(scanner.container).kind.handle(scanner))
