"""Opens an archive, and finds the code for its kind."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from condensin.core.errors import ReferenceMismatchError, UnsupportedArchiveError
from condensin.core.output import STANDARD_STREAM, PathLike, Paths, path_list
from condensin.format.reader import Container
from condensin.format.storage import is_url, open_storage
from condensin.interchange.formats import KINDS

if TYPE_CHECKING:
    from condensin.alignments.handle import Alignments
    from condensin.genotypes.handle import Genotypes
    from condensin.reads.handle import Reads


def kind_module(kind: str, name: str) -> Any:
    """Every kind has a `handle`, a `packer`, an `exporter` and a `joining`."""
    return importlib.import_module(f"condensin.{kind}.{name}")


def open_container(path: PathLike, storage_options: dict[str, Any] | None = None) -> Container:
    container = Container(open_storage(os.fspath(path), storage_options))
    if KINDS.get(container.facts["format"]) != container.kind:
        holding = f"{container.kind!r} from {container.facts['format']!r}"
        raise UnsupportedArchiveError(f"{container.name} holds {holding}, which this release lacks; upgrade condensin")
    return container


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
    from condensin.kind.archive import Opening

    for fasta in path_list(reference):
        if fasta != STANDARD_STREAM and not os.path.exists(fasta):
            hint = "; -r takes a FASTA file, and a region needs no flag" * (":" in fasta or "." not in fasta)
            raise ReferenceMismatchError(f"the reference {fasta} doesn't exist{hint}")
    container = open_container(path, storage_options)
    location = os.fspath(path)
    references = tuple(os.path.abspath(fasta) for fasta in path_list(reference))
    opening = Opening(location if is_url(location) else os.path.abspath(location), references, threads, storage_options)
    handle: Alignments | Reads | Genotypes = getattr(kind_module(container.kind, "handle"), container.kind.title())(
        container, opening
    )
    return handle
