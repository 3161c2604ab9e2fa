"""examples/demo.py, which `make demo` runs."""

import runpy
from pathlib import Path

import pytest

from alignment_samples import write_bam

DEMO = str(Path(__file__).parents[2] / "examples" / "demo.py")


def demo(monkeypatch, capsys, *arguments) -> str:
    monkeypatch.setattr("sys.argv", [DEMO, *map(str, arguments)])
    monkeypatch.syspath_prepend(Path(DEMO).parent)
    runpy.run_path(DEMO, run_name="__main__")
    return capsys.readouterr().out


def test_with_a_simulated_file(monkeypatch, capsys):
    printed = demo(monkeypatch, capsys)
    assert "greatest depth" in printed and "All 38,039 rows come back exactly" in printed


def test_with_the_users_file(aligned, tmp_path, monkeypatch, capsys):
    assert "All 2,400 rows" in demo(monkeypatch, capsys, aligned.bam)
    assert "No read is mapped" in demo(monkeypatch, capsys, write_bam(tmp_path / "a.bam", "@HD\tVN:1.6\n", []))
    with pytest.raises(SystemExit, match=r"absent\.bam"):
        demo(monkeypatch, capsys, tmp_path / "absent.bam")
