"""`verify`: decode everything, test every checksum, and compare with the originals if they are given."""

import hashlib
import io
import os
from collections.abc import Sequence
from typing import Any, BinaryIO, cast

from condensin.api.opening import kind_module, open
from condensin.api.packing import open_inputs, pack
from condensin.core.errors import DamagedArchiveError, InputError, UsageError
from condensin.core.output import Outputs, PathLike, Paths, path_list, temporary_folder
from condensin.interchange.formats import KINDS
from condensin.interchange.sinks import Sink
from condensin.kind.archive import Archive
from condensin.kind.export import Request
from condensin.kind.options import Progress

LISTED = 20


class _Hasher(io.RawIOBase):
    def __init__(self, is_wanted: bool) -> None:
        self.hash, self._is_wanted = hashlib.sha256(), is_wanted

    def write(self, data: Any) -> int:
        if self._is_wanted:
            self.hash.update(data)
        return len(data)


def _decode_all(archive: Archive, with_hashes: bool, progress: Progress | None = None) -> list[bytes]:
    """The SHA-256 of each file that the archive holds."""
    container, exporter = archive._container, kind_module(archive.kind, "exporter")
    with container.untrusted:
        files, format = container.facts["files"], exporter.EXACT_FORMATS[container.facts["format"]]
    hashers = [_Hasher(with_hashes) for _ in files]
    request = Request(
        archive._select(None, None, None, None), ["-"] * len(files), format, Outputs(False), True, salvage=True
    )
    request.sinks, request.progress = [Sink(cast(BinaryIO, hasher)) for hasher in hashers], progress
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


def _hash_originals(archive: Archive, paths: Sequence[str], references: list[str], threads: int | None) -> list[bytes]:
    facts = archive._container.facts
    if facts["lossy"]:
        # Packing is deterministic, so the same options lose the same things again.
        with temporary_folder(None) as folder:
            again = os.path.join(folder, "again.cnd")
            if "repeat" not in facts:
                raise UsageError(f"{archive._container.name} is lossy and joined; verify each piece before joining")
            used = references if facts["repeat"].get("uses_reference") else None
            if used == []:
                raise UsageError(f"{archive._container.name} was reordered on a reference; give that with -r")
            pack(paths, again, reference=used, threads=threads, **_repeat_options(facts["repeat"]))
            with open(again, reference=used, threads=threads) as other:
                return _decode_all(other, True)
    with open_inputs(paths, None if len(paths) and paths[0] != "-" else facts["format"]) as (sources, format):
        if KINDS[format] != archive.kind:
            raise InputError(f"{archive._container.name} holds {archive.kind}, but {sources[0].name} is {format}")
        hashes = []
        with kind_module(archive.kind, "exporter").original_content(sources, format, tuple(references)) as contents:
            for content in contents:
                digest = hashlib.sha256()
                for piece in content:
                    digest.update(piece)
                hashes.append(digest.digest())
    return hashes


def _repeat_options(stored: dict[str, Any]) -> dict[str, Any]:
    """Only options that can't name a path are taken from an archive."""
    allowed = (
        "profile",
        "reorder",
        "drop",
        "quantize",
        "phred",
        "bases",
        "head_length",
        "interleaved",
        "input_format",
        "memory",
    )
    return {name: stored[name] for name in allowed if name in stored}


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
        if originals and found != _hash_originals(handle, originals, path_list(reference), threads):
            raise InputError(
                f"{handle._container.name} is intact, but doesn't hold what {' and '.join(originals)} does"
            )
        return len(handle)
