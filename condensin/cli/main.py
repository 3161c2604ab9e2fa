"""The entry point: it turns errors, warnings and signals into messages and an exit status."""

import io
import logging
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

import condensin
from condensin.cli.common import printable, say, tell
from condensin.cli.concat import concat
from condensin.cli.info import info
from condensin.cli.mount import mount
from condensin.cli.pack import pack
from condensin.cli.repair import repair
from condensin.cli.serve import serve
from condensin.cli.unpack import unpack
from condensin.cli.verify import verify
from condensin.cli.view import view
from condensin.cli.warmup import warmup

BAD_DATA = 1
WRONG_USAGE = 2
EXIT_SECONDS = 10
"""How long Python may wait for threads at exit, once a signal's clean-up is done."""


@click.group(
    commands=[pack, unpack, view, info, verify, repair, concat, serve, mount, warmup],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(condensin.__version__, prog_name="condensin")
def command() -> None:
    """Small, exact, indexed archives of alignments, raw reads and genotypes."""


class _FirstRunNotice(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        self.setLevel(logging.CRITICAL)
        say("compiling for this machine; later runs will start at once")


def _fail(message: str, status: int, details: Sequence[str] = ()) -> NoReturn:
    tell("condensin: error: " + "\n  ".join(map(printable, [message, *details])))
    sys.exit(status)


class _Terminated(SystemExit):
    pass


def _terminate(number: int, frame: Any) -> NoReturn:
    raise _Terminated(128 + number)  # unwinds, and so removes partial files


def _fill_closed_streams() -> None:
    """Keep files from taking the numbers of closed standard streams. Reading or writing data there still fails."""
    for name, flags, mode in (("stdin", os.O_WRONLY, "r"), ("stdout", os.O_RDONLY, "w"), ("stderr", os.O_WRONLY, "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, os.fdopen(os.open(os.devnull, flags), mode))  # the lowest free number is its own


def main() -> None:
    _fill_closed_streams()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # nothing here gains from it, and its threads are slow to start
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)
    log = logging.getLogger("condensin.compile")
    log.setLevel(logging.INFO)
    log.addHandler(_FirstRunNotice())
    warnings.simplefilter("default", condensin.CondensinWarning)
    warnings.showwarning = lambda message, *details, **more: say(f"warning: {message}")
    try:
        sys.exit(command.main(prog_name="condensin", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(WRONG_USAGE)
    except click.UsageError as error:  # it may quote a file name that the shell put in
        shown = io.StringIO()
        click.UsageError(printable(error.format_message()), error.ctx).show(shown)
        tell(shown.getvalue().rstrip())
        sys.exit(WRONG_USAGE)
    except _Terminated:
        signal.alarm(EXIT_SECONDS)
        raise
    except click.Abort:
        signal.alarm(EXIT_SECONDS)
        _fail("interrupted", 128 + signal.SIGINT)
    except condensin.UsageError as error:
        _fail(str(error), WRONG_USAGE)
    except condensin.Error as error:
        _fail(str(error), BAD_DATA, getattr(error, "__notes__", ()))
    except MemoryError:
        _fail("out of memory; try fewer --threads, or a lower --memory", BAD_DATA)
    except OSError as error:
        _fail(f"{error.filename or 'a temporary file'}: {error.strerror or error}", BAD_DATA)
