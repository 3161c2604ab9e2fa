"""BCF. It is stored as the VCF that it stands for, and htslib writes it."""

import contextlib
import os
from collections.abc import Iterator
from typing import Any

from condensin.core.output import is_stream, temporary_folder
from condensin.core.pipeline import lone_job
from condensin.genotypes.exporter import Export
from condensin.genotypes.formats import vcf
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.comparing import DifferenceError
from condensin.interchange.htslib import ToolSink
from condensin.interchange.inputs import Input
from condensin.interchange.vcf.bcf import BcfReader
from condensin.interchange.vcf.bcf_checking import compare_with_htslib
from condensin.kind.comparing import MismatchError, Original, require_hashes
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing

TO_BCF = ("bcftools", "view", "--no-version", "-Ob", "-o", "{out}", "-")


def read(packing: Packing) -> Packed:
    return vcf.pack_records(packing, BcfReader(packing.sources[0]))


def write(scanner: GenotypeScanner, request: Request) -> None:
    export = Export(scanner, request)
    header = vcf.header_for(export, is_complete=True)
    if export.source != request.format.name:
        export.lost.add("the spelling of numbers, or digits beyond those of a 32-bit float")
        export.lost.add("values that aren't of their declared type")
    (path,) = request.paths
    with ToolSink(request.create(path), path, TO_BCF) as sink:
        sink.put(header.for_htslib())
        vcf.write_records(export, sink, keeps_tails=False)
    export.warn_of_losses()


@contextlib.contextmanager
def _twice(source: Input) -> Iterator[tuple[Input, Input]]:
    """Two readers of one input, both at its start. A pipe is copied to a temporary file."""
    with contextlib.ExitStack() as stack:
        path = source.path
        if is_stream(path):
            path = os.path.join(stack.enter_context(temporary_folder(None)), "piped.bcf")
            with open(path, "wb") as copy:
                copy.writelines(source.pieces())
            source = stack.enter_context(contextlib.closing(Input(path)))
        yield source, stack.enter_context(contextlib.closing(Input(path)))


def compare(scanner: GenotypeScanner, original: Original) -> int:
    """The archive must be our reading of the file to the byte, and that must say what htslib's does."""
    with _twice(original.sources[0]) as (ours, theirs):
        reader = BcfReader(ours)

        def checked_text() -> Iterator[Any]:
            yield reader.header.data
            with compare_with_htslib(theirs, reader.binary_header) as comparison:
                for chunk in reader.chunks:
                    text, size = reader.text(lone_job(), chunk)
                    comparison.take(text[:size])
                    yield text[:size]
                comparison.finish()

        try:
            require_hashes(original, [checked_text()])
        except DifferenceError as difference:
            raise MismatchError(f"htslib reads record {difference.line:,} otherwise than condensin does") from None
    return 0
