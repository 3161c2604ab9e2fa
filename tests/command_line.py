"""Runs the command, in this process where that is enough and in a child where pipes or signals matter."""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest

import condensin
from condensin.cli.main import main

COMMAND = [sys.executable, "-m", "condensin"]
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(condensin.__file__).parent.parent)}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def run_here(capfd, *arguments) -> Outcome:
    capfd.readouterr()
    with (
        mock.patch.object(sys, "argv", ["condensin", *map(str, arguments)]),
        mock.patch.object(signal, "signal"),
        mock.patch("logging.Logger.addHandler"),
        warnings.catch_warnings(),
        pytest.raises(SystemExit) as ending,
    ):
        main()
    return Outcome(ending.value.code or 0, *capfd.readouterr())


def start(*arguments, **options) -> subprocess.Popen:
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([*COMMAND, *map(str, arguments)], env=ENVIRONMENT, **pipes | options)


def run_piped(data: bytes, *arguments) -> bytes:
    """The standard output of a run that must succeed."""
    with start(*arguments) as process:
        out, err = process.communicate(data)
    assert process.returncode == 0, err.decode()
    return out
