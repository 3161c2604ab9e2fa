"""`condensin repair`"""

from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@common.archive
@click.option("-o", "--output", required=True, metavar="OUT.cnd", help="The archive to write.")
@common.threads
@common.force
@common.quiet
def repair(archive: str, output: str, **options: Any) -> None:
    """Make a damaged archive whole again, from its parity."""
    shards = condensin.repair(archive, output, **options)
    common.say(f"{output} is the archive as it was written; damaged shards: {shards:,}")
