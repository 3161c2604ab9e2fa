"""What the writers of all formats of alignments share."""

from collections.abc import Callable

from condensin.alignments.decoder import Filters, Need
from condensin.alignments.scanner import AlignmentScanner
from condensin.core.arrays import Bytes, Ints
from condensin.index.selection import Run
from condensin.interchange.sam import bam
from condensin.interchange.sam.records import Records
from condensin.interchange.sinks import Sink
from condensin.kind.export import Printed, Request, write_runs


def filters_of(request: Request) -> Filters:
    given = request.filters
    return Filters(given.min_mapq or 0, given.require_flags or 0, given.exclude_flags or 0)


def write_records(
    scanner: AlignmentScanner, request: Request, sink: Sink, printer: Callable[[Records, Ints], Bytes] | None = None
) -> None:
    """Write the selected records as BAM, or as `printer` prints them. The checksums are those of BAM either way."""
    filters = filters_of(request)

    def show(run: Run) -> Printed:
        records, picked = scanner.decode(run, filters, Need.ALL)
        if printer is None:
            return Printed.exactly([bam.print_records(records, picked)], request.is_whole)
        digests = [bam.digest_records(records, picked)] if request.is_whole else []
        return Printed([printer(records, picked)], digests)

    write_runs(scanner, request, scanner.runs(request.selection, Need.ALL), show, [sink])
