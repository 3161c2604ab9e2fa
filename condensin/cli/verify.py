"""`condensin verify`"""

from typing import Any

import click

import condensin
from condensin.cli import common


@click.command()
@common.archive
@click.option(
    "--against", multiple=True, metavar="ORIGINAL", help="Also compare with the original. Give it twice for a pair."
)
@common.reference
@common.threads
@common.quiet
def verify(archive: str, against: tuple[str, ...], **options: Any) -> None:
    """Decode all of an archive, and test every checksum."""
    try:
        with common.progress_bar("verifying") as progress:
            rows = condensin.verify(archive, against=against, progress=progress, **options)
    except condensin.DamagedArchiveError as error:
        summary, *listing = str(error).split("\n")
        raise common.damage(summary, (line.strip() for line in listing)) from None
    common.say(f"{archive} is intact: {rows:,} rows" + f", matching {' and '.join(against)}" * bool(against))
