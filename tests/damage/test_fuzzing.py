"""A quick share of the trials. `make fuzz` is the long run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from command_line import ENVIRONMENT


@pytest.mark.parametrize(("sort", "count"), [("damaged", 600), ("forged", 250), ("mangled", 150)])
def test_no_trial_fails(sort, count):
    paths = os.pathsep.join([ENVIRONMENT["PYTHONPATH"], str(Path(__file__).parent.parent)])
    command = [sys.executable, "-m", "fuzzing", sort, "--count", str(count)]
    done = subprocess.run(command, env=ENVIRONMENT | {"PYTHONPATH": paths}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "refused" in done.stdout
