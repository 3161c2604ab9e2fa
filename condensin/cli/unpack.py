"""`condensin unpack`"""

from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@common.archive
@click.option(
    "-o",
    "--output",
    "outputs",
    multiple=True,
    metavar="OUT",
    help="Give two for a pair.  [default: the original names]",
)
@common.output_format
@common.reference
@click.option("--write-index", is_flag=True, help="Also index the BAM, CRAM, BCF or .vcf.gz.")
@click.option("--salvage", is_flag=True, help="Write every intact row of a damaged archive, and list the rest.")
@click.option("--same-bytes", is_flag=True, help="Write the compressed original bit for bit, or nothing.")
@common.threads
@common.force
@common.quiet
def unpack(archive: str, outputs: tuple[str, ...], **options: Any) -> None:
    """Write an archive's content back, checked against what was packed."""
    with common.closed_pipe_ends_quietly():
        try:
            with common.progress_bar("unpacking") as progress:
                losses = condensin.unpack(archive, outputs, progress=progress, **options)
        except condensin.DamagedArchiveError as error:
            if not options["salvage"]:
                error.add_note("`condensin unpack --salvage` writes any rows that are intact")
            raise
        if losses:
            raise common.damage(f"{archive} is damaged; all is written but", losses)
