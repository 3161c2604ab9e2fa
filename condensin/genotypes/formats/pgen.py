"""PLINK 2's `.pgen`, `.pvar` and `.psam`, through pgenlib."""

import contextlib
import os
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import numpy as np

from condensin.core.arrays import Array, Ints, offsets_of
from condensin.core.errors import InputError, UsageError
from condensin.core.output import temporary_folder
from condensin.genotypes.formats import vcf
from condensin.genotypes.formats.dosage_files import DosageExport, Row, blaming, compare_written, library, plain_path
from condensin.genotypes.formats.plink_output import HALF_MISSING
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import Input, read_whole
from condensin.interchange.plink import pvar
from condensin.interchange.plink.pgen_records import (
    HAS_DOSAGES,
    HAS_PHASE,
    HAS_PHASED_DOSAGES,
    ONE,
    Directory,
    dosage_tracks,
    header_of,
    read_directory,
)
from condensin.interchange.plink.pvar import PvarLayout
from condensin.interchange.plink.subjects import misfit_notes
from condensin.interchange.sinks import Sink
from condensin.interchange.vcf.sample_lines import PSAM, SampleFile
from condensin.interchange.vcf.vcf_making import (
    FORMAT_LINES,
    MISSING,
    PADDING,
    UNIT,
    Cells,
    MadeRecords,
    made_header,
    record_text,
)
from condensin.kind.comparing import Original
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing

UNKNOWN = -9
"""pgenlib's missing value."""
MOST_ALLELES = 255
COARSE = 1000
"""Most dosages were imputed in thousandths. Spelt so, they take fewer bytes, and still say which number is stored."""
TRIAL_VARIANTS = 200


class _PgenFile:
    def __init__(self, path: str, pvar_path: str) -> None:
        pgenlib = library("pgenlib", "pgen")
        self.name = path
        with open(path, "rb") as file:
            self.directory = read_directory(file, path)
        with contextlib.closing(Input(pvar_path)) as source:
            layout = PvarLayout.read(source)
            counts = np.fromiter(map(layout.allele_count, layout.lines(source)), np.int64)
        if len(counts) != len(self.directory.types):
            raise InputError(f"{path} has {len(self.directory.types):,} variants, but {pvar_path} has {len(counts):,}")
        for number in np.flatnonzero((counts > 2) & (self.directory.types & HAS_DOSAGES != 0))[:1]:
            raise InputError(f"{path}, variant {number + 1:,}: pgenlib can't read multiallelic dosages")
        with blaming(path):
            self.reader = pgenlib.PgenReader(os.fsencode(path), allele_idx_offsets=offsets_of(counts).astype(np.uintp))

    def close(self) -> None:
        self.reader.close()

    def calls(self, number: int) -> tuple[Array, Array]:
        """The alleles, and whether each call is phased, as a homozygous one always is."""
        alleles = np.empty(2 * self.directory.samples, np.int32)
        phased = np.empty(self.directory.samples, np.uint8)
        with blaming(self.name):
            self.reader.read_alleles_and_phasepresent(number, alleles, phased)
        return alleles.reshape(-1, 2), phased.view(bool)

    def dosages(self, number: int, by_haplotype: bool = False) -> Array:
        values = np.empty((self.directory.samples, 1 + by_haplotype))
        with blaming(self.name):
            (self.reader.read_phased_dosages if by_haplotype else self.reader.read_dosages)(number, values.ravel())
        return values

    def is_coarse(self) -> bool:
        """Whether the first variants' dosages are all the nearest to some thousandth."""
        numbers = np.flatnonzero(self.directory.types & HAS_DOSAGES)[:TRIAL_VARIANTS].tolist()
        return all(_thousandths(self.dosages(number))[1].all() for number in numbers)


def _thousandths(dosages: Array) -> tuple[Array, Array]:
    """The nearest, and whether each stands for the same stored number."""
    rounded = np.rint(dosages * COARSE)
    return rounded, np.rint(rounded * (ONE / COARSE)) == dosages * ONE


def _spelt(dosages: Array, is_coarse: bool) -> Ints:
    values = np.floor(dosages * UNIT + 0.5)
    if is_coarse:
        rounded, fits = _thousandths(dosages)
        values = np.where(fits, rounded * (UNIT // COARSE), values)
    return np.where(dosages == UNKNOWN, MISSING, values).astype(np.int64)


def _records(file: _PgenFile, layout: PvarLayout, lines: Iterator[bytes]) -> Iterator[bytes]:
    """If any variant has dosages or phase, then so do those that needn't store them."""
    _, types, _, provisional = file.directory
    is_coarse = file.is_coarse()
    has_dosages = (types & HAS_DOSAGES).any()
    has_phase = (types & HAS_PHASE).any()
    for number, line in enumerate(lines):
        alleles, phased = file.calls(number)
        fields = {}
        if types[number] & HAS_DOSAGES:
            fields["DS"] = _spelt(file.dosages(number), is_coarse)
        elif has_dosages:
            fields["DS"] = np.where(alleles[:, :1] < 0, MISSING, UNIT * (alleles > 0).sum(axis=1, keepdims=True))
        if types[number] & HAS_PHASED_DOSAGES:
            fields["HDS"] = _spelt(file.dosages(number, by_haplotype=True), False)
        phased &= types[number] & HAS_PHASE != 0 or (has_phase and phased[alleles[:, 0] >= 0].all())
        yield record_text(
            layout.site(line, bool(provisional[number])), Cells(np.maximum(alleles, MISSING), phased, fields)
        )


def read(packing: Packing) -> Packed:
    pgen, variants, psam = packing.sources
    if variants.size is None:
        raise InputError(f"{variants.name} is read twice, so it can't be a pipe")
    subjects = SampleFile.parse(PSAM, read_whole(psam), psam.name)
    with contextlib.closing(_PgenFile(plain_path(pgen, "pgen"), variants.path)) as file:
        samples, types, _, _ = file.directory
        if samples != len(subjects.lines):
            raise InputError(f"{pgen.name} has {samples:,} subjects, but {psam.name} has {len(subjects.lines):,}")
        layout = PvarLayout.read(variants)
        names = subjects.names(psam.name)
        keys = [
            "GT",
            *(key for key, bits in (("DS", HAS_DOSAGES), ("HDS", HAS_PHASED_DOSAGES)) if (types & bits).any()),
        ]
        header = made_header(
            [*map(FORMAT_LINES.__getitem__, keys), *subjects.header_lines(names), *layout.header_lines()], names
        )
        packed = vcf.pack_records(
            packing, MadeRecords(variants.name, header, _records(file, layout, layout.lines(variants)))
        )
    packed.notes += misfit_notes(subjects.numbered_subjects(), psam.name)
    return packed


class _Writer:
    """Gives the calls to pgenlib, and keeps the dosages for later."""

    def __init__(self, export: DosageExport, calls: Any, dosages: BinaryIO, variants: Sink) -> None:
        self._export = export
        self._calls = calls
        self._dosages = dosages
        self._variants = variants
        self._layout = PvarLayout.of_header(export.vcf_header)
        self._is_ended = True
        self.added: list[tuple[int, int, bool]] = []
        """For each variant: what its dosages add to its type and its size, and whether its REF is provisional."""
        variants.put(self._layout.head)

    def _pairs(self, row: Row) -> tuple[Array, Array]:
        """The alleles as PLINK has them, and which calls are haploid."""
        lost = self._export.lost
        pairs = row.alleles[:, :2].astype(np.int32)
        is_haploid = pairs[:, 1] == PADDING
        if (is_haploid & (pairs[:, 0] >= 0)).any():
            lost.add("ploidy: haploid calls are written as homozygous")
        pairs[is_haploid, 1] = pairs[is_haploid, 0]
        is_missing = (pairs[:, 0] < 0) | (pairs[:, 1] < 0)
        if (pairs[is_missing] >= 0).any():
            lost.add(HALF_MISSING)
        if (row.alleles[:, 2:] != PADDING).any() or pairs.max() >= min(row.allele_count, MOST_ALLELES):
            raise UsageError(
                f"pgen can't hold the calls at {row.name}: it takes two of up to {MOST_ALLELES} listed alleles"
            )
        pairs[is_missing] = UNKNOWN
        return pairs, is_haploid

    def _tracks(self, row: Row, pairs: Array, is_haploid: Array) -> tuple[int, bytes]:
        """A call that its dosage contradicts becomes missing."""
        halves = row.fields.get("HDS", np.zeros((len(pairs), 0)))
        if "DS" not in row.fields and not halves.size:
            return 0, b""
        values = (
            row.fields["DS"]
            if "DS" in row.fields
            else np.where(is_haploid, halves[:, 0], halves[:, :2].sum(axis=1))[:, None]
        )
        if row.allele_count > 2:
            if not self._export.is_native:
                raise UsageError(
                    f"pgen can't hold the multiallelic dosages at {row.name}; split the variant, or use --drop"
                )
            return 0, b""
        exact = values[:, 0] * np.where(is_haploid, 2 * ONE, ONE)
        is_known = ~np.isnan(exact)
        dosages = np.rint(np.nan_to_num(exact)).astype(np.int64)
        if dosages.min() < 0 or dosages.max() > 2 * ONE:
            raise UsageError(f"pgen can't hold the dosages at {row.name}, since one isn't between 0 and 2")
        is_contradicted = is_known & (pairs[:, 0] >= 0) & (abs(dosages - ONE * pairs.sum(axis=1)) > ONE // 2)
        if is_contradicted.any() and not self._export.is_native:
            self._export.lost.add("calls that are more than 0.5 from their dosages, which are written as missing")
            pairs[is_contradicted] = UNKNOWN
        differences = np.zeros(len(pairs), np.int64)
        is_listed = dosages != ONE * pairs.sum(axis=1)
        if halves.shape[1] == 2:
            room = np.minimum(dosages, 2 * ONE - dosages)
            differences = np.clip(
                np.rint(np.nan_to_num(halves[:, 0] - halves[:, 1]) * ONE).astype(np.int64), -room, room
            )
            is_listed |= differences != ONE * (pairs[:, 0] - pairs[:, 1]) * row.phased
        return dosage_tracks(is_listed & is_known, dosages, differences)

    def add(self, row: Row) -> None:
        pairs, is_haploid = self._pairs(row)
        kind, tracks = self._tracks(row, pairs, is_haploid)
        is_phased = row.phased & (pairs[:, 0] != pairs[:, 1])
        pairs[~is_phased] = np.sort(pairs[~is_phased], axis=1)
        if is_phased.any():
            self._calls.append_partially_phased(pairs.ravel(), is_phased.view(np.uint8), row.allele_count)
        else:
            self._calls.append_alleles(pairs.ravel(), False, row.allele_count)
        self._dosages.write(tracks)
        self.added.append((kind, len(tracks), self._export.header.is_plink or pvar.is_provisional(row.site)))
        line = self._layout.line(row.site)
        self._variants.put(line if self._is_ended else b"\n" + line)
        self._is_ended = line.endswith(b"\n")


def _merge(calls_path: str, dosages: BinaryIO, added: Sequence[tuple[int, int, bool]], out: Sink) -> None:
    kinds, sizes, provisional = np.array(added, np.int64).T
    dosages.seek(0)
    with open(calls_path, "rb") as calls:
        own = read_directory(calls, calls_path)
        out.put(
            b"".join(
                header_of(
                    Directory(own.samples, own.types | kinds.astype(np.uint8), own.sizes + sizes, provisional > 0)
                )
            )
        )
        for size, more in zip(own.sizes.tolist(), sizes.tolist(), strict=True):
            out.put(calls.read(size) + dosages.read(more))


def write(scanner: GenotypeScanner, request: Request) -> None:
    pgenlib = library("pgenlib", "pgen")
    export = DosageExport(scanner, request, ("DS", "HDS"))
    if not export.is_native and "FORMAT/DS" in scanner.keys.declared:
        export.lost.add("dosages more finely than in 16,384ths")
    with contextlib.ExitStack() as stack:
        pgen, variants, psam = (stack.enter_context(sink) for sink in request.open_sinks())
        psam.put(export.sample_file(PSAM).text())
        folder = stack.enter_context(temporary_folder(export.scratch_folder))
        path = os.path.join(folder, "calls.pgen")
        dosages = stack.enter_context(open(os.path.join(folder, "dosages"), "w+b"))
        calls = pgenlib.PgenWriter(
            os.fsencode(path),
            len(export.samples),
            variant_ct_limit=max(1, len(export.selection.span)),
            allele_ct_limit=MOST_ALLELES,
            hardcall_phase_present=True,
        )
        writer = _Writer(export, calls, dosages, variants)
        export.each_row(writer.add)
        if not writer.added:
            raise UsageError("pgen needs at least one variant")
        calls.close()
        _merge(path, dosages, writer.added, pgen)
    export.warn_of_losses()


def _numbers(paths: list[str]) -> Iterator[tuple[Any, ...]]:
    with contextlib.closing(_PgenFile(*paths[:2])) as file:
        yield file.directory.samples, file.directory.provisional
        for number in range(len(file.directory.types)):
            yield *file.calls(number), file.dosages(number), file.dosages(number, by_haplotype=True)


def compare(scanner: GenotypeScanner, original: Original) -> int:
    plain_path(original.sources[0], "pgen")
    compare_written(scanner, original, _numbers)
    return 0
