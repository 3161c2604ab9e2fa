"""Unmapped reads, long clips and badly matching reads are placed on any of the references."""

import gzip
import random

import pysam
import pytest

import condensin


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("remapping"), random.Random(5)
    host, guest = ("".join(rng.choices("ACGT", k=size)) for size in (4000, 3000))
    (folder / "host.fa").write_text(f">host\n{host}\n")
    (folder / "guest.fa").write_text(f">guest\n{guest}\n")
    header = pysam.AlignmentHeader.from_references(["host"], [len(host)])
    with pysam.AlignmentFile(folder / "in.bam", "wb", header=header) as out:
        for row in range(3000):
            start, other = row, rng.randrange(len(guest) - 100)
            foreign = guest[other : other + 100]
            flag, cigar, bases = rng.choice(
                [
                    (0, "100M", host[start : start + 100]),
                    (0, "40M60S", host[start : start + 40] + foreign[:60]),
                    (16, "100M", foreign),
                    (4, "*", foreign),
                    (4, "*", foreign[:50] + host[other : other + 50]),
                    (4, "*", foreign[:50] + "N" + foreign[51:]),
                ]
            )
            line = f"r{row}\t{flag}\thost\t{start + 1}\t9\t{cigar}\t*\t0\t0\t{bases}\t*\tNM:i:0\tMD:Z:100"
            out.write(pysam.AlignedSegment.fromstring(line, header))
    return folder


@pytest.mark.parametrize("options", [{}, {"embed": False}, {"profile": "max"}], ids=str)
def test_two_references_come_back_exactly(files, tmp_path, options):
    references = [files / "host.fa", files / "guest.fa"]
    condensin.pack(files / "in.bam", tmp_path / "a.cnd", reference=references, **options)
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bam", reference=references)
    assert gzip.decompress((tmp_path / "back.bam").read_bytes()) == gzip.decompress((files / "in.bam").read_bytes())
    placed = condensin.info(tmp_path / "a.cnd")["placed_bases"]
    assert placed["guest.fa, whole"] > 100_000
    assert placed["guest.fa, in halves"] > 10_000 and placed["host.fa, in halves"] > 10_000


def test_the_second_reference_saves_space(files, tmp_path):
    one = condensin.pack(files / "in.bam", tmp_path / "one.cnd", reference=files / "host.fa")
    two = condensin.pack(files / "in.bam", tmp_path / "two.cnd", reference=[files / "host.fa", files / "guest.fa"])
    assert two.bytes < 0.8 * one.bytes


def test_queries_agree_with_pysam_and_tags_need_no_reference(files, tmp_path):
    references = [files / "host.fa", files / "guest.fa"]
    condensin.pack(files / "in.bam", tmp_path / "a.cnd", reference=references, embed=False)
    expected = [read.to_string() for read in pysam.AlignmentFile(files / "in.bam")][1200:1300]
    with condensin.open(tmp_path / "a.cnd", reference=references) as archive:
        assert [read.to_string() for read in archive.fetch(rows=slice(1200, 1300))] == expected
    with condensin.open(tmp_path / "a.cnd") as archive:
        assert archive.columns(fields=["NM"])["NM"].tolist() == [0] * 3000
