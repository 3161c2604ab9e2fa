import bz2
import contextlib
import gzip
import lzma
import random

import pytest
import zstandard

import condensin
from condensin.core.arrays import padded_copy
from condensin.interchange import bgzf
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
