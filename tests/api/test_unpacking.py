"""What `unpack` and `view` do to the files around their outputs, and what they make of faults of our own."""

import errno
import os
import shutil
import zipfile
from unittest import mock

import pysam
import pytest

import condensin

DECODERS = {
    "alignments": "condensin.alignments.decoder.Decoder.records",
    "reads": "condensin.reads.decoder.Decoder.batch",
    "genotypes": "condensin.format.reader.Part.read",
}


@pytest.mark.parametrize("fault", [MemoryError, TypeError, KeyError])
def test_a_fault_of_ours_is_not_damage(any_archive, tmp_path, fault):
    with mock.patch(DECODERS[condensin.info(any_archive)["kind"]], side_effect=fault):
        with pytest.raises(fault):
            condensin.verify(any_archive)
        with pytest.raises(fault):
            condensin.unpack(any_archive, tmp_path / "out", salvage=True)
        with pytest.raises(fault), condensin.open(any_archive) as archive:
            list(archive.batches())
    assert not list(tmp_path.iterdir())


def test_only_a_bad_medium_is_damage(aligned_archive):
    with condensin.open(aligned_archive) as archive:
        for number, is_damage in ((errno.EIO, True), (errno.ESTALE, False), (errno.ENOMEM, False)):
            failing = mock.patch("os.preadv", side_effect=OSError(number, os.strerror(number)))
            with failing, pytest.raises(condensin.ArchiveError, match=os.strerror(number)) as caught:
                list(archive.batches())
            assert isinstance(caught.value, condensin.DamagedArchiveError) == is_damage


@pytest.mark.parametrize("index", ["a.bam.bai", "a.bai", "a.bam.csi"])
def test_an_index_beside_an_output_is_reported_or_made_again(aligned, aligned_archive, tmp_path, index):
    (tmp_path / index).write_text("stale")
    with pytest.warns(condensin.CondensinWarning, match=f"the index .*{index} was made before"):
        condensin.unpack(aligned_archive, tmp_path / "a.bam")
    with pytest.warns(condensin.CondensinWarning, match=f"the index .*{index} was made before"):
        condensin.view(aligned_archive, "chr2", tmp_path / "a.bam", force=True)
    condensin.unpack(aligned_archive, tmp_path / "a.bam", write_index=True, force=True)
    with pysam.AlignmentFile(tmp_path / "a.bam", index_filename=str(tmp_path / index)) as bam:
        assert bam.count("chr2") == int(pysam.view("-c", str(aligned.bam), "chr2"))


def test_an_index_beside_the_target_of_a_link_is_reported(aligned_archive, tmp_path):
    (tmp_path / "real.bam.bai").write_text("stale")
    (tmp_path / "link.bam").symlink_to("real.bam")
    with pytest.warns(condensin.CondensinWarning, match=r"real\.bam\.bai"):
        condensin.unpack(aligned_archive, tmp_path / "link.bam")


@pytest.mark.parametrize("name", ["a", "genome.fa", "genome.fa.fai", "regions.bed"])
def test_view_replaces_none_of_its_inputs(aligned, aligned_archive, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(aligned_archive, "a")
    pysam.faidx(shutil.copy(aligned.fasta, "genome.fa"))
    (tmp_path / "regions.bed").write_text("chr2\t0\t900\n")
    with pytest.raises(condensin.OutputError, match="also an input"):
        condensin.view(
            "a", None, name, output_format="sam", reference="genome.fa", regions_file="regions.bed", force=True
        )


def test_a_list_of_samples_is_an_input_too(cohort, tmp_path):
    (names := tmp_path / "y.fam").write_text("s1\n")
    with pytest.raises(condensin.OutputError, match=r"y\.fam is also an input"):
        condensin.view(cohort.archive, None, tmp_path / "y.bed", samples_file=names, force=True)
    assert list(tmp_path.iterdir()) == [names]


def test_a_file_that_a_url_leads_to_is_an_input_too(aligned_archive, tmp_path):
    with zipfile.ZipFile(bundle := tmp_path / "all.zip", "w") as file:
        file.write(aligned_archive, "a.cnd")
    with pytest.raises(condensin.OutputError, match="also an input"):
        condensin.unpack(f"zip://a.cnd::file://{bundle}", bundle, force=True)


@pytest.mark.parametrize(("option", "effect"), [("samples_file", "no sample"), ("regions_file", "no region")])
def test_an_empty_list_gets_a_warning(cohort, tmp_path, option, effect):
    (tmp_path / "list").write_text("\n")
    with pytest.warns(condensin.CondensinWarning, match=f"is empty, so .*{effect}"):
        condensin.view(cohort.archive, count=True, **{option: tmp_path / "list"})


def test_what_is_made_of_a_private_file_is_private(aligned, tmp_path):
    os.chmod(source := shutil.copy(aligned.bam, tmp_path / "a.bam"), 0o600)
    archive = condensin.pack(source).path
    condensin.concat([archive], tmp_path / "joined.cnd")
    condensin.unpack(archive, tmp_path / "back.bam", write_index=True)
    condensin.view(archive, "chr2", tmp_path / "some.sam")
    assert [path.stat().st_mode & 0o777 for path in tmp_path.iterdir()] == [0o600] * 6
