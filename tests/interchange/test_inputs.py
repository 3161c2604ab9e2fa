import bz2
import contextlib
import gzip
import lzma
import os
import random
from unittest import mock

import pytest
import zstandard

import condensin
from condensin.core.arrays import padded_copy
from condensin.interchange.compression import bgzf
from condensin.interchange.inputs import Input

CONTENT = bytes(random.Random(0).choices(b"ACGT\n", k=70_000)) + random.Random(0).randbytes(70_000)
COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "bgzf": lambda data: bgzf.compress(padded_copy(data)[: len(data)]).tobytes() + bgzf.END_BLOCK,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": zstandard.compress,
}


def content_of(path, data):
    path.write_bytes(data)
    with contextlib.closing(Input(str(path))) as source:
        return source.read_line() + b"".join(source.pieces())


@pytest.mark.parametrize("name", COMPRESSORS)
def test_several_members_with_an_empty_one_among_them(tmp_path, name):
    data = b"".join(map(COMPRESSORS[name], (CONTENT, b"", b"end")))
    assert content_of(tmp_path / "input", data) == CONTENT + b"end"


@pytest.mark.parametrize("name", COMPRESSORS)
@pytest.mark.parametrize("size", [20, 40_000, -1])
def test_truncation(tmp_path, name, size):
    with pytest.raises(condensin.InputError, match="input"):
        content_of(tmp_path / "input", COMPRESSORS[name](CONTENT)[:size])


def test_bgzf_is_gzip():
    assert gzip.decompress(COMPRESSORS["bgzf"](CONTENT)) == CONTENT


@pytest.mark.parametrize("name", COMPRESSORS)
def test_what_follows_a_member_is_never_dropped(tmp_path, name):
    member = COMPRESSORS[name](b"@a\nA\n+\nI\n")
    for rest in (b"@plain\nACGTACGT\n+\nIIIIIIII\n", b"?" + member[1:]):
        with pytest.raises(condensin.InputError, match="input"):
            content_of(tmp_path / "input", member + rest)


@pytest.mark.parametrize("name", ["bzip2", "xz"])
def test_a_later_member_that_fails_its_checksum(tmp_path, name):
    member = COMPRESSORS[name](b"@a\nA\n+\nI\n")
    with pytest.raises(condensin.InputError, match="damaged"):
        content_of(tmp_path / "input", member + member[:10] + bytes([member[10] ^ 1]) + member[11:])


def test_xz_streams_with_padding(tmp_path):
    assert content_of(tmp_path / "input", (lzma.compress(b"ab", preset=0) + bytes(8)) * 2) == b"abab"


def test_a_pause_in_a_non_blocking_pipe_is_not_its_end():
    ours, theirs = os.pipe()
    os.set_blocking(ours, False)
    os.write(theirs, b"first ")

    def resume(*_):
        os.write(theirs, b"second")
        os.close(theirs)

    with open(ours, "rb", 0) as file, mock.patch("select.select", resume):
        assert b"".join(Input("-", file).pieces()) == b"first second"


@pytest.mark.parametrize(
    ("name", "text"), [("fq", b"@a\rA\r+\rI\r"), ("fa", b">a\rA\r>b\rC\r"), ("bowtie", b"r\t+\tc\t7\tA\tI\t0\t\r" * 2)]
)
def test_bare_carriage_returns_are_named(tmp_path, name, text):
    (tmp_path / f"x.{name}").write_bytes(text)
    with pytest.raises(condensin.InputError, match="carriage return"):
        condensin.pack(tmp_path / f"x.{name}")


def test_lines_that_span_many_chunks_come_back(tmp_path, monkeypatch):
    monkeypatch.setattr("condensin.interchange.vcf.vcf_input.CHUNK_BYTES", 300_000)
    columns = "##fileformat=VCFv4.2\n" + "##x=y\n" * 50_000 + "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\n"
    sizes = (9, 12_000_000, 2_000_000, 5, 3_000_000)
    text = columns + "".join(f"1\t5\t.\tA\t{f'{size:07}'[:4] * (size // 4)}\t.\t.\t.\n" for size in sizes)
    (tmp_path / "x.vcf").write_text(text)
    condensin.unpack(condensin.pack(tmp_path / "x.vcf", profile="fast", threads=3).path, tmp_path / "y.vcf")
    assert (tmp_path / "y.vcf").read_text() == text
