"""An archive of alignments as a BAM."""

from collections.abc import Callable

from condensin.alignments.decoder import Filters, Need
from condensin.alignments.marking import mark_records
from condensin.alignments.scanner import RUN_WORK, AlignmentScanner
from condensin.core.arrays import offsets_of
from condensin.format.reader import Part
from condensin.index.selection import Run, Selection
from condensin.interchange.sam import bam
from condensin.kind.marks import Marks
from condensin.kind.protocol import Format
from condensin.kind.views import View


def views_of(scanner: AlignmentScanner, formats: Callable[[str], Format]) -> list[View]:
    names = [name for name, _ in scanner.header.contigs]

    def text(rows: range) -> bytes:
        runs = scanner.plan(Selection(rows), ("batch",), RUN_WORK)
        return b"".join(bam.print_records(*scanner.decode(run, Filters(), Need.ALL)).data for run in runs)

    def mark(run: Run) -> Marks:
        records, picked = scanner.decode(run, Filters(), Need.ALL)
        return mark_records(records.places, bam.printed_bounds(records, picked), offsets_of(run.table["rows"]))

    def scan(part: Part) -> Marks:
        rows = Selection(range(part.first_row, part.first_row + part.rows))
        return Marks.join(list(scanner.map(mark, scanner.plan(rows, ("batch",), RUN_WORK))))

    return [View(".bam", scanner.header.data, text, scan, is_stored=True, index="bam", contigs=lambda part: names)]
