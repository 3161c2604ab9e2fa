"""Pages of reference bases, and the flat reference (reference.md)."""

import gzip
import re
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise

from .codecs.bundle import Bundle
from .codecs.integer_codes import varint
from .codecs.nucleotides import unpack_bases
from .container import Part, Path
from .conventions import Cursor, WrongReference, bytes_of, check, item
from .index import Block, first_word, key_of
from .records import Layout

CODES = bytes(b"ACGTacgt".index(byte) & 3 if byte in b"ACGTacgt" else 4 for byte in range(256))

Outside = Callable[[int, int], bytes]  # codes from the FASTA files, by a key and a length
Stretch = tuple[int, bytes]  # its key and codes


class Fasta:
    """The user's FASTA files, plain or gzipped, which are read when a page first needs them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths

    @cached_property
    def sequences(self) -> list[tuple[bytes, bytes]]:
        """Each sequence's name and codes."""
        if not self.paths:
            raise WrongReference("the archive's reference is left outside; give its FASTA files")
        sequences = []
        for path in self.paths:
            with open(path, "rb") as file:
                text = file.read()
            for record in re.split(rb"(?m)^>", gzip.decompress(text) if text[:2] == b"\x1f\x8b" else text)[1:]:
                title, _, lines = record.partition(b"\n")
                sequences.append((first_word(title), lines.translate(CODES, bytes(range(33)))))
        return sequences

    def contig(self, name: bytes, length: int) -> bytes:
        codes = next((codes for title, codes in self.sequences if title == name), None)
        if codes is None or len(codes) != length:
            raise WrongReference(f"the FASTA files have no sequence {name!r} of {length} bases")
        return codes

    def flat_sequence(self, layout: Layout, number: int) -> bytes:
        by_name = any(layout.names)
        name, length = layout.names[number], layout.lengths[number]
        rank = list(zip(layout.names[:number], layout.lengths, strict=False)).count((name, length))
        alike = [codes for title, codes in self.sequences if len(codes) == length and (title == name or not by_name)]
        if rank >= len(alike):
            raise WrongReference(f"the FASTA files have no sequence {name!r} of {length} bases")
        return alike[rank]


def read_reference_page(data: bytes, rows: int, outside: Outside | None) -> list[Stretch]:
    cursor, spans, end = Cursor(data), [], 0
    for _ in range(varint(cursor)):
        start, length = end + varint(cursor), varint(cursor)
        check(start < 1 << 62 and length > 0, "a bad stretch of the reference")
        spans.append((start, length))
        end = start + length
    check(sum(length for _, length in spans) == rows, "a reference page has the wrong number of bases")
    if outside:
        codes = b"".join(outside(start, length) for start, length in spans)
        if zlib.crc32(codes) != cursor.uint(4) or len(codes) != rows:
            raise WrongReference("the FASTA files differ from those that the archive was packed with")
    else:
        codes = unpack_bases(cursor.take((rows + 3) >> 2), rows)
    cursor.finish()
    bases = Cursor(codes)
    return [(start, bases.take(length)) for start, length in spans]


class Pages:
    """Runs of pages, each of which rises in key. A page is read when it is first needed."""

    def __init__(self, pages: Iterable[Block], outside: Outside) -> None:
        self.pages, self.outside = list(pages), outside
        self.highs = [page["high"] for page in self.pages]
        self.loaded: dict[int, list[Stretch]] = {}
        falls = [k + 1 for k, (a, b) in enumerate(pairwise(self.pages)) if b["low"] < a["high"]]
        self.runs = list(pairwise([0, *falls, len(self.pages)]))

    def stretches(self, number: int) -> list[Stretch]:
        if number not in self.loaded:
            page = self.pages[number]
            outside = self.outside if page["outside"] else None
            self.loaded[number] = read_reference_page(page.read(), page["rows"], outside)
        return self.loaded[number]

    def fill(self, codes: bytearray, low: int) -> None:
        """Overwrites the codes from key `low` on, wherever a stretch has them."""
        for first, end in self.runs:
            self.fill_from_run(codes, low, bisect_right(self.highs, low, first, end), end)

    def fill_from_run(self, codes: bytearray, low: int, number: int, run_end: int) -> None:
        high = low + len(codes)
        while number < run_end and self.pages[number]["low"] < high:
            stretches = self.stretches(number)
            for k in range(max(0, bisect_right(stretches, low, key=lambda s: s[0]) - 1), len(stretches)):
                start, own = stretches[k]
                if start >= high:
                    break
                first, end = max(low, start), min(high, start + len(own))
                if first < end:
                    codes[first - low : end - low] = own[first - start : end - start]
            number += 1


def contig_pages(pages: Iterable[Block], contigs: list[tuple[bytes, int]], fasta: Fasta) -> Pages:
    def outside(key: int, length: int) -> bytes:
        position = (key & ((1 << 36) - 1)) - 1
        return fasta.contig(*item(contigs, key >> 36))[position : position + length]

    return Pages(pages, outside)


class Reference:
    """The reference of a block of alignments."""

    def __init__(self, *sources: Pages) -> None:
        self.sources = sources

    def codes(self, contig: int, position: int, length: int) -> bytes:
        codes = bytearray([4]) * length
        for source in self.sources:
            source.fill(codes, key_of(contig, position))
        return bytes(codes)


def read_layout(bundle: Bundle) -> Layout:
    lengths, starts = bundle.integers["lengths"], [0]
    for length in lengths:
        check(0 <= length < 1 << 31, "a sequence's length is out of range")
        starts.append(starts[-1] + ((length + 31) & -32))
    check(starts[-1] < 1 << 34 and len(bundle.head["names"]) == len(lengths), "a bad layout")
    return Layout([bytes_of(name) for name in bundle.head["names"]], lengths, starts[:-1], starts[-1])


class FlatReference:
    """A part's flat reference, which is empty if the part has no layout."""

    def __init__(self, part: Part, group: str, fasta: Fasta) -> None:
        has_layout = "layout" in part.manifest
        self.layout = read_layout(part.shared(part.manifest["layout"])) if has_layout else Layout([], [], [], 0)
        self.fasta, self.pages = fasta, Pages(part.group(group), self.outside)

    def outside(self, position: int, length: int) -> bytes:
        """A stretch may run through the padding and on into later sequences."""
        starts, codes = self.layout.starts, bytearray(length)
        for number in range(bisect_right(starts, position) - 1, bisect_right(starts, position + length - 1)):
            first = max(position, starts[number])
            own = self.fasta.flat_sequence(self.layout, number)
            own = own[first - starts[number] : position + length - starts[number]]
            codes[first - position : first - position + len(own)] = own
        return bytes(codes).replace(b"\4", b"\0")

    def codes(self, position: int, length: int) -> bytes:
        codes = bytearray(length)
        self.pages.fill(codes, position)
        return bytes(codes)
