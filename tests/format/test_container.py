"""The container: versions, segments, and files that are cut short."""

import random

import h5py
import pytest

import condensin
from alignment_samples import inflated


def test_cuts(aligned_archive, tmp_path):
    content = aligned_archive.read_bytes()
    for size in (0, 7, 8, 48, len(content) - 1, *random.Random(0).sample(range(len(content)), 20)):
        (tmp_path / "a.cnd").write_bytes(content[:size])
        with pytest.raises(condensin.ArchiveError, match=r"a\.cnd"):
            condensin.verify(tmp_path / "a.cnd")


def test_files_that_are_not_archives(aligned, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["numbers"] = [1, 2, 3]
    for path in (tmp_path / "other.h5", aligned.bam, tmp_path / "absent.cnd", tmp_path):
        with pytest.raises(condensin.ArchiveError, match=path.name):
            condensin.open(path)


def test_blocks_may_straddle_segments(aligned, tmp_path, monkeypatch):
    for module in ("part_writer", "reader"):
        monkeypatch.setattr(f"condensin.format.{module}.SEGMENT_BYTES", 5000)
    condensin.unpack(condensin.pack(aligned.bam, tmp_path / "a.cnd").path, tmp_path / "a.bam")
    with h5py.File(tmp_path / "a.cnd") as file:
        assert "parts/0/qualities.3" in file
    assert inflated(tmp_path / "a.bam") == inflated(aligned.bam)
