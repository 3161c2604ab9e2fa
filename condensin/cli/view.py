"""`condensin view`"""

import re
from typing import Any

import click

import condensin
from condensin.cli import common

FLAG_NAMES = (
    "PAIRED",
    "PROPER_PAIR",
    "UNMAP",
    "MUNMAP",
    "REVERSE",
    "MREVERSE",
    "READ1",
    "READ2",
    "SECONDARY",
    "QCFAIL",
    "DUP",
    "SUPPLEMENTARY",
)


def flags(text: str) -> int:
    """As samtools takes them: a number in any of C's bases, or names with commas."""
    if text[:1].isdigit():
        return int(text, 8) if re.fullmatch(r"0\d+", text) else int(text, 0)
    names = set(text.upper().split(","))
    if not names <= set(FLAG_NAMES):
        raise click.BadParameter(f"flags are a number, or any of {','.join(FLAG_NAMES)}")
    return sum(1 << FLAG_NAMES.index(name) for name in names)


def row_range(text: str) -> slice:
    match = re.fullmatch(r"([\d,]*):([\d,]*)", text)
    if not match:
        raise click.BadParameter("write rows as A:B, counted from 0 and leaving out B")
    return slice(*(int(number.replace(",", "")) if number else None for number in match.groups()))


def share(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d+)/(\d+)", text)
    if not match:
        raise click.BadParameter("write a part as I/N, with I counted from 0")
    return int(match[1]), int(match[2])


def words(text: str) -> list[str]:
    return text.split(",")


@click.command(context_settings={"help_option_names": ["--help"]})
@common.archive
@click.argument("regions", nargs=-1, metavar="[REGION]...")
@click.option(
    "-o",
    "--output",
    multiple=True,
    metavar="OUT",
    help="A name that ends in .cnd gets an archive. [default: standard output]",
)
@common.output_format
@common.reference
@click.option("--no-header", "header", flag_value=False, default=True, help="Leave out the header of SAM or VCF.")
@click.option("-h", is_flag=True, hidden=True, expose_value=False)  # samtools' flag for what is the default here
@click.option("-c", "--count", is_flag=True, help="Print only the number of rows.")
@click.option("--regions-file", metavar="BED", help="Take regions from a file.")
@click.option("--rows", type=row_range, metavar="A:B", help="Rows A up to but not including B, counted from 0.")
@click.option("--part", type=share, metavar="I/N", help="Share I of N, counted from 0.")
@click.option("-q", "--min-mapq", type=click.IntRange(0), metavar="MAPQ", help="Alignments: the least mapping quality.")
@click.option("-f", "--require-flags", type=flags, metavar="FLAGS", help="Alignments: those with all of these flags.")
@click.option("-F", "--exclude-flags", type=flags, metavar="FLAGS", help="Alignments: those with none of these flags.")
@click.option(
    "-s",
    "--samples",
    type=words,
    metavar="A,B",
    help="Genotypes: these subjects in this order, or with ^A,B all others.",
)
@click.option(
    "-S", "--samples-file", metavar="FILE", help="Genotypes: the subjects in a file, or with ^FILE all others."
)
@click.option("--ids", type=words, metavar="A,B", help="Genotypes: the variants with these IDs.")
@click.option("--drop", multiple=True, metavar="FORMAT/PL,INFO/CSQ", help="Genotypes: leave these fields out.")
@common.threads
@common.force
@common.quiet
def view(archive: str, regions: tuple[str, ...], **options: Any) -> None:
    """Print some rows as SAM, FASTQ or VCF. A REGION is written as chr1:1,001-2,000."""
    with common.closed_pipe_ends_quietly():
        count = condensin.view(archive, list(regions), **options)
        if count is not None:
            common.show(str(count))
