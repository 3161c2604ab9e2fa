"""FASTA files read the same by position, however they are written."""

import gzip
import hashlib

import numpy as np
import pytest

from condensin.core.errors import InputError
from condensin.index.regions import POSITION_BITS
from condensin.reference.fasta import ReferenceSet
from reference_samples import spelt

TEXT = b">one first\nACGTa\ncgRNT\nGG\n>two\nTTAC\n"
INDEX = "one\t12\t11\t5\t6\ntwo\t4\t31\t4\t5\n"


def fetch(references, contig, start, length):
    geometry = references.geometry([*references.sequences, None])
    window = references.read(geometry, np.array([(contig << POSITION_BITS) + start + 1]), np.array([length]))
    return spelt(window.bases[:length])


def check_sequences(references):
    assert [(sequence.name, sequence.length) for sequence in references.sequences] == [("one", 12), ("two", 4)]
    for start in range(12):
        assert fetch(references, 0, start, 15 - start) == "ACGTACGNNTGGNNN"[start:]
    assert fetch(references, 1, 0, 4) == "TTAC"
    assert fetch(references, 2, 0, 2) == "NN"


@pytest.mark.parametrize(
    "data",
    [TEXT, TEXT.rstrip(), TEXT.replace(b"\n", b"\r\n"), b"\xef\xbb\xbf" + TEXT, gzip.compress(TEXT, mtime=0)],
    ids=["plain", "unended", "crlf", "bom", "gzip"],
)
def test_a_copied_file(tmp_path, data):
    (tmp_path / "a.fa").write_bytes(data)
    references = ReferenceSet([str(tmp_path / "a.fa")])
    check_sequences(references)
    assert references.md5(references.by_name["one"]) == hashlib.md5(b"ACGTACGRNTGG").hexdigest()


@pytest.mark.parametrize(
    ("index", "is_used"), [(INDEX, True), ("", False), ("one\t12\n", False), ("one\t-1\t11\t5\t6\n", False)]
)
def test_only_a_sound_index_spares_the_copy(tmp_path, index, is_used):
    (tmp_path / "a.fa").write_bytes(TEXT)
    (tmp_path / "a.fa.fai").write_text(index)
    references = ReferenceSet([str(tmp_path / "a.fa")], trust_index=True)
    check_sequences(references)
    assert (references.sequences[0].store > 0) == is_used


@pytest.mark.parametrize(("data", "finding"), [(b"ACGT\n", "isn't a FASTA file"), (b"\n", "no sequences")])
def test_other_files_are_refused(tmp_path, data, finding):
    (tmp_path / "a.fa").write_bytes(data)
    with pytest.raises(InputError, match=finding):
        ReferenceSet([str(tmp_path / "a.fa")])
