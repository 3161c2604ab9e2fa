"""Writes genotypes as VCF, BCF, PLINK or LINKAGE files."""

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from condensin.codecs.calls.calls import EXCEPTION, NO_CALLS
from condensin.codecs.checksum import Digest, digests_of
from condensin.core.arrays import Array, Bytes, Ints, padded
from condensin.core.errors import UsageError, warn
from condensin.core.output import STANDARD_STREAM
from condensin.core.pipeline import lone_job
from condensin.core.ragged import to_bytes
from condensin.core.text import SPACE, TAB, letters
from condensin.core.transposing import Transposer
from condensin.format.reader import Part
from condensin.genotypes import matrices
from condensin.genotypes.cells import Cells
from condensin.genotypes.decoder import CellReader, StateCache, States, decode_lines, decode_places
from condensin.genotypes.handle import Genotypes
from condensin.genotypes.packer import CHUNK_BYTES, VcfReader
from condensin.index.selection import Run, Selection
from condensin.interchange.companions import SETS, split_name
from condensin.interchange.htslib import ToolSink
from condensin.interchange.inputs import Input
from condensin.interchange.plink import ped, plink
from condensin.interchange.sinks import Sink
from condensin.interchange.vcf import vcf_print
from condensin.interchange.vcf.vcf_parse import Lines
from condensin.kind.archive import ROW
from condensin.kind.export import Printed, Request, write_runs

FORMATS = ("vcf", "bcf", "bed", "ped", "linkage")
EXACT_FORMATS = {format: format for format in FORMATS} | {"bcf": "vcf"}
TO_BCF = ("bcftools", "view", "--no-version", "-Ob", "-o", "{out}", "-")
LINKAGE_DIGITS = np.zeros(256 + 64, np.uint8)
LINKAGE_DIGITS[list(b"ACGTacgt12340")] = list(b"1234123412340")
HALF_MISSING = "half-missing calls, which are written as missing"
PRINTED_CALLS = 6_000_000
"""The most calls that a thread prints at a time. Their text is then small enough for `malloc` to reuse its memory."""
NOTHING = np.zeros(0, np.uint8)


def _selection(archive: Genotypes, request: Request) -> Selection:
    selection = request.selection
    if "ids" not in request.filters:
        return selection
    rows = np.unique(archive.find(request.filters["ids"]))
    if not archive._is_share:
        met = {name for listed in archive.variants(rows=rows, fields=["id"])["id"] for name in listed.split(";")}
        if absent := [name for name in request.filters["ids"] if name not in met]:
            warn(f"no variant has the ID {absent[0]!r}" + f", nor any of {len(absent) - 1:,} more" * (len(absent) > 1))
    rows += archive.rows.start
    rows = rows[(rows >= selection.span.start) & (rows < selection.span.stop)]
    return selection._replace(rows=rows if selection.rows is None else np.intersect1d(rows, selection.rows))


def count(archive: Genotypes, request: Request) -> int:
    archive._header.resolve(request.filters.get("samples"))  # which refuses an unknown one
    return sum(len(table[ROW]) for table in archive._tables(_selection(archive, request), [ROW]))


def _wanted(selection: Selection, part: Part, span: range) -> Ints:
    """The selected rows among some of a part's."""
    start = max(span.start + part.first_row, selection.span.start)
    stop = min(span.stop + part.first_row, selection.span.stop)
    rows = selection.rows
    found = np.arange(start, stop) if rows is None else rows[rows.searchsorted(start) : rows.searchsorted(stop)]
    return found - part.first_row


class _Export:
    def __init__(self, archive: Genotypes, request: Request) -> None:
        self.archive = archive
        self.request = request
        self.header = archive._header
        self.source = archive._container.facts["format"]
        self.chosen = self.header.resolve(request.filters.get("samples"))
        if self.chosen is not None and len(np.unique(self.chosen)) < len(self.chosen):
            raise UsageError("a sample is named twice")
        self.numbers = range(self.header.count) if self.chosen is None else self.chosen.tolist()
        self.selection = selection = _selection(archive, request)
        if selection.regions is not None and not request.salvage:
            found = [table[ROW] for table in archive._tables(selection, [ROW])]
            self.selection = selection = Selection(selection.span, rows=np.concatenate([*found, np.zeros(0, np.int64)]))
        # The cache is large, and mustn't refer back to this object: a cycle would keep it after the export.
        chosen = self.chosen
        self.states = StateCache(
            lambda part: archive._tiles(part, chosen), len(self.numbers), partial(_wanted, selection)
        )
        self.cells = CellReader()
        self.lost: set[str] = set()
        """What the target format can't hold."""

    def decode(self, run: Run) -> tuple[Lines, States, Ints]:
        places, picked = decode_places(run)
        rows = run.archive_rows(picked) - run.part.first_row
        states = States(
            np.full(len(rows), NO_CALLS, np.uint8),
            np.zeros((len(rows), 0), np.uint8),
            np.zeros(0, EXCEPTION),
            np.zeros(0, np.int32),
        )
        if len(rows) and len(self.numbers):
            states = self.states.states(run.part, rows)
        if (places["alleles"][picked] > 2).any() and self.request.format == "bed":
            self.lost.add("alleles beyond the first alternate one, whose calls are written as missing")
        return decode_lines(run, places, picked), states, rows

    def write(self, show: Any, sinks: list[Sink]) -> None:
        most = max(1, PRINTED_CALLS // max(1, len(self.numbers)))
        runs = (piece for run in self.archive._runs(self.selection) for piece in run.pieces(most))
        write_runs(self.archive, self.request, runs, show, sinks)

    def write_vcf(self) -> None:
        request = self.request
        header = self.header
        is_exact = request.is_whole and not header.is_plink
        vcf = header.complete_vcf() if request.format == "bcf" or header.is_plink else header.vcf
        if self.chosen is not None or header.is_plink:
            vcf = vcf.with_samples([to_bytes(header.full_name(number)) for number in self.numbers])
        if header.is_plink:
            self.lost.add("the pedigree")
            request.is_whole = False

        def show(run: Run) -> Printed:
            lines, states, rows = self.decode(run)
            cells = Cells(padded(0), np.zeros((len(rows), 2), np.int64), np.zeros((len(rows), 0, 2), np.int32))
            if states.matrix.size:
                cells = self.cells.cells(run.part, rows, self.archive._tiles(run.part, self.chosen), len(self.numbers))
            lines = plink.as_vcf(lines) if header.is_plink else lines
            exact = [vcf_print.print_records(lines, states, cells, True)] if is_exact else []
            return Printed(
                exact if exact and request.format == "vcf" else [vcf_print.print_records(lines, states, cells, False)],
                digests_of(exact),
            )

        text = vcf.data
        if request.format == "bcf":
            sink: Sink = ToolSink(request.outputs.create(request.paths[0]), request.paths[0], TO_BCF)
            text = b"\n".join([*vcf.meta_lines, vcf.with_samples(vcf.samples).column_line, b""])
            text = text if text.startswith(b"##fileformat") else b"##fileformat=VCFv4.2\n" + text
            if self.source != "bcf":
                self.lost.add("the spelling of numbers, or digits beyond those of a 32-bit float")
                self.lost.add("values that aren't of their declared type")
        else:
            sink = request.open_sinks()[0]
        with sink:
            sink.put(text * (request.header or request.format == "bcf"))
            self.write(show, [sink])

    def _pairs(self, states: States) -> Array:
        """(variants, samples, 2) alleles, as PLINK has them: a haploid call twice, and a longer one missing."""
        calls = np.empty((*states.matrix.shape, 3), np.int16)
        matrices.fill_alleles(states, calls)
        is_haploid = calls[:, :, 1] == matrices.PADDING
        is_longer = calls[:, :, 2] != matrices.PADDING
        phased = np.empty(states.matrix.shape, bool)
        matrices.fill_phases(states, phased)
        findings = {
            "phase": phased.any(),
            "ploidy: haploid calls are written as homozygous": (is_haploid & (calls[:, :, 0] >= 0)).any(),
            "calls of more than two alleles, which are written as missing": is_longer.any(),
        }
        self.lost |= {loss for loss, is_met in findings.items() if is_met}
        calls[:, :, 1][is_haploid] = calls[:, :, 0][is_haploid]
        calls[is_longer] = -1
        return np.ascontiguousarray(calls[:, :, :2])

    def _bed_states(self, states: States) -> Array:
        if self.source == "bed":
            return states.matrix
        pairs = self._pairs(states)
        if ((pairs < 0).sum(axis=2) == 1).any():
            self.lost.add(HALF_MISSING)
        total = pairs.sum(axis=2, dtype=np.int16)
        return np.where(((pairs < 0) | (pairs > 1)).any(axis=2), 1, total + (total > 0)).astype(np.uint8)

    def _subject_lines(self) -> list[bytes]:
        rows = [self.header.subjects[number] for number in self.numbers]
        if any(len(row[1].split()) != 1 for row in rows):
            self.lost.add("white space in sample names, which is written as underscores")
        return [b" ".join(b"_".join(word.split()) or b"0" for word in row[:6]) for row in rows]

    def _markers(self, lines: Lines, template: bytes) -> Bytes:
        """A VCF's words may have spaces in them, where PLINK would start another column."""
        if self.header.is_plink:
            return plink.print_markers(lines, template, False)
        text = plink.print_markers(lines, template.replace(b" ", b"\t"), True)
        if (is_space := text == SPACE).any():
            text[is_space] = ord("_")
            self.lost.add("spaces in a variant's columns, which are written as underscores")
        if b" " in template:
            text[text == TAB] = SPACE
        return text

    def _stored(self, name: str) -> bytes:
        with self.archive._container.untrusted:
            return self.header.bundle.bytes(name).tobytes() if name in self.header.bundle else b""

    def _check_transposed(self, digest: Digest) -> None:
        if not self.request.losses and list(digest) != self.archive._container.part(0).facts["transposed"]:
            raise self.archive._container.damage("what it decodes to fails the checksum of what was packed")

    def write_bed(self, bed: Sink, bim: Sink, fam: Sink) -> None:
        is_exact = self.request.is_whole = self.request.is_whole and self.source == "bed"
        first_part = self.archive._container.part(0)
        by_subject = (
            Transposer(len(self.numbers), np.uint8, None) if is_exact and "transposed" in first_part.facts else None
        )

        def with_spare_bits(packed: Array, part: Part, rows: Ints, length: int) -> Array:
            if is_exact and length % 4:
                spare = part.cached("spare", lambda: part.shared(part.facts["spare"]))
                listed = np.isin(spare.ints("rows"), rows)
                packed[rows.searchsorted(spare.ints("rows")[listed]), -1] |= spare.bytes("bits")[listed] << 2 * (
                    length % 4
                )
            return packed.ravel()

        def show(run: Run) -> Printed:
            lines, states, rows = self.decode(run)
            markers = self._markers(lines, b"" if is_exact else plink.BIM_TEMPLATE)
            if by_subject:
                return Printed([states.matrix.copy(), markers], [Digest.of(markers)])
            packed = with_spare_bits(plink.pack_codes(self._bed_states(states)), run.part, rows, len(self.numbers))
            return Printed([packed, markers], digests_of([markers, packed][: 2 * is_exact]))

        fam.put(self._stored("subjects") if is_exact else b"".join(line + b"\n" for line in self._subject_lines()))
        bed.put(plink.BED_MAGIC + (b"\0" if by_subject else b"\1"))
        bim.put(self._stored("no_markers") * is_exact)
        self.write(show, [_Collector(by_subject) if by_subject else bed, bim])
        if by_subject:
            digest = Digest()
            first = 0
            for matrix in by_subject.transposed(CHUNK_BYTES):
                with self.archive._container.untrusted:
                    packed = with_spare_bits(
                        plink.pack_codes(matrix),
                        first_part,
                        np.arange(first, first + len(matrix)),
                        by_subject.rows * (not self.request.losses),
                    )
                digest = digest.then(Digest.of(packed))
                first = first + len(matrix)
                bed.write(bed.prepare(packed))
            self._check_transposed(digest)

    def write_ped(self, subjects: Sink, markers: Sink) -> None:
        """For LINKAGE, the markers go to the start of the same file."""
        is_linkage = self.request.format == "linkage"
        is_exact = self.request.is_whole = self.request.is_whole and self.source == self.request.format
        words = ped.new_alleles()
        matrix = Transposer(len(self.numbers), np.uint32, None)
        digest = [Digest()]
        spell = LINKAGE_DIGITS if is_linkage and self.source != "linkage" else NOTHING
        template = b"" if is_exact else b"\2 " if is_linkage else plink.MAP_TEMPLATE
        titles: list[Bytes] = []

        def number(decoded: tuple[Lines, Array]) -> Array:
            nonlocal words
            lines, pairs = decoded
            words = words.with_spare(len(lines.text))
            numbered = np.empty((len(pairs), 2 * pairs.shape[1]), np.uint16)
            if ped.number_alleles(lines, pairs, words, spell, np.empty(1 << 15, np.int64), numbered):
                self.lost.add(
                    "alleles other than A, C, G and T, which are written as missing"
                    if is_linkage
                    else "some alleles, which are written as missing"
                )
            if self.source != self.request.format:  # PLINK refuses a file in which half of a call is missing
                if ((pairs[:, :, 0] < 0) != (pairs[:, :, 1] < 0)).any():
                    self.lost.add(HALF_MISSING)
                if not self.header.is_plink and b"." in (spelt := words.listed()):  # in ALT, a dot is no allele
                    is_dot = numbered == spelt.index(b".")
                    numbered[is_dot] = 0
                    if is_dot.any():
                        self.lost.add("some alleles, which are written as missing")
                numbered.view(np.uint32)[(numbered[:, ::2] == 0) | (numbered[:, 1::2] == 0)] = 0
            return numbered.view(np.uint32)

        def show(run: Run) -> Printed:
            lines, states, _ = self.decode(run)
            text = self._markers(lines, template)
            return Printed([(lines, self._pairs(states)), text], digests_of([text][:is_exact]))  # type: ignore[list-item]

        def put(data: Bytes) -> None:
            digest[0] = digest[0].then(Digest.of(data))
            subjects.write(subjects.prepare(data))

        if is_linkage and not is_exact:
            self.lost.add("contigs and positions")
        markers.put(self._stored("no_markers") * is_exact)
        self.write(show, [_Collector(matrix, number), _Collector(titles) if is_linkage else markers])
        title = b"".join(piece.tobytes() for piece in titles)
        put(letters(title + self._stored("lead") if is_exact else title[:-1] + b"\n" * is_linkage))
        with self.archive._container.untrusted:
            plain = [text for line in self._subject_lines() for text in (line, b"\n")]
            usual = np.full((len(self.numbers), 2), ord(" "), np.uint8)
            no_odd = [np.zeros(0, np.int64)] * len(self.numbers)
            frames = (
                ped.Frames.load(self.header.bundle, self.header.count)
                if is_exact
                else ped.Frames.of(plain, usual, no_odd)
            )
        first = 0
        for rows in matrix.transposed(CHUNK_BYTES):
            put(ped.print_subjects(rows, first, words, frames))
            first += len(rows)
        if is_exact:
            self._check_transposed(digest[0])


class _Collector(Sink):
    """Takes what runs give, in order, into a Transposer or a list."""

    def __init__(self, target: Any, convert: Any = lambda piece: piece) -> None:
        self._add = target.append if isinstance(target, list) else target.add
        self._convert = convert

    def prepare(self, data: Any) -> Any:
        return data

    def write(self, prepared: Any) -> None:
        self._add(self._convert(prepared))


def _set_paths(request: Request) -> list[str]:
    """A path for each file of a set. One that is given names the others."""
    extensions = SETS.get(request.format, ("",))
    if len(request.paths) == len(extensions):
        named = {split_name(path)[1].lower(): path for path in request.paths}
        return [named[own] for own in extensions] if named.keys() == set(extensions) else request.paths
    if len(request.paths) > 1 or request.paths[0] == STANDARD_STREAM:
        raise UsageError(
            f"{request.format} is written as {len(extensions)} file{'s' * (len(extensions) > 1)}; give one name with -o"
        )
    stem, extension, compression = split_name(request.paths[0])
    return [stem + extension * (extension.lower() not in extensions) + own + compression for own in extensions]


def export(archive: Genotypes, request: Request) -> None:
    request.paths = _set_paths(request)
    job = _Export(archive, request)
    if request.format in ("vcf", "bcf"):
        job.write_vcf()
    else:
        if not job.header.is_plink:
            job.lost.add("the header, QUAL, FILTER, INFO, and FORMAT fields other than GT")
        with contextlib.ExitStack() as stack:
            sinks = [stack.enter_context(sink) for sink in request.open_sinks()]
            job.write_bed(*sinks) if request.format == "bed" else job.write_ped(sinks[0], sinks[-1])
    if job.lost:
        warn(f"{request.format} can't hold {'; '.join(sorted(job.lost))}")


@contextlib.contextmanager
def original_content(sources: list[Input], format: str, references: tuple[str, ...]) -> Iterator[list[Iterator[Any]]]:
    """The pieces of what `export` would give back of these files in their exact format."""

    def as_vcf() -> Iterator[Any]:
        reader = VcfReader(sources[0], format)
        yield reader.header.data
        yield from (text[:size] for text, size in (reader.text(lone_job(), chunk) for chunk in reader.chunks))

    yield [as_vcf()] if format == "bcf" else [source.pieces() for source in sources]
