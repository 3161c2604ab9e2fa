"""The loop that every kind unpacks with: runs are printed on threads, checked, and written in order."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

from condensin.codecs.checksum import Digest, digests_of, extend_digests
from condensin.core.arrays import Bytes
from condensin.core.errors import DamagedArchiveError
from condensin.core.output import Outputs
from condensin.core.text import NEWLINE
from condensin.index.regions import NO_KEY, POSITION_BITS
from condensin.index.selection import Run, Selection
from condensin.interchange.sinks import Sink
from condensin.kind.archive import Archive
from condensin.kind.options import Progress

TEXT_FROM = {"fastq": 0, "fasta": 0, "vcf": 0, "bowtie": 0, "bed": 1}
"""For the formats that keep line ends as they were, the first of their files that is text."""


class Loss(NamedTuple):
    """Rows that a damaged block holds, and the region that they lie in if the index knows one."""

    rows: range
    region: str | None
    cause: str

    def __str__(self) -> str:
        return f"rows {self.rows.start}:{self.rows.stop}" + f" ({self.region})" * bool(self.region)


@dataclass
class Request:
    """What to write of an archive, and where."""

    selection: Selection
    paths: list[str]
    format: str
    outputs: Outputs
    is_whole: bool = False
    """Whether this is every row as it is, so that the content's checksums can be tested."""
    header: bool = True
    write_index: bool = False
    filters: dict[str, Any] = field(default_factory=dict)
    salvage: bool = False
    losses: list[Loss] = field(default_factory=list)
    """What salvaging had to leave out."""
    sinks: list[Sink] | None = None
    """If given, these get the original files' content, and nothing is written."""
    progress: Progress | None = None

    def open_sinks(self) -> list[Sink]:
        return self.sinks or [
            Sink(self.outputs.create(path), compressed=is_bgzf(path, self.format)) for path in self.paths
        ]


def is_bgzf(path: str, format: str) -> bool:
    return format == "bam" or path.lower().endswith((".gz", ".bgz"))


class Printed(NamedTuple):
    pieces: Sequence[Bytes]
    """What a run adds to each output."""
    digests: Sequence[Digest] = ()
    """Of what it adds to each original file, if the request is whole."""
    empty_ends: Sequence[bool] = ()
    """For each output, whether it ends with a line that is empty and has no end, which its bytes don't show."""

    @classmethod
    def exactly(cls, pieces: Sequence[Bytes], is_whole: bool) -> "Printed":
        """For outputs that are the original files."""
        return cls(pieces, digests_of(pieces) if is_whole else ())


def _loss(archive: Archive, run: Run, error: DamagedArchiveError) -> Loss:
    rows = run.archive_rows(run.candidates())
    region = None
    if "low" in run.table.names and run.table.first("low") != NO_KEY and archive._contig_numbers(run.part):
        names = {number: name for name, number in archive._contig_numbers(run.part).items()}
        (contig, start), (last, end) = (divmod(run.table.first(side), 1 << POSITION_BITS) for side in ("low", "high"))
        region = f"{names.get(contig)}:{start}-" + f"{names.get(last)}:" * (last != contig) + str(end - 1)
    return Loss(range(rows[0], rows[-1] + 1), region, str(error))


def write_runs(
    archive: Archive, request: Request, runs: Iterable[Run], show: Callable[[Run], Printed], sinks: Sequence[Sink]
) -> None:
    def attempt(run: Run) -> tuple[Run, list[Any], Sequence[Digest], list[bool]]:
        with archive._container.untrusted:
            printed = show(run)
        prepared = [sink.prepare(piece) for sink, piece in zip(sinks, printed.pieces, strict=True)]
        texts = printed.pieces[TEXT_FROM.get(request.format, len(sinks)) :]
        ends = zip_longest(texts, printed.empty_ends)
        return (
            run,
            prepared,
            printed.digests,
            [len(text) > 0 and (text[-1] != NEWLINE or empty) for text, empty in ends],
        )

    def salvage(block: Run) -> list[Any]:
        try:
            return [attempt(block)]
        except DamagedArchiveError as error:
            return [_loss(archive, block, error)] if len(block.candidates()) else []

    def work(run: Run) -> list[Any]:
        try:
            return [attempt(run)]
        except DamagedArchiveError:
            if not request.salvage:
                raise
        return [done for block in run.split() for done in salvage(block)]

    totals: dict[int, list[Digest]] = {}
    done = 0
    unfinished: list[Sink] = []
    with closing(archive._map(work, runs)) as results:
        for result in (result for several in results for result in several):
            if isinstance(result, Loss):
                request.losses.append(result)
                continue
            run, pieces, digests, open_lines = result
            # Only a part's last line can lack its end, and it needs one only if another part follows.
            for sink in unfinished if run.part.number not in totals else ():
                sink.put(b"\n")
            unfinished = [sink for sink, is_open in zip(sinks[::-1], open_lines[::-1], strict=False) if is_open]
            for sink, piece in zip(sinks, pieces, strict=True):
                sink.write(piece)
            extend_digests(totals.setdefault(run.part.number, []), digests)
            done += len(run.candidates())
            if request.progress and request.is_whole:
                request.progress(done, len(archive))
    for number, found in totals.items() if request.is_whole else ():
        part = archive._container.part(number)
        intact = not any(part.first_row <= loss.rows.start < part.first_row + part.rows for loss in request.losses)
        if intact and [list(digest) for digest in found] != part.facts.get("content"):
            raise archive._container.damage("what it decodes to fails the checksum of what was packed")
