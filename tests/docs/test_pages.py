"""The manual's code runs, in the order of its page, and its links lead somewhere."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import condensin
from command_line import ENVIRONMENT, run_here

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|python)\n(.*?)^```", re.MULTILINE | re.DOTALL)
TESTED_ELSEWHERE = re.compile(r"^(pip|make|export|python3? -m|\.|condensin (warmup|serve|mount))( |$)|://|client=")
"""Installing and compiling, and what needs a cluster or a server."""


def examples(page):
    """Each command and block of Python, with its language."""
    text = page.read_text()
    for language, code in BLOCK.findall(text):
        yield from ((language, piece) for piece in (code.splitlines() if language == "sh" else [code]))
    for row in re.findall(r"^\|.*\| (`.*`) \|$", text, re.MULTILINE) if page.name == "switching.md" else ():
        yield from (("sh" if code.startswith("condensin ") else "python", code) for code in re.findall("`(.*?)`", row))


def runnable(page):
    return [(language, code) for language, code in examples(page) if not TESTED_ELSEWHERE.search(code)]


def run_command(command, capfd):
    """Its exit status and standard error."""
    words = shlex.split(command, comments=True)
    if "-o" in words:  # another example may need that file, or have made it
        Path(words[words.index("-o") + 1]).unlink(missing_ok=True)
    if words[0] == "condensin" and "|" not in words:
        status, _, complaint = run_here(capfd, *words[1:])
    else:
        path = os.pathsep.join([os.getcwd(), str(Path(sys.executable).parent), os.environ["PATH"]])
        shell = ["bash", "-o", "pipefail", "-c", command]
        done = subprocess.run(shell, env=ENVIRONMENT | {"PATH": path}, capture_output=True, text=True)
        status, complaint = done.returncode, done.stderr
    return status, complaint


@pytest.mark.filterwarnings("ignore::condensin.CondensinWarning")
@pytest.mark.parametrize("page", [page for page in MANUAL if runnable(page)], ids=lambda page: page.name)
def test_the_examples_run(page, example_files, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(shutil.copytree(example_files, tmp_path / "files"))
    Path("examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"condensin": condensin}
    for language, code in runnable(page):
        if language == "sh":
            status, complaint = run_command(code, capfd)
            assert status == 0, f"{code}\n{complaint}"
        else:
            exec(code, names)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def test_every_link_leads_somewhere():
    broken = []
    for page in [*MANUAL, ROOT / "CONTRIBUTING.md", *(ROOT / "spec").rglob("*.md")]:
        prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {name}#{anchor}")
    assert broken == []


def test_every_option_and_public_name_is_in_the_manual(capfd):
    manual = "".join(page.read_text() for page in MANUAL)
    commands = ("pack", "unpack", "view", "info", "verify", "repair", "concat", "serve", "mount", "warmup")
    options = {option for name in commands for option in re.findall(r"--[a-z-]+", run_here(capfd, name, "--help").out)}
    kinds = (condensin.Alignments, condensin.Reads, condensin.Genotypes)
    members = {name for kind in kinds for name in dir(kind) if not name.startswith("_")}
    names = (options - {"--help"}) | members | set(condensin.__all__)
    assert [name for name in sorted(names) if not re.search(rf"[` .]{name}\b", manual)] == []
