"""`view` into an archive, and of all subjects but some."""

import pytest

import condensin
from genotypes.cohorts import META, packed, vcf
from read_samples import fastq, simulate

LINES = "##SAMPLE=<ID=leaver,Assay=x>\n##source=call /data/leaver.bam\n##source=stays\n"
TEXT = vcf("1 1 . A C . . DP=9 GT:GQ 0/1:1 1/1:777 0/0:3", samples="a leaver leaver2", meta=META + LINES)


def viewed(archive, folder, *regions, **options) -> bytes:
    condensin.view(archive, list(regions), folder / "viewed", force=True, **options)
    return (folder / "viewed").read_bytes()


def test_a_subject_is_forgotten(tmp_path):
    archive = packed(tmp_path / "a.vcf", TEXT)
    (tmp_path / "list").write_text("leaver\n")
    with pytest.warns(condensin.CondensinWarning, match="INFO.*still include"):
        condensin.view(archive, output=tmp_path / "b.cnd", samples_file=f"^{tmp_path / 'list'}")
    expected = vcf("1 1 . A C . . DP=9 GT:GQ 0/1:1 0/0:3", samples="a leaver2", meta=META + "##source=stays\n")
    assert viewed(tmp_path / "b.cnd", tmp_path) == expected.encode()
    assert condensin.info(tmp_path / "b.cnd")["selection"] == ["samples"]
    assert "selection" in condensin.verify(tmp_path / "b.cnd").verdict
    with pytest.raises(condensin.UsageError, match="selection"):
        condensin.unpack(tmp_path / "b.cnd")


def test_all_but_some(tmp_path):
    archive = packed(tmp_path / "a.vcf", TEXT)
    assert viewed(archive, tmp_path, samples="^leaver2,a") == viewed(archive, tmp_path, samples="leaver")
    with pytest.raises(condensin.NotFoundError):
        viewed(archive, tmp_path, samples="^nobody")


def test_a_forgotten_parent_leaves_the_pedigree(tmp_path):
    (tmp_path / "a.map").write_text("1 m 0 5\n")
    archive = packed(tmp_path / "a.ped", "f dad 0 0 1 1 A C\nf mum 0 0 2 1 A A\nf kid dad mum 1 2 C A\n")
    condensin.view(archive, output=tmp_path / "b.cnd", samples="^dad")
    condensin.unpack(tmp_path / "b.cnd", tmp_path / "b.ped")
    assert [line.split()[:4] for line in (tmp_path / "b.ped").read_text().splitlines()] == [
        ["f", "mum", "0", "0"],
        ["f", "kid", "0", "mum"],
    ]


def test_alignments(aligned_archive, tmp_path):
    condensin.view(aligned_archive, "chr1:500-3000", tmp_path / "b.cnd", min_mapq=20)
    assert viewed(tmp_path / "b.cnd", tmp_path) == viewed(aligned_archive, tmp_path, "chr1:500-3000", min_mapq=20)
    assert condensin.info(tmp_path / "b.cnd")["selection"] == ["regions", "min_mapq"]


def test_a_pair_of_reads_keeps_its_losses(tmp_path):
    for name, records in zip(("1.fq", "2.fq"), simulate(50), strict=True):
        (tmp_path / name).write_bytes(fastq(records))
    archive = condensin.pack([tmp_path / "1.fq", tmp_path / "2.fq"], quantize="illumina").path
    condensin.view(archive, output=tmp_path / "b.cnd", rows=slice(10, 20))
    assert viewed(tmp_path / "b.cnd", tmp_path) == viewed(archive, tmp_path, rows=slice(10, 20))
    assert condensin.info(tmp_path / "b.cnd")["lossy"] == ["quantize:illumina"]
