"""Work on a Dask cluster whose workers are processes."""

import os
import runpy
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray
from distributed import Client, LocalCluster

import condensin
from alignment_samples import inflated
from command_line import run_here


@pytest.fixture(scope="module")
def client():
    # Compiling a kernel can keep a worker silent for minutes.
    settings = {"scheduler.allowed-failures": 0, "scheduler.worker-ttl": None, "comm.timeouts.connect": "120s"}
    with (
        dask.config.set({f"distributed.{name}": value for name, value in settings.items()}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr("condensin.api.distributed.PIECE_BYTES", 20_000)


def parts_of(path: Path) -> int:
    with condensin.open(path) as archive:
        return len(list(archive._scanner.container.parts()))


def test_a_bam_is_packed_by_pieces(client, aligned, aligned_archive, tmp_path):
    path = tmp_path / "a.cnd"
    report = condensin.pack(aligned.bam, path, client=client, reference=aligned.fasta, index_names=True, verify=True)
    assert list(tmp_path.iterdir()) == [path]
    assert parts_of(path) > 1
    condensin.unpack(path, tmp_path / "back.bam")
    assert inflated(tmp_path / "back.bam") == inflated(aligned.bam)
    with condensin.open(path) as joined, condensin.open(aligned_archive) as whole:
        assert report.records == len(whole)
        assert (joined.base_counts("chr1") == whole.base_counts("chr1")).all()
        name = next(whole.fetch("chr2")).query_name
        assert joined.find(name).tolist() == whole.find(name).tolist()


def test_the_command_packs_a_vcf_by_pieces(client, cohort, tmp_path, capfd, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = run_here(
        capfd, "pack", os.path.relpath(cohort.vcf), "-o", "a.cnd", "--scheduler", client.scheduler.address
    )
    assert outcome.status == 0, outcome.err
    assert parts_of(tmp_path / "a.cnd") > 1
    condensin.unpack("a.cnd")
    assert inflated(tmp_path / cohort.vcf.name) == inflated(cohort.vcf)


def test_dropped_tags_can_be_verified_against_the_original(client, aligned, tmp_path):
    report = condensin.pack(aligned.bam, tmp_path / "a.cnd", client=client, drop="tag:CB")
    with pytest.warns(condensin.CondensinWarning, match="but for these losses: drop:tag:CB"):
        assert condensin.verify(report.path, against=aligned.bam) == report.records


def test_what_cannot_be_packed_by_pieces_is_refused(client, aligned, reads_archive, tmp_path):
    for source, options, cause in (
        (reads_archive.with_suffix(""), {}, "one indexed BAM"),
        (aligned.bam, {"reorder": True}, "all of the input"),
        (aligned.bam.with_name("by_name.bam"), {}, "needs its index"),
        (aligned.bam, {"reference": tmp_path / "absent.fa"}, r"absent\.fa"),
    ):
        with pytest.raises(condensin.Error, match=cause):
            condensin.pack(source, tmp_path / "a.cnd", client=client, **options)
    assert not list(tmp_path.iterdir())


def test_collections_are_computed_on_the_workers(client, cohort, aligned_archive):
    with condensin.open(cohort.archive) as genotypes, condensin.open(aligned_archive) as alignments:
        assert np.array_equal(genotypes.to_dask().compute(scheduler=client), cohort.dosages)
        total = alignments.to_dask(fields=["mapq"], partitions=3)["mapq"].sum().compute(scheduler=client)
        assert total == alignments.columns(fields=["mapq"])["mapq"].sum()
    with xarray.open_dataset(cohort.archive, chunks={}) as dataset:
        assert np.array_equal(dataset.call_genotype.compute(scheduler=client), cohort.calls)


def test_the_dask_example_finds_the_causal_variant(client, cohort, tmp_path, capsys, monkeypatch):
    np.savetxt(tmp_path / "trait.txt", cohort.dosages[700].clip(0) + np.random.default_rng(0).normal(0, 0.3, 150))
    examples = Path(__file__).parents[2] / "examples"
    monkeypatch.setattr("sys.argv", ["", str(cohort.archive), str(tmp_path / "trait.txt"), client.scheduler.address])
    runpy.run_path(str(examples / "association_dask.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("1\t700001\t")


def test_a_worker_that_dies_leaves_no_archive(client, aligned, tmp_path, monkeypatch):
    monkeypatch.setattr("condensin.api.distributed._pack_piece", lambda *_: os._exit(1))
    with pytest.raises(condensin.Error, match="worker was lost"):
        condensin.pack(aligned.bam, tmp_path / "a.cnd", client=client)
    assert not list(tmp_path.iterdir())
