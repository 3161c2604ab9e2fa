"""The frozen vectors, through both readers. A failure here means that a released archive no longer reads."""

import re
import shutil
import subprocess
import warnings

import pytest

import condensin
import spec.reader
from condensin.codecs.ids import BY_LABEL
from vectors import FOLDER, VECTORS

each_vector = pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector.name)


@pytest.fixture(autouse=True)
def _lossy_is_no_fault():
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(is lossy|has no qualities)", condensin.CondensinWarning)
        yield


@each_vector
def test_the_package_reads_it(vector, tmp_path):
    assert vector.unpack(vector.archive, tmp_path) == vector.contents()
    condensin.verify(vector.archive, reference=vector.references)


@each_vector
def test_the_second_reader_reads_it(vector):
    assert spec.reader.unpack(str(vector.archive), [str(path) for path in vector.references]) == vector.contents()


@each_vector
@pytest.mark.skipif(not shutil.which("h5repack"), reason="the HDF5 tools aren't installed")
def test_it_is_plain_hdf5(vector, tmp_path):
    dumped = subprocess.run(["h5dump", vector.archive], capture_output=True, text=True, check=True).stdout
    assert '"condensin"' in dumped and 'DATASET "manifest"' in dumped
    subprocess.run(["h5repack", vector.archive, tmp_path / "repacked.cnd"], check=True)
    assert vector.unpack(tmp_path / "repacked.cnd", tmp_path) == vector.contents()


def test_every_codec_kind_and_profile_has_a_vector():
    facts = [condensin.info(vector.archive) for vector in VECTORS]
    assert {codec for each in facts for column in each["columns"].values() for codec in column["codecs"]} == set(
        BY_LABEL
    )
    assert {(each["kind"], each["profile"]) for each in facts} >= {
        (kind, profile) for kind in ("alignments", "reads", "genotypes") for profile in ("fast", "default", "max")
    }
    assert {vector.archive for vector in VECTORS} == set(FOLDER.glob("*.cnd"))


def test_the_specification_lists_every_codec():
    pages = "".join(page.read_text() for page in FOLDER.parent.glob("*.md"))
    assert {
        label: int(number) for number, label in re.findall(r"^\| (\d+) \| ([a-z-]+) \| \[", pages, re.M)
    } == BY_LABEL


def test_the_second_reader_shares_no_code():
    sources = "".join(path.read_text() for path in (FOLDER.parent / "reader").rglob("*.py"))
    assert "h5py" in sources
    assert not re.search(r"^\s*(from|import) (condensin|numba|pysam)", sources, re.M)
