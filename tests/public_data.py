"""Files from other projects, in the folder that CONDENSIN_PUBLIC_DATA names. Without it, their tests are skipped."""

import os
from pathlib import Path

import pytest


def public_files(pattern: str) -> list:
    """Parameters for `pytest.mark.parametrize`: the path of each file that matches."""
    folder = os.environ.get("CONDENSIN_PUBLIC_DATA")
    if not folder:
        return [pytest.param(None, id="absent", marks=pytest.mark.skip(reason="CONDENSIN_PUBLIC_DATA isn't set"))]
    paths = sorted(Path(folder).resolve().glob(pattern))
    assert paths, f"nothing in {folder} matches {pattern}"
    return [pytest.param(path, id=path.name) for path in paths]
