"""Prints VCF records from arrays, for formats that a library reads variant by variant."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple
from urllib.parse import unquote_to_bytes

import numpy as np

from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import divide
from condensin.core.arrays import Array, Bytes, Ints, padded, padded_copy
from condensin.core.pipeline import Job
from condensin.core.text import (
    COLON,
    COMMA,
    DOT,
    POWERS_OF_TEN,
    SLASH,
    TAB,
    ZERO,
    append_byte,
    append_digits,
    append_number,
)
from condensin.interchange.inputs import Chunk
from condensin.interchange.vcf.vcf_header import COLUMNS, USUAL_VERSION, VcfHeader
from condensin.interchange.vcf.vcf_input import CHUNK_BYTES
from condensin.interchange.vcf.vcf_parse import BAR

MISSING = -1
PADDING = -2
"""For alleles and for values."""
DECIMALS = 7
"""Values are given in units of the last of these."""
UNIT = 10**DECIMALS
NUMBER_SIZE = 12
FORMAT_LINES = {
    "GT": b'##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    "DS": b'##FORMAT=<ID=DS,Number=1,Type=Float,Description="Alternate allele dosage">',
    "HDS": b'##FORMAT=<ID=HDS,Number=.,Type=Float,Description="Dosage of each alternate allele on each haplotype">',
    "GP": b'##FORMAT=<ID=GP,Number=G,Type=Float,Description="Genotype probabilities">',
}


class Cells(NamedTuple):
    """One variant's."""

    alleles: Array
    """(samples, ploidy) of int32"""
    phased: Array
    fields: dict[str, Ints]
    """Each is (samples, values)."""


def escaped(text: bytes, marks: bytes = b"") -> bytes:
    """With VCF's percent codes for what can't stand in a line, and for some further marks."""
    return re.sub(rb"[^ -~]|[%%%s]" % re.escape(marks), lambda found: b"%%%02X" % found[0][0], text)


def quoted(text: bytes) -> bytes:
    """For a value in a header line."""
    return b'"%s"' % escaped(text, b'"\\')


def unquoted(text: str) -> bytes:
    return unquote_to_bytes(text.removeprefix('"').removesuffix('"').encode(errors="surrogateescape"))


@inline
def _append_value(out: Bytes, to: int, value: int) -> int:
    if value == MISSING:
        return append_byte(out, to, DOT)
    whole = divide(value, UNIT)
    to = append_number(out, to, whole)
    if value > whole * UNIT:
        to = append_digits(out, append_byte(out, to, DOT), value - whole * POWERS_OF_TEN[DECIMALS], DECIMALS)
        while out[to - 1] == ZERO:
            to -= 1
    return to


@kernel
def _print_cells(alleles: Array, phased: Array, values: Ints, marks: Bytes, out: Bytes) -> int:
    """`marks` has what comes before each of a cell's values. Returns the size of the text."""
    to = 0
    for sample in range(len(alleles)):
        mark = TAB
        for place in range(alleles.shape[1]):
            allele = alleles[sample, place]
            if allele != PADDING:
                to = append_byte(out, to, mark)
                to = append_byte(out, to, DOT) if allele < 0 else append_number(out, to, allele)
                mark = BAR if phased[sample] else SLASH
        for place in range(len(marks)):
            if values[sample, place] != PADDING:
                to = _append_value(out, append_byte(out, to, marks[place]), values[sample, place])
    return to


def record_text(site: bytes, cells: Cells) -> bytes:
    """`site` is the first eight columns."""
    alleles, phased, fields = cells
    values = np.hstack([np.zeros((len(alleles), 0), np.int64), *fields.values()])
    marks = b"".join(bytes([COLON] + [COMMA] * (field.shape[1] - 1)) for field in fields.values())
    out = padded(NUMBER_SIZE * (alleles.size + values.size))
    size = _print_cells(alleles, phased, values, np.frombuffer(bytearray(marks), np.uint8), out)
    return b"".join([site, b"\t", ":".join(["GT", *fields]).encode(), out[:size].data, b"\n"])


def made_header(lines: Iterable[bytes], samples: Sequence[bytes]) -> VcfHeader:
    return VcfHeader(USUAL_VERSION + b"\n".join([*lines, b"\t".join([COLUMNS, b"FORMAT", *samples]), b""]))


class MadeRecords:
    """A RecordSource of records that come one at a time."""

    unit = "variant"
    units_before = 0

    def __init__(self, name: str, header: VcfHeader, records: Iterator[bytes]) -> None:
        self.name = name
        self.header = header
        self.chunks = self._gathered(records)

    @staticmethod
    def _gathered(records: Iterator[bytes]) -> Iterator[Chunk]:
        while True:
            text = bytearray()
            while len(text) < CHUNK_BYTES and (record := next(records, b"")):
                text += record
            yield Chunk(padded_copy(text), len(text))
            if not text:
                return

    def text(self, job: Job, chunk: Chunk) -> tuple[Bytes, int]:
        assert chunk.buffer is not None
        return chunk.buffer, chunk.size
