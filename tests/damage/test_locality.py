"""A damaged block costs its own rows, and no others."""

import re

import h5py
import pytest

import condensin
from archive_samples import rows_of

TRACKS = {
    "alignments": ("placement", "details", "qualities", "consensus"),
    "reads": ("bases", "titles", "qualities"),
    "genotypes": ("places", "variants", "calls1", "batches"),
}
FORMATS = {"alignments": ("sam", 1), "reads": ("fastq", 4), "genotypes": ("vcf", 1)}
"""A text format, and its lines to a row."""


def damaged_copy(archive, track, target):
    with h5py.File(archive) as file:
        dataset = file[f"parts/0/{track}.0"]
        at = dataset.id.get_offset() + dataset.size // 2
    content = bytearray(archive.read_bytes())
    content[at] ^= 1
    target.write_bytes(content)
    return target


def unpacked_rows(archive, folder, **options):
    kind = condensin.info(archive)["kind"]
    (format, step), path = FORMATS[kind], folder / "rows"
    losses = condensin.unpack(archive, path, output_format=format, force=True, **options)
    lines = [line for line in path.read_text().splitlines() if kind == "reads" or line[0] not in "@#"]
    return [lines[first : first + step] for first in range(0, len(lines), step)], losses


def test_only_the_rows_of_a_damaged_block_are_lost(any_archive, tmp_path):
    rows, _ = unpacked_rows(any_archive, tmp_path)
    with condensin.open(any_archive) as sound:
        kind, ends = sound.kind, [rows_of(sound.partition(share, 40)) for share in (0, 39)]
    for track in TRACKS[kind]:
        archive = damaged_copy(any_archive, track, tmp_path / "damaged.cnd")
        with pytest.raises(condensin.DamagedArchiveError, match="fails its checksum"):
            unpacked_rows(archive, tmp_path)
        saved, losses = unpacked_rows(archive, tmp_path, salvage=True)
        lost = {row for loss in losses for row in loss.rows}
        assert 0 < len(lost) < 0.4 * len(rows), track
        assert saved == [lines for row, lines in enumerate(rows) if row not in lost]
        assert kind == "reads" or all(re.fullmatch(r"\w+:\d+-(\w+:)?\d+", loss.region) for loss in losses)
        with pytest.raises(condensin.DamagedArchiveError, match=re.escape(str(losses[0]))):
            condensin.verify(archive)
        with condensin.open(archive) as damaged:
            assert [rows_of(damaged.partition(share, 40)) for share in (0, 39)] == ends


def test_a_damaged_index_is_reported_and_nothing_is_written(any_archive, tmp_path):
    archive = damaged_copy(any_archive, "index", tmp_path / "damaged.cnd")
    with pytest.raises(condensin.DamagedArchiveError, match="index"):
        condensin.verify(archive)
    with pytest.raises(condensin.DamagedArchiveError, match="index"):
        unpacked_rows(archive, tmp_path)
    assert list(tmp_path.iterdir()) == [archive]
