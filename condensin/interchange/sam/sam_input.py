"""SAM and CRAM input. htslib turns them into BAM."""

import codecs
import contextlib
import os
import re
import tempfile
from collections import deque
from collections.abc import Iterator, Mapping
from typing import BinaryIO

from condensin.core.arrays import MAX_RECORD, Bytes
from condensin.core.errors import InputError, ReferenceMismatchError, counted
from condensin.core.ragged import to_bytes, to_text
from condensin.interchange.comparing import DifferenceError, whole_lines
from condensin.interchange.htslib import read_through
from condensin.interchange.inputs import Input, refuse_bare_returns
from condensin.interchange.recognising import PROBE, start_of
from condensin.interchange.sam.sam_meaning import PNEXT, POS, TLEN, compare_headers, compare_records, describe

TO_BAM = ("samtools", "view", "--no-PG", "-u", "-o", "{out}")
CRAM_END_SIZE = 38
CRAM_END_MARK = b"\xe0EOF"
"""From CRAM 2.1 on, the last container is at most this long, and has this in place of a position."""


def read_sam_header(source: Input) -> tuple[bytes, bool]:
    """The header's lines, and whether a byte-order mark came before them."""
    has_mark = source.peek(3) == codecs.BOM_UTF8
    if has_mark:
        source.read(3)
    return b"".join(source.read_header_lines(b"@")), has_mark


def _refuse_what_is_not_sam(source: Input) -> None:
    """htslib says only that it can't read the header of these."""
    refuse_bare_returns(source)
    start = start_of(source)
    if not start.strip():
        raise InputError(f"{source.name} is empty")
    line = start.partition(b"\n")[0]
    if not line.startswith(b"@") and line.count(b"\t") < 10 and len(line) < PROBE // 2:
        raise InputError(
            f"{source.name}, line 1: {to_text(line[:60])!r} is neither a header line nor a record of 11 columns "
            "with tabs between; if it is from an aligner's log, take it out"
        )


def _has_large_position(line: bytes) -> bool:
    fields = line.split(b"\t")
    numbers = [field.lstrip(b"+-") for field in fields[POS : POS + 1] + fields[PNEXT : TLEN + 1]]
    return any(text.isdigit() and int(text) >= 1 << 31 for text in numbers)


class SamText:
    """Feeds a SAM file to htslib, and holds what htslib makes of each line against the line itself."""

    def __init__(self, source: Input) -> None:
        _refuse_what_is_not_sam(source)
        self._source = source
        self._header, has_mark = read_sam_header(source)
        self._respelt_in_header = int(has_mark)
        self._waiting: deque[bytes] = deque()
        self._comparison = compare_records(lambda: self._waiting.popleft() if self._waiting else b"")
        self._warnings: list[str] = []

    def _pieces(self) -> Iterator[bytes]:
        yield self._header
        for piece in whole_lines(self._source):
            self._waiting.append(piece)
            yield piece

    @contextlib.contextmanager
    def as_bam(self) -> Iterator[Input]:
        try:
            with read_through(self._source.name, [*TO_BAM, "-"], self._pieces(), warnings=self._warnings) as converted:
                yield converted
        except InputError as error:
            raise self._with_line(error) from None

    def _lines_not_compared(self) -> Iterator[tuple[int, bytes]]:
        text = b"".join([*self._comparison.rest(), *list(self._waiting)])
        return enumerate(text.splitlines(), self._header.count(b"\n") + self._comparison.lines + 1)

    def _with_line(self, error: InputError) -> InputError:
        """htslib gives some faults no line, and others no cause."""
        is_too_large = "Positional data is too large" in str(error)
        unparsed = re.search(r"Parse error at line (\d+)", str(error))
        for number, line in self._lines_not_compared() if is_too_large or unparsed else ():
            if is_too_large and _has_large_position(line):
                cause = "a position or length is past the limit of 2,147,483,647"
            elif unparsed and number == int(unparsed[1]) and not line.strip():
                cause = "it is blank, which SAM doesn't allow; take it out"
            elif unparsed and number == int(unparsed[1]) and re.match(rb"@(HD|SQ|RG|PG|CO)\b", line):
                cause = "a header line follows a record, as when files are joined with `cat`; use `samtools merge`"
            else:
                continue
            return InputError(f"{self._source.name}, line {number:,}: {cause}")
        return error

    def _refusal(self, difference: DifferenceError, lines_before: int) -> InputError:
        what, theirs, ours = describe(difference)
        return InputError(
            f"{self._source.name}, line {lines_before + difference.line:,}: htslib would change {what} from {theirs} "
            f"to {ours}. Mend the line or the header, or accept the change: pack what `samtools view -b` makes of it"
        )

    def compare_header(self, printed: bytes) -> None:
        try:
            self._respelt_in_header += compare_headers(printed, self._header)
        except DifferenceError as difference:
            raise self._refusal(difference, 0) from None

    def compare(self, printed: Bytes | None) -> None:
        """Take the next records as they will be printed, or None after the last."""
        try:
            self._comparison.finish() if printed is None else self._comparison.take(printed)
        except DifferenceError as difference:
            raise self._refusal(difference, self._header.count(b"\n")) from None

    @property
    def respelt(self) -> int:
        return self._respelt_in_header + self._comparison.respelt

    def notes(self) -> list[str]:
        notes = [f"{self._source.name}: htslib warns: {warning}" for warning in self._warnings]
        if self.respelt:
            notes.insert(0, f"htslib changed the spelling of {counted(self.respelt, 'line')} of {self._source.name}")
        return notes


def _cram_contigs(source: Input) -> dict[str, int]:
    import pysam

    size = 1 << 16
    verbosity = pysam.set_verbosity(0)
    try:
        while True:
            start = source.peek(size)
            with tempfile.NamedTemporaryFile(suffix=".cram") as file, contextlib.suppress(OSError, ValueError):
                file.write(start)
                file.flush()
                with pysam.AlignmentFile(file.name, "rc", check_sq=False, ignore_truncation=True) as cram:
                    return dict(zip(cram.references, cram.lengths, strict=True))
            if len(start) < size or size > MAX_RECORD:
                raise InputError(f"{source.name}: the CRAM header is damaged, truncated or past the limit of 256 MiB")
            size *= 4
    finally:
        pysam.set_verbosity(verbosity)


def _whole_cram(source: Input) -> Iterator[bytes]:
    """The file's pieces. htslib takes a file that stops between two containers for a whole one."""
    has_end = b"\2\1" <= source.peek(6)[4:] < b"\4"
    tail = b""
    for piece in source.pieces():
        tail = (tail + piece[-CRAM_END_SIZE:])[-CRAM_END_SIZE:]
        yield piece
    if has_end and CRAM_END_MARK not in tail:
        raise InputError(f"{source.name} is truncated: it lacks the container that ends a CRAM file")


@contextlib.contextmanager
def read_cram(source: Input, bases: BinaryIO | None, places: Mapping[str, tuple[int, int]]) -> Iterator[Input]:
    """`bases` holds the user's references, and `places` has each one's offset and length in it.

    htslib gets an index that lists every contig, with the missing ones past the end of the file. It therefore never
    goes looking for a reference by the header's UR or M5.
    """
    import warnings

    with warnings.catch_warnings(action="ignore"):
        contigs = _cram_contigs(source)
    with tempfile.TemporaryDirectory() as folder:
        fasta = os.path.join(folder, "reference.fa")
        if bases is None:
            with open(fasta, "wb") as file:
                file.write(b"\n")
        else:
            os.symlink(f"/dev/fd/{bases.fileno()}", fasta)
        with open(f"{fasta}.fai", "wb") as index:
            for name, length in contigs.items():
                offset, size = places.get(name, (1 << 40, max(1, length)))
                if name in places and size != length:
                    raise ReferenceMismatchError(
                        f"contig {name} has {length} bases in {source.name}, but {size} in the reference"
                    )
                index.write(b"%s\t%d\t%d\t%d\t%d\n" % (to_bytes(name), size, offset, size, size + 1))
        # No threads: with them, htslib takes a container that it can't read for the end of the file, and succeeds.
        arguments = [*TO_BAM, *(["-T", fasta] if contigs else []), "-"]
        try:
            shared = [bases.fileno()] if bases else []
            with read_through(source.name, arguments, _whole_cram(source), shared) as converted:
                yield converted
        except InputError as error:
            cause = str(error).removeprefix(source.name)
            lacks_some = contigs.keys() - places.keys()
            if lacks_some and "Failure to decode slice" in cause:  # all that htslib says if a slice has several contigs
                raise ReferenceMismatchError(
                    f"{source.name} needs the reference that it was made with; give it with -r. "
                    "If it was made without one, it is damaged"
                ) from None
            if "reference" in cause.lower() or "MD5" in cause:
                raise ReferenceMismatchError(
                    f"{source.name} needs the reference that it was made with; give it with -r"
                ) from None
            raise
