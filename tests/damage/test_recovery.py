"""No one place takes a large archive: salvage finds its rows by the table, the guard or the checkpoints."""

import gzip
import shutil
import subprocess
from typing import NamedTuple
from unittest import mock

import pytest

import condensin
import spec.reader
from alignment_samples import header_of, line, sam_lines, small_batches, write_bam
from condensin.api.opening import open_checked
from condensin.format import guard, writer
from condensin.format.table import find_table
from condensin.genotypes import encoder
from condensin.interchange.vcf import vcf_input
from gateway_tools import write_cohort
from read_samples import fastq, simulate, write_files
from read_samples import small_batches as small_read_batches


class Case(NamedTuple):
    archive: object
    suffix: str
    lines: list

    def salvaged(self, data, folder):
        """The share of the lines that come back, all of which must be right; and the losses."""
        (folder / "x.cnd").write_bytes(data)
        losses = condensin.unpack(folder / "x.cnd", folder / f"x.{self.suffix}", salvage=True, force=True)
        found = (folder / f"x.{self.suffix}").read_text().splitlines()
        remaining = iter(self.lines)
        assert all(line in remaining for line in found)
        assert bool(losses) == (found != self.lines) or not losses[-1].rows
        return len(found) / len(self.lines), losses


@pytest.fixture(scope="module", params=["sam", "vcf", "fastq", "joined"])
def case(request, aligned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("recovery")
    suffix = request.param.replace("joined", "sam")
    with (
        small_batches(1 << 15, 4000),
        small_read_batches(1 << 15, 4000),
        mock.patch.multiple(encoder, BATCH_ROWS=200, EVEN_ROWS=100),
        mock.patch.object(vcf_input, "CHUNK_BYTES", 1 << 15),
        mock.patch.object(writer, "FIRST_STRIDE", 4000),
        mock.patch.object(guard, "LARGE_ARCHIVE", 0),
    ):
        archive = folder / "whole.cnd"
        if suffix == "sam":
            condensin.pack(aligned.bam, archive, reference=aligned.fasta)
            assert len(sam_lines(aligned.bam)) > 1000
        elif suffix == "vcf":
            condensin.pack(write_cohort(folder / "in.vcf", 6000), archive)
        else:
            condensin.pack(write_files(folder, [fastq(simulate(4000)[0])]), archive)
        if request.param == "joined":
            condensin.concat([archive.rename(folder / "piece.cnd")] * 12, archive)
    condensin.unpack(archive, folder / f"whole.{suffix}")
    return Case(archive, suffix, (folder / f"whole.{suffix}").read_text().splitlines())


def zeroed(data, start, size):
    return data[:start] + bytes(len(data[start : start + size])) + data[start + size :]


def test_a_cut_archive_keeps_its_first_rows(case, tmp_path):
    data = case.archive.read_bytes()
    share, losses = case.salvaged(data[: len(data) * 4 // 5], tmp_path)
    assert 0.6 < share < 1 and "any rows from" in str(losses[-1])
    with pytest.raises(condensin.DamagedArchiveError, match="cut short"):
        condensin.open(tmp_path / "x.cnd")


def test_what_a_killed_pack_leaves_has_no_hdf5_at_all(case, tmp_path):
    data = case.archive.read_bytes()
    assert case.salvaged(zeroed(data[: len(data) * 3 // 4], 0, 4096), tmp_path)[0] > 0.5


@pytest.mark.parametrize("end", ["first", "last"])
def test_either_end_may_be_zeroed(case, end, tmp_path):
    data = case.archive.read_bytes()
    assert case.salvaged(zeroed(data, 0 if end == "first" else len(data) - 4096, 4096), tmp_path) == (1, [])
    with pytest.raises(condensin.ArchiveError):
        condensin.verify(tmp_path / "x.cnd")


def test_any_one_manifest_page_or_model_may_be_lost(case, tmp_path):
    data = case.archive.read_bytes()
    container = open_checked(case.archive)
    part = container.part(0)
    places = [container.extent(path) for path in ("manifest", "header", "parts/0/manifest")]
    places += [part.pieces("index", *pages[0][3:5])[0] for pages in part.layout.groups.values()]
    models = part.group("shared").page(0)
    places += [part.pieces("shared", models["at"][k], models["size"][k])[0] for k in (0, models["size"].argmax())]
    for offset, size in places:
        assert case.salvaged(zeroed(data, offset, size), tmp_path) == (1, [])


def test_other_readers_take_short_segments(case, tmp_path):
    expected = tmp_path / f"x.{case.suffix.replace('sam', 'bam')}"
    condensin.unpack(case.archive, expected)
    content = gzip.decompress(expected.read_bytes()) if case.suffix == "sam" else expected.read_bytes()
    assert "short-segments" in open_checked(case.archive).root.features
    if len(open_checked(case.archive).contents.parts) == 1:
        assert spec.reader.unpack(str(case.archive), []) == [content]
    if shutil.which("h5repack"):
        subprocess.run(["h5repack", case.archive, tmp_path / "repacked.cnd"], check=True)
        assert find_table(open_checked(tmp_path / "repacked.cnd").storage) is None
        assert condensin.verify(tmp_path / "repacked.cnd") == condensin.verify(case.archive)


def test_the_table_agrees_with_hdf5(case):
    container = open_checked(case.archive)
    table, end = find_table(container.storage)
    assert (table.root, end) == (container.root, container.storage.size)
    assert list(table.extents.values()) == container.extents(list(table.extents))


def test_checkpoints_are_the_same_on_any_number_of_threads(tmp_path):
    source = write_cohort(tmp_path / "in.vcf", 3000)
    with (
        mock.patch.multiple(encoder, BATCH_ROWS=200, EVEN_ROWS=100),
        mock.patch.object(vcf_input, "CHUNK_BYTES", 1 << 14),
        mock.patch.object(writer, "FIRST_STRIDE", 4000),
    ):
        for threads in (1, 5):
            condensin.pack(source, tmp_path / f"{threads}.cnd", threads=threads)
    assert (tmp_path / "1.cnd").read_bytes() == (tmp_path / "5.cnd").read_bytes()


def test_a_small_archive_survives_the_loss_of_hdf5_and_its_manifests(aligned_archive, tmp_path):
    data = aligned_archive.read_bytes()
    container = open_checked(aligned_archive)
    first_data = min(find_table(container.storage)[0].extents.values()).offset
    (tmp_path / "x.cnd").write_bytes(zeroed(zeroed(data, 0, first_data), *container.extent("parts/0/manifest")))
    assert condensin.unpack(tmp_path / "x.cnd", tmp_path / "x.sam", salvage=True) == []


def test_a_zeroed_start_is_damage_and_a_cut_without_checkpoints_says_so(aligned_archive, tmp_path):
    data = aligned_archive.read_bytes()
    (tmp_path / "x.cnd").write_bytes(zeroed(data, 0, 512))
    with pytest.raises(condensin.DamagedArchiveError, match=r"at its start.*--salvage"):
        condensin.open(tmp_path / "x.cnd")
    (tmp_path / "x.cnd").write_bytes(data[:-9000])
    with pytest.raises(condensin.DamagedArchiveError, match="none can be salvaged"):
        condensin.unpack(tmp_path / "x.cnd", tmp_path / "x.sam", salvage=True)


def test_reads_that_were_mapped_again_survive_a_cut(aligned, tmp_path):
    genome = aligned.genome["chr1"]
    reads = (line(f"u{k}", 4, "*", 0, 0, "*", seq=genome[k * 37 % 900 + 4 * k :][:100]) for k in range(4000))
    write_bam(tmp_path / "in.bam", header_of({"chr1": len(genome)}), reads)
    with small_batches(1 << 15, 4000), mock.patch.object(writer, "FIRST_STRIDE", 3000):
        for threads in (1, 4):
            condensin.pack(tmp_path / "in.bam", tmp_path / f"{threads}.cnd", reference=aligned.fasta, threads=threads)
    data = (tmp_path / "1.cnd").read_bytes()
    assert data == (tmp_path / "4.cnd").read_bytes() and condensin.info(tmp_path / "1.cnd")["placed_bases"]
    condensin.unpack(tmp_path / "1.cnd", tmp_path / "whole.sam")
    case = Case(None, "sam", (tmp_path / "whole.sam").read_text().splitlines())
    share, losses = case.salvaged(data[: len(data) * 3 // 5], tmp_path)
    assert share > 0.3 and len(losses) == 1
