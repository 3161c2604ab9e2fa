"""The table of formats, and how a file's row is found."""

import os
from typing import TYPE_CHECKING

from condensin.alignments.kind import ALIGNMENTS
from condensin.core.errors import InputError, UsageError
from condensin.genotypes.kind import GENOTYPES
from condensin.interchange import recognising
from condensin.interchange.indexes import Indexer
from condensin.interchange.recognising import Evidence, by_name_alone, by_pattern, split_name, start_of
from condensin.kind.protocol import Format, FormatCode
from condensin.reads.kind import READS

if TYPE_CHECKING:
    from condensin.interchange.inputs import Input


def _bam() -> FormatCode:
    from condensin.alignments.formats import bam

    return bam


def _sam() -> FormatCode:
    from condensin.alignments.formats import sam

    return sam


def _cram() -> FormatCode:
    from condensin.alignments.formats import cram

    return cram


def _bowtie() -> FormatCode:
    from condensin.alignments.formats import bowtie

    return bowtie


def _fastq() -> FormatCode:
    from condensin.reads.formats import fastq

    return fastq


def _vcf() -> FormatCode:
    from condensin.genotypes.formats import vcf

    return vcf


def _bcf() -> FormatCode:
    from condensin.genotypes.formats import bcf

    return bcf


def _bed() -> FormatCode:
    from condensin.genotypes.formats import bed

    return bed


def _ped() -> FormatCode:
    from condensin.genotypes.formats import ped

    return ped


def _pgen() -> FormatCode:
    from condensin.genotypes.formats import pgen

    return pgen


def _bgen() -> FormatCode:
    from condensin.genotypes.formats import bgen

    return bgen


def _bam_header(source: "Input") -> bytes:
    from condensin.interchange.sam.bam import Header

    return Header.read(source).data


def _vcf_header(source: "Input") -> bytes:
    from condensin.interchange.vcf.vcf_header import VcfHeader

    return VcfHeader.read(source).data


# fmt: off
FORMATS = [
    Format("bam", ALIGNMENTS, (".bam",), by_pattern(rb"BAM\x01"), _bam, is_binary=True, is_bgzf=True,
           indexer=Indexer("samtools", {".bai": ["-b"], ".csi": ["-c"]}), read_header=_bam_header),
    Format("sam", ALIGNMENTS, (".sam",), recognising.sam, _sam, stored_as="bam"),
    Format("cram", ALIGNMENTS, (".cram",), by_pattern(rb"CRAM[\x00-\x04]"), _cram, stored_as="bam", is_binary=True,
           needs_reference=True, indexer=Indexer("samtools", {".crai": []})),
    Format("fastq", READS, (".fastq", ".fq", ".csfastq"), recognising.fastq, _fastq, text_files=2),
    Format("fasta", READS, (".fasta", ".fa", ".fna", ".fas", ".ffn", ".csfasta"), by_pattern(rb">", weak=rb"\s*>"),
           _fastq, text_files=2),
    Format("vcf", GENOTYPES, (".vcf", ".gvcf"), by_pattern(rb"##fileformat=VCF|#CHROM\t", weak=rb"##"), _vcf,
           text_files=1, indexer=Indexer("bcftools", {".tbi": ["-t"], ".csi": ["-c"]}), read_header=_vcf_header),
    Format("bcf", GENOTYPES, (".bcf",), by_pattern(rb"BCF\x02"), _bcf, stored_as="vcf", is_binary=True,
           indexer=Indexer("bcftools", {".csi": []})),
    Format("bed", GENOTYPES, (".bed", ".bim", ".fam"), by_pattern(rb"\x6c\x1b[\x00-\x01]"), _bed,
           companions=(".bed", ".bim", ".fam"), text_files=1),
    Format("pgen", GENOTYPES, (".pgen", ".pvar", ".psam"), recognising.pgen, _pgen,
           companions=(".pgen", ".pvar", ".psam"), stored_as="vcf", is_binary=True,
           compared="the calls, phase and dosages, and every byte of the .pvar and .psam, but not those of the .pgen"),
    Format("bgen", GENOTYPES, (".bgen", ".sample"), by_pattern(rb"(?s).{16}bgen"), _bgen,
           companions=(".bgen", ".sample"), optional=(".sample",), stored_as="vcf", is_binary=True,
           compared="the variants and probabilities, and every byte of the .sample, but not those of the .bgen"),
    Format("ped", GENOTYPES, (".ped", ".map"), by_name_alone, _ped, companions=(".ped", ".map"),
           advice="; if it is a LINKAGE file, say so with --input-format linkage"),
    Format("linkage", GENOTYPES, (".linkage", ".ped"), recognising.linkage, _ped),
    Format("bowtie", ALIGNMENTS, (".bowtie",), recognising.bowtie, _bowtie, needs_reference=True, text_files=1),
]
"""Where a file's content fits several, the first wins."""
# fmt: on


def find_format(name: str) -> Format | None:
    return next((format for format in FORMATS if format.name == name), None)


def format_named(name: str) -> Format:
    if format := find_format(name):
        return format
    raise UsageError(f"the formats are {', '.join(format.name for format in FORMATS)}; not {name!r}")


def formats_of_path(path: str) -> list[Format]:
    """Those that have the path's extension."""
    extension = split_name(f"x{os.path.basename(path)}")[1].lower()
    return [format for format in FORMATS if extension in format.extensions]


def detect_format(source: "Input", otherwise: Format | None = None) -> Format:
    """By content and name together, or else by content, or else by name, or else `otherwise`."""
    start = start_of(source)
    if start.startswith(b"\x89HDF"):
        raise InputError(f"{source.name} is an HDF5 file; to pack an archive anew, give just it, by its path")
    named = formats_of_path(source.path)
    for format in named:
        if format.recognise(source) != Evidence.NONE:
            return format
    for enough in [Evidence.SURE] if named else [Evidence.SURE, Evidence.WEAK]:
        for format in FORMATS:
            if format.recognise(source) == enough:
                return format
    if named:
        return named[0]
    if otherwise:
        return otherwise
    empty = "" if start else ", which is empty"
    raise InputError(f"can't tell the format of {source.name}{empty}; say it with --input-format")
