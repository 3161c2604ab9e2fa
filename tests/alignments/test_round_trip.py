"""Every way of packing gives the same BAM back."""

import gzip
from itertools import cycle

import pysam
import pytest

import condensin
from alignment_samples import assert_round_trip, inflated, small_batches
from public_data import public_files

STREAM_CODECS = ["rans", "huffman", "golomb", "rice", "gamma", "mov", "zstd"]
MISMATCH_FORMS = ["mismatch-start", "mismatch-end", "mismatch-ranked", "mismatch-pileup", "mismatch-quality"]
CHANGED_BY_HTSLIB = ("cigar.pass2.sam", "cigar.warn2.sam", "flag.warn.sam", "seq.warn.sam")


def codecs_of(archive, column):
    return set(condensin.info(archive)["columns"][column]["codecs"])


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
@pytest.mark.parametrize("reference", ["none", "embedded", "outside"])
def test_profiles_and_references(aligned, tmp_path, profile, reference):
    options = {} if reference == "none" else {"reference": aligned.fasta, "embed": reference == "embedded"}
    archive = assert_round_trip(aligned.bam, tmp_path, profile=profile, **options)
    assert archive.stat().st_size < aligned.bam.stat().st_size


def test_fast_uses_reg_bins_and_fixed_codes(aligned, tmp_path):
    archive = condensin.pack(aligned.bam, tmp_path / "a.cnd", profile="fast").path
    assert {"reg"} < codecs_of(archive, "start") <= {"reg", "golomb", "rice", "gamma"}


@pytest.mark.parametrize("start", ["reg", "gaps"])
@pytest.mark.parametrize(("form", "name"), list(zip(MISMATCH_FORMS, cycle(["by_name.bam", "sample.bam"]))))
def test_start_and_mismatch_codings(aligned, tmp_path, name, start, form):
    archive = assert_round_trip(aligned.bam.with_name(name), tmp_path, codec={"start": start, "mismatches": form})
    assert start in codecs_of(archive, "start")
    assert form in codecs_of(archive, "mismatches")


@pytest.mark.parametrize("codec", STREAM_CODECS)
def test_one_stream_codec_for_every_column(aligned, aligned_archive, tmp_path, codec):
    columns = [
        name
        for name in condensin.info(aligned_archive)["columns"]
        if name not in ("qualities", "consensus") and codecs_of(aligned_archive, name) & set(STREAM_CODECS)
    ]
    assert {"start", "mismatches", "mapq", "name"} < set(columns)
    with small_batches(1 << 18):
        archive = assert_round_trip(aligned.bam, tmp_path, codec=dict.fromkeys(columns, codec))
    for column in columns:
        assert codecs_of(archive, column) & set(STREAM_CODECS) == {codec}


@pytest.mark.parametrize("choice", ["start", "start=lzma", "stort=reg", "mapq=reg", "qualities=golomb"])
def test_a_codec_that_cannot_apply_is_refused(aligned, tmp_path, choice):
    with pytest.raises(condensin.UsageError):
        condensin.pack(aligned.bam, tmp_path / "a.cnd", codec=choice)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_threads_do_not_change_the_bytes(aligned, tmp_path, monkeypatch, profile):
    for module in ("alignments.encoder", "codecs.fields.field_planning"):
        monkeypatch.setattr(f"condensin.{module}.REPLAN_EVERY", 2)
    with small_batches():
        for threads in (1, 2, 5):
            condensin.pack(aligned.bam, tmp_path / f"{threads}.cnd", profile=profile, threads=threads)
            condensin.unpack(tmp_path / f"{threads}.cnd", tmp_path / f"{threads}.bam", threads=threads)
    for kind in ("cnd", "bam"):
        assert len({path.read_bytes() for path in tmp_path.glob(f"*.{kind}")}) == 1
    assert inflated(tmp_path / "5.bam") == inflated(aligned.bam)


def test_verify_compares_with_the_original(aligned, aligned_archive):
    assert condensin.verify(aligned_archive, against=aligned.bam) == 2400
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(aligned_archive, against=aligned.bam.with_name("sorted.bam"))


@pytest.mark.parametrize("sam", public_files("sam/valid/*.sam"))
def test_files_of_the_sam_specification(sam, tmp_path):
    if sam.name in CHANGED_BY_HTSLIB:
        with pytest.raises(condensin.InputError, match=r"line \d+: htslib would change"):
            condensin.pack(sam, tmp_path / "a.cnd")
        return
    try:
        expected = pysam.view("--no-PG", "-u", str(sam))
    except pysam.SamtoolsError:
        with pytest.raises(condensin.InputError):
            condensin.pack(sam, tmp_path / "a.cnd")
        return
    source = tmp_path / "a.bam"
    source.write_bytes(expected)
    # Reading SAM starts a process, which files that differ only in their headers don't each need.
    condensin.pack(source if sam.name.startswith("hdr") else sam, tmp_path / "a.cnd")
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bam")
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.sam")
    assert inflated(tmp_path / "back.bam") == gzip.decompress(expected)
    assert (tmp_path / "back.sam").read_text() == pysam.view("--no-PG", "-h", str(source))


@pytest.mark.parametrize("bam", public_files("real/*.bam"))
def test_real_files(bam, tmp_path):
    condensin.pack(bam, tmp_path / "a.cnd")
    assert condensin.verify(tmp_path / "a.cnd", against=bam) > 0
