"""Genotypes as a row of the table of kinds. Each method imports what it needs, since numba is slow to load."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from condensin.core.errors import UsageError
from condensin.format.reader import Container
from condensin.genotypes.facts import CohortFacts
from condensin.kind.protocol import Format, Kind, Opening

if TYPE_CHECKING:
    from condensin.genotypes.handle import Genotypes
    from condensin.genotypes.scanner import GenotypeScanner
    from condensin.kind.export import Request
    from condensin.kind.options import PackOptions
    from condensin.kind.packing import Packed, Packing
    from condensin.kind.views import View

FOREIGN_OPTIONS = ("references", "reorder", "drop", "quantize", "phred", "bases", "head_length", "interleaved")


class GenotypeKind:
    name = "genotypes"
    filters: tuple[str, ...] = ("samples", "ids", "drop")

    def check(self, container: Container) -> None:
        container.facts(CohortFacts)

    def pack(self, packing: "Packing") -> "Packed":
        packing.options.refuse(self.name, *FOREIGN_OPTIONS)
        if len(packing.sources) > 1 and not packing.format.companions:
            raise UsageError("an archive holds one file of genotypes; pack each, and join the archives with `concat`")
        return packing.format.code().read(packing)

    def open(self, container: Container, opening: Opening) -> "GenotypeScanner":
        from condensin.genotypes.scanner import GenotypeScanner

        return GenotypeScanner(container, opening)

    def handle(self, scanner: "GenotypeScanner") -> "Genotypes":
        from condensin.genotypes.handle import Genotypes

        return Genotypes(scanner)

    def view_format(self, container: Container) -> str:
        return "vcf"

    def export(self, scanner: "GenotypeScanner", request: "Request") -> None:
        if len(request.paths) > 1 and not request.format.companions:
            raise UsageError(f"{request.format.name} is written as 1 file; give one name with -o")
        request.format.code().write(scanner, request)

    def views(self, scanner: "GenotypeScanner", formats: Callable[[str], Format]) -> list["View"]:
        from condensin.genotypes.views import views_of

        return views_of(scanner, formats)

    def count(self, scanner: "GenotypeScanner", request: "Request") -> int:
        from condensin.genotypes.exporter import selection_of

        scanner.header.resolve_listed(request.filters.samples)  # which refuses an unknown one
        return len(scanner.rows_of(selection_of(scanner, request)))

    def traits(self, container: Container) -> Mapping[str, object]:
        return {"their number of samples": container.facts(CohortFacts).samples}

    def join_headers(self, containers: Sequence[Container]) -> bytes:
        from condensin.genotypes.joining import join_headers

        return join_headers(containers)

    def same_losses(self, scanner: "GenotypeScanner", options: "PackOptions") -> "PackOptions":
        return options

    def same_rows(self, scanner: "GenotypeScanner", other: "GenotypeScanner") -> bool:
        return False  # genotypes never lose their order


GENOTYPES: Kind = GenotypeKind()
