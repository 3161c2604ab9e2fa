"""Runs samtools and bcftools, from pysam, as filters in a child process.

In this process they would hold the GIL, and a crash on a damaged file would be ours.
"""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, BinaryIO, cast

from condensin.core.errors import Error, InputError, OutputError, warn
from condensin.core.output import temporary_folder
from condensin.interchange.inputs import Input
from condensin.interchange.sinks import Sink

CHILD = """
import importlib, sys, pysam
tool, command, *arguments = sys.argv[1:]
pysam.set_verbosity(3)
try:
    getattr(importlib.import_module("pysam." + tool), command)(*arguments, catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(str(error.value).partition("stderr=")[2])
"""
NOWHERE = os.path.join(os.devnull, "%s")
"""Given as the places to look for CRAM references in, so that htslib tries neither a cache nor the network."""


class Tool:
    """`{out}` among the arguments stands for a pipe, which is `output`. The child reads `input` as "-"."""

    def __init__(self, arguments: Sequence[str], share: Sequence[int] = ()) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._folder = temporary_folder(None)
        """For the child's own temporary files, which it can't remove if it is killed."""
        ours, theirs = os.pipe()
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-c",
                CHILD,
                *(f"/dev/fd/{theirs}" if word == "{out}" else word for word in arguments),
            ],
            stdin=subprocess.PIPE,
            stdout=self._log,
            stderr=self._log,
            pass_fds=(theirs, *share),
            env=os.environ | {"REF_PATH": NOWHERE, "REF_CACHE": NOWHERE, "TMPDIR": self._folder.name},
        )
        os.close(theirs)
        self.input = cast(BinaryIO, self._process.stdin)
        self.output = cast(BinaryIO, open(ours, "rb", 0))  # noqa: SIM115
        self.failure: BaseException | None = None
        """What went wrong on a thread that serves the child."""

    def messages(self) -> list[str]:
        self._log.seek(0)
        return list(dict.fromkeys(filter(None, self._log.read(1 << 20).decode(errors="replace").splitlines())))

    def warnings(self) -> list[str]:
        """The first few."""
        return [line.partition("] ")[2] for line in self.messages() if line.startswith("[W::")][:5]

    def complaint(self) -> str | None:
        """Wait for the child, and say why it failed, if it did."""
        status = self._process.wait()
        if self.failure is not None:
            raise self.failure
        if status == -signal.SIGINT:
            raise KeyboardInterrupt
        errors = [
            line for line in self.messages() if line.startswith("[E::") or "Parse error" in line or "truncated" in line
        ]
        if not status and not any("EOF marker is absent" in line for line in errors):
            return None
        lines = (errors or self.messages())[-3:]
        return "; ".join(re.sub(r"^\[[\w:]+\] ", "", line) for line in lines) or f"htslib ended with status {status}"

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for file in (self.input, self.output, self._log):
            with contextlib.suppress(OSError):
                file.close()
        self._folder.cleanup()


@contextlib.contextmanager
def read_through(
    name: str,
    arguments: Sequence[str],
    pieces: Iterable[Any],
    share: Sequence[int] = (),
    warnings: list[str] | None = None,
) -> Iterator[Input]:
    """What a tool makes of the pieces of a file, as an input that raises at its end if the tool failed.

    At that end, `warnings` gets the tool's first few.
    """

    def feed() -> None:
        try:
            for piece in pieces:
                try:
                    tool.input.write(piece)
                except (BrokenPipeError, ValueError):
                    break  # the child has ended, and says why
        except BaseException as error:
            tool.failure = error
        finally:
            with contextlib.suppress(OSError):
                tool.input.close()

    def check() -> None:
        if complaint := tool.complaint():
            if "no SQ lines" in complaint:
                complaint += "; `samtools view` writes the header only with -h"
            raise InputError(f"{name}: {complaint}")
        if warnings is not None:
            warnings[:] = tool.warnings()

    with contextlib.closing(Tool(arguments, share)) as tool:
        threading.Thread(target=feed, daemon=True).start()
        yield Input(name, tool.output, check)


class ToolSink(Sink):
    """A sink whose bytes pass through a tool on their way to the file."""

    def __init__(self, file: BinaryIO, name: str, arguments: Sequence[str]) -> None:
        self._name = name
        self._tool = Tool(arguments)
        super().__init__(self._tool.input)
        self._drain = threading.Thread(target=self._copy_output, args=(file,), daemon=True)
        self._drain.start()

    def _copy_output(self, file: BinaryIO) -> None:
        try:
            while data := self._tool.output.read(1 << 20):
                file.write(data)
        except (Error, OSError, ValueError) as error:
            self._tool.failure = error
            self._tool.output.close()

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        with contextlib.closing(self._tool):
            if kind in (None, BrokenPipeError):
                with contextlib.suppress(BrokenPipeError):
                    self.file.close()
                self._drain.join()
                if complaint := self._tool.complaint():
                    raise OutputError(f"can't write {self._name}: {complaint}") from None
                for warning in self._tool.warnings():
                    warn(f"{self._name}: htslib warns: {warning}")
