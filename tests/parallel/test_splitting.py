"""Cutting an indexed file into pieces."""

import gzip
import shutil
from contextlib import closing
from itertools import pairwise

import pysam
import pytest

import condensin
from condensin.interchange.splitting import Piece, cut_points


def pieces_of(path, is_text: bool) -> list[bytes]:
    found = []
    for start, end in pairwise(cut_points(str(path), 4, is_text)):
        with closing(Piece(str(path), b"", start, end)) as piece:
            found.append(gzip.decompress(piece.read()))
    assert b"".join(found) == gzip.decompress(path.read_bytes())
    return found


@pytest.mark.parametrize("kind", ["-b", "-c"])
def test_a_bam_is_cut_by_either_index(aligned, tmp_path, kind):
    pysam.index(kind, shutil.copy(aligned.bam, str(tmp_path / "a.bam")))
    assert len(pieces_of(tmp_path / "a.bam", False)) > 1


@pytest.mark.parametrize("csi", [False, True])
def test_a_vcf_whose_records_each_start_a_block_is_cut(cohort, tmp_path, csi):
    """htslib writes wide cohorts so."""
    with pysam.BGZFile(str(tmp_path / "a.vcf.gz"), "wb") as file:
        for line in gzip.decompress(cohort.vcf.read_bytes()).splitlines(keepends=True)[:200]:
            file.write(line)
            file.flush()
    pysam.tabix_index(str(tmp_path / "a.vcf.gz"), preset="vcf", csi=csi)
    assert [piece[-1:] for piece in pieces_of(tmp_path / "a.vcf.gz", True)] == [b"\n"] * 4


def test_an_index_that_is_missing_damaged_or_foreign_is_refused(aligned, cohort, tmp_path):
    path = shutil.copy(cohort.vcf, str(tmp_path / "a.vcf.gz"))
    with pytest.raises(condensin.InputError, match="needs its index"):
        cut_points(path, 4, True)
    index = aligned.bam.with_suffix(".bam.bai").read_bytes()
    for data, cause in ((index[:30], "is damaged"), (index, "doesn't fit")):
        (tmp_path / "a.vcf.gz.tbi").write_bytes(data)
        with pytest.raises(condensin.InputError, match=cause):
            cut_points(path, 4, True)
