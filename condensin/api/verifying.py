"""`verify`: decode everything, test every checksum, and compare with the originals if they are given."""

import hashlib
import io
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO, cast

from condensin.api.opening import kind_module, open
from condensin.api.packing import open_inputs, write_archive
from condensin.core.errors import DamagedArchiveError, InputError, UsageError
from condensin.core.output import Outputs, PathLike, Paths, path_list, temporary_folder
from condensin.interchange.formats import KINDS, format_of_name
from condensin.interchange.inputs import Input
from condensin.interchange.sinks import Sink
from condensin.kind.archive import Archive
from condensin.kind.export import Request
from condensin.kind.options import PackOptions, Progress

LISTED = 20


class _Hasher(io.RawIOBase):
    def __init__(self, is_wanted: bool) -> None:
        self.hash = hashlib.sha256()
        self._is_wanted = is_wanted

    def write(self, data: Any) -> int:
        if self._is_wanted:
            self.hash.update(data)
        return len(data)


def _decode_all(archive: Archive, with_hashes: bool, progress: Progress | None = None) -> list[bytes]:
    """The SHA-256 of each file that the archive holds."""
    container = archive._container
    exporter = kind_module(archive.kind, "exporter")
    with container.untrusted:
        files = container.facts["files"]
        format = exporter.EXACT_FORMATS[container.facts["format"]]
    hashers = [_Hasher(with_hashes) for _ in files]
    request = Request(
        archive._select(None, None, None, None), ["-"] * len(files), format, Outputs(False), True, salvage=True
    )
    request.sinks = [Sink(cast(BinaryIO, hasher)) for hasher in hashers]
    request.progress = progress
    exporter.export(archive, request)
    if request.losses:
        listing = [
            f"  {loss}: {loss.cause.partition('damaged: ')[2] or loss.cause}" for loss in request.losses[:LISTED]
        ]
        listing += [f"  and {len(request.losses) - LISTED:,} more blocks"] * (len(request.losses) > LISTED)
        lost = sum(len(loss.rows) for loss in request.losses)
        summary = f"{container.name} is damaged: {lost:,} of {len(archive):,} rows can't be read"
        raise DamagedArchiveError("\n".join([summary, *listing, "`condensin unpack --salvage` writes the rest"]))
    return [hasher.hash.digest() for hasher in hashers]


def _check_blocks(archive: Archive) -> None:
    """Read what decoding doesn't need, such as the name index."""
    container = archive._container
    container.header()
    with container.untrusted:
        for part in container.parts():
            for table in part.all_blocks():
                part.read(table)


def _same_losses(archive: Archive) -> PackOptions:
    """The options that lose what the archive has lost, less the order of raw reads, which the mapper chose."""
    container = archive._container
    with container.untrusted:
        facts = container.facts
        lossy = [str(loss).partition(":") for loss in container.facts["lossy"]]
        drop = tuple(what for how, _, what in lossy if how == "drop")
        quantize = next((what for how, _, what in lossy if how == "quantize"), None)
        reorder = "reorder" in facts["lossy"]
        if len(facts["parts"]) > 1 and (quantize or reorder or "names" in drop):
            raise UsageError(f"{container.name} is lossy and joined; verify each piece before joining")
        options = PackOptions(profile="fast", threads=archive._threads, drop=drop, quantize=quantize)
        if quantize:
            mapping = facts["quantization"]["mapping"]
            options = replace(options, levels={int(old) & 255: int(new) & 255 for old, new in mapping.items()})
        if archive.kind != "reads":
            return replace(options, reorder=reorder)
        phred = int(facts["quantization"]["offset"]) if quantize else None
        return replace(options, bases="context", phred=phred, interleaved=facts["paired"] and len(facts["files"]) == 1)


def _holds_after_losses(archive: Archive, found: list[bytes], sources: list[Input], format: str) -> bool:
    options = _same_losses(archive)
    if format in ("cram", "bowtie"):  # these may need the reference to be read at all
        options = replace(options, references=archive._opening.references)
    with temporary_folder(None) as folder:
        again = os.path.join(folder, "again.cnd")
        with Outputs(False) as outputs:
            write_archive(outputs.create(again), sources, format, options)
        with open(again, threads=archive._threads) as other:
            if archive.kind == "reads" and "reorder" in archive._container.facts["lossy"]:
                digest = kind_module("reads", "exporter").unordered_digest
                return len(archive) == len(other) and digest(archive) == digest(other)
            return found == _decode_all(other, True)


def _holds(archive: Archive, found: list[bytes], paths: Sequence[str]) -> bool:
    """Whether an archive, whose files have these hashes, holds the originals."""
    facts = archive._container.facts
    references = archive._opening.references
    is_told = paths[0] == "-" or (facts["format"] == "linkage" and format_of_name(paths[0]) is None)
    with open_inputs(paths, facts["format"] if is_told else None) as (sources, format):
        if KINDS[format] != archive.kind:
            raise InputError(f"{archive._container.name} holds {archive.kind}, but {sources[0].name} is {format}")
        if len(sources) != len(facts["files"]):
            cure = "a join can't be compared with its pieces' originals, so verify each piece before joining"
            cure = cure if len(sources) > len(facts["files"]) and len(facts["parts"]) > 1 else "give --against for each"
            raise UsageError(
                f"{archive._container.name} holds {len(facts['files'])} file(s), not {len(sources)}; {cure}"
            )
        if facts["lossy"]:
            return _holds_after_losses(archive, found, sources, format)
        hashes = []
        with kind_module(archive.kind, "exporter").original_content(sources, format, references) as contents:
            for content in contents:
                digest = hashlib.sha256()
                for piece in content:
                    digest.update(piece)
                hashes.append(digest.digest())
    return found == hashes


def verify(
    archive: PathLike,
    *,
    against: Paths | None = None,
    reference: Paths | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> int:
    """Check an archive, and return its number of rows. It raises if anything is wrong.

    The error for a damaged archive names the rows and regions that are lost. `against` are the original files; if the
    archive is lossy, they are compared after the same losses.
    """
    originals = path_list(against)
    with open(archive, reference=reference, threads=threads, storage_options=storage_options) as handle:
        found = _decode_all(handle, bool(originals), progress)
        _check_blocks(handle)
        if originals and not _holds(handle, found, originals):
            hint = "; are they in the order in which they were packed?" * (len(originals) > 1)
            listed = " and ".join(originals)
            raise InputError(f"{handle._container.name} is intact, but doesn't hold the content of {listed}{hint}")
        return len(handle)
