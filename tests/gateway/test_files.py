"""A virtual file has the content that `unpack` writes, at every offset, and never other bytes."""

import gzip
import random
import shutil
from concurrent.futures import ThreadPoolExecutor

import pysam
import pytest

import condensin
from alignment_samples import header_of, line, write_bam
from condensin.gateway import layouts, making
from condensin.gateway.shelf import open_shelf
from gateway_tools import write_cohort
from vectors import VECTORS

pytestmark = pytest.mark.filterwarnings("ignore::condensin.CondensinWarning")
INDEXES = (".bai", ".tbi", ".csi")


def whole(file):
    return file.read(0, file.size + 9)


def assert_as_unpacked(archive, folder, reference=None):
    with open_shelf(archive, reference, 2, None) as shelf:
        contents = {name: whole(file) for name, file in shelf.items() if not name.endswith(INDEXES)}
    groups = [[name] for name in contents if name.endswith((".bam", ".gz", ".bed"))] or [list(contents)]
    for names in groups:
        condensin.unpack(archive, [folder / name for name in names], reference=reference, force=True)
    for name, content in contents.items():
        expected = (folder / name).read_bytes()
        if name.endswith((".bam", ".gz")):
            assert gzip.decompress(content) == gzip.decompress(expected), name
        elif expected[:3] != b"\x6c\x1b\x00":  # a `.bed` that goes by subject is served by variant
            assert content == expected, name


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector.name)
def test_every_vector(vector, tmp_path):
    assert_as_unpacked(vector.archive, tmp_path, vector.references or None)


def test_stored_marks_need_no_scan(originals, tmp_path, monkeypatch):
    scanned = []
    scan = layouts._scanned
    monkeypatch.setattr(layouts, "_scanned", lambda part, view: scanned.append(view.suffix) or scan(part, view))
    for archive in originals.archives:
        assert_as_unpacked(archive, tmp_path)
    assert scanned == [".bed", ".bim"]


def test_scanned_marks_are_kept_and_damaged_ones_made_again(aligned_archive, tmp_path, monkeypatch):
    monkeypatch.setattr(layouts, "CACHED_FROM", 0)
    path = tmp_path / "cache" / "kept"
    monkeypatch.setattr(layouts, "_cache_path", lambda part, view: path)
    assert_as_unpacked(aligned_archive, tmp_path)
    kept, written = path.read_bytes(), path.stat().st_ino
    assert_as_unpacked(aligned_archive, tmp_path)
    assert path.stat().st_ino == written
    path.write_bytes(kept[:-1])
    assert_as_unpacked(aligned_archive, tmp_path)
    assert path.read_bytes() == kept


@pytest.mark.parametrize(("suffix", "text"), [("fa", b">a\nAC\n>b\nGT"), ("fq", b"@a\nAC\n+\nII\n@b\n\n+\n")])
def test_joined_parts_that_lack_their_line_ends(tmp_path, suffix, text):
    (tmp_path / f"in.{suffix}").write_bytes(text)
    piece = condensin.pack(tmp_path / f"in.{suffix}").path
    condensin.concat([piece] * 3, tmp_path / "joined.cnd")
    assert_as_unpacked(tmp_path / "joined.cnd", tmp_path)


def test_any_range_on_many_threads_with_a_small_cache(originals, monkeypatch):
    for name, value in (("CACHE_BYTES", 100_000), ("STRETCH_BYTES", 40_000), ("IN_ORDER_FROM", 10_000)):
        monkeypatch.setattr(making, name, value)
    monkeypatch.setattr(layouts, "PIECE_BYTES", 5000)
    rng = random.Random(0)
    with open_shelf(originals.archives, None, 2, None) as shelf, ThreadPoolExecutor(8) as pool:
        contents = {name: whole(file) for name, file in shelf.items()}
        asked = [(name, rng.randrange(len(contents[name]) + 9), rng.choice([0, 1, 70_000])) for name in [*shelf] * 30]
        found = pool.map(lambda own: shelf[own[0]].read(*own[1:]), asked)
        assert list(found) == [contents[name][at : at + size] for name, at, size in asked]


def test_unsorted_rows_have_no_index(tmp_path):
    bam = write_bam(tmp_path / "x.bam", header_of({"chr1": 900}), [line(at=500), line(at=4)])
    archive = condensin.pack(bam).path
    with pytest.warns(condensin.CondensinWarning, match="isn't sorted"), open_shelf(archive, None, 1, None) as shelf:
        assert list(shelf) == ["x.bam"]


def test_pieces_joined_out_of_order_have_no_index(originals, tmp_path):
    condensin.concat([originals.archives[1]] * 2, tmp_path / "twice.cnd")
    with open_shelf(tmp_path / "twice.cnd", None, 1, None) as shelf:
        assert "twice.vcf.gz" in shelf and "twice.vcf.gz.tbi" not in shelf


def test_a_long_contig_gets_csi(tmp_path):
    places = [5, 600_000_000, 2_000_000_000]
    bam = write_bam(tmp_path / "long.bam", header_of({"chr1": 2**31 - 1}), [line(at=at) for at in places])
    vcf = write_cohort(tmp_path / "far.vcf", first=1_000_000_000)
    (tmp_path / "seen").mkdir()
    with open_shelf([condensin.pack(path).path for path in (bam, vcf)], None, 1, None) as shelf:
        for name, file in shelf.items():
            (tmp_path / "seen" / name).write_bytes(whole(file))
    assert {"long.bam.csi", "far.vcf.gz.csi"} <= set(shelf)
    with pysam.AlignmentFile(tmp_path / "seen" / "long.bam") as seen:
        assert [[read.pos + 1 for read in seen.fetch("chr1", at - 1, at)] for at in places] == [[at] for at in places]
    with pysam.VariantFile(tmp_path / "seen" / "far.vcf.gz") as seen:
        assert [variant.id for variant in seen.fetch("2", 1_000_009_699, 1_000_009_700)] == ["v2_100"]


def test_damage_and_replacement_are_errors(originals, tmp_path):
    archive = shutil.copy(originals.archives[0], tmp_path / "x.cnd")
    with open_shelf(archive, None, 1, None) as shelf:
        good = whole(shelf["x.bam"])
        shutil.move(shutil.copy(archive, tmp_path / "new"), archive)
        with pytest.raises(condensin.ArchiveError, match="changed or removed"):
            shelf["x.bam"].read(0, 1)
    with condensin.open(archive) as opened:
        offset, size = opened._scanner.container.extent("parts/0/qualities.0")
    data = bytearray(archive.read_bytes())
    data[offset + size - 9] ^= 1
    archive.write_bytes(data)
    with open_shelf(archive, None, 1, None) as shelf:
        assert shelf["x.bam"].read(0, 9000) == good[:9000]
        with pytest.raises(condensin.DamagedArchiveError):
            whole(shelf["x.bam"])


def test_two_archives_of_one_name_are_refused(originals):
    with pytest.raises(condensin.UsageError, match=r"both be seen as sample\.bam"):
        open_shelf([originals.archives[0]] * 2, None, 1, None).__enter__()
