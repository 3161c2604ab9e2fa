"""PLINK's `.bed`, `.bim` and `.fam`, which come back byte for byte."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.codecs.calls.calls import HAPLOID, ORDERED, PHASED, States
from condensin.codecs.checksum import Digest, digests_of
from condensin.core.arrays import PAD, Array, Bytes, Ints, joined, padded_copy
from condensin.core.errors import InputError
from condensin.core.pipeline import Job
from condensin.core.text import letters
from condensin.core.transposing import Transposer
from condensin.format.reader import Part
from condensin.genotypes.encoder import Findings, GenotypeEncoder, Records
from condensin.genotypes.exporter import Variants
from condensin.genotypes.facts import TITLED_FAM, PlinkFacts
from condensin.genotypes.formats.plink_output import HALF_MISSING, STRIPE_BYTES, PlinkExport
from condensin.genotypes.header import PLINK_HEADER
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import read_whole
from condensin.interchange.plink import bed, subjects
from condensin.interchange.plink.markers import BIM_COLUMNS, BIM_TEMPLATE, MOST_MARKERS, MarkerReader, Markers
from condensin.interchange.sinks import CallingSink, Sink
from condensin.interchange.vcf import vcf_input
from condensin.interchange.vcf.vcf_header import check_sample_count
from condensin.interchange.vcf.vcf_parse import FORMAT, FORMAT_END, Lines
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Printed, Request
from condensin.kind.packing import Coded, Packed, Packing, write_batches


class _BedReader:
    """Gives the markers of a set with their rows of calls, whichever way round the `.bed` is."""

    def __init__(self, packing: Packing, samples: int) -> None:
        self._bed, self._bim, self._fam = packing.sources
        self._tmp_dir = packing.options.tmp_dir
        self._samples = samples
        self.markers = MarkerReader(self._bim, BIM_COLUMNS)
        magic = self._bed.read(3)
        if magic not in (bed.MAGIC + bed.BY_SUBJECT, bed.MAGIC + bed.BY_VARIANT):
            raise InputError(f"{self._bed.name} doesn't start as a PLINK .bed file does")
        self.is_by_variant = magic.endswith(bed.BY_VARIANT)
        self._bytes_read = len(magic)
        self._spare_rows: list[Ints] = []
        self._spare_bits: list[Array] = []
        self.transposed: Digest | None = None

    def _wrong_size(self) -> InputError:
        for _ in self.markers.take_all():
            pass
        count = self.markers.count
        size = self._bytes_read + sum(map(len, self._bed.pieces()))
        calls = count * bed.row_bytes(self._samples) if self.is_by_variant else self._samples * bed.row_bytes(count)
        return InputError(
            f"{self._bed.name} has {size:,} bytes, but the {count:,} variants of {self._bim.name} "
            f"and the {self._samples:,} subjects of {self._fam.name} need {3 + calls:,}"
        )

    def _read_rows(self, first: int, count: int, length: int) -> Array:
        """Rows of `length` calls. Any spare bits that are set in their last bytes are noted."""
        data = self._bed.read(count * bed.row_bytes(length))
        self._bytes_read += len(data)
        if len(data) < count * bed.row_bytes(length):
            raise self._wrong_size()
        rows = padded_copy(data)[:-PAD].reshape(count, bed.row_bytes(length))
        if length % 4:
            bits = rows[:, -1] >> 2 * (length % 4)
            self._spare_rows.append(first + np.flatnonzero(bits))
            self._spare_bits.append(bits[bits > 0])
        return rows

    def _by_variant(self) -> Iterator[tuple[Markers, Array]]:
        step = max(1, min(MOST_MARKERS, vcf_input.CHUNK_BYTES // max(1, bed.row_bytes(self._samples))))
        for markers in self.markers.take_all(step):
            count = len(markers.lines.spans)
            yield markers, self._read_rows(self.markers.count - count, count, self._samples)

    def _by_subject(self) -> Iterator[tuple[Markers, Array]]:
        held = list(self.markers.take_all())
        variants = self.markers.count
        matrix = Transposer(variants, np.uint8, self._tmp_dir)
        step = max(1, vcf_input.CHUNK_BYTES // max(1, variants))
        self.transposed = Digest()
        for first in range(0, self._samples, step):
            rows = self._read_rows(first, min(step, self._samples - first), variants)
            matrix.add(bed.unpack_states(rows, variants))
            self.transposed = self.transposed.then(Digest.of(rows.ravel()))
        pending = np.zeros((0, bed.row_bytes(self._samples)), np.uint8)
        columns = matrix.transposed(STRIPE_BYTES)
        for markers in held:
            count = len(markers.lines.spans)
            while len(pending) < count:
                pending = np.concatenate([pending, bed.pack_states(next(columns))])
            yield markers, pending[:count]
            pending = pending[count:]

    def batches(self) -> Iterator[tuple[Markers, Array]]:
        """The last has no markers."""
        yield from self._by_variant() if self.is_by_variant else self._by_subject()
        if self._bed.peek(1):
            raise self._wrong_size()
        yield self.markers.take(1), np.zeros((0, bed.row_bytes(self._samples)), np.uint8)

    def spare_bits(self) -> bytes:
        return pack_bundle(None, {"rows": joined(self._spare_rows), "bits": joined(self._spare_bits, np.uint8)})


def _with_calls_format(lines: Lines) -> Lines:
    """Markers with GT as their FORMAT."""
    size = len(lines.text) - PAD
    spans = lines.spans.copy()
    spans[:, FORMAT] = size
    spans[:, FORMAT_END] = size + 2
    return Lines(padded_copy(lines.text[:size].tobytes() + b"GT"), spans)


def read(packing: Packing) -> Packed:
    fam = packing.sources[2]
    subjects_text = read_whole(fam)
    listed = list(subjects.subject_lines(subjects_text, fam.name))
    has_title = bool(listed) and subjects.is_title(listed[0][1])
    if has_title:
        _, title = listed.pop(0)
        if listed:
            subjects.check_row_names(title, listed[0], fam.name)
    samples = len(listed)
    check_sample_count(samples, fam.name)
    notes = subjects.misfit_notes(listed, fam.name)
    notes += subjects.uneven_notes({len(words): number for number, words in reversed(listed)}, fam.name)
    del listed
    reader = _BedReader(packing, samples)
    encoder = GenotypeEncoder(packing.options, samples, PLINK_HEADER.declared(), True)

    def encode(job: Job, batch: tuple[Markers, Array]) -> Coded[Findings]:
        markers, rows = batch
        digests = digests_of([markers.text, rows.ravel()] if reader.is_by_variant else [markers.text])
        records = Records(_with_calls_format(markers.lines), bed.calls_of(rows, samples), markers.numbers)
        groups, findings = encoder.encode(job, records, not len(rows))
        return Coded(groups, digests, findings)

    if reader.is_by_variant:
        preface = encoder.preface(pack_bundle(None, {"subjects": letters(subjects_text), "no_markers": letters(b"")}))
        packing.foretell(replace(preface, features=preface.features + [TITLED_FAM] * has_title))
    content = write_batches(packing, encode, reader.batches(), encoder.learn, encoder.outline(packing.part))
    transposed = None if reader.transposed is None else list(reader.transposed)
    facts = PlinkFacts(transposed, packing.part.share(reader.spare_bits()))
    header = pack_bundle(None, {"subjects": letters(subjects_text), "no_markers": letters(reader.markers.rest)})
    packed = encoder.finish(packing.part, header, content, facts)
    packed.notes += notes + reader.markers.notes()
    if has_title:
        packed.features.append(TITLED_FAM)
        packed.notes.append(f"the first row of {fam.name} is taken as a title, not as a subject")
    return packed


def _by_alleles(export: PlinkExport, states: States) -> Array:
    """Rows of a `.bed` for calls of any sort. It takes many times as long as packing their states."""
    pairs = export.pairs(states)
    if ((pairs < 0).sum(axis=2) == 1).any():
        export.lost.add(HALF_MISSING)
    total = pairs.sum(axis=2, dtype=np.int16)
    is_missing = ((pairs < 0) | (pairs > 1)).any(axis=2)
    return bed.pack_states(np.where(is_missing, 1, total + (total > 0)).astype(np.uint8))


def _mend_exceptions(export: PlinkExport, states: States, packed: Array) -> None:
    """Each is worked out as a variant of one sample."""
    rows = states.exceptions["row"]
    samples = states.exceptions["sample"]
    alone = states.exceptions.copy()
    alone["row"] = np.arange(len(alone))
    alone["sample"] = 0
    codes = _by_alleles(export, States(states.styles[rows], states.matrix[rows, samples, None], alone, states.alleles))
    shifts = (2 * (samples & 3)).astype(np.uint8)
    changes = codes[:, 0] ^ (packed[rows, samples >> 2] >> shifts & 3)
    np.bitwise_xor.at(packed, (rows, samples >> 2), changes << shifts)


def _pack_calls(export: PlinkExport, variants: Variants) -> Array:
    states = variants.states
    styles, matrix, exceptions, _ = states
    if export.source == "bed":
        return bed.pack_states(matrix)
    if (variants.places["alleles"] > 2).any():
        export.lost.add("alleles beyond the first alternate one, whose calls are written as missing")
    if (styles >= HAPLOID).any():
        return _by_alleles(export, states)
    has_regular_calls = np.bincount(exceptions["row"], minlength=len(styles)) < matrix.shape[1]
    if (styles[has_regular_calls] == PHASED).any():
        export.lost.add("phase")
    packed = bed.pack_states(matrix, styles <= ORDERED)
    if len(exceptions):
        _mend_exceptions(export, states, packed)
    return packed


def _restore_spare_bits(packed: Array, part: Part, rows: Ints, length: int) -> None:
    """`packed` holds these rising rows of a `.bed`, of `length` calls each."""
    number = part.facts(PlinkFacts).spare
    if number is None or length % 4 == 0:
        return
    with part.container.naming_damage:
        spare = part.cached("spare", lambda: part.shared(number))
        listed = spare.ints("rows")
        bits = spare.bytes("bits", len(listed))
    is_here = np.isin(listed, rows)
    packed[rows.searchsorted(listed[is_here]), -1] |= bits[is_here] << 2 * (length % 4)


def call_rows(export: PlinkExport, variants: Variants) -> Bytes:
    """The rows of a `.bed` that goes by variant."""
    packed = _pack_calls(export, variants)
    if export.is_exact and not export.facts.transposed:
        _restore_spare_bits(packed, variants.part, variants.rows, len(export.samples))
    return packed.ravel()


def fam_text(export: PlinkExport) -> bytes:
    return export.stored("subjects") if export.is_exact else b"".join(line + b"\n" for line in export.subject_lines())


def _write_by_variant(export: PlinkExport, calls: Sink, bim: Sink) -> None:
    def show(variants: Variants) -> Printed:
        markers = export.marker_lines(variants.lines, BIM_TEMPLATE)
        rows = call_rows(export, variants)
        return Printed([rows, markers], digests_of([markers, rows]) if export.is_exact else ())

    calls.put(bed.MAGIC + bed.BY_VARIANT)
    export.write(show, [calls, bim])


def _write_by_subject(export: PlinkExport, calls: Sink, bim: Sink) -> None:
    def show(variants: Variants) -> Printed:
        markers = export.marker_lines(variants.lines, BIM_TEMPLATE)
        return Printed([variants.states.matrix.copy(), markers], [Digest.of(markers)])

    matrix = Transposer(len(export.samples), np.uint8, None)
    export.write(show, [CallingSink(matrix.add), bim])
    calls.put(bed.MAGIC + bed.BY_SUBJECT)
    digest = Digest()
    first = 0
    for rows in matrix.transposed(STRIPE_BYTES):
        packed = bed.pack_states(rows)
        if not export.request.losses:
            part = export.scanner.container.part(0)
            _restore_spare_bits(packed, part, np.arange(first, first + len(rows)), matrix.rows)
        digest = digest.then(Digest.of(packed.ravel()))
        calls.write(calls.prepare(packed.ravel()))
        first += len(rows)
    export.check_transposed(digest)


def write(scanner: GenotypeScanner, request: Request) -> None:
    export = PlinkExport(scanner, request)
    with contextlib.ExitStack() as stack:
        calls, bim, fam = (stack.enter_context(sink) for sink in request.open_sinks())
        fam.put(fam_text(export))
        bim.put(export.stored("no_markers"))
        if export.is_exact and export.facts.transposed:
            _write_by_subject(export, calls, bim)
        else:
            _write_by_variant(export, calls, bim)
    export.warn_of_losses()


compare = compare_bytes
