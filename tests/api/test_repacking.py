"""`pack` of an archive."""

import warnings

import pytest

import condensin
from vectors import FOLDER, VECTORS

NAMES = (
    "vcf_fields vcf_joined bcf bed_by_subject ped linkage sam bam_lossy bam_outside bowtie fastq_pair fastq_quantized"
)
BY_NAME = {vector.name: vector for vector in VECTORS}
KEPT = ("kind", "records", "format", "files", "lossy", "quantization")


@pytest.mark.parametrize("name", NAMES.split())
def test_the_content_names_and_losses_are_kept(tmp_path, name):
    vector = BY_NAME[name]
    with warnings.catch_warnings(action="ignore", category=condensin.CondensinWarning):
        report = condensin.pack(vector.archive, tmp_path / "new.cnd", reference=vector.references, verify=True)
        assert vector.unpack(tmp_path / "new.cnd", tmp_path) == vector.contents()
    old, new = condensin.info(vector.archive), condensin.info(report.path)
    assert [new.get(fact) for fact in KEPT] == [old.get(fact) for fact in KEPT]
    assert report.input_bytes == vector.archive.stat().st_size


def test_fields_move_to_columns(tmp_path):
    columns = condensin.info(condensin.pack(FOLDER / "vcf_fields.cnd", tmp_path / "new.cnd").path)["columns"]
    assert any("lanes" in column["codecs"] for column in columns.values())


@pytest.mark.parametrize("name", ["vcf_cell_blocks", "fastq_pair"])
def test_a_damaged_archive_gives_no_new_one(tmp_path, name):
    data = bytearray((FOLDER / f"{name}.cnd").read_bytes())
    data[-9] ^= 1
    (tmp_path / "old.cnd").write_bytes(data)
    with pytest.raises(condensin.DamagedArchiveError, match=r"old\.cnd"):
        condensin.pack(tmp_path / "old.cnd", tmp_path / "new.cnd")
    assert [path.name for path in tmp_path.iterdir()] == ["old.cnd"]


def test_mistakes_are_named(tmp_path):
    old = tmp_path / "old.cnd"
    old.write_bytes((FOLDER / "fastq_quantized.cnd").read_bytes())
    with pytest.raises(condensin.InputError, match="give -o"):
        condensin.pack(old)
    with pytest.raises(condensin.Error, match="input"):
        condensin.pack(old, old, force=True)
    with pytest.raises(condensin.UsageError, match="quantized already"):
        condensin.pack(old, tmp_path / "new.cnd", quantize="illumina")
    assert old.read_bytes() == (FOLDER / "fastq_quantized.cnd").read_bytes()
