"""`--same-bytes` gives the compressed original bit for bit, or nothing."""

import gzip
import hashlib
import lzma
import struct
import zlib

import deflate
import pytest
from zlib_ng import zlib_ng

import condensin
from command_line import run_here
from condensin.interchange.compression.bgzf import END_BLOCK
from condensin.kind.facts import originals_of
from read_samples import fastq, simulate

TEXT = fastq(simulate(1500)[0])


def raw(library, level, *settings):
    def compress(data):
        stream = library.compressobj(level, zlib.DEFLATED, -15, *settings)
        return stream.compress(data) + stream.flush()

    return compress


def bgzf(*compressors, size=40_000):
    """The blocks take the compressors in turn, and have a time in their headers."""
    blocks = []
    for number, at in enumerate(range(0, len(TEXT), size)):
        data = TEXT[at : at + size]
        stream = compressors[number % len(compressors)](data)
        header = END_BLOCK[:4] + struct.pack("<IBB", number, 0, 3) + END_BLOCK[10:16]
        blocks.append(
            header + struct.pack("<H", len(stream) + 25) + stream + struct.pack("<II", zlib.crc32(data), len(data))
        )
    return b"".join([blocks[0], END_BLOCK, *blocks[1:], END_BLOCK])


MADE = {
    "zlib": lambda: bgzf(raw(zlib, 5)),
    "libdeflate": lambda: bgzf(lambda data: deflate.deflate_compress(data, 7)),
    "zlib-ng": lambda: bgzf(raw(zlib_ng, 6)),
    "mixed": lambda: bgzf(raw(zlib, 1), raw(zlib, 0), lambda data: deflate.deflate_compress(data, 12)),
    "gzip": lambda: gzip.compress(TEXT, 9, mtime=7),
    "plain": lambda: TEXT,
}
NOT_MADE = {
    "none of the installed libraries": lambda: bgzf(raw(zlib, 6), raw(zlib, 6, 2)),
    "wasn't made by zlib": lambda: (
        END_BLOCK[:3] + bytes(7) + raw(zlib, 6, 2)(TEXT) + struct.pack("<II", zlib.crc32(TEXT), len(TEXT))
    ),
    "another SHA-256": lambda: gzip.compress(TEXT) + gzip.compress(TEXT),
    "this was xz": lambda: lzma.compress(TEXT, preset=0),
}


def packed(folder, data, **options):
    (folder / "in.fq.gz").write_bytes(data)
    return condensin.pack(folder / "in.fq.gz", **options).path


@pytest.mark.parametrize("maker", MADE)
def test_they_come_back_even_after_packing_anew(tmp_path, maker):
    data = MADE[maker]()
    archive = condensin.pack(packed(tmp_path, data), tmp_path / "anew.cnd", profile="fast").path
    condensin.unpack(archive, tmp_path / "out.fq.gz", same_bytes=True)
    assert (tmp_path / "out.fq.gz").read_bytes() == data
    assert "the same bytes" in condensin.verify(archive, same_bytes=True).verdict
    assert condensin.info(archive).get("md5") == (None if maker == "plain" else [hashlib.md5(data).hexdigest()])


def test_blocks_share_their_checks_where_those_would_outweigh_the_content(tmp_path):
    data = bgzf(*[raw(zlib, 0)] * 60, *[raw(zlib, 9)] * len(TEXT), size=60)
    archive = packed(tmp_path, data)
    anew = condensin.pack(archive, tmp_path / "anew.cnd").path
    condensin.unpack(anew, tmp_path / "out.fq.gz", same_bytes=True, threads=2)
    assert (tmp_path / "out.fq.gz").read_bytes() == data
    with condensin.open(archive) as reads:
        container = reads._scanner.container
        blocks = container.part(0).shared(originals_of(container)[0].blocks)
        assert len(blocks.ints("checks")) < 400 < 4000 < len(blocks.ints("sizes"))


def test_two_tools_within_one_run_of_blocks_are_reported(tmp_path):
    data = bgzf(raw(zlib, 0), *[raw(zlib, 9)] * 99, size=60)
    with pytest.raises(condensin.ArchiveError, match=r"makes blocks \d+ to \d+ of its BGZF"):
        condensin.verify(packed(tmp_path, data), same_bytes=True)


def test_the_deflater_is_named(tmp_path):
    assert condensin.info(packed(tmp_path, MADE["zlib"]()))["deflater"] == ["zlib 5"]


def test_a_bam_from_htslib(aligned, aligned_archive, tmp_path):
    condensin.unpack(aligned_archive, tmp_path / "out.bam", same_bytes=True)
    assert (tmp_path / "out.bam").read_bytes() == aligned.bam.read_bytes()


@pytest.mark.parametrize("reason", NOT_MADE)
def test_otherwise_nothing_is_written(tmp_path, capfd, reason):
    archive = packed(tmp_path, NOT_MADE[reason]())
    for words in (["unpack", "-o", tmp_path / "out.fq.gz"], ["unpack", "-o", "-"], ["verify"]):
        outcome = run_here(capfd, *words, archive, "--same-bytes")
        assert (outcome.status, outcome.out) == (1, "") and reason in outcome.err
    assert len(list(tmp_path.iterdir())) == 2


def test_an_archive_that_is_not_the_original_has_no_record(tmp_path):
    lossy = packed(tmp_path, MADE["zlib"](), drop="names")
    whole = condensin.pack(tmp_path / "in.fq.gz", tmp_path / "whole.cnd").path
    condensin.concat([whole, whole], tmp_path / "joined.cnd")
    for archive, reason in ((lossy, "is lossy"), (tmp_path / "joined.cnd", "is joined")):
        assert "md5" not in condensin.info(archive)
        with pytest.raises(condensin.ArchiveError, match=reason):
            condensin.verify(archive, same_bytes=True)


def test_a_name_that_says_otherwise_gets_a_warning(tmp_path):
    archive = packed(tmp_path, MADE["zlib"]())
    with pytest.warns(condensin.CondensinWarning, match="very bytes of in"):
        condensin.unpack(archive, tmp_path / "plain.fq", same_bytes=True)


def test_verify_says_that_the_content_matched_where_the_bytes_cannot(tmp_path):
    archive = packed(tmp_path, lzma.compress(TEXT, preset=0))
    with pytest.raises(condensin.ArchiveError, match=r"the same content as .*; but the same bytes"):
        condensin.verify(archive, against=tmp_path / "in.fq.gz", same_bytes=True)
