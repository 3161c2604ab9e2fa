"""The record of the compressed originals: making it at `pack`, and making their bytes again from it."""

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import BinaryIO

from condensin.api.opening import format_of
from condensin.codecs.bundle import pack_bundle
from condensin.core.errors import ArchiveError
from condensin.core.shapes import sound
from condensin.format.part_writer import PartWriter
from condensin.format.reader import Container
from condensin.interchange.compression.bgzf import MAX_BLOCK
from condensin.interchange.compression.deflaters import deflaters
from condensin.interchange.compression.fingerprints import CHECK_MASK, LONGEST_RUN, BgzfBlocks, run_starts
from condensin.interchange.inputs import Input
from condensin.interchange.reproducing import BgzfSink, GzipSink, HashedSink, OtherBytesError
from condensin.kind.comparing import request_for
from condensin.kind.facts import Original, OriginalFacts, originals_of
from condensin.kind.options import Progress
from condensin.kind.scanner import Scanner

BGZF = "bgzf"
BYTES_TO_A_CHECK = 1000
"""Of the archive. A cohort's calls may shrink to a few bytes for each block of BGZF, less than its check would take."""
FEWEST_CHECKS = 256


def _share_blocks(blocks: BgzfBlocks, part: PartWriter) -> int:
    arrays = {"sizes": blocks.sizes, "checks": blocks.checks, "stamps": blocks.stamps}
    return part.share(pack_bundle({"run": blocks.run} if blocks.run > 1 else None, arrays))


def _record(source: Input, part: PartWriter) -> Original:
    noted = source.fingerprint
    if noted is None or source.position != (source.size or source.position):
        return Original(source.compression)
    original = Original(source.compression, *noted.digests())
    if source.is_bgzf:
        most_checks = max(FEWEST_CHECKS, int(sum(part.usage.sizes.values())) // BYTES_TO_A_CHECK)
        blocks = _share_blocks(noted.blocks(most_checks), part)
        return replace(original, compression=BGZF, deflater=noted.block_deflater(), blocks=blocks)
    if source.compression == "gzip":
        return replace(original, deflater=noted.stream_deflater(), header=noted.gzip_header().hex())
    return original


def record_originals(sources: Sequence[Input], part: PartWriter) -> OriginalFacts:
    """Once the files have been read."""
    is_known = all(source.is_whole_file for source in sources)
    return OriginalFacts([_record(source, part) for source in sources] if is_known else None)


def _blocks(container: Container, number: int) -> BgzfBlocks:
    bundle = container.part(0).shared(number)
    run = 1 if bundle.head is None else bundle.checked_head({"run": range(1, LONGEST_RUN + 1)})["run"]
    sizes = bundle.ints("sizes", within=range(MAX_BLOCK + 1))
    stamps = bundle.ints("stamps", len(sizes), range(1 << 48))
    checks = bundle.ints("checks", len(run_starts(len(sizes), run)), range(CHECK_MASK + 1))
    return BgzfBlocks(sizes, stamps, checks, run)


def copy_originals(container: Container, part: PartWriter) -> OriginalFacts:
    def copied(own: Original) -> Original:
        if own.blocks is None:
            return own
        return replace(own, blocks=_share_blocks(_blocks(container, own.blocks), part))

    with container.naming_damage:
        return OriginalFacts([copied(own) for own in originals_of(container)] or None)


def _sink_for(scanner: Scanner, original: Original, file: BinaryIO) -> HashedSink:
    if not original.compression:
        return HashedSink(file)
    if original.blocks is not None:
        return BgzfSink(file, _blocks(scanner.container, original.blocks), original.deflater, scanner.threads)
    if original.header is None:
        raise OtherBytesError(f"that works for BGZF and gzip, and this was {original.compression}")
    if original.deflater is None:
        raise OtherBytesError("its gzip wasn't made by zlib or zlib-ng; the programs gzip and pigz have their own ways")
    deflater = deflaters().get(original.deflater)
    if deflater is None or deflater.new_stream is None:
        raise OtherBytesError(f"it was compressed by {original.deflater}, which isn't installed")
    sound(re.fullmatch("([0-9a-f]{2})+", original.header), "its record of a gzip header makes no sense")
    return GzipSink(file, bytes.fromhex(original.header), deflater.new_stream())


def _reproduce(scanner: Scanner, files: Sequence[BinaryIO], progress: Progress | None) -> None:
    container = scanner.container
    format = format_of(container)
    originals = originals_of(container)
    if format.stored_as:
        raise OtherBytesError(f"{format.name.upper()} comes back as its records, and not as its bytes")
    if not originals:
        why = "is lossy" if container.origin.lossy else "is joined, a selection, or from a release that kept no record"
        raise OtherBytesError(f"the archive {why}")
    sinks = [_sink_for(scanner, original, file) for original, file in zip(originals, files, strict=True)]
    format.kind.export(scanner, replace(request_for(scanner, format, [*sinks]), progress=progress))
    for original, sink in zip(originals, sinks, strict=True):
        sink.finish()
        if original.compression and sink.sha256.hexdigest() != original.sha256:
            raise OtherBytesError("what the installed libraries make of its content has another SHA-256")


def write_originals(scanner: Scanner, files: Sequence[BinaryIO] | None, progress: Progress | None = None) -> None:
    """Write the originals' very bytes, or with no `files` just prove that this can be done."""
    with contextlib.ExitStack() as stack, scanner.container.naming_damage:
        files = files or [stack.enter_context(open(os.devnull, "wb")) for _ in scanner.container.origin.files]
        try:
            _reproduce(scanner, files, progress)
        except OtherBytesError as reason:
            advice = "Without --same-bytes, `unpack` gives the archive's content"
            raise ArchiveError(f"the same bytes can't be made: {reason}. {advice}") from None
