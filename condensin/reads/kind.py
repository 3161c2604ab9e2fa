"""Raw reads as a row of the table of kinds. Each method imports what it needs, since numba is slow to load."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from condensin.core.errors import UsageError
from condensin.format.reader import Container
from condensin.kind.facts import QuantizationFacts
from condensin.kind.protocol import Format, Kind, Opening
from condensin.reads.facts import ReadFacts

if TYPE_CHECKING:
    from condensin.kind.export import Request
    from condensin.kind.options import PackOptions
    from condensin.kind.packing import Packed, Packing
    from condensin.kind.views import View
    from condensin.reads.handle import Reads
    from condensin.reads.scanner import ReadScanner


class ReadKind:
    name = "reads"
    filters: tuple[str, ...] = ()

    def check(self, container: Container) -> None:
        container.facts(ReadFacts)

    def pack(self, packing: "Packing") -> "Packed":
        if len(packing.sources) > 2:
            raise UsageError(
                "an archive holds one file of reads, or one pair; pack each pair, and each file of index reads such "
                "as I1, as an archive of its own. `concat` can then join the lanes of each"
            )
        if len(packing.sources) == 2 and packing.options.interleaved:
            raise UsageError("--interleaved is for one file that holds both mates; leave it out for a pair of files")
        return packing.format.code().read(packing)

    def open(self, container: Container, opening: Opening) -> "ReadScanner":
        from condensin.reads.scanner import ReadScanner

        return ReadScanner(container, opening)

    def handle(self, scanner: "ReadScanner") -> "Reads":
        from condensin.reads.handle import Reads

        return Reads(scanner)

    def view_format(self, container: Container) -> str:
        return "fasta" if container.origin.format == "fasta" else "fastq"

    def export(self, scanner: "ReadScanner", request: "Request") -> None:
        if len(request.paths) > scanner.mates:
            raise UsageError("a pair is written to two files or to one, and single reads to one")
        request.format.code().write(scanner, request)

    def views(self, scanner: "ReadScanner", formats: Callable[[str], Format]) -> list["View"]:
        from condensin.reads.views import views_of

        return views_of(scanner, formats)

    def count(self, scanner: "ReadScanner", request: "Request") -> int:
        from condensin.kind.tables import ROW

        if request.selection.regions is None and request.selection.rows is None:
            return len(request.selection.span)
        return sum(len(table[ROW]) for table in scanner.tables(request.selection, [ROW]))

    def traits(self, container: Container) -> Mapping[str, object]:
        facts = container.facts(ReadFacts)
        return {"being paired": facts.paired, "having qualities": facts.qualities}

    def join_headers(self, containers: Sequence[Container]) -> bytes:
        from condensin.reads.joining import join_headers

        return join_headers(containers)

    def same_losses(self, scanner: "ReadScanner", options: "PackOptions") -> "PackOptions":
        container = scanner.container
        quantization = container.facts(QuantizationFacts).quantization if options.quantize else None
        return replace(
            options,
            reorder=False,  # the mapper chose the order, so `same_rows` compares without it
            bases="context",
            phred=quantization.offset if quantization else None,
            interleaved=scanner.facts.paired and len(container.origin.files) == 1,
        )

    def same_rows(self, scanner: "ReadScanner", other: "ReadScanner") -> bool:
        return "reorder" in scanner.container.origin.lossy and scanner.unordered_digest() == other.unordered_digest()


READS: Kind = ReadKind()
