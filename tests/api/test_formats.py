"""The table of formats."""

import contextlib

import pytest

import condensin
import toy_format
from condensin.api import formats
from condensin.interchange.inputs import Input
from condensin.interchange.recognising import by_name_alone
from condensin.kind.protocol import Format
from condensin.reads.kind import READS

TEXT = b"first ACGTTGCA\nsecond GGN\n"


@pytest.fixture
def toy():
    formats.FORMATS.append(Format("toy", READS, (".toy",), by_name_alone, lambda: toy_format, stored_as="fasta"))
    yield
    formats.FORMATS.pop()


@pytest.mark.usefixtures("toy")
def test_a_format_is_one_module_and_one_row(tmp_path):
    (source := tmp_path / "a.toy").write_bytes(TEXT)
    archive = condensin.pack(source, verify=True).path
    assert condensin.info(archive)["format"] == "toy"
    assert "the same content" in condensin.verify(archive, against=source).verdict
    condensin.unpack(archive, tmp_path / "back.toy")
    assert (tmp_path / "back.toy").read_bytes() == TEXT
    condensin.unpack(archive, tmp_path / "back.fa")
    assert (tmp_path / "back.fa").read_bytes() == b">first\nACGTTGCA\n>second\nGGN\n"
    with condensin.open(archive) as reads:
        assert reads[1] == ("second", "GGN", None)
    source.write_bytes(TEXT.replace(b"N", b"A"))
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(archive, against=source)


@pytest.mark.usefixtures("toy")
def test_an_original_whose_format_had_to_be_stated_can_be_verified(tmp_path):
    (source := tmp_path / "a.txt").write_bytes(TEXT)
    with pytest.raises(condensin.InputError, match="--input-format"):
        condensin.pack(source)
    assert condensin.verify(condensin.pack(source, input_format="toy").path, against=source).is_exact


@pytest.mark.parametrize(
    ("name", "line"), [("sam", b">r\t4\t*\t0\t0\t*\t*\t0\t0\tA\tI\n"), ("bowtie", b"@r\t+\tc\t7\tA\tI\t0\t\n")]
)
def test_a_read_whose_name_starts_as_another_format_does(tmp_path, name, line):
    (path := tmp_path / f"x.{name}").write_bytes(line)
    with contextlib.closing(Input(str(path))) as source:
        assert formats.detect_format(source).name == name
