"""What the formats share in comparing an archive with its originals."""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from condensin.core.output import STANDARD_STREAM, Outputs
from condensin.interchange.inputs import Input
from condensin.interchange.sinks import Sink
from condensin.kind.export import Request
from condensin.kind.protocol import Format
from condensin.kind.scanner import Scanner


class Original(NamedTuple):
    sources: list[Input]
    format: Format
    hashes: list[bytes]
    """The SHA-256 of each file that the archive gives back."""


class MismatchError(Exception):
    """An archive doesn't hold an original. The argument says where they differ, if that is known."""


def request_for(scanner: Scanner, format: Format, sinks: list[Sink]) -> Request:
    """Every row, for sinks of the caller's."""
    return Request(scanner.select(), [STANDARD_STREAM] * len(sinks), format, Outputs(False), is_whole=True, sinks=sinks)


def require_hashes(original: Original, contents: Iterable[Iterable[Any]]) -> None:
    """`contents` has the pieces of each file."""
    for content, expected in zip(contents, original.hashes, strict=True):
        digest = hashlib.sha256()
        for piece in content:
            digest.update(piece)
        if digest.digest() != expected:
            raise MismatchError


def compare_bytes(scanner: Scanner, original: Original) -> int:
    """For a format that comes back byte for byte."""
    require_hashes(original, (source.pieces() for source in original.sources))
    return 0
