"""`condensin pack`"""

import sys
from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@click.option("-o", "--output", metavar="OUT.cnd", help="The archive to write.  [default: INPUT.cnd]")
@click.option(
    "-r",
    "--reference",
    multiple=True,
    metavar="FASTA",
    help="May repeat. What the archive needs of it is stored inside.",
)
@click.option(
    "--no-embed",
    "embed",
    flag_value=False,
    default=True,
    help="Store only checksums of the reference; reading bases then needs -r.",
)
@click.option("--profile", type=click.Choice(["fast", "default", "max"]), default="default", show_default=True)
@click.option("--reorder", is_flag=True, help="Let raw reads change places, and sort alignments by position. Lossy.")
@click.option("--drop", multiple=True, metavar="WHAT", help="Any of names,qualities,tags,tag:XS. Lossy.")
@click.option("--quantize", metavar="HOW", help="kmeans:K, step:Q or illumina. Lossy.")
@click.option(
    "--phred", type=click.Choice([33, 64]), help="The offset of FASTQ qualities, where --quantize can't tell."
)
@click.option(
    "--bases",
    type=click.Choice(["auto", "context", "mapped", "path"]),
    default="auto",
    show_default=True,
    help="How raw reads' bases are coded.",
)
@click.option("--head-length", type=int, default=16, show_default=True, metavar="K", help="The k of --bases path.")
@click.option(
    "--codec", multiple=True, metavar="COLUMN=CODEC", help="Overrule the writer's choice. `info` shows the names."
)
@click.option("--index-names", is_flag=True, help="Make looking reads up by name fast.")
@common.parity
@click.option("--verify", is_flag=True, help="Decode the result and check it before it gets its name.")
@click.option("--input-format", metavar="FORMAT", help="The input's format, where its content and name don't tell.")
@click.option("--interleaved", is_flag=True, help="The one FASTQ or FASTA holds mates in turn.")
@click.option(
    "--memory",
    default="4G",
    show_default=True,
    metavar="SIZE",
    help="For sorting, assembly, the mapper's index and the path graph.",
)
@click.option("--tmp-dir", metavar="DIR", help="Where temporary files go.")
@click.option("--scheduler", metavar="ADDRESS", help="Pack an indexed BAM or VCF by pieces on this Dask cluster.")
@common.threads
@common.force
@common.quiet
def pack(inputs: tuple[str, ...], output: str | None, **options: Any) -> None:
    """Pack a file into an archive.

    Two FASTQs are a pair, x.bed and x.ped find their companion files, and - is standard input. An archive is
    packed anew, in today's layout.
    """
    if output == "-" and sys.stdout.isatty():
        raise click.UsageError("an archive is binary, so it isn't written to a terminal")
    with common.progress_bar("packing") as progress:
        report = condensin.pack(inputs, output, progress=progress, **options)
    for note in report.notes:
        common.say(note)
    sizes = f"{common.human_size(report.input_bytes)} -> {common.human_size(report.bytes)}"
    common.say(f"{report.path}: {report.records:,} rows of {report.kind}, {sizes}")
