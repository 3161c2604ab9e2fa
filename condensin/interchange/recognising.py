"""What the start of a file says of its format. This needs no numba, so that the table of formats loads quickly."""

import codecs
import os
import re
from collections.abc import Callable
from enum import Enum, auto
from typing import Protocol, TypeAlias

COMPRESSED = (".gz", ".bgz", ".xz", ".bz2", ".zst")
PROBE = 1 << 16
LONGEST_PROBE = 1 << 29
_SAM_HEADER = re.compile(rb"@(HD|SQ|RG|PG)\t\w\w:|@CO(\t|\r?\n@)")
_SAM_RECORD = re.compile(rb"[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t[\d*]")
_BOWTIE = re.compile(rb"[^\t\n]*\t[+-]\t[^\t\n]+\t\d+\t[A-Za-z.]*\t[^\t\n]*\t\d+\t")


class Peekable(Protocol):
    def peek(self, size: int) -> bytes: ...


class Evidence(Enum):
    NONE = auto()
    WITH_NAME = auto()
    """It counts only if the file has one of the format's extensions."""
    WEAK = auto()
    """It counts unless the file has the extension of another format."""
    SURE = auto()


Recogniser: TypeAlias = Callable[[Peekable], Evidence]


def split_name(path: str) -> tuple[str, str, str]:
    """A path's stem, its extension, and the extension of its compression."""
    stem, compression = os.path.splitext(path) if path.lower().endswith(COMPRESSED) else (path, "")
    return *os.path.splitext(stem), compression


def start_of(source: Peekable) -> bytes:
    return source.peek(PROBE).removeprefix(codecs.BOM_UTF8)


def by_pattern(sure: bytes, weak: bytes | None = None) -> Recogniser:
    """Takes regular expressions for how a file starts."""

    def recognise(source: Peekable) -> Evidence:
        start = start_of(source)
        if re.match(sure, start):
            return Evidence.SURE
        return Evidence.WEAK if weak and re.match(weak, start) else Evidence.NONE

    return recognise


def by_name_alone(source: Peekable) -> Evidence:
    return Evidence.NONE


def _has_sam_header(start: bytes) -> bool:
    """A read's name may start as a line of a SAM header does, but its third line then starts with a plus."""
    lines = start.split(b"\n", 3)
    is_read = len(lines) > 2 and lines[2].startswith(b"+") and b"\t" not in lines[1]
    return bool(_SAM_HEADER.match(start)) and not is_read


def sam(source: Peekable) -> Evidence:
    start = start_of(source)
    if _has_sam_header(start):
        return Evidence.SURE
    return Evidence.WEAK if _SAM_RECORD.match(start) else Evidence.NONE


def bowtie(source: Peekable) -> Evidence:
    return Evidence.SURE if _BOWTIE.match(start_of(source)) else Evidence.NONE


def pgen(source: Peekable) -> Evidence:
    """A `.pvar` starts as a VCF file does, and a `.pgen` may start as a `.bed` does."""
    return Evidence.SURE if re.match(rb"\x6c\x1b[^\x00\x01]", source.peek(3)) else Evidence.WITH_NAME


def fastq(source: Peekable) -> Evidence:
    start = start_of(source)
    if _has_sam_header(start) or not start.lstrip().startswith(b"@"):
        return Evidence.NONE
    return Evidence.SURE if start.startswith(b"@") else Evidence.WEAK


def first_lines(source: Peekable) -> list[bytes]:
    """The first two lines, or as many as there are, however long."""
    size = PROBE
    while len(lines := (start := source.peek(size)).split(b"\n", 2)) < 3 and len(start) == size < LONGEST_PROBE:
        size *= 4
    return lines[:2]


def linkage(source: Peekable) -> Evidence:
    """Its first line has one word for each two alleles of the second."""
    counts = [len(line.split()) for line in first_lines(source)]
    is_comment = start_of(source).lstrip().startswith(b"#")
    has_marker_line = not is_comment and len(counts) == 2 and counts[1] == 6 + 2 * counts[0]
    return Evidence.WITH_NAME if has_marker_line else Evidence.NONE
