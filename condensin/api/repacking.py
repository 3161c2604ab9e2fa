"""An archive as the input of `pack`: its content is decoded, and read as its files would be."""

import contextlib
import os
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import BinaryIO

from condensin.api.formats import format_named
from condensin.api.opening import format_of, open_scanner
from condensin.api.writing import Inputs, write_archive
from condensin.core.errors import UsageError
from condensin.core.output import STANDARD_STREAM, is_stream, seekable_output, temporary_folder
from condensin.index.names import NameIndexFacts
from condensin.interchange.inputs import Input
from condensin.interchange.sinks import CallingSink, Sink
from condensin.kind.comparing import request_for
from condensin.kind.export import Request
from condensin.kind.options import PROFILES, PackOptions
from condensin.kind.scanner import Scanner

SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_archive(path: str) -> bool:
    if is_stream(path):
        return False
    try:
        with open(path, "rb") as file:
            return file.read(len(SIGNATURE)) == SIGNATURE
    except OSError:
        return False  # reading it as any other input says what is wrong


def _export(scanner: Scanner, request: Request, files: list[BinaryIO]) -> None:
    sinks: list[Sink] = [CallingSink(file.write) for file in files]
    with scanner.container.naming_damage:
        request.format.kind.export(scanner, replace(request, sinks=sinks, paths=[STANDARD_STREAM] * len(sinks)))


@contextlib.contextmanager
def _piped(scanner: Scanner, request: Request, options: PackOptions) -> Iterator[list[Input]]:
    """One file, which may be a hundred times the archive's size, and so never touches the disk."""
    reading, writing = os.pipe()
    failures: list[Exception] = []

    def write() -> None:
        with contextlib.suppress(BrokenPipeError), open(writing, "wb") as file:
            try:
                _export(scanner, request, [file])
            except Exception as error:
                failures.append(error)

    def raise_failure() -> None:
        if failures:
            raise failures[0]

    thread = threading.Thread(target=write, name="condensin", daemon=True)
    thread.start()
    try:
        with (
            open(reading, "rb", 0) as file,
            contextlib.closing(Input(scanner.container.name, file, raise_failure)) as source,
        ):
            yield [source]
    finally:
        thread.join()


@contextlib.contextmanager
def _unpacked(scanner: Scanner, request: Request, options: PackOptions) -> Iterator[list[Input]]:
    """Several files, which aren't read in the order in which they are written."""
    format = request.format
    extensions = format.companions or [format.extensions[0]] * len(scanner.container.origin.files)
    with temporary_folder(options.tmp_dir) as folder, contextlib.ExitStack() as stack:
        paths = [os.path.join(folder, f"{number}{extension}") for number, extension in enumerate(extensions)]
        with contextlib.ExitStack() as writing:
            _export(scanner, request, [writing.enter_context(open(path, "wb")) for path in paths])
        sources = [stack.enter_context(contextlib.closing(Input(path))) for path in paths]
        for source in sources:
            source.name = scanner.container.name
        yield sources


def _inherit(scanner: Scanner, options: PackOptions) -> PackOptions:
    """What was dropped or reordered is so again, since that is what made the archive small."""
    container = scanner.container
    losses = [loss.partition(":") for loss in container.origin.lossy]
    if options.quantize and any(how == "quantize" for how, _, _ in losses):
        raise UsageError(f"the qualities of {container.name} are quantized already")
    return replace(
        options,
        drop=tuple(dict.fromkeys([*(what for how, _, what in losses if how == "drop"), *options.drop])),
        reorder=options.reorder or "reorder" in container.origin.lossy,
        interleaved=options.interleaved or format_of(container).kind.same_losses(scanner, options).interleaved,
        index_names=options.index_names or container.part(0).facts(NameIndexFacts).name_bits is not None,
        progress=None,
    )


@contextlib.contextmanager
def _decoded(scanner: Scanner, request: Request, options: PackOptions) -> Iterator[list[Input]]:
    with scanner.container.naming_damage:
        files = format_of(scanner.container).stored_files(scanner.container)
    with (_piped if files == 1 else _unpacked)(scanner, request, options) as sources:
        yield sources


@contextlib.contextmanager
def open_archive(path: str, options: PackOptions) -> Iterator[tuple[Inputs, PackOptions]]:
    """The files that an archive holds, and the options to pack them with."""
    with open_scanner(path, options.references, options.threads, None) as scanner:
        format = format_named(format_of(scanner.container).exact)
        inherited = _inherit(scanner, options)
        with _decoded(
            scanner, replace(request_for(scanner, format, []), progress=options.progress), options
        ) as sources:
            yield Inputs(sources, format, scanner.container), inherited


def pack_selection(scanner: Scanner, request: Request, chosen_by: list[str]) -> None:
    """Write what a request chooses as an archive, with the profile, references and losses of the one it comes from."""
    origin = scanner.container.origin
    given = PackOptions(
        references=scanner.opening.references,
        embed=origin.references is None,
        profile=origin.profile if origin.profile in PROFILES else "default",
        threads=scanner.threads,
    )
    options = _inherit(scanner, given)
    with (
        request.outputs as outputs,
        seekable_output(outputs, request.paths[0], None) as file,
        _decoded(scanner, replace(request, forgets=True), options) as sources,
    ):
        write_archive(file, Inputs(sources, request.format, scanner.container, chosen_by), options)
