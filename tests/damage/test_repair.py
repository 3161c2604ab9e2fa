"""Parity makes an archive whole again, bit for bit, or nothing is written."""

import random

import numpy as np
import pytest

import condensin
from command_line import run_here
from condensin.codecs.reed_solomon import COEFFICIENTS, MAX_CHECKS, MAX_SHARDS, PRODUCTS, Sums, solve
from condensin.format import parity


@pytest.fixture(scope="module")
def guarded(aligned_archive, tmp_path_factory):
    """Of over a megabyte, in several stripes."""
    path = tmp_path_factory.mktemp("parity") / "a.cnd"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(parity, "SHARD_BYTES", 2500)
        condensin.concat([aligned_archive] * (1_500_000 // aligned_archive.stat().st_size + 1), path, parity=2)
    return path


def test_any_shards_come_back_from_as_many_checks():
    rng = np.random.default_rng(0)
    assert PRODUCTS[0x80, 2] == 0x1D and PRODUCTS[0x53, 0x8C] == 1
    shards = rng.integers(0, 256, (MAX_SHARDS, 9), np.uint8)
    for count in range(1, MAX_CHECKS + 1):
        lost, checks = (rng.permutation(limit)[:count].tolist() for limit in (MAX_SHARDS, MAX_CHECKS))
        sums = Sums(9)
        for number in lost:
            sums.add(COEFFICIENTS[checks, number], shards[number])
        assert (solve(lost, checks, sums.rows(count)) == shards[lost]).all()


def test_it_costs_little_more_than_is_asked(guarded):
    facts = condensin.info(guarded)
    assert 0.02 < facts["overhead"]["parity"] / (facts["bytes"] - facts["overhead"]["parity"]) < 0.025
    assert "so is its parity" in condensin.verify(guarded).verdict


def test_any_one_burst_is_repaired(guarded, tmp_path):
    data = guarded.read_bytes()
    burst = len(data) // 200
    own_end = len(data) - condensin.info(guarded)["overhead"]["parity"]
    rng = random.Random(0)
    starts = [0, len(data) - burst, own_end - burst // 2, own_end + burst, *rng.sample(range(len(data) - burst), 8)]
    for damaged in [data[:-burst], *(data[:at] + rng.randbytes(burst) + data[at + burst :] for at in starts)]:
        (tmp_path / "x.cnd").write_bytes(damaged)
        with pytest.raises(condensin.DamagedArchiveError, match="can make it whole"):
            condensin.verify(tmp_path / "x.cnd")
        condensin.repair(tmp_path / "x.cnd", tmp_path / "y.cnd", force=True)
        assert (tmp_path / "y.cnd").read_bytes() == data
        assert (tmp_path / "x.cnd").read_bytes() == damaged


def test_too_much_damage_writes_nothing(guarded, aligned_archive, tmp_path, capfd):
    data = guarded.read_bytes()
    (tmp_path / "x.cnd").write_bytes(data[:9000] + bytes(len(data) // 20) + data[9000 + len(data) // 20 :])
    assert "more is damaged" in run_here(capfd, "verify", tmp_path / "x.cnd").err
    for archive, message in ((tmp_path / "x.cnd", "more is damaged"), (aligned_archive, "has no parity")):
        outcome = run_here(capfd, "repair", archive, "-o", tmp_path / "y.cnd")
        assert outcome.status == 1 and message in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["x.cnd"]
    assert run_here(capfd, "repair", guarded, "-o", guarded, "--force").status == 1


@pytest.mark.parametrize("percent", [0.5, 30, 100])
def test_a_tiny_archive(tmp_path, percent):
    (tmp_path / "a.fa").write_text(">a\nACGT\n")
    data = (tmp_path / condensin.pack(tmp_path / "a.fa", parity=percent).path).read_bytes()
    (tmp_path / "x.cnd").write_bytes(b"?" + data[1:])
    assert condensin.repair(tmp_path / "x.cnd", tmp_path / "y.cnd") == 1
    assert (tmp_path / "y.cnd").read_bytes() == data


@pytest.mark.parametrize("percent", [-1, 0.1, 101, float("nan")])
def test_an_impossible_share_is_refused(aligned, tmp_path, percent):
    with pytest.raises(condensin.UsageError, match="--parity"):
        condensin.pack(aligned.bam, tmp_path / "a.cnd", parity=percent)
