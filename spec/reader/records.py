"""The structures that several pages fill in, step by step."""

from collections.abc import Iterator
from dataclasses import dataclass, field

Cigar = list[tuple[int, int]]

ALIGNING = (0, 7, 8)  # M = X
TAKES_READ = (0, 1, 4, 7, 8)  # M I S = X
TAKES_REFERENCE = (0, 2, 3, 7, 8)  # M D N = X


@dataclass(slots=True)
class Start:
    """What the codecs of starts give."""

    contig: int
    start: int
    flag: int = 0
    mismatch_class: int = -1


@dataclass(slots=True, kw_only=True)
class Placed:
    """What the codec of mismatches works on: an alignment, or a piece of a raw read."""

    length: int = 0
    flag: int = 0
    is_aligned: bool = False
    mismatch_class: int = -1
    mismatches: dict[int, int] = field(default_factory=dict)


@dataclass(slots=True, kw_only=True)
class Alignment(Placed):
    contig: int
    start: int
    end: int = 0
    mapq: int = 0
    cigar: Cigar = field(default_factory=list)
    has_qualities: bool = False
    partner: int = -1
    mate_contig: int = -1
    mate_start: int = -1
    template_length: int = 0
    bin: int = -1
    filler: int = 0
    long_at: int = -1
    long_span: int = 0
    name: bytes = b""
    bases: bytes = b""
    qualities: bytes = b""
    tags: bytes = b""

    def walk(self) -> Iterator[tuple[int, int, int, int]]:
        """Each operation, with its span and where it starts in the read and on the contig.

        A read that isn't aligned counts as one soft clip.
        """
        offset, position = 0, self.start
        for operation, span in self.cigar if self.is_aligned else [(4, self.length)]:
            yield operation, span, offset, position
            offset += span if operation in TAKES_READ else 0
            position += span if operation in TAKES_REFERENCE else 0


@dataclass(slots=True)
class RawRead:
    length: int
    runs: list[tuple[int, int, int]] = field(default_factory=list)
    codes: bytearray = field(default_factory=bytearray)
    letters: bytes = b""
    qualities: bytes = b""
    title: bytes = b""
    frame: bytes = b""


@dataclass(slots=True, kw_only=True)
class Piece(Placed):
    """Part of a raw read. One that isn't aligned is a stretch."""

    read: RawRead
    offset: int = 0
    position: int = 0


@dataclass(slots=True)
class Layout:
    """Where the sequences of a flat reference lie."""

    names: list[bytes]
    lengths: list[int]
    starts: list[int]
    size: int
