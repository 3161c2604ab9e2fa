"""`condensin mount`"""

from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@click.argument("archives", nargs=-1, required=True, metavar="ARCHIVE...")
@click.argument("folder", metavar="FOLDER")
@common.reference
@common.threads
@common.quiet
def mount(archives: tuple[str, ...], folder: str, **options: Any) -> None:
    """Show archives as BAM, VCF, PLINK or FASTQ files, in a folder."""
    condensin.mount(archives, folder, **options)
