"""`unpack` and `view`: an archive in, files out."""

import os
import re
from collections.abc import Sequence
from typing import Any

from condensin.api.opening import kind_module, open
from condensin.core.errors import DamagedArchiveError, OutputError, UsageError, warn
from condensin.core.output import STANDARD_STREAM, Outputs, PathLike, Paths, is_stream, path_list
from condensin.index.regions import read_bed
from condensin.interchange import htslib
from condensin.interchange.formats import checked_format, format_of_name
from condensin.interchange.inputs import read_small_text
from condensin.kind.archive import Archive
from condensin.kind.export import Loss, Request, is_bgzf
from condensin.kind.options import Progress

UNWRITTEN = (".xz", ".bz2", ".zst")
FILTERS = {"alignments": ("min_mapq", "require_flags", "exclude_flags"), "genotypes": ("samples", "ids"), "reads": ()}


def _original_names(archive: Archive) -> list[str]:
    facts = archive._container.facts
    name = archive._container.name
    with archive._container.untrusted:
        if facts["lossy"] or None in facts["files"]:
            why = "is lossy, so it won't take the original's name" if facts["lossy"] else "doesn't know its file's name"
            raise UsageError(f"{name} {why}; give one with -o")
        names = [file.rpartition(".")[0] if file.lower().endswith(UNWRITTEN) else file for file in facts["files"]]
        for file in names:
            if re.search(r"[/\\\x00-\x1f\x7f]", file) or file[:1] in ("", ".") or file == STANDARD_STREAM:
                raise DamagedArchiveError(
                    f"{name} gives {file!r} as its file's name, which isn't safe; give one with -o"
                )
    return names


def _output_format(archive: Archive, paths: list[str], stated: str | None, fallback: str) -> str:
    formats = kind_module(archive.kind, "exporter").FORMATS
    if any(path.lower().endswith(UNWRITTEN) for path in paths):
        raise UsageError(
            f"condensin writes plain or .gz files, not {', '.join(UNWRITTEN)}; pipe `-o -` to the compressor"
        )
    if any(path.lower().endswith(".cnd") for path in paths):
        raise UsageError(
            "this writes other formats, not archives; for an archive of some rows, pipe `view` to `pack -`"
        )
    named = format_of_name(paths[0])
    if named == "ped" and archive._container.facts.get("format") == "linkage":
        named = "linkage"
    format = checked_format(stated) if stated else named or fallback
    if format not in formats:
        raise UsageError(f"{archive.kind} can be written as {', '.join(formats)}, but not as {format}")
    return format


def _export(archive: Archive, request: Request) -> None:
    if request.write_index:
        indexable = request.format in ("bam", "cram", "bcf") or (
            request.format == "vcf" and is_bgzf(request.paths[0], "vcf")
        )
        if not indexable or is_stream(request.paths[0]):
            raise UsageError("--write-index needs a BAM, CRAM, BCF or .vcf.gz file as the output")
        for suffix in (".bai", ".csi", ".crai", ".tbi"):
            request.outputs.check(request.paths[0] + suffix)
    with request.outputs:
        kind_module(archive.kind, "exporter").export(archive, request)
    if request.write_index:
        htslib.write_index(request.paths[0], request.format)


def unpack(
    archive: PathLike,
    outputs: Paths | None = None,
    *,
    reference: Paths | None = None,
    threads: int | None = None,
    force: bool = False,
    output_format: str | None = None,
    write_index: bool = False,
    salvage: bool = False,
    storage_options: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[Loss]:
    """Write an archive's content back, and test it against the checksum of what was packed.

    With no `outputs`, the original names are used in the current folder. With `salvage`, damaged blocks are left out,
    and the result lists their `rows` and `region`. It is empty if nothing was lost.

    >>> condensin.unpack("sample.cnd", "sample.bam")  # doctest: +SKIP
    """
    with open(archive, reference=reference, threads=threads, storage_options=storage_options) as handle:
        facts = handle._container.facts
        paths = path_list(outputs)
        if not paths and output_format not in (None, facts.get("format")):
            raise UsageError("another format than the original's needs a name; give one with -o")
        if not paths and salvage and force:
            raise UsageError("what is salvaged may lack rows, so it won't replace the original; give a name with -o")
        stated = output_format if paths else facts.get("format")
        paths = paths or _original_names(handle)
        format = _output_format(handle, paths, stated, facts.get("format", ""))
        if facts.get("lossy"):
            warn(f"{handle._container.name} is lossy: it was packed with {', '.join(map(repr, facts['lossy']))}")
        files = Outputs(force, [os.fspath(archive), *path_list(reference)])
        selection = handle._select(None, None, None, None)
        request = Request(selection, paths, format, files, True, True, write_index, salvage=salvage, progress=progress)
        _export(handle, request)
    return request.losses


def view(
    archive: PathLike,
    regions: str | Sequence[str] | None = None,
    output: Paths | None = None,
    *,
    output_format: str | None = None,
    reference: Paths | None = None,
    header: bool = True,
    count: bool = False,
    regions_file: PathLike | None = None,
    rows: slice | None = None,
    part: tuple[int, int] | None = None,
    min_mapq: int | None = None,
    require_flags: int | None = None,
    exclude_flags: int | None = None,
    samples: Sequence[str] | str | None = None,
    samples_file: PathLike | None = None,
    ids: Sequence[str] | str | None = None,
    threads: int | None = None,
    force: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> int | None:
    """Write some rows of an archive, as SAM, FASTQ or VCF unless `output_format` or the output's name says otherwise.

    With no `output` they go to standard output. With `count` nothing is written, and their number is returned.
    `part` is `(i, n)`; `rows` then count from that share's start.
    """
    if count and path_list(output):
        raise UsageError("counting writes no file; leave out -o")
    samples, ids = (names.split(",") if isinstance(names, str) else names for names in (samples, ids))
    if samples_file is not None:
        if samples is not None:
            raise UsageError("give samples as a list or as a file, not both")
        lines = (line.decode("utf-8", "surrogateescape").strip() for line in read_small_text(os.fspath(samples_file)))
        samples = [line for line in lines if line]
    places: Any = [regions] if isinstance(regions, str) else regions or None
    if regions_file is not None:
        places = [*(places or []), *read_bed(read_small_text(os.fspath(regions_file)), os.fspath(regions_file))]
    given = {
        "min_mapq": min_mapq,
        "require_flags": require_flags,
        "exclude_flags": exclude_flags,
        "samples": samples,
        "ids": ids,
    }
    filters = {name: value for name, value in given.items() if value is not None}
    with open(archive, reference=reference, threads=threads, storage_options=storage_options) as whole:
        if unfit := [name for name in filters if name not in FILTERS[whole.kind]]:
            raise UsageError(f"{whole.kind} can't be selected by {unfit[0]}")
        handle = whole if part is None else whole.partition(*part)
        selection = handle._select(places, None, None, rows)
        if selection.order is not None:
            raise UsageError("view writes rows in stored order, so they must rise")
        exporter = kind_module(handle.kind, "exporter")
        paths = path_list(output) or [STANDARD_STREAM]
        fallback = "fasta" if handle._container.facts.get("format") == "fasta" else exporter.FORMATS[0]
        format = _output_format(handle, paths, output_format, fallback)
        if paths == [STANDARD_STREAM] and format in ("bam", "cram", "bcf") and not count and os.isatty(1):
            raise OutputError(f"{format.upper()} is binary, so it isn't written to a terminal; give a file with -o")
        request = Request(
            selection, paths, format, Outputs(force, [os.fspath(archive)]), header=header, filters=filters
        )
        if count:
            return int(exporter.count(handle, request))
        _export(handle, request)
    return None
