"""PLINK's `.ped` and `.map`, and LINKAGE, which come back byte for byte."""

import contextlib
from collections.abc import Iterator

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.codecs.calls.calls import MAX_ALLELE, Calls
from condensin.codecs.checksum import Digest
from condensin.core.arrays import Array, Bytes, joined, padded_copy
from condensin.core.errors import InputError
from condensin.core.pipeline import Job
from condensin.core.text import letters
from condensin.core.transposing import Transposer
from condensin.format.manifests import PartContent
from condensin.genotypes.encoder import Findings, GenotypeEncoder, Records
from condensin.genotypes.exporter import Variants
from condensin.genotypes.facts import PlinkFacts
from condensin.genotypes.formats.plink_output import HALF_MISSING, STRIPE_BYTES, PlinkExport
from condensin.genotypes.header import PLINK_HEADER
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import refuse_bare_returns
from condensin.interchange.plink import linkage, ped, subjects
from condensin.interchange.plink.markers import MAP_COLUMNS, MAP_TEMPLATE, MarkerReader, Markers
from condensin.interchange.plink.ped import PedReader
from condensin.interchange.sinks import CallingSink, Sink
from condensin.interchange.vcf import vcf_input, vcf_parse
from condensin.interchange.vcf.vcf_header import check_sample_count
from condensin.interchange.vcf.vcf_parse import CELLS, CELLS_END, TAIL, TAIL_END, LineNumbers, Lines, no_lines
from condensin.kind.comparing import compare_bytes
from condensin.kind.export import Printed, Request
from condensin.kind.packing import Coded, Packed, Packing, write_batches

LINKAGE_DIGITS = np.zeros(256 + 64, np.uint8)
LINKAGE_DIGITS[list(b"ACGTacgt12340")] = list(b"1234123412340")
AS_SPELT = np.zeros(0, np.uint8)
LOST_ALLELES = "some alleles, which are written as missing"


def _batches(held: list[Markers], reader: PedReader) -> Iterator[tuple[Markers, Array]]:
    """Some markers, and for each its subjects' pairs of alleles. The last has none."""
    pending = iter(held)
    markers = Markers(no_lines(), letters(b""), LineNumbers("", np.zeros(0, np.int64)))
    for matrix in reader.matrix.transposed(vcf_input.CHUNK_BYTES):
        while len(matrix):
            if not len(markers.lines.spans):
                markers = next(pending)
            count = min(len(matrix), len(markers.lines.spans))
            yield markers.between(0, count), matrix[:count]
            markers = markers.between(count, len(markers.lines.spans))
            matrix = matrix[count:]
    yield markers, np.zeros((0, len(reader.subjects)), np.uint32)


def _parse(markers: Lines, matrix: Array, reader: PedReader, name: str) -> tuple[Lines, Calls]:
    """The markers as records, with their own tails."""
    text, size = ped.as_vcf(markers, matrix, reader.words)
    found = vcf_parse.find_records(text, size)
    lines, calls = vcf_parse.parse(text, found.starts, len(reader.subjects), LineNumbers(name, found.lines_before))
    if (lines.spans[:, CELLS] < lines.spans[:, CELLS_END]).any():  # some call couldn't be read
        raise InputError(f"{name} has a marker with more than the limit of {MAX_ALLELE + 1:,} alleles")
    first = markers.spans[:, TAIL].min(initial=1 << 60)
    last = markers.spans[:, TAIL_END].max(initial=0)
    lines.spans[:, TAIL:] = markers.spans[:, TAIL:] - first + len(lines.text)
    return lines._replace(text=padded_copy(np.concatenate([lines.text, markers.text[first:last]]))), calls


def read(packing: Packing) -> Packed:
    source, *map_file = packing.sources
    refuse_bare_returns(source)
    arrays = {}
    if map_file:
        marker_reader = MarkerReader(map_file[0], MAP_COLUMNS)
        held = list(marker_reader.take_all())
        arrays["no_markers"] = letters(marker_reader.rest)
        title = b""
    else:
        held = [linkage.read_markers(source)]
        title = held[0].text.tobytes()
    count = sum(len(markers.lines.spans) for markers in held)
    reader = PedReader(source, 2 if title else 1, count, packing.options.tmp_dir)
    samples = len(reader.subjects)
    check_sample_count(samples, source.name)
    encoder = GenotypeEncoder(packing.options, samples, PLINK_HEADER.declared(), True)

    def encode(job: Job, batch: tuple[Markers, Array]) -> Coded[Findings]:
        markers, matrix = batch
        lines, calls = _parse(markers.lines, matrix, reader, source.name)
        groups, findings = encoder.encode(job, Records(lines, calls, markers.numbers), not len(matrix))
        return Coded(groups, [], findings)

    write_batches(packing, encode, _batches(held, reader), encoder.learn)
    content = PartContent([list(Digest.of(joined([markers.text for markers in held], np.uint8)))])
    frames = reader.frames()
    arrays |= frames.arrays()
    arrays["lead"] = letters(reader.lead)
    arrays["subjects"] = letters(b"\n".join(b" ".join(columns) for _, columns in reader.subjects))
    facts = PlinkFacts(list(Digest.of(title).then(reader.digest)))
    packed = encoder.finish(packing.part, pack_bundle(None, arrays), content, facts)
    packed.notes += subjects.misfit_notes(reader.subjects, source.name)
    if frames.is_compound:
        packed.features.append(ped.COMPOUND)
    return packed


class _Alleles:
    """Gathers each variant's calls as the words that spell them, to be written subject by subject."""

    def __init__(self, export: PlinkExport) -> None:
        self._export = export
        self._is_linkage = export.request.format.name == "linkage"
        self._is_converted = export.source != export.request.format.name
        self.words = ped.new_alleles()
        self.matrix = Transposer(len(export.samples), np.uint32, None)

    def add(self, decoded: tuple[Lines, Array]) -> None:
        lines, pairs = decoded
        lost = self._export.lost
        self.words = self.words.with_spare(len(lines.text))
        spelling = LINKAGE_DIGITS if self._is_linkage and self._is_converted else AS_SPELT
        numbered = np.empty((len(pairs), 2 * pairs.shape[1]), np.uint16)
        if ped.number_alleles(lines, pairs, self.words, spelling, np.empty(MAX_ALLELE + 2, np.int64), numbered):
            lost.add(
                "alleles other than A, C, G and T, which are written as missing" if self._is_linkage else LOST_ALLELES
            )
        if self._is_converted:
            self._blank_partial_calls(pairs, numbered)
        self.matrix.add(numbered.view(np.uint32))

    def _blank_partial_calls(self, pairs: Array, numbered: Array) -> None:
        """PLINK refuses a file in which half of a call is missing."""
        if ((pairs[:, :, 0] < 0) != (pairs[:, :, 1] < 0)).any():
            self._export.lost.add(HALF_MISSING)
        if not self._export.header.is_plink and b"." in (spelt := self.words.listed()):  # in ALT, a dot is no allele
            is_dot = numbered == spelt.index(b".")
            numbered[is_dot] = 0
            if is_dot.any():
                self._export.lost.add(LOST_ALLELES)
        numbered.view(np.uint32)[(numbered[:, ::2] == 0) | (numbered[:, 1::2] == 0)] = 0


def _subject_text(export: PlinkExport, title: bytes, alleles: _Alleles) -> Iterator[Bytes]:
    yield letters(title + export.stored("lead"))
    with export.scanner.container.naming_damage:
        header = export.header
        frames = (
            ped.Frames.load(header.bundle, header.count)
            if export.is_exact
            else ped.Frames.plain(export.subject_lines())
        )
    first = 0
    for rows in alleles.matrix.transposed(STRIPE_BYTES):
        yield ped.print_subjects(rows, first, alleles.words, frames)
        first += len(rows)


def write(scanner: GenotypeScanner, request: Request) -> None:
    export = PlinkExport(scanner, request)
    is_linkage = request.format.name == "linkage"
    alleles = _Alleles(export)
    names: list[Bytes] = []

    def show(variants: Variants) -> Printed:
        text = export.marker_lines(variants.lines, linkage.NAME + b" " if is_linkage else MAP_TEMPLATE)
        digests = [Digest.of(text)] if export.is_exact else []
        return Printed([(variants.lines, export.pairs(variants.states)), text], digests)

    with contextlib.ExitStack() as stack:
        calls, *map_file = (stack.enter_context(sink) for sink in request.open_sinks())
        markers: Sink = map_file[0] if map_file else CallingSink(names.append)
        if map_file:
            markers.put(export.stored("no_markers"))
        export.write(show, [CallingSink(alleles.add), markers])
        title = joined(names, np.uint8).tobytes()
        if is_linkage and not export.is_exact:
            export.lost.add("contigs and positions")
            title = title[:-1] + b"\n"
        digest = Digest()
        for text in _subject_text(export, title, alleles):
            digest = digest.then(Digest.of(text))
            calls.write(calls.prepare(text))
    if export.is_exact:
        export.check_transposed(digest)
    export.warn_of_losses()


compare = compare_bytes
