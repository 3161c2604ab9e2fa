"""What the writers of all formats of genotypes share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from condensin.codecs.calls.calls import EXCEPTION, NO_CALLS, States
from condensin.core.arrays import Array, Ints
from condensin.core.errors import UsageError, warn
from condensin.core.ragged import to_bytes
from condensin.format.reader import Part
from condensin.genotypes.decoder import decode_lines, decode_places
from condensin.genotypes.scanner import GenotypeScanner
from condensin.genotypes.states import StateCache, selected_rows
from condensin.index.selection import Run, Selection
from condensin.interchange.plink.subjects import FATHER, MOTHER, SUBJECT
from condensin.interchange.sinks import Sink
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.export import Printed, Request, write_runs

PRINTED_CALLS = 6_000_000
"""The most calls that a thread prints at a time. Their text is then small enough for `malloc` to reuse its memory."""


def selection_of(scanner: GenotypeScanner, request: Request) -> Selection:
    selection = request.selection
    if request.filters.ids is None:
        return selection
    rows = np.unique(scanner.find(request.filters.ids)) + scanner.rows.start
    rows = rows[(rows >= selection.span.start) & (rows < selection.span.stop)]
    return selection._replace(rows=rows if selection.rows is None else np.intersect1d(rows, selection.rows))


def _dropped(scanner: GenotypeScanner, names: Sequence[str]) -> dict[str, set[str]]:
    """The INFO and the FORMAT keys among names such as "INFO/AF"."""
    dropped: dict[str, set[str]] = {"INFO": set(), "FORMAT": set()}
    for name in names:
        kind, _, key = name.partition("/")
        if kind not in dropped or not key:
            raise UsageError(f"name what to drop as INFO/KEY or FORMAT/KEY, not as {name!r}")
        if name not in scanner.keys.declared:
            warn(f"--drop {name} has no effect: {scanner.container.name} has no such field")
        dropped[kind].add(key)
    return dropped


class Variants(NamedTuple):
    """The selected rows of a run."""

    part: Part
    rows: Ints
    """Counted in the part."""
    places: Array
    lines: Lines
    states: States


class Export:
    """The variants and samples that a request chooses, decoded run by run."""

    def __init__(self, scanner: GenotypeScanner, request: Request) -> None:
        self.scanner = scanner
        self.request = request
        self.header = scanner.header
        self.source = scanner.container.origin.format
        self.chosen = self.header.resolve_listed(request.filters.samples)
        if self.chosen is not None and len(np.unique(self.chosen)) < len(self.chosen):
            raise UsageError("a sample is named twice")
        self.samples = range(self.header.count) if self.chosen is None else self.chosen.tolist()
        self.selection = selection_of(scanner, request)
        if self.selection.regions is not None and not request.salvage:
            self.selection = Selection(self.selection.span, rows=scanner.rows_of(self.selection))
        # The cache is large, and mustn't refer back to this object: a cycle would keep it after the export.
        self.states = StateCache(self.chosen, len(self.samples), partial(selected_rows, self.selection))
        self.dropped = _dropped(scanner, request.filters.drop or ())
        self.needs_lines = True
        self.needs_calls = True
        self.lost: set[str] = set()
        """What the target format can't hold."""
        self.forgotten: set[bytes] = set()
        """The subjects that mustn't be named anywhere."""
        if request.forgets and self.chosen is not None:
            self.forgotten = {row[SUBJECT] for row in self.header.subjects} | set(self.header.vcf.samples)
            self.forgotten -= {self.header.subjects[number][SUBJECT] for number in self.samples}
            self.forgotten -= {to_bytes(self.header.names[number]) for number in self.samples}
        if self.forgotten and not self.header.is_plink and self.header.has_info:
            warn(
                "INFO is kept as it is, so its counts, such as AC and AN, still include the subjects that are left out"
            )

    def subject_rows(self) -> list[list[bytes]]:
        """The chosen samples, as the rows of a `.fam`."""
        rows = [list(self.header.subjects[number]) for number in self.samples]
        for row in rows if self.forgotten else ():
            row[FATHER : MOTHER + 1] = [b"0" if name in self.forgotten else name for name in row[FATHER : MOTHER + 1]]
        return rows

    def _decode(self, run: Run) -> Variants:
        places, picked = decode_places(run)
        rows = run.archive_rows(picked) - run.part.first_row
        if len(rows) and len(self.samples) and self.needs_calls:
            states = self.states.states(run.part, rows)
        else:
            styles = np.full(len(rows), NO_CALLS, np.uint8)
            states = States(styles, np.zeros((len(rows), 0), np.uint8), np.zeros(0, EXCEPTION), np.zeros(0, np.int32))
        lines = decode_lines(run, places, picked if self.needs_lines else picked[:0])
        return Variants(run.part, rows, places[picked], lines, states)

    def write(self, show: Callable[[Variants], Printed], sinks: list[Sink], calls: int = PRINTED_CALLS) -> None:
        most = max(1, calls // max(1, len(self.samples) * self.needs_calls))
        runs = (piece for run in self.scanner.runs(self.selection) for piece in run.pieces(most))
        write_runs(self.scanner, self.request, runs, lambda run: show(self._decode(run)), sinks)

    def warn_of_losses(self) -> None:
        if self.lost:
            warn(f"{self.request.format.name} can't hold {'; '.join(sorted(self.lost))}")
