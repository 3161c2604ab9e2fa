"""`condensin serve`"""

from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@click.argument("archives", nargs=-1, required=True, metavar="ARCHIVE...")
@click.option("--host", default="127.0.0.1", show_default=True, help="The address to listen on.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="0 takes any free one.  [default: 8787]")
@click.option("--token", metavar="T", help="What every URL starts with.  [default: random]")
@click.option("--allow-origin", multiple=True, metavar="ORIGIN", help="A web page that may read the files; may repeat.")
@common.reference
@common.threads
@common.quiet
def serve(archives: tuple[str, ...], **options: Any) -> None:
    """Serve archives as BAM, VCF, PLINK or FASTQ files, over HTTP."""
    condensin.serve(archives, **{name: value for name, value in options.items() if value is not None})
