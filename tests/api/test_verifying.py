"""The three verdicts of `verify`, and what it must never call the same."""

import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, header_of, line
from command_line import run_here
from read_samples import fastq, pack_texts, simulate

SAM = header_of(CONTIGS) + "@CO\tnote\n" + line("a", tags="XF:f:999990\tXI:i:7") + "\n" + line("b", at=9) + "\n"


@pytest.fixture(scope="module")
def sam_archive(tmp_path_factory):
    (path := tmp_path_factory.mktemp("sam") / "a.sam").write_text(SAM)
    return condensin.pack(path).path


def test_the_same_content(sam_archive, aligned, aligned_archive, tmp_path):
    (tmp_path / "a.sam").write_text(SAM)
    (tmp_path / "b.sam").write_text(pysam.view("--no-PG", "-h", str(aligned.bam)))
    for archive, original in ((sam_archive, "a.sam"), (aligned_archive, "b.sam"), (aligned_archive, aligned.bam)):
        verified = condensin.verify(archive, against=tmp_path / original)
        assert verified.is_exact and "the same content" in verified.verdict


@pytest.mark.parametrize(
    ("old", "new", "lines"),
    [
        ("ACGT", "acgt", "2 lines"),
        ("XI:i:7", "XI:i:+07", "1 line"),
        ("999990", "9.999901e5", "1 line"),
        ("note\n", "note\r\n", "1 line"),
        ("@HD", "\ufeff@HD", "1 line"),
    ],
)
def test_the_same_records_spelt_differently(sam_archive, tmp_path, old, new, lines):
    (tmp_path / "a.sam").write_text(SAM.replace(old, new))
    with pytest.warns(condensin.CondensinWarning, match=f"the same records .* with {lines} spelt differently"):
        assert not condensin.verify(sam_archive, against=tmp_path / "a.sam").is_exact


@pytest.mark.parametrize(
    ("text", "where"),
    [
        (SAM.replace("note", "nose"), "in line 6"),
        (SAM.replace("999990", "999991"), "in line 7, the tag"),
        (SAM.replace("XI:i:7", "XI:i:-7"), "in line 7, the tag"),
        (SAM.replace("XI:i:7", "XI:f:7"), "in line 7, the tag"),
        (SAM.replace("XI:i:7", "XI:i:7\tXJ:i:1"), "in line 7, the tag"),
        (SAM.replace("\tXI:i:7", ""), "in line 7, the tag"),
        (SAM.replace("chr1\t9", "chrUn\t9"), "in line 8, RNAME"),
        (SAM + line("c") + "\n", "ends before line 9"),
        (SAM[: SAM.index("b\t0")], "ends before line 8"),
    ],
    ids=range(9),
)
def test_a_sam_file_with_other_content(sam_archive, tmp_path, text, where):
    (tmp_path / "a.sam").write_text(text)
    with pytest.raises(condensin.InputError, match=f"doesn't hold.*{where}"):
        condensin.verify(sam_archive, against=tmp_path / "a.sam")


def test_what_htslib_has_lost_of_a_sam_file_is_missed_in_an_archive_of_its_bam(tmp_path):
    (tmp_path / "a.sam").write_text(SAM + line("c", contig="chrUn") + "\n")
    (tmp_path / "a.bam").write_bytes(pysam.view("--no-PG", "-b", str(tmp_path / "a.sam")))
    with pytest.raises(condensin.InputError, match="RNAME is 'chrUn' in the file"):
        condensin.verify(condensin.pack(tmp_path / "a.bam").path, against=tmp_path / "a.sam")


@pytest.mark.parametrize(
    ("options", "losses"),
    [({"drop": "names"}, "drop:names"), ({"reorder": True, "quantize": "illumina"}, "reorder, quantize:illumina")],
)
def test_the_same_but_for_losses(tmp_path, capfd, options, losses):
    reads = simulate(20)[0]
    archive = pack_texts(tmp_path, fastq(reads), profile="fast", **options)
    outcome = run_here(capfd, "verify", archive, "--against", tmp_path / "in_1.fq")
    assert outcome.status == 0 and f"but for these losses: {losses}" in outcome.err
    assert losses in condensin.verify(archive).verdict
    (tmp_path / "in_1.fq").write_bytes(fastq(reads[:-1]))
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(archive, against=tmp_path / "in_1.fq")
