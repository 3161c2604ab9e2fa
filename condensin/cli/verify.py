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
@click.option("--same-bytes", is_flag=True, help="Also prove that `unpack --same-bytes` would work here.")
@common.reference
@common.threads
@common.quiet
def verify(archive: str, against: tuple[str, ...], **options: Any) -> None:
    """Decode all of an archive, and test every checksum."""
    try:
        with common.progress_bar("verifying") as progress:
            verified = condensin.verify(archive, against=against, progress=progress, **options)
    except condensin.DamagedArchiveError as error:
        summary, *listing = str(error).split("\n")
        raise common.damage(summary, (line.strip() for line in listing)) from None
    if verified.is_exact:  # any other verdict has come as a warning
        common.say(verified.verdict)
