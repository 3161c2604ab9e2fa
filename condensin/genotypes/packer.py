"""Packs a VCF or BCF file, or a set of PLINK or LINKAGE files."""

import contextlib
import re
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.codecs.calls.calls import MAX_ALLELE, NO_CALLS
from condensin.codecs.checksum import Digest
from condensin.core.arrays import MAX_RECORD, PAD, Array, Bytes, Ints, joined, padded_copy
from condensin.core.errors import InputError, UsageError
from condensin.core.pipeline import Job
from condensin.core.text import NEWLINE
from condensin.core.transposing import Transposer
from condensin.format.writer import PartWriter
from condensin.genotypes.encoder import GenotypeEncoder
from condensin.interchange.inputs import Chunk, Cutter, Input
from condensin.interchange.plink import ped, plink
from condensin.interchange.vcf import bcf, vcf_parse
from condensin.interchange.vcf.vcf_header import VcfHeader, check_sample_count
from condensin.interchange.vcf.vcf_parse import TAIL, LineError, Lines
from condensin.kind.options import PackOptions
from condensin.kind.packing import Coded, Packed, write_batches

CHUNK_BYTES = 6 << 20
MOST_MARKERS = 1 << 15


def _bytes(data: bytes) -> Bytes:
    return np.frombuffer(data, np.uint8)


@contextlib.contextmanager
def _naming_lines(name: str, text: Bytes, lines_before: Callable[[], int]) -> Iterator[None]:
    try:
        yield
    except LineError as error:
        start, why = error.args
        raise InputError(
            f"{name}, line {lines_before() + np.count_nonzero(text[:start] == NEWLINE) + 1:,}: {why}"
        ) from None


class VcfReader:
    """Gives a VCF or BCF file's records as text."""

    def __init__(self, source: Input, format: str) -> None:
        self._source = source
        self._binary = bcf.BcfHeader(source) if format == "bcf" else None
        self.header = self._binary.vcf if self._binary else VcfHeader.read(source)
        self._cutter = Cutter(source)
        self._records = 0
        self.chunks = source.chunks(CHUNK_BYTES // (4 if self._binary else 1))

    def text(self, job: Job, chunk: Chunk) -> tuple[Bytes, int]:
        if self._binary is None:
            return self._cutter.cut(
                job, chunk, lambda text, size, is_last: size if is_last else vcf_parse.last_record_start(text, size)
            )
        firsts = []

        def find_end(data: Bytes, size: int, is_last: bool) -> int:
            end, count = bcf.whole_records(data, size)
            firsts.append(self._records)
            self._records += count
            if is_last and end < size:
                raise InputError(f"{self._source.name} is truncated inside record {self._records + 1:,}")
            return end

        return bcf.as_text(self._binary, *self._cutter.cut(job, chunk, find_end), self._source.name, firsts[0])


def _pack_vcf(sources: list[Input], format: str, options: PackOptions, part: PartWriter) -> Packed:
    reader = VcfReader(sources[0], format)
    samples = len(reader.header.samples)
    counted = [reader.header.lines]
    encoder = GenotypeEncoder(options, samples, False)

    def encode(job: Job, chunk: Chunk) -> Coded:
        text, size = reader.text(job, chunk)
        starts, count = vcf_parse.find_records(text, size)
        with job.turn("lines"):
            before = counted[0]
            counted[0] = counted[0] + count
        with _naming_lines(sources[0].name, text, lambda: before):
            parsed = vcf_parse.parse(text, starts, samples)
        coded = Coded(digests=[Digest.of(text[:size])])
        del text
        encoder.encode(job, *parsed, not chunk.size, coded)
        return coded

    # Most chunks only add to a batch, and have next to no result. They needn't wait for the one that codes the last.
    encoder.finish(part, {"content": write_batches(part, encode, reader.chunks, options, sources, slack=32)})
    note = "some records have a GT that isn't first or isn't a call; they are kept, but their calls read as missing"
    return Packed(
        pack_bundle(None, {"vcf": _bytes(reader.header.data)}), {"samples": samples}, [note] * encoder.has_unread_calls
    )


class _MarkerReader:
    """Gives the markers of a `.bim` or `.map` in batches of any size."""

    def __init__(self, source: Input, columns: int) -> None:
        self._source = source
        self._columns = columns
        self._lines_before = 0
        self._held = b""
        self.count = 0

    def take(self, most: int) -> tuple[Lines, Bytes]:
        """The next markers, and their bytes."""
        size = 64 * most
        while True:
            self._held += self._source.read(max(0, size - len(self._held)))
            text = padded_copy(self._held)
            starts = np.empty(len(self._held) // 2 + 2, np.int64)
            count = plink.marker_starts(text, len(self._held), starts)
            if count > most or len(self._held) < size:
                break
            if size > MAX_RECORD and count < 2:
                raise InputError(f"{self._source.name} has a line that is longer than the limit of 256 MiB")
            size *= 2
        starts[count] = len(self._held) if count else 0
        count = min(count, most)
        with _naming_lines(self._source.name, text, lambda: self._lines_before):
            lines = plink.parse_markers(text, starts[: count + 1], self._columns)
        taken = text[: starts[count]]
        self._held = self._held[starts[count] :]
        self._lines_before += int(np.count_nonzero(taken == NEWLINE))
        self.count += count
        return lines, taken

    def take_all(self) -> Iterator[tuple[Lines, Bytes]]:
        while len((batch := self.take(MOST_MARKERS))[0].spans):
            yield batch

    @property
    def rest(self) -> bytes:
        """The whole of a file that has no markers."""
        return self._held


def _read_whole(source: Input) -> bytes:
    data = source.read(MAX_RECORD + 1)
    if len(data) > MAX_RECORD:
        raise InputError(f"{source.name} is larger than the limit of 256 MiB")
    return data


def _pack_bed(sources: list[Input], options: PackOptions, part: PartWriter) -> Packed:
    bed, bim, fam = sources
    subjects = _read_whole(fam)
    magic = bed.read(3)
    markers = _MarkerReader(bim, 6)
    samples = len(plink.subject_rows(subjects, fam.name))
    if magic[:2] != plink.BED_MAGIC or magic[2:] not in (b"\0", b"\1"):
        raise InputError(f"{bed.name} doesn't start as a PLINK .bed file does")
    encoder = GenotypeEncoder(options, samples, True)
    width = -(-samples // 4)
    facts: dict[str, Any] = {}
    step = max(1, min(MOST_MARKERS, CHUNK_BYTES // max(1, width)))
    read = [3]
    spare: list[tuple[Ints, Array]] = []
    """The rows of the `.bed` whose last byte has spare bits set, and those bits."""

    def wrong_size() -> InputError:
        count = markers.count + sum(len(lines.spans) for lines, _ in markers.take_all())
        size = read[0] + sum(map(len, bed.pieces()))
        needed = 3 + (count * width if magic[2] else samples * -(-count // 4))
        return InputError(
            f"{bed.name} has {size:,} bytes, but the {count:,} variants of {bim.name} "
            f"and the {samples:,} subjects of {fam.name} need {needed:,}"
        )

    def read_rows(count: int, length: int, first: int) -> Array:
        """Rows of `length` calls."""
        data = bed.read(count * -(-length // 4))
        read[0] += len(data)
        if len(data) < count * -(-length // 4):
            raise wrong_size()
        rows = padded_copy(data)[:-PAD].reshape(count, -(-length // 4))
        bits = rows[:, -1] >> 2 * (length % 4) if length % 4 else np.zeros(0, np.uint8)
        spare.append((first + np.flatnonzero(bits), bits[bits > 0]))
        return rows

    def by_variant() -> Iterator[tuple[Lines, Bytes, Array]]:
        while len((batch := markers.take(step))[0].spans):
            yield *batch, read_rows(len(batch[0].spans), samples, markers.count - len(batch[0].spans))

    def by_subject() -> Iterator[tuple[Lines, Bytes, Array]]:
        held = list(markers.take_all())
        digest = Digest()
        matrix = Transposer(markers.count, np.uint8, options.tmp_dir)
        stride = max(1, CHUNK_BYTES // max(1, markers.count))
        for first in range(0, samples, stride):
            rows = read_rows(min(stride, samples - first), markers.count, first)
            matrix.add(plink.unpack_states(rows, markers.count))
            digest = digest.then(Digest.of(rows.ravel()))
        facts["transposed"] = digest
        pending = np.zeros((0, width), np.uint8)
        columns = matrix.transposed(CHUNK_BYTES)
        for lines, text in held:
            while len(pending) < len(lines.spans):
                pending = np.concatenate([pending, plink.pack_codes(next(columns))])
            yield lines, text, pending[: len(lines.spans)]
            pending = pending[len(lines.spans) :]

    def encode(job: Job, batch: tuple[Lines, Bytes, Array] | None) -> Coded:
        lines, text, rows = batch or (
            Lines(padded_copy(b""), np.zeros((0, 8), np.int64)),
            _bytes(b""),
            np.zeros((0, width), np.uint8),
        )
        coded = Coded(digests=[Digest.of(text)] + [Digest.of(rows.ravel())] * magic[2])
        encoder.encode(job, _with_calls_format(lines), plink.bed_calls(rows, samples), batch is None, coded)
        return coded

    facts["content"] = write_batches(
        part, encode, chain(by_variant() if magic[2] else by_subject(), [None]), options, sources
    )
    if bed.peek(1):
        raise wrong_size()
    rows = joined([rows for rows, _ in spare])
    bits = joined([bits for _, bits in spare], np.uint8)
    facts["spare"] = part.share(pack_bundle(None, {"rows": rows, "bits": bits}))
    encoder.finish(part, facts)
    return Packed(
        pack_bundle(None, {"subjects": _bytes(subjects), "no_markers": _bytes(markers.rest)}), {"samples": samples}, []
    )


def _with_calls_format(lines: Lines) -> Lines:
    """Markers with GT as their FORMAT."""
    size = len(lines.text) - PAD
    spans = lines.spans.copy()
    spans[:, vcf_parse.FORMAT] = size
    spans[:, vcf_parse.FORMAT_END] = size + 2
    return Lines(padded_copy(lines.text[:size].tobytes() + b"GT"), spans)


def _pack_ped(sources: list[Input], format: str, options: PackOptions, part: PartWriter) -> Packed:
    digests = [Digest()]
    arrays = {}

    def lines_of_ped() -> Iterator[bytes]:
        for line in ped.text_lines(sources[0]):
            digests[0] = digests[0].then(Digest.of(line))
            yield line

    lines = lines_of_ped()
    if format == "linkage":
        # A name becomes a .map line whose template is the white space around it.
        title = next(lines, b"")
        pieces = re.split(
            rb"([^\0- ]+)", title.removeprefix(mark := b"\xef\xbb\xbf" * title.startswith(b"\xef\xbb\xbf"))
        )
        if len(pieces) < 3 or re.search(rb"[\0-\6]", title):
            raise InputError(f"{sources[0].name}, line 1: a LINKAGE file starts with the names of its markers")
        tails = [(mark + pieces[0] if k == 0 else b"") + b"\2" + blank for k, blank in enumerate(pieces[2::2])]
        sites = [b"0\t0\t%s\t0\t0\t.\t.\tCM=0" % name for name in pieces[1::2]]
        edges = np.cumsum([0] + [len(text) for pair in zip(sites, tails, strict=True) for text in pair])
        spans = np.zeros((len(sites), 8), np.int64)
        spans[:, 0] = edges[:-1:2]
        spans[:, 1] = edges[1::2]
        spans[:, TAIL] = edges[1::2]
        spans[:, TAIL + 1] = edges[2::2]
        held = [(Lines(padded_copy(b"".join(a + b for a, b in zip(sites, tails, strict=True))), spans), _bytes(title))]
    else:
        markers = _MarkerReader(sources[1], 4)
        held = list(markers.take_all())
        arrays["no_markers"] = _bytes(markers.rest)
    count = sum(len(batch.spans) for batch, _ in held)
    reader = ped.PedReader(lines, sources[0].name, 2 if format == "linkage" else 1, count, options.tmp_dir)
    samples = len(reader.subjects)
    check_sample_count(samples, sources[0].name)
    encoder = GenotypeEncoder(options, samples, True)

    def batches() -> Iterator[tuple[Lines, Array] | None]:
        pending = iter(held)
        batch = Lines(_bytes(b""), np.zeros((0, 8), np.int64))
        at = 0
        for matrix in reader.matrix.transposed(CHUNK_BYTES):
            while len(matrix):
                batch, at = (next(pending)[0], 0) if at == len(batch.spans) else (batch, at)
                spans = batch.spans[at : at + len(matrix)]
                yield batch._replace(spans=spans), matrix[: len(spans)]
                matrix = matrix[len(spans) :]
                at = at + len(spans)
        yield None

    def encode(job: Job, batch: tuple[Lines, Array] | None) -> Coded:
        markers, matrix = batch or (
            Lines(padded_copy(b""), np.zeros((0, 8), np.int64)),
            np.zeros((0, samples), np.uint32),
        )
        text, size = ped.as_vcf(markers, matrix, reader.words)
        lines, calls = vcf_parse.parse(text, vcf_parse.find_records(text, size)[0], samples)
        if samples and (calls.styles == NO_CALLS).any():
            raise InputError(f"{sources[0].name} has a marker with more than the limit of {MAX_ALLELE + 1:,} alleles")
        first = markers.spans[:, TAIL].min(initial=1 << 60)
        last = markers.spans[:, TAIL + 1].max(initial=0)
        lines.spans[:, TAIL:] = markers.spans[:, TAIL:] - first + len(lines.text)
        coded = Coded()
        lines = lines._replace(text=padded_copy(np.concatenate([lines.text, markers.text[first:last]])))
        encoder.encode(job, lines, calls, batch is None, coded)
        return coded

    write_batches(part, encode, batches(), options, sources)
    marker_text = Digest.of(joined([text for _, text in held], np.uint8))
    encoder.finish(part, {"content": [marker_text], "transposed": digests[0]})
    arrays |= reader.frames.arrays() | {
        "lead": _bytes(reader.lead),
        "subjects": _bytes(b"\n".join(b" ".join(line.split()) for line in reader.subjects)),
    }
    return Packed(pack_bundle(None, arrays), {"samples": samples}, [])


def pack(sources: list[Input], format: str, options: PackOptions, part: PartWriter) -> Packed:
    options.refuse(
        "genotypes", "references", "reorder", "drop", "quantize", "phred", "bases", "head_length", "interleaved"
    )
    if format in ("bed", "ped"):
        return _pack_bed(sources, options, part) if format == "bed" else _pack_ped(sources, format, options, part)
    if len(sources) != 1:
        raise UsageError("an archive holds one file of genotypes; pack each, and join the archives with `concat`")
    return (
        _pack_ped(sources, format, options, part) if format == "linkage" else _pack_vcf(sources, format, options, part)
    )
