"""`unpack` and `view`: an archive in, files out."""

import contextlib
import operator
import os
import re
from collections.abc import Sequence
from typing import Any

from condensin.api.formats import FORMATS, format_named, formats_of_path
from condensin.api.opening import format_of, open_scanner, reference_files
from condensin.api.originals import write_originals
from condensin.api.repacking import pack_selection
from condensin.core.errors import DamagedArchiveError, OutputError, UsageError, counted, warn
from condensin.core.output import STANDARD_STREAM, Outputs, PathLike, Paths, is_stream, path_list, seekable_output
from condensin.core.ragged import to_text
from condensin.format.reader import Container
from condensin.index.regions import Regions, read_bed
from condensin.interchange.companions import set_paths
from condensin.interchange.indexes import indexes_beside, report_indexes, write_indexes
from condensin.interchange.inputs import read_small_text
from condensin.interchange.recognising import split_name
from condensin.kind.export import Filters, Loss, Request
from condensin.kind.options import Progress, word_list
from condensin.kind.protocol import Format
from condensin.kind.scanner import Scanner

UNWRITTEN = (".xz", ".bz2", ".zst")


def _original_names(container: Container) -> list[str]:
    if container.origin.selection:
        raise UsageError(f"{container.name} is a selection, so it won't take the original's name; give one with -o")
    if container.origin.lossy:
        raise UsageError(f"{container.name} is lossy, so it won't take the original's name; give one with -o")
    names = []
    for file in container.origin.files:
        if file is None:
            raise UsageError(f"{container.name} doesn't know its file's name; give one with -o")
        name = file.rpartition(".")[0] if file.lower().endswith(UNWRITTEN) else file
        if re.search(r"[/\\\x00-\x1f\x7f\ud800-\udc7f\udd00-\udfff]", name) or name[:1] in ("", ".") or name == "-":
            raise DamagedArchiveError(
                f"{container.name} gives {name!r} as its file's name, which isn't safe; give one with -o"
            )
        names.append(name)
    return names


def _output_format(container: Container, paths: list[str], stated: str | None, fallback: str) -> Format:
    if any(path.lower().endswith(UNWRITTEN) for path in paths):
        raise UsageError(
            f"condensin writes plain or .gz files, not {', '.join(UNWRITTEN)}; pipe `-o -` to the compressor"
        )
    if any(path.lower().endswith(".cnd") for path in paths):
        raise UsageError("`unpack` writes other formats; `pack` and `view` write archives")
    own = format_of(container)
    named = formats_of_path(paths[0])
    if stated or not named:
        format = format_named(stated or fallback)
    else:
        format = own if own in named else named[0]
    if format.kind is not own.kind:
        names = ", ".join(each.name for each in FORMATS if each.kind is own.kind)
        raise UsageError(f"{own.kind.name} can be written as {names}, but not as {format.name}")
    return format


def _export(scanner: Scanner, request: Request, write_index: bool = False) -> None:
    format = request.format
    if format.companions:
        request.paths = set_paths(request.paths, format.companions, format.name)
    files = [path for path in request.paths if not is_stream(path)]
    indexer = format.indexer if write_index else None
    if write_index:
        if indexer is None or not files or not (format.is_binary or request.is_compressed(files[0])):
            raise UsageError("--write-index needs a BAM, CRAM, BCF or .vcf.gz file as the output")
        for index in indexes_beside(files[0]):
            if os.path.splitext(index)[1] in indexer.flags:
                request.outputs.check(index)
    with request.outputs:
        format.kind.export(scanner, request)
    for path in files:
        if indexer:
            write_indexes(path, indexer, request.outputs)
        else:
            report_indexes(path, indexes_beside(path))


def _write_same_bytes(scanner: Scanner, paths: list[str], outputs: Outputs, progress: Progress | None) -> None:
    format = format_of(scanner.container)
    if format.companions and len(paths) == 1:
        paths = set_paths(paths, format.companions, format.name)
    if len(paths) != len(scanner.container.origin.files) and not format.stored_as:
        raise UsageError(
            f"{scanner.container.name} holds {counted(len(scanner.container.origin.files), 'file')}; give -o for each"
        )
    for path, name in zip(paths, scanner.container.origin.files, strict=False):
        if name and formats_of_path(path) and split_name(path)[1:] != split_name(name)[1:]:
            warn(f"{path} gets the very bytes of {name}, whatever its own name says")
    with outputs, contextlib.ExitStack() as stack:
        write_originals(
            scanner, [stack.enter_context(seekable_output(outputs, path, None)) for path in paths], progress
        )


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
    same_bytes: bool = False,
    storage_options: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[Loss]:
    """Write an archive's content back, and test it against the checksum of what was packed.

    With no `outputs`, the original names are used in the current folder. With `salvage`, damaged blocks are left out,
    and the result lists their `rows` and `region`. It is empty if nothing was lost. If the archive's end is gone,
    the last of them has no rows, and stands for all that followed. `same_bytes` gives the compressed originals bit for
    bit, or else raises.

    >>> condensin.unpack("sample.cnd", "sample.bam")  # doctest: +SKIP
    """
    paths = path_list(outputs)
    if same_bytes and (salvage or output_format or write_index):
        raise UsageError("--same-bytes gives the originals, so it takes no --salvage, --output-format or --write-index")
    with open_scanner(archive, reference, threads, storage_options, salvage) as scanner:
        container = scanner.container
        files = Outputs(force, [os.fspath(archive), *reference_files(reference)])
        if same_bytes:
            _write_same_bytes(scanner, paths or _original_names(container), files, progress)
            return []
        origin = container.origin
        if not paths:
            if output_format not in (None, origin.format):
                raise UsageError("another format than the original's needs a name; give one with -o")
            if salvage and force:
                raise UsageError(
                    "what is salvaged may lack rows, so it won't replace the original; give a name with -o"
                )
            paths = _original_names(container)
            output_format = origin.format
        format = _output_format(container, paths, output_format, origin.format)
        if origin.lossy:
            warn(f"{container.name} is lossy: it was packed with {', '.join(map(repr, origin.lossy))}")
        request = Request(scanner.select(), paths, format, files, is_whole=True, salvage=salvage, progress=progress)
        _export(scanner, request, write_index)
        if container.is_cut:
            request.losses.append(Loss(range(container.rows, container.rows), None, f"{container.name} lacks its end"))
    return request.losses


def _names(given: Sequence[str] | str | None) -> Sequence[str] | None:
    return given.split(",") if isinstance(given, str) else given


def _samples(given: Sequence[str] | str | None, file: PathLike | None) -> Sequence[str] | None:
    if file is None:
        return _names(given)
    if given is not None:
        raise UsageError("give samples as a list or as a file, not both")
    path = _list_path(file)
    samples = [name for line in read_small_text(path) if (name := to_text(line).strip())]
    if path != os.fspath(file):
        return ["^", *samples]
    if not samples:
        warn(f"{path} is empty, so no sample is chosen")
    return samples


def _list_path(file: PathLike) -> str:
    """Without the ^ that stands for all samples but the file's."""
    return os.fspath(file) if os.path.exists(file) else os.fspath(file).removeprefix("^")


def _regions(given: str | Sequence[str] | None, file: PathLike | None) -> Regions:
    regions = [given] if isinstance(given, str) else list(given or ())
    if file is None:
        return regions or None
    listed = read_bed(read_small_text(os.fspath(file)), os.fspath(file))
    if not listed:
        warn(f"{os.fspath(file)} is empty, so it adds no region")
    return [*regions, *listed]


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
    drop: Sequence[str] | str | None = None,
    threads: int | None = None,
    force: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> int | None:
    """Write some rows of an archive, as SAM, FASTQ or VCF unless `output_format` or the output's name says otherwise.

    With no `output` they go to standard output. With `count` nothing is written, and their number is returned.
    `part` is `(i, n)`; `rows` then count from that share's start. `drop` leaves out fields such as "FORMAT/PL".
    A ^ before `samples` or `samples_file` chooses all others. An `output` that ends in ".cnd" is a new archive.
    """
    if count and path_list(output):
        raise UsageError("counting writes no file; leave out -o")
    chosen = _samples(samples, samples_file)
    filters = Filters(min_mapq, require_flags, exclude_flags, chosen, _names(ids), word_list(drop) or None)
    places = _regions(regions, regions_file)
    paths = path_list(output) or [STANDARD_STREAM]
    inputs = [
        os.fspath(archive),
        *reference_files(reference),
        *path_list(regions_file),
        *map(_list_path, path_list(samples_file)),
    ]
    with open_scanner(archive, reference, threads, storage_options) as whole:
        kind = format_of(whole.container).kind
        for name, value in filters._asdict().items():
            if value is not None and name not in kind.filters:
                raise UsageError(f"{kind.name} can't be selected by {name}")
        scanner = whole if part is None else whole.share(*map(operator.index, part))
        selection = scanner.select(places, rows=rows)
        if selection.order is not None:
            raise UsageError("view writes rows in stored order, so they must rise")
        if paths[0].lower().endswith(".cnd"):
            if len(paths) > 1 or output_format or not header:
                raise UsageError("an archive is one file, so it takes no second -o, --output-format or --no-header")
            ways = {"regions": places, "rows": rows, "part": part} | filters._asdict()
            exact = format_named(format_of(whole.container).exact)
            request = Request(selection, paths, exact, Outputs(force, inputs), filters=filters)
            pack_selection(scanner, request, [way for way, value in ways.items() if value is not None])
            return None
        format = _output_format(whole.container, paths, output_format, kind.view_format(whole.container))
        request = Request(selection, paths, format, Outputs(force, inputs), header=header, filters=filters)
        if count:
            return kind.count(scanner, request)
        if paths == [STANDARD_STREAM] and format.is_binary and os.isatty(1):
            raise OutputError(
                f"{format.name.upper()} is binary, so it isn't written to a terminal; give a file with -o"
            )
        _export(scanner, request)
    return None
