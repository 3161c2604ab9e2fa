"""SAM, BAM and CRAM, in and out, whole and damaged."""

import gzip
import random

import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, header_of, inflated, line, sam_lines, strings

SAM = header_of(CONTIGS) + line("a", tags="XZ:Z:x") + "\n" + line("b", at=9, qual="IIII") + "\n"


@pytest.fixture(scope="module")
def cram(aligned, tmp_path_factory):
    path = tmp_path_factory.mktemp("cram") / "a.cram"
    path.write_bytes(pysam.view("--no-PG", "-C", "-T", str(aligned.fasta), str(aligned.bam)))
    return path


@pytest.mark.parametrize(
    ("content", "is_changed"),
    [
        (SAM.encode(), False),
        (gzip.compress(SAM.encode()), False),
        (SAM.replace("\n", "\r\n").encode(), True),
        (SAM.rstrip().encode(), True),
        (SAM.replace("ACGT", "acgt").encode(), True),
    ],
    ids=["plain", "gzip", "CRLF", "no final newline", "lower case"],
)
def test_sam_comes_back_as_htslib_reads_it(tmp_path, content, is_changed):
    (tmp_path / "input").write_bytes(content)
    report = condensin.pack(tmp_path / "input", tmp_path / "a.cnd")
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.sam")
    assert (tmp_path / "back.sam").read_bytes() == SAM.encode()
    assert bool(report.notes) == is_changed


def test_sam_with_no_header(tmp_path):
    text = line(flag=4, contig="*", at=0, cigar="*") + "\n"
    (tmp_path / "a.sam").write_text(text)
    condensin.unpack(condensin.pack(tmp_path / "a.sam").path, tmp_path / "back.sam.gz")
    assert inflated(tmp_path / "back.sam.gz").decode() == text


def test_a_read_that_htslib_would_unmap_is_refused(tmp_path):
    (tmp_path / "a.sam").write_text(SAM + line(contig="chrUn") + "\n")
    with pytest.raises(condensin.InputError, match=r"line 8: .*chrUn"):
        condensin.pack(tmp_path / "a.sam")


def test_a_malformed_sam_line_is_named(tmp_path):
    (tmp_path / "a.sam").write_text(SAM + line(cigar="5M") + "\n" + line() + "\n")
    with pytest.raises(condensin.InputError, match=r"a\.sam.*line 8"):
        condensin.pack(tmp_path / "a.sam")
    assert not (tmp_path / "a.sam.cnd").exists()


def test_cram_in(aligned, cram, tmp_path):
    condensin.pack(cram, tmp_path / "a.cnd", reference=aligned.fasta)
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert strings(alignments.fetch()) == sam_lines(cram, reference_filename=str(aligned.fasta))


def test_cram_in_needs_its_reference(cram, tmp_path):
    with pytest.raises(condensin.ReferenceMismatchError, match="-r"):
        condensin.pack(cram, tmp_path / "a.cnd")


def test_cram_out_is_what_samtools_would_write(aligned, aligned_archive, tmp_path):
    with pytest.warns(condensin.CondensinWarning, match="CRAM"):
        condensin.unpack(aligned_archive, tmp_path / "a.cram")
    (tmp_path / "b.cram").write_bytes(pysam.view("-O", "cram,no_ref=1,store_md=1,store_nm=1", "-C", str(aligned.bam)))
    assert sam_lines(tmp_path / "a.cram") == sam_lines(tmp_path / "b.cram")


def test_write_index(aligned, aligned_archive, tmp_path):
    condensin.unpack(aligned_archive, tmp_path / "a.bam", write_index=True)
    assert pysam.view(str(tmp_path / "a.bam"), "chr2:1-900") == pysam.view(str(aligned.bam), "chr2:1-900")


def assert_refused(folder, content, **options):
    source, kept = folder / "input.bam", folder / "kept.cnd"
    source.write_bytes(content)
    kept.write_text("kept")
    with pytest.raises(condensin.InputError, match=r"input\.bam"):
        condensin.pack(source, kept, force=True, **options)
    assert kept.read_text() == "kept"
    assert set(folder.iterdir()) == {source, kept}


@pytest.mark.parametrize("size", [0, 3, 30, 5000, -29, -28, -1])
def test_a_truncated_bam(aligned, tmp_path, size):
    assert_refused(tmp_path, aligned.bam.read_bytes()[:size])


@pytest.mark.parametrize("size", [6, 40, 150, 5000, -1])
def test_a_bam_that_ends_inside_its_header_or_a_record(aligned, tmp_path, size):
    assert_refused(tmp_path, gzip.compress(inflated(aligned.bam)[:size], 1))


@pytest.mark.parametrize("size", [20, 30_000, -38])
def test_a_truncated_cram(aligned, cram, tmp_path, size):
    folder = tmp_path / "reference"  # a word in the file's path mustn't be taken for the cause
    folder.mkdir()
    assert_refused(folder, cram.read_bytes()[:size], reference=aligned.fasta, threads=2)


def test_a_cram_container_that_cannot_be_read_is_not_the_end(aligned, cram, tmp_path):
    assert_refused(tmp_path, cram.read_bytes() * 2, reference=aligned.fasta, threads=2)


def test_a_damaged_bgzf_block(aligned, tmp_path):
    content = bytearray(aligned.bam.read_bytes())
    content[len(content) // 2] ^= 4
    assert_refused(tmp_path, content)


def test_damaged_records_are_refused_or_kept_exactly(aligned, tmp_path):
    head = tmp_path / "head.bam"
    head.write_bytes(pysam.view("--no-PG", "-b", str(aligned.bam), "chr2:1-150"))
    rng, source, outcomes = random.Random(0), tmp_path / "a.bam", set()
    for _ in range(24):
        content = bytearray(inflated(head))
        for _ in range(3):
            content[rng.randrange(len(content))] = rng.choice([0, 1, 127, 128, 255])
        source.write_bytes(gzip.compress(content, 1))
        try:
            condensin.pack(source, tmp_path / "a.cnd", force=True, profile="fast")
        except condensin.InputError:
            outcomes.add("refused")
            continue
        condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bam", force=True)
        assert inflated(tmp_path / "back.bam") == content
        outcomes.add("kept")
    assert outcomes == {"refused", "kept"}
