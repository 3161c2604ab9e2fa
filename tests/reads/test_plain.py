"""Collections of sequences that no model of four bases suits."""

import lzma
import random

import pytest

import condensin
import spec.reader
from odd_samples import proteins
from read_samples import pack_texts


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_a_family_is_about_as_small_as_under_xz(tmp_path, profile):
    text = (proteins(300) + ">empty\n>last\nac-gt\r\nNN").encode()
    archive = pack_texts(tmp_path, text, suffix="fa", profile=profile)
    bases = condensin.info(archive)["columns"]["bases"]
    assert bases["codecs"] == ["zstd"] and bases["bytes"] < 1.4 * len(lzma.compress(text))
    assert spec.reader.unpack(str(archive), []) == [text]
    with condensin.open(archive) as reads:
        assert reads.columns(rows=[7], fields=["sequence"])["sequence"][0] == text.decode().split("\n")[15]
    assert condensin.verify(archive, against=next(tmp_path.glob("*.fa"))).is_exact


def test_unrelated_bases_keep_their_model(tmp_path):
    text = b">one\n" + bytes(random.Random(0).choices(b"ACGT", k=100_000)) + b"\n"
    assert "zstd" not in condensin.info(pack_texts(tmp_path, text, suffix="fa"))["columns"]["bases"]["codecs"]
