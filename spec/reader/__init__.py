"""A reader of condensin archives that is written from the specification, and shares no code with the package.

Each module names the page that it follows. Everything is held in memory.
"""

from collections.abc import Sequence

from .alignments import unpack_alignments
from .container import Archive, Path
from .conventions import Damaged, Error, Unsupported, WrongReference, faults_as_damage
from .genotype_files import unpack_genotypes
from .lookup import calls_of, rows_in_region, rows_named
from .reads import unpack_reads
from .reference import Fasta

__all__ = ["Damaged", "Error", "Unsupported", "WrongReference", "calls_of", "rows_in_region", "rows_named", "unpack"]


def unpack(path: Path, references: Sequence[Path] = (), rows: int | None = None) -> list[bytes]:
    """The files that an archive gives back, in the order that container.md lists them.

    `references` are the FASTA files of a reference that is left outside. With `rows`, the files hold their headers and
    only that many rows from the start, and `content` is tested only for the parts that those cover in full.
    """
    if rows is not None and rows < 0:
        raise ValueError("rows must not be negative")
    with faults_as_damage(), Archive(path) as archive:
        if archive.kind == "alignments":
            return unpack_alignments(archive, Fasta(references), rows)
        if archive.kind == "reads":
            return unpack_reads(archive, Fasta(references), rows)
        return unpack_genotypes(archive, rows)
