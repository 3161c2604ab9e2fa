"""Reads the records of a VCF file in chunks."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from condensin.core.arrays import Bytes
from condensin.core.errors import InputError
from condensin.core.pipeline import Job
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.vcf.vcf_header import OTHER_SAMPLES, VcfHeader, other_column_line
from condensin.interchange.vcf.vcf_parse import TAIL, TAIL_END, LineNumbers, Lines, last_record_start

CHUNK_BYTES = 6 << 20


class RecordSource(Protocol):
    """Any file that can be read as VCF records."""

    name: str
    header: VcfHeader
    chunks: Iterator[Chunk]
    unit: str
    """What messages count."""
    units_before: int
    """How many of those come before the first record."""

    def text(self, job: Job, chunk: Chunk) -> tuple[Bytes, int]:
        """Whole records in a padded buffer, and their size."""


class VcfReader:
    unit = "line"

    def __init__(self, source: Input) -> None:
        self.name = source.name
        self.header = VcfHeader.read(source)
        self.units_before = self.header.lines
        self._cutter = Cutter(source)
        self.chunks = source.chunks(CHUNK_BYTES)

    def text(self, job: Job, chunk: Chunk) -> tuple[Bytes, int]:
        return self._cutter.cut(
            job, chunk, lambda text, size, is_last: size if is_last else last_record_start(text, size)
        )


def other_column_lines(lines: Lines, header: VcfHeader) -> Iterator[tuple[int, int]]:
    """Each row after which a #CHROM line names other samples, and how many lines after it that is."""
    spans = lines.spans
    for row in np.flatnonzero(spans[:, TAIL_END] - spans[:, TAIL] > len(b"#CHROM")).tolist():
        tail = lines.text[spans[row, TAIL] : spans[row, TAIL_END]].tobytes()
        if (at := other_column_line(tail, header.samples)) >= 0:
            yield row, tail.count(b"\n", 0, at)


def refuse_other_samples(lines: Lines, numbers: LineNumbers, header: VcfHeader) -> None:
    for row, after in other_column_lines(lines, header):
        raise InputError(f"{numbers.at(numbers.numbers[row] + after)}: {OTHER_SAMPLES}")
