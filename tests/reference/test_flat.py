"""The flat reference and its layout."""

import os

import numpy as np
import pytest

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.core.errors import DamagedArchiveError, ReferenceMismatchError
from condensin.index.regions import POSITION_BITS
from condensin.reference.fasta import ReferenceSet
from condensin.reference.flat import FlatReference, Layout
from reference_samples import spelt, unpacked

FLAT = ("CGTA" * 9).ljust(64, "A") + "GGT".ljust(32, "A")


@pytest.fixture
def references(tmp_path):
    (tmp_path / "a.fa").write_text(">one\n" + "CGTN" * 9 + "\n>empty\n")
    (tmp_path / "b.fa").write_text(">two\nGGT\n")
    return ReferenceSet([str(tmp_path / "a.fa"), str(tmp_path / "b.fa")])


def test_sequences_lie_end_to_end_with_a_for_all_else(references):
    flat = FlatReference.from_fasta(references, os.path.basename)
    assert flat.layout.starts.tolist() == [0, 64, 64, 96]
    assert spelt(unpacked(flat.packed)[: flat.layout.size]) == FLAT


def test_region_keys_pass_over_an_empty_sequence(references):
    keys = Layout.of(references, os.path.basename).region_keys(np.array([0, 35, 64, 66]))
    assert [divmod(key, 1 << POSITION_BITS) for key in keys] == [(0, 1), (0, 36), (2, 1), (2, 3)]


def test_a_layout_comes_back(references):
    layout = Layout.unpack(Bundle(Layout.of(references, os.path.basename).packed()))
    assert (layout.names, layout.files) == (["one", "empty", "two"], ["a.fa", "b.fa"])
    assert (layout.lengths.tolist(), layout.owners.tolist()) == ([36, 0, 3], [0, 0, 1])


def test_sequences_without_names_are_found_by_length(references):
    layout = Layout(["", ""], np.array([3, 36]), np.array([0, 0]), ["c.fa"])
    window = layout.reader(references)(np.array([0]), np.array([36]))
    assert spelt(window.bases[:36]) == FLAT[64:] + "CGTA"


def test_a_reference_with_none_of_the_sequences(references):
    with pytest.raises(ReferenceMismatchError, match=r"c\.fa"):
        Layout(["one"], np.array([35]), np.array([0]), ["c.fa"]).reader(references)


@pytest.mark.parametrize(
    ("head", "lengths", "owners"),
    [
        (None, [1], [0]),
        ({"names": ["a"]}, [1], [0]),
        ({"names": [1], "files": ["f"]}, [1], [0]),
        ({"names": ["a"], "files": ["f"]}, [1, 1], [0]),
        ({"names": ["a"], "files": ["f"]}, [-1], [0]),
        ({"names": ["a"], "files": ["f"]}, [1 << 31], [0]),
        ({"names": ["a"], "files": ["f"]}, [1], [1]),
        ({"names": ["a"] * 16, "files": ["f"]}, [1 << 30] * 16, [0] * 16),
    ],
)
def test_a_layout_that_makes_no_sense(head, lengths, owners):
    bundle = Bundle(pack_bundle(head, {"lengths": np.array(lengths), "owners": np.array(owners)}))
    with pytest.raises(DamagedArchiveError):
        Layout.unpack(bundle)
