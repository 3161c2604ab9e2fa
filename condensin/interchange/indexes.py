"""The indexes that lie beside a file. They hold offsets into its bytes, so rewriting the file outdates them."""

import contextlib
import os
import shutil
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from condensin.core.errors import OutputError, warn
from condensin.core.output import Outputs, temporary_folder

SUFFIXES = (".bai", ".csi", ".crai", ".tbi", ".gzi", ".fai", ".idx", ".pbi", ".sbi")


class Indexer(NamedTuple):
    tool: str
    flags: Mapping[str, Sequence[str]]
    """For each suffix, what makes the tool write such an index. The first that can hold the file is the usual one."""


def _index_names(path: str) -> list[str]:
    """`x.bam` may have `x.bam.bai` or `x.bai`."""
    stem, extension = os.path.splitext(path)
    short = {".bam": (".bai", ".csi"), ".cram": (".crai",)}.get(extension.lower(), ())
    return [*(path + suffix for suffix in SUFFIXES), *(stem + suffix for suffix in short)]


def indexes_beside(path: str) -> list[str]:
    """If the path is a link, also those beside the file that it leads to."""
    names = _index_names(path)
    if os.path.islink(path):
        names += _index_names(os.path.realpath(path))
    return [name for name in names if os.path.isfile(name)]


def report_indexes(path: str, stale: Sequence[str]) -> None:
    for index in stale:
        warn(f"the index {index} was made before {path} was written, and may not fit it; make it again, or delete it")


def _write(path: str, indexer: Indexer, index: str, outputs: Outputs) -> str | None:
    """Returns htslib's complaint, if it has one."""
    from condensin.interchange.htslib import Tool  # it needs numba, and the table of formats must load without

    flags = indexer.flags[os.path.splitext(index)[1]]
    with temporary_folder(os.path.dirname(os.path.abspath(index))) as folder:
        made = os.path.join(folder, "index")
        with contextlib.closing(Tool([indexer.tool, "index", *flags, "-o", made, os.path.abspath(path)])) as child:
            complaint = child.complaint()
        if complaint is None:
            with outputs, open(made, "rb") as file:
                shutil.copyfileobj(file, outputs.create(index))
    return complaint


def write_indexes(path: str, indexer: Indexer, outputs: Outputs) -> None:
    """Give a finished file its usual index, and make again any other that lies beside it."""
    stale = indexes_beside(path)
    try:
        for usual in (path + suffix for suffix in indexer.flags):
            if (complaint := _write(path, indexer, usual, outputs)) is None:
                break
        else:
            raise OutputError(f"{path} is written, but can't be indexed: {complaint}")
        stale = [index for index in stale if index != usual]
        for index in [index for index in stale if os.path.splitext(index)[1] in indexer.flags]:
            if _write(path, indexer, index, outputs) is None:
                stale.remove(index)
    finally:
        report_indexes(path, stale)
