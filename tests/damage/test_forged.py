"""Archives whose checksums are valid, but whose contents make no sense."""

import numpy as np
import pytest

import condensin
from condensin.codecs.bundle import pack_bundle
from fuzzing.forging import Forgery
from vectors import FOLDER


def with_header(name, key, content, folder):
    forgery = Forgery(FOLDER / name)
    forgery.header = pack_bundle(None, {key: np.frombuffer(content, np.uint8)})
    return forgery.write(folder / "forged.cnd")


def test_a_vcf_header_without_its_columns(tmp_path):
    archive = with_header("vcf_empty.cnd", "vcf", b"##fileformat=VCFv4.2\n", tmp_path)
    with pytest.raises(condensin.DamagedArchiveError, match="#CHROM"):
        condensin.concat([archive, FOLDER / "vcf_empty.cnd"], tmp_path / "joined.cnd")


def test_a_bam_header_that_is_cut_short(tmp_path):
    with pytest.raises(condensin.DamagedArchiveError, match="header"):
        condensin.unpack(with_header("bam_empty.cnd", "bam", b"BAM\1\0", tmp_path), tmp_path / "out.sam")


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [("linkage.cnd", "contigs", [True]), ("vcf_calls.cnd", "tile", 0), ("vcf_calls.cnd", "keys", {"INFO": {}})],
)
def test_a_fact_of_a_part_that_has_the_wrong_shape(name, key, value, tmp_path):
    forgery = Forgery(FOLDER / name)
    forgery.change_part = lambda manifest: manifest | {key: value}
    with pytest.raises(condensin.DamagedArchiveError, match=f"manifest's '{key}'"):
        condensin.unpack(forgery.write(tmp_path / "forged.cnd"), tmp_path / "out.vcf")


def test_a_fact_of_the_archive_that_is_missing(tmp_path):
    forgery = Forgery(FOLDER / "fasta.cnd")
    del forgery.manifest["qualities"]
    with pytest.raises(condensin.DamagedArchiveError, match="manifest's 'qualities'"):
        condensin.open(forgery.write(tmp_path / "forged.cnd"))


def test_more_rows_than_any_memory_holds(tmp_path):
    forgery = Forgery(FOLDER / "vcf_calls.cnd")
    forgery.change_manifest = lambda manifest: manifest | {"parts": [manifest["parts"][0] | {"rows": 1 << 50}]}
    archive = condensin.open(forgery.write(tmp_path / "forged.cnd"))
    with archive, pytest.raises(condensin.UsageError, match="too large"):
        archive.dosages()


def test_calls_for_fewer_rows_than_there_are_variants(tmp_path):
    forgery = Forgery(FOLDER / "vcf_calls.cnd")
    forgery.groups[0]["calls0"] = []
    with pytest.raises(condensin.DamagedArchiveError, match="calls0"):
        condensin.unpack(forgery.write(tmp_path / "forged.cnd"), tmp_path / "out.vcf")
