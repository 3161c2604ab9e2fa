"""A query on a FORMAT key reads only that key, its sources and its tiles: from a file, and over HTTP."""

import os

import pytest

import condensin
from benchmarks.server import serving
from condensin.format.reader import Part
from genotypes.cell_samples import joint
from genotypes.cohorts import packed

SAMPLES = 1024
TILES = 8
ROWS = 700


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    lines = joint(ROWS // 4, SAMPLES // 4).splitlines()
    records = [line.split("\t", 9) for line in lines if line[0] != "#"]
    header = [
        *lines[: -len(records) - 1],
        "\t".join([*lines[-len(records) - 1].split("\t")[:9], *map(str, range(SAMPLES))]),
    ]
    wide = ["\t".join(record + 3 * record[9:]) for record in 4 * records]
    return packed(tmp_path_factory.mktemp("wide") / "a.vcf", "\n".join([*header, *wide, ""]))


@pytest.fixture(scope="module")
def sizes(path):
    return {name.removeprefix("FORMAT/"): column["bytes"] for name, column in condensin.info(path)["columns"].items()}


def budget(sizes, keys, share):
    """The keys' share of blocks, with a tenth to spare, and the index and models."""
    return 1.1 * share * sum(sizes[key] for key in keys) + 16_000


QUERIES = [
    ("DP", {}, ["DP"], 1),
    ("GQ", {}, ["DP", "GQ"], 1),
    ("GQ", {"samples": [300]}, ["DP", "GQ"], 1 / TILES),
    ("DP", {"rows": [400]}, ["DP"], 1 / 2),
    ("AD", {"samples": [5, 6]}, ["DP", "AD"], 1 / TILES),
]


@pytest.mark.parametrize(("key", "selection", "keys", "share"), QUERIES)
def test_from_a_file(path, sizes, monkeypatch, key, selection, keys, share):
    read = []

    def counting(*arguments, real=os.preadv):
        read.append(real(*arguments))
        return read[-1]

    with condensin.open(path) as archive:
        monkeypatch.setattr(os, "preadv", counting)
        archive.array(key, **selection)
    assert 0 < sum(read) < budget(sizes, keys, share) + sizes["GT"] * (key == "AD")


@pytest.mark.parametrize(("key", "selection", "keys", "share"), QUERIES)
def test_over_http(path, sizes, monkeypatch, key, selection, keys, share):
    monkeypatch.setattr("condensin.format.remote.PAGE", 1 << 10)  # a page would hold much of so small an archive
    with serving(path) as (url, replies), condensin.open(url) as archive, condensin.open(path) as local:
        replies.clear()
        assert (archive.array(key, **selection) == local.array(key, **selection)).all()
        assert 0 < sum(replies) < budget(sizes, keys, share) + sizes["GT"] * (key == "AD")


def test_what_is_dropped_is_not_read(path, sizes, monkeypatch):
    read = []

    def counting(part, *tables, real=Part.read):
        read.extend(table["size"].sum() for table in tables if table.group.name == "fields")
        return real(part, *tables)

    monkeypatch.setattr(Part, "read", counting)
    condensin.view(path, output=os.devnull, drop="FORMAT/PL,FORMAT/DS,FORMAT/AD")
    assert 0 < sum(read) < budget(sizes, ["DP", "GQ"], 1)
