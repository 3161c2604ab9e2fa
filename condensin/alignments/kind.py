"""Alignments as a row of the table of kinds. Each method imports what it needs, since numba is slow to load."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from condensin.core.errors import UsageError
from condensin.format.reader import Container
from condensin.kind.protocol import Format, Kind, Opening

if TYPE_CHECKING:
    from condensin.alignments.handle import Alignments
    from condensin.alignments.scanner import AlignmentScanner
    from condensin.kind.export import Request
    from condensin.kind.options import PackOptions
    from condensin.kind.packing import Packed, Packing
    from condensin.kind.views import View


class AlignmentKind:
    name = "alignments"
    filters: tuple[str, ...] = ("min_mapq", "require_flags", "exclude_flags")

    def check(self, container: Container) -> None:
        """Alignments add nothing to the archive's manifest."""

    def pack(self, packing: "Packing") -> "Packed":
        if len(packing.sources) != 1:
            raise UsageError("an archive holds one file of alignments; pack each, and join the archives with `concat`")
        packing.options.refuse(self.name, "bases", "head_length", "interleaved", "phred")
        return packing.format.code().read(packing)

    def open(self, container: Container, opening: Opening) -> "AlignmentScanner":
        from condensin.alignments.scanner import AlignmentScanner

        return AlignmentScanner(container, opening)

    def handle(self, scanner: "AlignmentScanner") -> "Alignments":
        from condensin.alignments.handle import Alignments

        return Alignments(scanner)

    def view_format(self, container: Container) -> str:
        return "sam"

    def export(self, scanner: "AlignmentScanner", request: "Request") -> None:
        if len(request.paths) != 1:
            raise UsageError("alignments are written to one file")
        request.format.code().write(scanner, request)

    def views(self, scanner: "AlignmentScanner", formats: Callable[[str], Format]) -> list["View"]:
        from condensin.alignments.views import views_of

        return views_of(scanner, formats)

    def count(self, scanner: "AlignmentScanner", request: "Request") -> int:
        from condensin.alignments.exporter import filters_of

        return sum(len(table["flag"]) for table in scanner.tables(request.selection, filters_of(request), ["flag"]))

    def traits(self, container: Container) -> Mapping[str, object]:
        return {}

    def join_headers(self, containers: Sequence[Container]) -> bytes:
        from condensin.alignments.joining import join_headers

        return join_headers(containers)

    def same_losses(self, scanner: "AlignmentScanner", options: "PackOptions") -> "PackOptions":
        return options

    def same_rows(self, scanner: "AlignmentScanner", other: "AlignmentScanner") -> bool:
        return False  # sorting gives the same order again


ALIGNMENTS: Kind = AlignmentKind()
