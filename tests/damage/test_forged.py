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


def test_a_contig_that_is_no_text(tmp_path):
    forgery = Forgery(FOLDER / "linkage.cnd")
    forgery.change_part = lambda manifest: manifest | {"contigs": [True]}
    with pytest.raises(condensin.DamagedArchiveError, match="no sense"):
        condensin.unpack(forgery.write(tmp_path / "forged.cnd"), tmp_path / "out.vcf")
