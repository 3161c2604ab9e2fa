"""`condensin concat`"""

import click

import condensin
from condensin.cli import common


@click.command()
@click.argument("archives", nargs=-1, required=True, metavar="ARCHIVE...")
@click.option("-o", "--output", required=True, metavar="OUT.cnd", help="The archive to write.")
@common.parity
@common.threads
@common.force
@common.quiet
def concat(archives: tuple[str, ...], output: str, parity: float, threads: int | None, force: bool) -> None:
    """Join archives of one kind, by copying their blocks."""
    rows = condensin.concat(archives, output, parity=parity, threads=threads, force=force)
    common.say(f"{output}: {rows:,} rows from {len(archives)} archives")
