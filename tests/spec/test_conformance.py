"""The conformance kit: its large vectors and queries, the mistakes that it must catch, and the levels."""

import gzip
import hashlib
import importlib
import json
import re
import shutil
import sys
import warnings

import pytest

import condensin
import spec.reader
from condensin.codecs.ids import BY_LABEL
from condensin.kind.options import STATIC
from public_data import public_files
from vectors import FOLDER, VECTORS

LARGE = {f"large/{entry['archive']}": entry for entry in json.loads((FOLDER / "large/vectors.json").read_text())}
QUERIES = json.loads((FOLDER / "queries.json").read_text())
ASKED = sorted({query["archive"] for query in QUERIES})
CONFORMANCE = (FOLDER.parent / "conformance.md").read_text()
LEVELS = {
    kind: set(map(int, codecs.split(", ")))
    for kind, codecs in re.findall(r"^\| (\w+) \| ([\d, ]+) \|$", CONFORMANCE, re.MULTILINE)
}


def at_hand(name, folder):
    if not name.endswith(".gz"):
        return FOLDER / name
    (folder / "large.cnd").write_bytes(gzip.decompress((FOLDER / name).read_bytes()))
    return folder / "large.cnd"


def gives_the_files(reader, name, folder):
    files = reader.unpack(at_hand(name, folder))
    if name in LARGE:
        return [hashlib.sha256(file).hexdigest() for file in files] == LARGE[name]["sha256"]
    return files == next(vector for vector in VECTORS if vector.archive.name == name).contents()


def gives_the_answers(reader, name, folder):
    path = at_hand(name, folder)

    def is_right(query):
        if "sample" in query:
            return [call.decode() for call in reader.calls_of(path, query["sample"], len(query["calls"]))] == query[
                "calls"
            ]
        rows = (
            reader.rows_named(path, query["name"]) if "name" in query else reader.rows_in_region(path, *query["region"])
        )
        return rows == query["rows"]

    return all(is_right(query) for query in QUERIES if query["archive"] == name)


@pytest.mark.parametrize("name", LARGE)
def test_both_readers_read_a_large_vector(name, tmp_path):
    assert gives_the_files(spec.reader, name, tmp_path)
    condensin.unpack(at_hand(name, tmp_path), tmp_path / "out", output_format=LARGE[name]["format"])
    content = (tmp_path / "out").read_bytes()
    content = gzip.decompress(content) if LARGE[name]["format"] == "bam" else content
    assert [hashlib.sha256(content).hexdigest()] == LARGE[name]["sha256"]


@pytest.mark.parametrize("name", ASKED)
def test_the_second_reader_answers(name, tmp_path):
    assert gives_the_answers(spec.reader, name, tmp_path)


def rows_of(tables):
    return [row for table in tables for row in zip(*(column.tolist() for column in table.values()), strict=True)]


@pytest.mark.filterwarnings("ignore::condensin.CondensinWarning")
@pytest.mark.parametrize("name", ASKED)
def test_the_package_answers(name, tmp_path):
    with condensin.open(at_hand(name, tmp_path)) as archive:
        for query in (query for query in QUERIES if query["archive"] == name):
            if "name" in query:
                assert archive.find(query["name"]).tolist() == query["rows"]
            elif "region" in query:
                fields = ["start", "name" if archive.kind == "alignments" else "id"]
                found = rows_of(archive.batches(*query["region"], fields=fields))
                assert found == rows_of(archive.batches(rows=query["rows"], fields=fields))
            else:
                calls = archive.calls(rows=slice(len(query["calls"])), samples=[query["sample"]])[:, 0].tolist()
                spelt = [
                    [-1 if word == "." else int(word) for word in re.split("[/|]", call)] for call in query["calls"]
                ]
                assert [[allele for allele in call if allele != -2] for call in calls] == spelt


MISTAKES = {
    "key_span": ("index.py", "(1 << 36) - 3) + 1)", "(1 << 36) - 3))", gives_the_answers, "v11_checkpoints.cnd"),
    "name_key": ("index.py", "state ^= state >> 32", "state ^= state >> 31", gives_the_answers, "v11_checkpoints.cnd"),
    "first page": (
        "index.py",
        "for page in directory]",
        "for page in directory[:1]]",
        gives_the_files,
        "v11_checkpoints.cnd",
    ),
    "doubles": (
        "index.py",
        "[Page(*page) for",
        "[Page(*(int(float(number)) for number in page)) for",
        gives_the_answers,
        "large/many_contigs.cnd.gz",
    ),
    "unzigzag": (
        "conventions.py",
        "(x >> 1) ^ -(x & 1)",
        "(x % 2**32 >> 1) ^ -(x & 1)",
        gives_the_files,
        "v11_far_sites.cnd",
    ),
    "smaller modulus": ("alignments.py", "k) & 65535", "k) & 32767", gives_the_files, "v11_far_sites.cnd"),
    "larger modulus": (
        "alignments.py",
        "6553[56]",
        lambda found: str(int(found[0]) + 65536),
        gives_the_files,
        "v11_far_sites.cnd",
    ),
    "read_far": (
        "codecs/pieces.py",
        "range(0, shift, 8)",
        "range(0, min(shift, 8), 8)",
        gives_the_files,
        "v11_far.cnd",
    ),
    "heap blocks": (
        "container.py",
        "self.extents: dict[str, tuple[int, int]] = {}",
        "self.extents = {}; check(b'FHIB' not in self.file.read(), 'an indirect block')",
        gives_the_files,
        "large/many_parts.cnd.gz",
    ),
    "segment": ("container.py", "SEGMENT = 1 << 24", "SEGMENT = 1 << 25", gives_the_files, "large/two_segments.cnd.gz"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_planted_mistake_is_caught(mistake, tmp_path, monkeypatch):
    module, right, wrong, passes, vector = MISTAKES[mistake]
    package = "reader_with_" + mistake.replace(" ", "_")
    source = (
        shutil.copytree(FOLDER.parent / "reader", tmp_path / package, ignore=shutil.ignore_patterns("*.pyc")) / module
    )
    text = source.read_text()
    planted = re.sub(right, wrong, text) if callable(wrong) else text.replace(right, wrong)
    assert planted != text
    source.write_text(planted)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    reader = importlib.import_module(package)
    assert gives_the_files(reader, "tiny.cnd", tmp_path) and passes(spec.reader, vector, tmp_path)
    try:
        is_caught = not passes(reader, vector, tmp_path)
    except reader.Damaged:
        is_caught = True
    assert is_caught


def codecs_beyond_its_level(archive):
    facts = condensin.info(archive)
    used = {BY_LABEL[codec] for column in facts["columns"].values() for codec in column["codecs"]}
    return used - LEVELS[facts["kind"]]


def test_each_level_has_every_codec_that_competes_for_a_stream():
    assert sorted(LEVELS) == ["alignments", "genotypes", "reads"]
    assert all(set(STATIC) <= codecs for codecs in LEVELS.values())


@pytest.mark.parametrize("kind", LEVELS)
@pytest.mark.parametrize("profile", ["default", "fast"])
def test_the_writer_keeps_to_its_level(kind, profile, tmp_path):
    """Each vector's content is packed anew, and every other one with a reference or in another order."""
    distinct = {vector.expected: vector for vector in VECTORS if condensin.info(vector.archive)["kind"] == kind}
    for number, vector in enumerate(distinct.values()):
        options = {"reference": vector.references, "profile": profile, "force": True}
        if kind == "reads" and number % 2:
            options |= {"reference": [*vector.references, FOLDER / "genome.fa"], "reorder": number % 4 == 1}
        with warnings.catch_warnings(action="ignore"):
            paths = vector.paths_in(tmp_path)
            for path, content in zip(paths, vector.contents(), strict=True):
                path.write_bytes(content)
            condensin.pack(paths, tmp_path / "anew.cnd", input_format=vector.format, **options)
        assert not codecs_beyond_its_level(tmp_path / "anew.cnd"), vector.name


@pytest.mark.parametrize("path", [*public_files("real/bisulfite.bam"), *public_files("real/joint_small.vcf.gz")])
def test_it_does_so_on_real_files(path, tmp_path):
    condensin.pack(path, tmp_path / "real.cnd")
    assert not codecs_beyond_its_level(tmp_path / "real.cnd")


def test_every_page_belongs_to_a_level():
    pages = {page.name for page in [*FOLDER.parent.glob("*.md"), *FOLDER.parent.glob("codecs/*.md")]}
    assert pages - set(re.findall(r"(\w+\.md)", CONFORMANCE)) == {"conformance.md"}
