"""The container: versions, segments, and damage, which must give the right data or an error."""

import contextlib
import random

import h5py
import pytest

import condensin
from alignment_samples import inflated, sam_lines, strings


def damaged_copies(content: bytes, count: int):
    """HDF5's own structures lie near the ends, so a third of the flips go to each."""
    rng = random.Random(count)
    for number in range(count):
        copy = bytearray(content)
        at = [rng.randrange(len(copy)), rng.randrange(3000), -1 - rng.randrange(3000)][number % 3]
        copy[at] ^= 1 << rng.randrange(8)
        yield copy


def test_flipped_bits(aligned, aligned_archive, tmp_path):
    archive, out, expected, refused = tmp_path / "a.cnd", tmp_path / "a.sam", sam_lines(aligned.bam), 0
    with condensin.open(aligned_archive) as alignments:
        region, facts = strings(alignments.fetch("chr2:1-900")), condensin.info(aligned_archive)
    for content in damaged_copies(aligned_archive.read_bytes(), 48):
        archive.write_bytes(content)
        with contextlib.suppress(condensin.ArchiveError):
            assert condensin.info(archive)["columns"] == facts["columns"]
        with contextlib.suppress(condensin.ArchiveError), condensin.open(archive) as alignments:
            assert strings(alignments.fetch("chr2:1-900")) == region
        try:
            condensin.unpack(archive, out)
        except condensin.ArchiveError:
            refused += 1
        else:
            assert out.read_text().splitlines()[5:] == expected
            out.unlink()
        assert list(tmp_path.iterdir()) == [archive]
    assert refused > 24


def test_cuts(aligned_archive, tmp_path):
    content = aligned_archive.read_bytes()
    for size in (0, 7, 8, 48, len(content) - 1, *random.Random(0).sample(range(len(content)), 20)):
        (tmp_path / "a.cnd").write_bytes(content[:size])
        with pytest.raises(condensin.ArchiveError, match=r"a\.cnd"):
            condensin.verify(tmp_path / "a.cnd")


def test_damage_to_a_block_stays_local(aligned, aligned_archive, tmp_path):
    with h5py.File(aligned_archive) as file:
        track = file["parts/0/qualities.0"]
        at = track.id.get_offset() + track.size // 2
    content = bytearray(aligned_archive.read_bytes())
    content[at] ^= 1
    (tmp_path / "a.cnd").write_bytes(content)
    with pytest.raises(condensin.DamagedArchiveError, match="chr1"):
        condensin.verify(tmp_path / "a.cnd")
    (loss,) = condensin.unpack(tmp_path / "a.cnd", tmp_path / "a.bam", salvage=True)
    assert 0 < len(loss.rows) < 200
    assert sam_lines(tmp_path / "a.bam") == [t for row, t in enumerate(sam_lines(aligned.bam)) if row not in loss.rows]


def test_files_that_are_not_archives(aligned, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["numbers"] = [1, 2, 3]
    for path in (tmp_path / "other.h5", aligned.bam, tmp_path / "absent.cnd", tmp_path):
        with pytest.raises(condensin.ArchiveError, match=path.name):
            condensin.open(path)


def test_a_later_major_version_is_refused(aligned, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("condensin.format.layout.VERSION", (99, 0))
        condensin.pack(aligned.bam, tmp_path / "a.cnd")
    with pytest.raises(condensin.UnsupportedArchiveError, match="upgrade"):
        condensin.open(tmp_path / "a.cnd")


def test_blocks_may_straddle_segments(aligned, tmp_path, monkeypatch):
    for module in ("writer", "reader"):
        monkeypatch.setattr(f"condensin.format.{module}.SEGMENT_BYTES", 5000)
    condensin.unpack(condensin.pack(aligned.bam, tmp_path / "a.cnd").path, tmp_path / "a.bam")
    with h5py.File(tmp_path / "a.cnd") as file:
        assert "parts/0/qualities.3" in file
    assert inflated(tmp_path / "a.bam") == inflated(aligned.bam)
