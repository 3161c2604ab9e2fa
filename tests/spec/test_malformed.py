"""The folder of malformed archives, through both readers."""

import json

import pytest

import condensin
import spec.reader
from vectors import FOLDER as VECTORS

FOLDER, TINY = VECTORS.with_name("malformed"), (VECTORS / "tiny.fq").read_bytes()
CASES = json.loads((FOLDER / "malformed.json").read_text())
OURS = {
    "unsupported": condensin.UnsupportedArchiveError,
    "damaged": condensin.DamagedArchiveError,
    "foreign": condensin.ArchiveError,
}
THEIRS = {"unsupported": spec.reader.Unsupported, "damaged": spec.reader.Damaged}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["archive"])
def test_each_has_its_outcome(case, tmp_path):
    archive, output = FOLDER / case["archive"], tmp_path / "out"
    if case["outcome"] == "read":
        condensin.unpack(archive, output)
        assert [output.read_bytes()] == spec.reader.unpack(str(archive)) == [TINY]
        return
    with pytest.raises(OURS[case["outcome"]], match=case["message"]):
        condensin.unpack(archive, output)
    assert not list(tmp_path.iterdir())
    with pytest.raises(THEIRS.get(case["outcome"], tuple(THEIRS.values()))):
        spec.reader.unpack(str(archive))


@pytest.mark.parametrize("name", ["unknown_codec.cnd", "unknown_need.cnd"])
def test_what_doesnt_need_the_novelty_still_reads(name):
    with condensin.open(FOLDER / name) as reads:
        assert reads.columns(fields=["sequence"])["sequence"].tolist() == TINY.decode().splitlines()[1::4]


def test_joining_keeps_what_a_later_version_added(tmp_path):
    condensin.concat([VECTORS / "tiny.cnd", FOLDER / "later_minor.cnd"], tmp_path / "joined.cnd")
    assert condensin.info(tmp_path / "joined.cnd")["format_version"] == "1.7"
    assert condensin.verify(tmp_path / "joined.cnd") == 4
    assert b"novel" in (tmp_path / "joined.cnd").read_bytes()


def test_a_stored_name_doesnt_lead_out_of_the_folder(tmp_path, monkeypatch):
    (tmp_path / "inside").mkdir()
    monkeypatch.chdir(tmp_path / "inside")
    with pytest.raises(condensin.DamagedArchiveError, match="isn't safe"):
        condensin.unpack(FOLDER / "escaping_name.cnd")
    assert [path.name for path in tmp_path.rglob("*")] == ["inside"]
