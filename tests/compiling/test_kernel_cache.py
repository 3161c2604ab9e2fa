"""Start-up: what is imported, and where compiled kernels are kept."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import condensin
from command_line import ENVIRONMENT
from condensin.compiling import kernel_cache

CALL = (
    "import logging; logging.basicConfig(level='INFO'); import numpy;"
    "from condensin.core.gather import gather_runs;"
    "print(gather_runs(numpy.arange(9), [7, 1], numpy.array([2, 1]))[0].tolist())"
)


def python(program, environment, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", program], env=environment, **pipes, **options)


def test_help_and_info_need_no_numba(aligned_archive):
    for words in (["--help"], ["pack", "--help"], ["info", str(aligned_archive)]):
        program = (
            "import atexit, sys; atexit.register(lambda: print('numba' in sys.modules));"
            f"from condensin.cli.main import main; sys.argv[1:] = {words!r}; main()"
        )
        with python(program, ENVIRONMENT) as process:
            assert process.communicate()[0].splitlines()[-1] == "False" and process.returncode == 0


def test_jobs_that_start_at_once_share_a_cache_outside_a_read_only_install(tmp_path):
    package = shutil.copytree(
        Path(condensin.__file__).parent, tmp_path / "site" / "condensin", ignore=shutil.ignore_patterns("__pycache__")
    )
    (package / "__pycache__").touch()  # a file in its place stops even root from writing there
    environment = {"PYTHONPATH": str(package.parent), "XDG_CACHE_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    first = [process.communicate() for process in [python(CALL, environment, cwd=tmp_path) for _ in range(3)]]
    assert [out for out, _ in first] == ["[7, 8, 1]\n"] * 3 and any("compiling" in err for _, err in first)
    (kept,) = (tmp_path / "home" / "condensin").iterdir()
    assert python(CALL, environment, cwd=tmp_path).communicate() == ("[7, 8, 1]\n", "")

    kept.write_bytes(kept.read_bytes()[:-9])
    out, err = python(CALL, environment, cwd=tmp_path).communicate()
    assert out == "[7, 8, 1]\n" and "compiling" in err


@pytest.mark.parametrize(
    "statement",
    [
        "from condensin.core.far import name as other",
        "from condensin.core import (\n    name,  # a remark (with brackets)\n    far,\n)",
        "from \\\n    condensin.core.far import name",
        "from\\\n    condensin.core import name, \\\n    far",
        "import os, condensin.core.far as far",
        "from . import far",
        "from ..core.far import name",
        "def late():\n    from .far import name",
        "if True: import condensin.core.far",
        '"""Counts\nfrom 1 (or so.\n"""\nfrom . import far\nprint()',
    ],
)
def test_the_key_follows_an_import_however_it_is_written(tmp_path, monkeypatch, statement):
    (folder := tmp_path / "condensin" / "core").mkdir(parents=True)
    (folder / "user.py").write_text("import condensin.core.near\n")
    (folder / "near.py").write_text(statement + "\n")
    monkeypatch.setattr(kernel_cache, "PACKAGE", folder.parent)
    monkeypatch.setattr(kernel_cache, "_source", kernel_cache._source.__wrapped__)
    digests = set()
    for value in (1, 2):
        (folder / "far.py").write_text(f"name = {value}\n")
        digests.add(kernel_cache._source_digest.__wrapped__("condensin.core.user"))
    assert len(digests) == 2
