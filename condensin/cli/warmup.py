"""`condensin warmup`"""

import click

import condensin
from condensin.cli import common


@click.command()
@common.threads
@common.quiet
def warmup(threads: int | None) -> None:
    """Compile every kernel now, for container images and cluster nodes."""
    with common.progress_bar("compiling") as progress:
        condensin.warmup(threads=threads, progress=progress)
    common.say("the kernels are compiled")
