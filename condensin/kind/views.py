"""What a kind says of each ordinary file that an archive can be seen as."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from condensin.core.output import STANDARD_STREAM, Outputs
from condensin.format.reader import Part
from condensin.index.selection import Selection
from condensin.interchange.sinks import CallingSink, Sink
from condensin.kind.export import Request
from condensin.kind.marks import Marks
from condensin.kind.protocol import Format
from condensin.kind.scanner import Scanner


@dataclass(frozen=True)
class View:
    suffix: str
    head: bytes
    """What comes before the first row."""
    text: Callable[[range], bytes] = lambda rows: b""
    """The bytes of some rows of the archive. It may be called on several threads at once."""
    scan: Callable[[Part], Marks] | None = None
    """Makes a part's marks. Without it, the file is its head alone."""
    is_stored: bool = False
    """Whether the marks that a part has stored are of this file."""
    is_quick: bool = False
    """Whether `scan` decodes nothing."""
    is_second: bool = False
    """Whether its sizes are the marks' second ones."""
    has_lines: bool = False
    index: Literal["bam", "vcf"] | None = None
    """If it has one, it is BGZF."""
    contigs: Callable[[Part], Sequence[bytes]] = lambda part: ()
    """The names that a part's marks number."""


def piece_request(rows: range, format: Format, sinks: list[Sink], is_exact: bool = True) -> Request:
    """For some rows as they lie in the whole file."""
    paths = [STANDARD_STREAM] * len(sinks)
    return Request(Selection(rows), paths, format, Outputs(False), is_exact, header=False, sinks=sinks, is_piece=True)


def exported(scanner: Scanner, format: Format, rows: range, files: int = 1) -> list[bytes]:
    """What some rows add to each of the files that `unpack` writes."""
    found: list[list[Any]] = [[] for _ in range(files)]
    format.code().write(scanner, piece_request(rows, format, [CallingSink(own.append) for own in found]))
    return [b"".join(own) for own in found]


def block_rows(scanner: Scanner, part: Part) -> Iterator[range]:
    """The archive's rows in each block of a part."""
    for page in part.group(scanner.lead).all_pages():
        for first, count in zip((page["row"] + part.first_row).tolist(), page["rows"].tolist(), strict=True):
            yield range(first, first + count)


def measure_blocks(scanner: Scanner, part: Part, texts: Callable[[range], Sequence[bytes]]) -> Marks:
    """A mark for each block, by printing it."""
    blocks = list(block_rows(scanner, part))
    sizes = np.array(list(scanner.map(lambda rows: [len(text) for text in texts(rows)], blocks)), np.int64)
    return Marks.of_sizes(np.array([len(rows) for rows in blocks]), list(sizes.T)) if blocks else Marks.join([])
