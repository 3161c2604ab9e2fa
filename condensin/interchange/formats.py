"""Which format a file has, by its content and then its name."""

import codecs
import os
import re

from condensin.core.errors import InputError, UsageError

KINDS = {
    **dict.fromkeys(("bam", "sam", "cram", "bowtie"), "alignments"),
    **dict.fromkeys(("fastq", "fasta"), "reads"),
    **dict.fromkeys(("vcf", "bcf", "bed", "ped", "linkage"), "genotypes"),
}
EXTENSIONS = {name: name for name in KINDS} | {
    "fq": "fastq",
    "gvcf": "vcf",
    "csfastq": "fastq",
    "bim": "bed",
    "fam": "bed",
    "map": "ped",
}
EXTENSIONS |= dict.fromkeys(("fa", "fna", "fas", "ffn", "csfasta"), "fasta")
MAGICS = {
    b"BAM\1": "bam",
    b"CRAM": "cram",
    b"BCF\2": "bcf",
    b"\x6c\x1b": "bed",
    b"##fileformat=VCF": "vcf",
    b"#CHROM\t": "vcf",
    b">": "fasta",
}
COMPRESSED = (".gz", ".bgz", ".xz", ".bz2", ".zst")
PROBE = 1 << 16
_SAM_HEADER = re.compile(rb"@(HD|SQ|RG|PG)\t\w\w:|@CO\t")
_SAM_RECORD = re.compile(rb"[^\t\n]+\t\d+\t[^\t\n]+\t\d+\t\d+\t[\d*]")
_BOWTIE = re.compile(rb"[^\t\n]*\t[+-]\t[^\t\n]+\t\d+\t[A-Za-z.]*\t[^\t\n]*\t\d+\t")
_RECORDS = {"sam": _SAM_RECORD, "bowtie": _BOWTIE}


def format_of_name(path: str) -> str | None:
    name = os.path.basename(path).lower()
    name = name.rpartition(".")[0] if name.endswith(COMPRESSED) else name
    return EXTENSIONS.get(name.rpartition(".")[2]) if "." in name else None


def checked_format(format: str) -> str:
    if format not in KINDS:
        raise UsageError(f"the formats are {', '.join(KINDS)}; not {format!r}")
    return format


def detect_format(start: bytes, path: str, name: str) -> str:
    """`start` is the beginning of the content."""
    start = start.removeprefix(codecs.BOM_UTF8)
    by_name = format_of_name(path)
    if start.startswith(b"\x89HDF"):
        raise InputError(f"{name} is an HDF5 file, and perhaps an archive already")
    if start.startswith(b"\x6c\x1b") and path.lower().endswith(".pgen"):
        raise InputError(f"{name} is PGEN, which isn't read; convert it with `plink2 --export vcf` or `--make-bed`")
    if by_name in _RECORDS and _RECORDS[by_name].match(start):  # a read's name may start as another format does
        return by_name
    for magic, format in MAGICS.items():
        if start.startswith(magic) and (format not in ("cram", "bed") or start[len(magic) : len(magic) + 1] <= b"\4"):
            return format
    lines = start.split(b"\n", 3)
    if start.startswith(b"@"):
        is_fastq = not _SAM_HEADER.match(start) or (
            len(lines) > 2 and lines[2].startswith(b"+") and b"\t" not in lines[1]
        )
        return "fastq" if is_fastq else "sam"
    if _BOWTIE.match(start):
        return "bowtie"
    if by_name is None and _SAM_RECORD.match(start):
        return "sam"
    if by_name is None and start.startswith(b"##"):
        return "vcf"
    if by_name is None and start.lstrip()[:1] in (b"@", b">"):
        return "fastq" if start.lstrip().startswith(b"@") else "fasta"
    if by_name is None:
        raise InputError(
            f"can't tell the format of {name}" + ", which is empty" * (not start) + "; say it with --input-format"
        )
    return by_name
