"""The loop that every kind unpacks with: runs are printed on threads, checked, and written in order."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, BinaryIO, NamedTuple

from condensin.codecs.checksum import Digest, digests_of, extend_digests
from condensin.core.arrays import Bytes
from condensin.core.errors import DamagedArchiveError
from condensin.core.output import Outputs
from condensin.core.text import NEWLINE
from condensin.format.manifests import PartContent
from condensin.index.regions import NO_KEY, POSITION_BITS
from condensin.index.selection import Run, Selection
from condensin.interchange.sinks import Sink
from condensin.kind.options import Progress
from condensin.kind.protocol import Format
from condensin.kind.scanner import Scanner

WRONG_CONTENT = "what it decodes to fails the checksum of what was packed"


class Loss(NamedTuple):
    """Rows that a damaged block holds, and the region that they lie in if the index knows one."""

    rows: range
    region: str | None
    cause: str

    def __str__(self) -> str:
        rows = f"rows {self.rows.start}:{self.rows.stop}" if self.rows else f"any rows from {self.rows.start} on"
        return f"{rows} ({self.region})" if self.region else rows


class Filters(NamedTuple):
    """What `view` chooses by, besides regions and rows. Each kind takes some of these."""

    min_mapq: int | None = None
    require_flags: int | None = None
    exclude_flags: int | None = None
    samples: Sequence[str] | None = None
    ids: Sequence[str] | None = None
    drop: Sequence[str] | None = None


@dataclass
class Request:
    """What to write of an archive, and where."""

    selection: Selection
    paths: list[str]
    format: Format
    outputs: Outputs
    is_whole: bool = False
    """Whether this is every row as it is, so that the content's checksums can be tested."""
    header: bool = True
    filters: Filters = field(default_factory=Filters)
    salvage: bool = False
    losses: list[Loss] = field(default_factory=list)
    """What salvaging had to leave out."""
    sinks: list[Sink] | None = None
    """If given, these get the files' content, and nothing is written."""
    progress: Progress | None = None
    forgets: bool = False
    """Whether subjects that aren't chosen must go from the header and the pedigree too."""
    is_piece: bool = False
    """Whether these are only some rows of a whole file, with nothing before them and no checksum of their own."""

    def is_compressed(self, path: str) -> bool:
        return self.format.is_bgzf or path.lower().endswith((".gz", ".bgz"))

    def create(self, path: str) -> BinaryIO:
        return self.outputs.create(path, may_be_cut_off=True)

    def open_sinks(self) -> list[Sink]:
        return self.sinks or [Sink(self.create(path), self.is_compressed(path)) for path in self.paths]


class Printed(NamedTuple):
    pieces: Sequence[Any]
    """What a run adds to each output: bytes, unless its sink takes something else."""
    digests: Sequence[Digest] = ()
    """Of what it adds to each original file, if the request is whole."""
    empty_ends: Sequence[bool] = ()
    """For each output, whether it ends with a line that is empty and has no end, which its bytes don't show."""

    @classmethod
    def exactly(cls, pieces: Sequence[Bytes], is_whole: bool) -> "Printed":
        """For outputs that are the original files."""
        return cls(pieces, digests_of(pieces) if is_whole else ())

    def ends_inside_line(self, output: int) -> bool:
        text = self.pieces[output]
        return len(text) > 0 and (text[-1] != NEWLINE or any(self.empty_ends[output : output + 1]))


class _Prepared(NamedTuple):
    """A run that is ready to be written."""

    run: Run
    pieces: list[Any]
    digests: Sequence[Digest]
    unfinished: list[Sink]
    """The sinks whose piece ends inside a line."""


def _region(scanner: Scanner, run: Run) -> str | None:
    if "low" not in run.table.names or run.table.first("low") == NO_KEY:
        return None
    names = {number: name for name, number in scanner.contig_numbers(run.part).items()}
    if not names:
        return None
    first, start = divmod(run.table.first("low"), 1 << POSITION_BITS)
    last, end = divmod(run.table.first("high"), 1 << POSITION_BITS)
    if last == first:
        return f"{names.get(first)}:{start}-{end - 1}"
    return f"{names.get(first)}:{start}-{names.get(last)}:{end - 1}"


def _check_content(scanner: Scanner, losses: Sequence[Loss], totals: dict[int, list[Digest]]) -> None:
    for number, found in totals.items():
        part = scanner.container.part(number)
        is_intact = not any(part.first_row <= loss.rows.start < part.first_row + part.rows for loss in losses)
        if is_intact and [list(digest) for digest in found] != part.facts(PartContent).content:
            raise scanner.container.damage(WRONG_CONTENT)


def write_runs(
    scanner: Scanner, request: Request, runs: Iterable[Run], show: Callable[[Run], Printed], sinks: Sequence[Sink]
) -> None:
    texts = range(max(0, len(sinks) - request.format.text_files), len(sinks))

    def prepare(run: Run) -> _Prepared:
        with scanner.container.naming_damage:
            printed = show(run)
        pieces = [sink.prepare(piece) for sink, piece in zip(sinks, printed.pieces, strict=True)]
        unfinished = [sinks[output] for output in texts if printed.ends_inside_line(output)]
        return _Prepared(run, pieces, printed.digests, unfinished)

    def salvage(block: Run) -> _Prepared | Loss:
        try:
            return prepare(block)
        except DamagedArchiveError as error:
            rows = block.archive_rows(block.candidates())
            return Loss(range(rows[0], rows[-1] + 1), _region(scanner, block), str(error))

    def work(run: Run) -> list[_Prepared | Loss]:
        try:
            return [prepare(run)]
        except DamagedArchiveError:
            if not request.salvage:
                raise
        return [salvage(block) for block in run.split() if len(block.candidates())]

    totals: dict[int, list[Digest]] = {}
    done = 0
    unfinished: list[Sink] = []
    with closing(scanner.map(work, runs)) as results:
        for result in chain.from_iterable(results):
            if isinstance(result, Loss):
                request.losses.append(result)
                continue
            part = result.run.part.number
            if part not in totals:  # only a part's last line can lack its end, which it needs if another part follows
                for sink in unfinished:
                    sink.put(b"\n")
            unfinished = result.unfinished
            for sink, piece in zip(sinks, result.pieces, strict=True):
                sink.write(piece)
            extend_digests(totals.setdefault(part, []), result.digests)
            done += len(result.run.candidates())
            if request.progress and request.is_whole:
                request.progress(done, len(scanner.rows))
    if request.is_whole and not request.is_piece:
        _check_content(scanner, request.losses, totals)
