"""Options and messages that several commands share."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import click

import condensin
from condensin.core.errors import without_secrets
from condensin.core.output import write_error

_UNPRINTABLE = re.compile(r"[\0-\x1f\x7f-\x9f\u061c\u200e\u200f\u2028-\u202e\u2066-\u206f\ud800-\udfff]")
"""Controls, line breaks, marks of direction, and the stand-ins for bytes that aren't UTF-8."""
_quiet = False


def printable(text: str) -> str:
    """Text from a file, with what a terminal would act on written as escapes."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def _silence(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def tell(text: str) -> None:
    """Write to standard error. If nobody is listening there, the work goes on."""
    try:
        click.echo(without_secrets(text), err=True)
    except OSError:
        _silence(2)


def say(message: str) -> None:
    if not _quiet:
        tell(f"condensin: {printable(message)}")


def damage(summary: str, details: Iterable[object]) -> Exception:
    """An error whose details are shown below it, indented, one to a line."""
    error = condensin.DamagedArchiveError(summary)
    for detail in details:
        error.add_note(str(detail))
    return error


def _set_quiet(context: click.Context, option: click.Parameter, value: bool) -> None:
    global _quiet
    _quiet = value


archive = click.argument("archive", metavar="ARCHIVE")
threads = click.option(
    "-t", "--threads", type=click.IntRange(1), metavar="N", help="Threads to use.  [default: the usable cores]"
)
force = click.option("--force", is_flag=True, help="Replace files that exist.")
quiet = click.option("--quiet", is_flag=True, expose_value=False, callback=_set_quiet, help="Print only errors.")
parity = click.option(
    "--parity", type=float, default=0, metavar="PERCENT", help="Add so much parity, for `repair`.  [default: 0]"
)
output_format = click.option(
    "-O",
    "--output-format",
    metavar="FORMAT",
    help="Such as sam or bcf.  [default: by the output's name]",
)
reference = click.option(
    "-r", "--reference", multiple=True, metavar="FASTA", help="The reference of an archive packed with --no-embed."
)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int | None], None] | None]:
    """A callback that draws a bar, if standard error is a terminal."""
    if _quiet or not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@contextlib.contextmanager
def closed_pipe_ends_quietly() -> Iterator[None]:
    """Only standard output raises BrokenPipeError, and only when it is the sole output."""
    try:
        yield
    except BrokenPipeError:
        _silence(1)


def show(text: str) -> None:
    """Write a result to standard output."""
    try:
        with closed_pipe_ends_quietly():
            click.echo(text)
    except OSError as error:
        _silence(1)  # or Python would try again at exit
        raise write_error("standard output", error) from None


def human_size(size: Any) -> str:
    power = min(4, (len(str(abs(int(size)))) - 1) // 3)
    return f"{size / 1000**power:.1f} {' kMGT'[power]}B" if power else f"{size} B"
