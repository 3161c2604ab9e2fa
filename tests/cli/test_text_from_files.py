"""Text from a file stays text: it chooses no folder, and doesn't steer the terminal."""

import json
from unittest import mock

import pytest

import condensin
from command_line import run_here
from condensin.format.writer import ArchiveWriter

CONTROLS = "\x1b]0;x\x07\x9b2J\u202e"
"""click strips colour codes from what isn't a terminal, so these are others."""
ESCAPED = r"\x1b]0;x\x07\x9b2J\u202e"
COLUMNS = "##fileformat=VCFv4.3\n#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"


def packed_with_facts(folder, **facts):
    (folder / "x.fq").write_text("@a\nA\n+\nI\n")
    finish = ArchiveWriter.finish
    with mock.patch.object(
        ArchiveWriter, "finish", lambda self, header, own, features: finish(self, header, own | facts)
    ):
        return condensin.pack(folder / "x.fq", bases="context").path


def shown(outcome) -> str:
    text = outcome.out + outcome.err
    assert text.replace("\n", "").isprintable()
    assert not any(line.startswith("forged") for line in text.splitlines())
    return text


@pytest.mark.parametrize("name", ["../y.fq", "{folder}/y.fq", "..\\y.fq", "...xz", ".profile", "-", "", "y\n.fq"])
def test_a_stored_name_stays_in_the_folder(tmp_path, monkeypatch, name):
    archive = packed_with_facts(tmp_path, files=[name.format(folder=tmp_path)])
    (tmp_path / "inner").mkdir()
    monkeypatch.chdir(tmp_path / "inner")
    before = set(tmp_path.rglob("*"))
    with pytest.raises(condensin.DamagedArchiveError, match="isn't safe"):
        condensin.unpack(archive, force=True)
    assert set(tmp_path.rglob("*")) == before


def test_facts_of_the_manifest(tmp_path, capfd):
    text = CONTROLS + "\nforged"
    archive = packed_with_facts(tmp_path, files=[text], profile=text, lossy=[text])
    assert shown(run_here(capfd, "info", archive)).count(ESCAPED) == 3
    assert json.loads(shown(run_here(capfd, "info", archive, "--json")))["profile"] == text
    assert ESCAPED in shown(run_here(capfd, "unpack", archive, "-o", tmp_path / "y.fq"))


def test_file_names(tmp_path, capfd):
    path = tmp_path / f"{CONTROLS}\nforged.fq"
    path.write_text("@a\nA\n+\nI\n")
    for status, arguments in [(0, ["pack"]), (1, ["pack"]), (1, ["verify"]), (2, ["info", "x.cnd"])]:
        outcome = run_here(capfd, *arguments, path)
        assert outcome.status == status and ESCAPED in shown(outcome)


def test_contigs_and_keys(tmp_path, capfd):
    (tmp_path / "x.vcf").write_text(f"{COLUMNS}contig_number_one{CONTROLS}\t1\t.\tA\tC\t.\t.\t{CONTROLS}=1\n", "utf-8")
    archive = condensin.pack(tmp_path / "x.vcf").path
    assert "genotypes" in shown(run_here(capfd, "info", archive))
    assert "y.bcf" in shown(run_here(capfd, "unpack", archive, "-o", tmp_path / "y.bcf"))
    assert ESCAPED in shown(run_here(capfd, "view", archive, "contig_number_one"))


def test_what_htslib_quotes(tmp_path, capfd):
    (tmp_path / "x.sam").write_text(f"@SQ\tSN:c\tLN:9\nr\t0\t{CONTROLS}\t1\t0\t1M\t*\t0\t0\tA\tI\n", "utf-8")
    assert f"htslib would change RNAME from '{ESCAPED}'" in shown(run_here(capfd, "pack", tmp_path / "x.sam"))
