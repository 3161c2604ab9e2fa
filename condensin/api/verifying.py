"""`verify`: decode everything, test every checksum, and compare with the originals if they are given."""

import contextlib
import hashlib
import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self

from condensin.api.formats import format_named, formats_of_path
from condensin.api.opening import format_of, open_scanner
from condensin.api.originals import write_originals
from condensin.api.repairing import check_appendix, outlook
from condensin.api.writing import Inputs, open_inputs, write_archive
from condensin.core.cores import thread_count
from condensin.core.errors import (
    ArchiveError,
    CondensinWarning,
    DamagedArchiveError,
    InputError,
    UnsupportedArchiveError,
    UsageError,
    counted,
    warn,
    without_secrets,
)
from condensin.core.output import STANDARD_STREAM, Outputs, PathLike, Paths, path_list, temporary_folder
from condensin.format.opening import open_storage
from condensin.format.reader import Container
from condensin.interchange.sinks import CallingSink, Sink
from condensin.kind.comparing import MismatchError, Original, request_for
from condensin.kind.export import Loss
from condensin.kind.facts import QuantizationFacts
from condensin.kind.options import PackOptions, Progress
from condensin.kind.scanner import Scanner

LISTED = 20


class Verified(int):
    """The number of rows, and what was found."""

    verdict: str
    is_exact: bool
    """False if an original has a spelling, or anything that a lossy option gave up, that the archive lacks."""

    def __new__(cls, rows: int, verdict: str = "", is_exact: bool = True) -> Self:
        verified = super().__new__(cls, rows)
        verified.verdict = verdict
        verified.is_exact = is_exact
        return verified


def _report_of(container: Container, losses: Sequence[Loss]) -> str:
    lost = sum(len(loss.rows) for loss in losses)
    lines = [f"{container.name} is damaged: {lost:,} of {container.rows:,} rows can't be read"]
    lines += [f"  {loss}: {loss.cause.partition('damaged: ')[2] or loss.cause}" for loss in losses[:LISTED]]
    if len(losses) > LISTED:
        lines.append(f"  and {len(losses) - LISTED:,} more blocks")
    return "\n".join([*lines, "`condensin unpack --salvage` writes the rest"])


def _decode_all(scanner: Scanner, with_hashes: bool, progress: Progress | None = None) -> list[bytes]:
    """The SHA-256 of each file that the archive holds."""
    container = scanner.container
    format = format_named(format_of(container).exact)
    hashes = [hashlib.sha256() for _ in range(format_of(container).stored_files(container))]
    sinks: list[Sink] = [CallingSink(digest.update if with_hashes else len) for digest in hashes]
    request = replace(request_for(scanner, format, sinks), salvage=True, progress=progress)
    format.kind.export(scanner, request)
    if request.losses:
        raise DamagedArchiveError(_report_of(container, request.losses))
    return [digest.digest() for digest in hashes]


def _check_blocks(container: Container) -> None:
    """Read what decoding doesn't need, such as the name index."""
    container.header()
    with container.naming_damage:
        for part in container.parts():
            for table in part.all_blocks():
                part.read(table)


def _same_losses(scanner: Scanner) -> PackOptions:
    """The options that lose what the archive has lost."""
    container = scanner.container
    losses = [loss.partition(":") for loss in container.origin.lossy]
    options = PackOptions(
        profile="fast",
        threads=scanner.threads,
        drop=tuple(what for how, _, what in losses if how == "drop"),
        quantize=next((what for how, _, what in losses if how == "quantize"), None),
        reorder="reorder" in container.origin.lossy,
    )
    if len(container.contents.parts) > 1 and (options.quantize or options.reorder or "names" in options.drop):
        raise UsageError(f"{container.name} is lossy and joined; verify each piece before joining")
    if options.quantize:
        quantization = container.facts(QuantizationFacts).quantization
        if quantization is None or not set(quantization.mapping) <= set(map(str, range(256))):
            raise container.damage("its record of the quantization makes no sense")
        options = replace(options, levels={int(old): new for old, new in quantization.mapping.items()})
    return format_of(container).kind.same_losses(scanner, options)


def _compare_after_losses(scanner: Scanner, hashes: list[bytes], inputs: Inputs) -> None:
    """Pack the originals again with the same losses, and compare the two archives."""
    kind = inputs.format.kind
    options = _same_losses(scanner)
    if inputs.format.needs_reference:
        options = replace(options, references=scanner.opening.references)
    with temporary_folder(None) as folder, warnings.catch_warnings(action="ignore", category=CondensinWarning):
        again = os.path.join(folder, "again.cnd")
        with Outputs(False) as outputs:
            write_archive(outputs.create(again), inputs, options)
        with open_scanner(again, None, scanner.threads, None) as other:
            is_same = hashes == _decode_all(other, True) or (
                len(scanner.rows) == len(other.rows) and kind.same_rows(scanner, other)
            )
    if not is_same:
        raise MismatchError


def _check_fit(container: Container, inputs: Inputs) -> None:
    """Refuse originals that can't be the archive's, whatever they hold."""
    sources, format, *_ = inputs
    files = len(sources) if format.compared and not format.optional else len(container.origin.files)
    if format.kind.name != container.root.kind:
        raise InputError(f"{container.name} holds {container.root.kind}, but {sources[0].name} is {format.name}")
    if len(sources) != files:
        cure = "give --against for each"
        if len(sources) > files and len(container.contents.parts) > 1:
            cure = "a join can't be compared with its pieces' originals, so verify each piece before joining"
        raise UsageError(f"{container.name} holds {counted(files, 'file')}, not {len(sources)}; {cure}")


def _compare(scanner: Scanner, hashes: list[bytes], paths: Sequence[str]) -> tuple[str, bool]:
    """How an archive, whose files have these hashes, stands to the originals, and whether it is the same."""
    container = scanner.container
    own = format_of(container)
    listed = " and ".join(paths)
    named = formats_of_path(paths[0])
    is_told = paths[0] == STANDARD_STREAM or (own.name == "linkage" and (own in named or not named))
    with open_inputs(paths, own.name if is_told else None, own) as inputs:
        _check_fit(container, inputs)
        try:
            if container.origin.lossy:
                _compare_after_losses(scanner, hashes, inputs)
                finding = f"the same as {listed} but for these losses: {', '.join(container.origin.lossy)}"
                is_exact = False
            elif respelt := inputs.format.code().compare(scanner, Original(inputs.sources, inputs.format, hashes)):
                finding = f"the same records as {listed}, with {counted(respelt, 'line')} spelt differently"
                is_exact = False
            else:
                finding = f"the same content as {listed}"
                finding += f"; compared were {inputs.format.compared}" if inputs.format.compared else ""
                is_exact = True
        except MismatchError as mismatch:
            inputs.check_unchanged()
            hint = "; are they in the order in which they were packed?" if len(paths) > 1 else ""
            detail = f": {mismatch}" if mismatch.args else hint
            raise InputError(f"{container.name} is intact, but doesn't hold the content of {listed}{detail}") from None
        inputs.check_unchanged()
    return finding, is_exact


@contextlib.contextmanager
def _saying_if_curable(
    archive: PathLike, threads: int | None, storage_options: dict[str, Any] | None
) -> Iterator[None]:
    """Adds to an error what the archive's parity can do about it. Damage can make a file look like no archive."""
    try:
        yield
    except ArchiveError as error:
        if isinstance(error, UnsupportedArchiveError) or "can't read" in str(error).partition(":")[0]:
            raise
        with contextlib.closing(open_storage(os.fspath(archive), storage_options)) as storage:
            if cure := outlook(storage, thread_count(threads)):
                raise DamagedArchiveError(f"{error}\n{cure}") from None
        raise


def verify(
    archive: PathLike,
    *,
    against: Paths | None = None,
    same_bytes: bool = False,
    reference: Paths | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> Verified:
    """Check an archive, and return its number of rows. It raises if anything is wrong.

    The error for a damaged archive names the rows and regions that are lost. `against` are the original files. The
    result's `verdict` says that the archive has the same content; or the same records, with some lines spelt
    differently; or the same but for its losses. The last two also come as a warning, and `is_exact` is then false.
    `same_bytes` also proves that `unpack` can give the compressed originals bit for bit.
    """
    originals = path_list(against)
    with (
        _saying_if_curable(archive, threads, storage_options),
        open_scanner(archive, reference, threads, storage_options) as scanner,
    ):
        container = scanner.container
        with container.naming_damage:
            hashes = _decode_all(scanner, bool(originals), progress)
            _check_blocks(container)
            has_parity = check_appendix(container.storage, scanner.threads)
        verdict = f"{container.name} is intact{', and so is its parity' if has_parity else ''}: {container.rows:,} rows"
        is_exact = True
        if originals:
            finding, is_exact = _compare(scanner, hashes, originals)
            verdict += f", {finding}"
        elif container.origin.lossy:
            verdict += f", packed with these losses: {', '.join(container.origin.lossy)}"
        if container.origin.selection:
            verdict += f"; it is a selection by {', '.join(container.origin.selection)}"
        if same_bytes:
            try:
                write_originals(scanner, None)
            except DamagedArchiveError:
                raise
            except ArchiveError as error:
                raise ArchiveError(f"{verdict}; but {error}") from None
            verdict += "; the same bytes can be made here"
    if not is_exact:
        warn(verdict)
    return Verified(container.rows, without_secrets(verdict), is_exact)
