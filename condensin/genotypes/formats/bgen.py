"""BGEN and its `.sample` file, through the bgen package. A variant's first allele is taken as REF."""

import functools
import itertools
import os
import shutil
import zlib
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote_to_bytes

import numpy as np
import zstandard

from condensin.core.arrays import Array, Ints
from condensin.core.errors import InputError, UsageError
from condensin.core.output import temporary_folder
from condensin.core.ragged import to_text
from condensin.genotypes.formats import vcf
from condensin.genotypes.formats.dosage_files import DosageExport, Row, blaming, compare_written, library, plain_path
from condensin.genotypes.scanner import GenotypeScanner
from condensin.interchange.inputs import read_whole
from condensin.interchange.plink.subjects import misfit_notes
from condensin.interchange.vcf.sample_lines import OXFORD, SampleFile, sample_id
from condensin.interchange.vcf.vcf_making import (
    FORMAT_LINES,
    MISSING,
    PADDING,
    UNIT,
    Cells,
    MadeRecords,
    escaped,
    made_header,
    quoted,
    record_text,
    unquoted,
)
from condensin.kind.comparing import Original
from condensin.kind.export import Request
from condensin.kind.packing import Packed, Packing

MOST_BITS = 20
"""The package gives probabilities as 32-bit floats, which tell no finer steps apart for certain."""
USUAL_BITS = 16
LAYOUT_1_STEPS = 1 << 15
CALLED = 0.9
"""A call needs this probability."""
MOST_GENOTYPES = 1 << 16
MARKS = b" ,;="
INFO_LINES = (
    b'##INFO=<ID=BGEN_BITS,Number=1,Type=Integer,Description="Bits of each probability">',
    b'##INFO=<ID=BGEN_ID,Number=1,Type=String,Description="Variant ID beside the rsid">',
    b'##INFO=<ID=BGEN_SAME_ID,Number=0,Type=Flag,Description="The variant ID is the rsid">',
    b'##INFO=<ID=BGEN_EMPTY,Number=.,Type=Integer,Description="Which of CHROM, ID and the alleles are empty">',
)


@functools.cache
def _genotypes(alleles: int, ploidy: int) -> Array:
    """The alleles of each unphased genotype, in the order of BGEN and of VCF."""
    listed = list(itertools.islice(itertools.combinations_with_replacement(range(alleles), ploidy), MOST_GENOTYPES + 1))
    if len(listed) > MOST_GENOTYPES:
        raise UsageError(f"{alleles} alleles at a ploidy of {ploidy} make too many genotypes")
    return np.array(sorted(listed, key=lambda genotype: genotype[::-1]), np.int32)


def _bits(variant: Any, samples: int) -> int:
    """The package doesn't tell this, so it is read from the start of the probabilities."""
    texts = (variant.varid, variant.rsid, variant.chrom, *variant.alleles)
    block = bytes(variant.copy_data())[16 + 4 * len(variant.alleles) + sum(len(text.encode()) for text in texts) :]
    if variant.compression == "zlib":
        block = zlib.decompressobj().decompress(block[4:], samples + 10)
    elif variant.compression == "zstd":
        block = zstandard.ZstdDecompressor().stream_reader(block[4:]).read(samples + 10)
    return block[samples + 9]


def _site(variant: Any, bits: int) -> bytes:
    texts = [text.encode() for text in (variant.chrom, variant.rsid, *variant.alleles)]
    info = [b"BGEN_BITS=%d" % bits]
    if variant.varid:
        info.append(
            b"BGEN_SAME_ID" if variant.varid == variant.rsid else b"BGEN_ID=" + escaped(variant.varid.encode(), MARKS)
        )
    if not all(texts):
        info.append(b"BGEN_EMPTY=" + b",".join(b"%d" % place for place, text in enumerate(texts) if not text))
    contig, name, ref, *alts = (escaped(text, b" #,"[: 2 + (place > 1)]) or b"." for place, text in enumerate(texts))
    return b"\t".join([contig, b"%d" % variant.pos, name, ref, b",".join(alts), b".", b".", b";".join(info)])


def _spelt(counts: Ints, steps: int) -> Ints:
    return (2 * UNIT * counts + steps) // (2 * steps)


def _cells(variant: Any, steps: int) -> Cells:
    probabilities = variant.probabilities.astype(np.float64)
    ploidies = np.asarray(variant.ploidy)
    alleles = len(variant.alleles)
    is_missing = np.isnan(probabilities[:, 0])
    counts = np.rint(np.nan_to_num(probabilities) * steps).astype(np.int64)
    if counts.min() < 0 or not ploidies.all():
        raise ValueError("a sample has a ploidy of 0, or probabilities that add up to more than 1")
    calls = np.full((len(counts), ploidies.max()), PADDING, np.int32)
    dosages = np.empty(len(counts), np.int64)
    values = np.full((len(counts), counts.shape[1] - calls.shape[1] * variant.is_phased), PADDING)
    kinds = [int(ploidies[0])] if ploidies.min() == ploidies.max() else np.unique(ploidies).tolist()
    for ploidy in kinds:
        own: Any = ploidies == ploidy if len(kinds) > 1 else slice(None)
        if variant.is_phased:
            shares = counts[own, : ploidy * alleles].reshape(-1, ploidy, alleles)
            calls[own, :ploidy] = np.where(
                (shares.max(axis=2) >= CALLED * steps).all(axis=1)[:, None], shares.argmax(axis=2), MISSING
            )
            shares = shares[:, :, 1:].reshape(len(shares), -1)
            dosages[own] = shares.sum(axis=1)
        else:
            genotypes = _genotypes(alleles, ploidy)
            shares = counts[own, : len(genotypes)]
            calls[own, :ploidy] = np.where(
                shares.max(axis=1)[:, None] >= CALLED * steps, genotypes[shares.argmax(axis=1)], MISSING
            )
            dosages[own] = shares @ (genotypes > 0).sum(axis=1)
        values[own, : shares.shape[1]] = _spelt(shares, steps)
    values[is_missing] = [MISSING] + [PADDING] * (values.shape[1] - 1)
    fields = {
        "DS": np.where(is_missing, MISSING, _spelt(dosages, steps))[:, None],
        "HDS" if variant.is_phased else "GP": values,
    }
    return Cells(calls, np.full(len(calls), variant.is_phased), fields)


def _records(reader: Any, name: str) -> Iterator[bytes]:
    header = reader.header
    for number in range(1, header.nvariants + 1):
        with blaming(f"{name}, variant {number:,},"):
            variant = next(reader)
            if len(variant.alleles) < 2:
                raise ValueError("it has only one allele")
            bits = _bits(variant, header.nsamples) if header.layout == 2 else USUAL_BITS
            if bits > MOST_BITS:
                raise ValueError(f"the bgen package gives no more than {MOST_BITS} of its {bits} bits exactly")
            text = record_text(
                _site(variant, bits), _cells(variant, (1 << bits) - 1 if header.layout == 2 else LAYOUT_1_STEPS)
            )
        yield text


def _open(path: str) -> Any:
    with blaming(path):
        return library("bgen", "bgen").BgenReader(path, delay_parsing=True)


def read(packing: Packing) -> Packed:
    bgen, *others = packing.sources
    with _open(plain_path(bgen, "bgen")) as reader:
        with blaming(bgen.name):
            own = reader.header
            inside = [name.encode() for name in reader.samples]
            settings = (
                own.layout,
                (own.compression or "none").encode(),
                own.has_sample_ids,
                quoted(own.metadata.encode()),
            )
        lines = [
            *FORMAT_LINES.values(),
            *INFO_LINES,
            b"##bgen=<ID=header,Layout=%d,Compression=%s,HasNames=%d,Text=%s>" % settings,
        ]
        names = [b"_".join(name.split()) or b"." for name in inside]
        notes = []
        for sample in others:
            subjects = SampleFile.parse(OXFORD, read_whole(sample), sample.name)
            if len(subjects.lines) != own.nsamples:
                raise InputError(
                    f"{bgen.name} has {own.nsamples:,} subjects, but {sample.name} has {len(subjects.lines):,}"
                )
            names = subjects.names(sample.name)
            lines += subjects.header_lines(names)
            notes += misfit_notes(subjects.numbered_subjects(), sample.name)
        if len(set(names)) < len(names) or not names:
            raise InputError(f"{bgen.name} has no subjects, or two with one name; give it a .sample file")
        renamed = (pair for pair in zip(names, inside, strict=True) if own.has_sample_ids and pair[0] != pair[1])
        lines += [b"##bgenSample=<ID=%s,Name=%s>" % (sample_id(name), quoted(other)) for name, other in renamed]
        packed = vcf.pack_records(
            packing, MadeRecords(bgen.name, made_header(lines, names), _records(reader, bgen.name))
        )
    packed.notes += notes
    packed.notes.append("each variant's first allele is taken as REF, and DS is the dosage of the others")
    if not others and not own.has_sample_ids:
        packed.notes.append(f"{bgen.name} names no subjects and has no .sample file, so they are numbered from 0")
    return packed


class _Writer:
    def __init__(self, export: DosageExport, file: Any) -> None:
        self._export = export
        self._file = file

    def _from_calls(self, row: Row, ploidies: Array, is_phased: bool) -> Array:
        """Probabilities of 0 and 1, or NaN."""
        alleles = row.allele_count
        if row.alleles.max() >= alleles:
            raise UsageError(f"a call at {row.name} has an allele that the variant doesn't list")
        most = int(ploidies.max())
        shares = np.full((len(ploidies), alleles * most if is_phased else len(_genotypes(alleles, most))), np.nan)
        is_called = (row.alleles != MISSING).all(axis=1)
        if (row.alleles[~is_called] >= 0).any():
            self._export.lost.add("half-missing calls, which are written as missing")
        for ploidy in np.unique(ploidies[is_called]).tolist():
            own = is_called & (ploidies == ploidy)
            calls = row.alleles[own, :ploidy]
            if is_phased:
                found = (calls[:, :, None] == np.arange(alleles)).reshape(len(calls), -1)
            else:
                found = (np.sort(calls)[:, None] == _genotypes(alleles, ploidy)).all(axis=2)
            shares[own, : found.shape[1]] = found
        return shares

    def _probabilities(self, row: Row, ploidies: Array) -> tuple[Array, bool]:
        """And whether they are phased."""
        alleles = row.allele_count
        most = int(ploidies.max())
        if "GP" in row.fields:
            return _fitted(row.fields["GP"], len(_genotypes(alleles, most))), False
        if "HDS" in row.fields:
            others = _fitted(row.fields["HDS"], most * (alleles - 1)).reshape(len(ploidies), most, -1)
            first = np.maximum(1 - others.sum(axis=2, keepdims=True), 0)
            return np.concatenate([first, others], axis=2).reshape(len(ploidies), -1), True
        if "DS" in row.fields:
            if alleles > 2 or most > 2:
                raise UsageError(f"bgen can't hold the multiallelic or polyploid dosages at {row.name} without GP")
            self._export.lost.add("dosages without GP, which are written as the likeliest probabilities that give them")
            shares = np.maximum(1 - abs(row.fields["DS"][:, :1] - np.arange(most + 1)), 0)
            return np.where(np.arange(most + 1) <= ploidies[:, None], shares, np.nan), False
        is_mixed = (row.alleles[:, 1:] != row.alleles[:, :1]).any(axis=1) & (ploidies > 1)
        is_phased = bool(row.phased.any() and row.phased[is_mixed].all())
        if not is_phased and row.phased[is_mixed].any():
            self._export.lost.add("the phase of variants that are only partly phased")
        return self._from_calls(row, ploidies, is_phased), is_phased

    def add(self, row: Row) -> None:
        contig, position, name, ref, alts, _, _, info = row.site.split(b"\t")[:8]
        facts = {key: value for key, _, value in (item.partition(b"=") for item in info.split(b";"))}
        texts = [contig, name, ref, *alts.split(b",")]
        if b"BGEN_BITS" in facts:
            empty = facts.get(b"BGEN_EMPTY", b"").split(b",")
            texts = [b"" if b"%d" % place in empty else unquote_to_bytes(text) for place, text in enumerate(texts)]
        other_name = texts[1] if b"BGEN_SAME_ID" in facts else unquote_to_bytes(facts.get(b"BGEN_ID", b""))
        ploidies = (row.alleles != PADDING).sum(axis=1).astype(np.uint8)
        probabilities, is_phased = self._probabilities(row, ploidies)
        try:
            self._file.add_variant(
                *map(to_text, (other_name, texts[1], texts[0])),
                int(position),
                list(map(to_text, texts[2:])),
                probabilities,
                ploidies,
                is_phased,
                int(facts.get(b"BGEN_BITS", USUAL_BITS)),
            )
        except (ValueError, OverflowError) as error:
            raise UsageError(f"bgen can't hold the variant at {row.name}: {error}") from None


def _fitted(values: Array, width: int) -> Array:
    return np.hstack([values[:, :width], np.full((len(values), max(0, width - values.shape[1])), np.nan)])


def write(scanner: GenotypeScanner, request: Request) -> None:
    package = library("bgen", "bgen")
    export = DosageExport(scanner, request, ("GP", "HDS", "DS"))
    header = export.vcf_header
    own = next(iter(header.entries("bgen")), {})
    if not own:
        export.lost.add("the header, QUAL, FILTER and INFO; calls beside probabilities; steps finer than 1/65,535")
    inside = {entry["ID"]: unquoted(entry.get("Name", "")) for entry in header.entries("bgenSample")}
    names = [to_text(inside.get(sample_id(name).decode(), name)) for name in header.samples]
    with temporary_folder(export.scratch_folder) as folder:
        path = os.path.join(folder, "out.bgen")
        with package.BgenWriter(
            path,
            len(names),
            None if own.get("HasNames") == "0" else names,
            {"none": None, "zstd": "zstd"}.get(own.get("Compression", ""), "zlib"),
            1 if own.get("Layout") == "1" else 2,
            to_text(unquoted(own.get("Text", ""))),
        ) as file:
            export.each_row(_Writer(export, file).add)
        with open(path, "rb") as written:
            shutil.copyfileobj(written, request.create(request.paths[0]))
    if not own or SampleFile.stored(header):
        request.create(request.paths[1]).write(export.sample_file(OXFORD).text())
    export.warn_of_losses()


def _numbers(paths: list[str]) -> Iterator[tuple[Any, ...]]:
    with _open(paths[0]) as reader, blaming(paths[0]):
        yield reader.samples, reader.header.metadata, reader.header.layout
        for variant in reader:
            site = variant.varid, variant.rsid, variant.chrom, variant.pos, variant.alleles
            yield site, variant.is_phased, np.asarray(variant.ploidy), variant.probabilities


def compare(scanner: GenotypeScanner, original: Original) -> int:
    plain_path(original.sources[0], "bgen")
    compare_written(scanner, original, _numbers)
    return 0
