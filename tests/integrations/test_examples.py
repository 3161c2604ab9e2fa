"""The scripts of examples/. The one for Dask runs with the tests that have a cluster."""

import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import matplotlib.image
import numpy as np
import pysam
import pytest
from distributed import LocalCluster

import condensin
from command_line import ENVIRONMENT
from genotypes.cohorts import run_plink, vcf

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(program, script, *arguments, folder=None, **variables) -> str:
    command = [program, EXAMPLES / script, *arguments]
    done = subprocess.run(command, env=ENVIRONMENT | variables, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_scan_finds_the_causal_variant(cohort, tmp_path):
    dosages = cohort.dosages[700]
    trait = dosages.clip(0) + np.random.default_rng(0).normal(0, 0.3, len(dosages))
    np.savetxt(tmp_path / "trait.txt", trait)
    *place, score = run(sys.executable, "association.py", cohort.archive, tmp_path / "trait.txt", "2").split()[:3]
    r = np.corrcoef(np.where(dosages < 0, dosages[dosages >= 0].mean(), dosages), trait)[0, 1]
    assert place == ["1", "700001"]
    assert abs(float(score) - len(trait) * r * r) < 0.1


def test_the_slurm_tasks_count_every_variant(cohort, tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for task in "01":
        variables = {"SLURM_ARRAY_TASK_ID": task, "SLURM_ARRAY_TASK_COUNT": "2", "PATH": path}
        run("bash", "slurm_array.sh", cohort.archive, folder=tmp_path, **variables)
    lines = [line for file in sorted(tmp_path.iterdir()) for line in file.read_text().splitlines()]
    assert [int(line.split()[2].split(",")[0]) for line in lines] == (cohort.calls == 0).sum(axis=(1, 2)).tolist()


def test_coverage_is_plotted(aligned_archive, tmp_path):
    run(sys.executable, "coverage_plot.py", aligned_archive, "chr1", "500", "9000", tmp_path / "depth.png")
    red, _, blue, _ = matplotlib.image.imread(tmp_path / "depth.png").T
    assert (blue > red).mean() > 0.01


def test_barcodes_are_counted(aligned, aligned_archive):
    with pysam.AlignmentFile(aligned.bam) as bam:
        counts = Counter(read.get_tag("CB") for read in bam if read.mapping_quality >= 30 and not read.flag & 0xF04)
    lines = run(sys.executable, "barcode_counts.py", aligned_archive).splitlines()
    assert {barcode: int(count) for barcode, count in map(str.split, lines)} == counts


@pytest.fixture(scope="module")
def populations(tmp_path_factory):
    """A folder with a VCF and an archive of three populations, with some calls missing."""
    folder, rng = tmp_path_factory.mktemp("populations"), np.random.default_rng(0)
    frequencies = np.repeat(rng.uniform(0.1, 0.9, (800, 3)), [25, 50, 75], axis=1)
    calls = np.array(["0/0", "0/1", "1/1"])[rng.binomial(2, frequencies)]
    calls[rng.random(calls.shape) < 0.002] = "./."
    records = (f"1 {row + 1} rs{row} A C . . . GT {' '.join(own)}" for row, own in enumerate(calls))
    (folder / "a.vcf").write_text(vcf(*records, samples=" ".join(f"s{k}" for k in range(150))))
    (folder / "weights").write_text(
        "".join(f"rs{row} {'AC'[row % 2]} {rng.normal():.3f}\n" for row in range(0, 900, 3))
    )
    condensin.pack(folder / "a.vcf", folder / "a.cnd")
    return folder


def test_scores_are_those_of_plink2(populations):
    run_plink("plink2", populations, "--vcf a.vcf --score weights cols=scoresums --out scored")
    expected = np.loadtxt(populations / "scored.sscore", usecols=-1)
    with LocalCluster(
        n_workers=2, processes=False, host="127.0.0.1", protocol="tcp://", dashboard_address=None
    ) as cluster:
        for scheduler in ([], [cluster.scheduler_address]):
            lines = run(sys.executable, "polygenic_scores.py", "a.cnd", "weights", *scheduler, folder=populations)
            np.testing.assert_allclose(np.loadtxt(lines.splitlines(), usecols=1), expected, atol=1e-3)


def test_components_are_those_of_plink2(populations):
    run_plink("plink2", populations, "--vcf a.vcf --pca 2 meanimpute --out pca")
    values = run(sys.executable, "pca.py", "a.cnd", "ours", "plot.png", "2", folder=populations)
    np.testing.assert_allclose(np.array(values.split(), float), np.loadtxt(populations / "pca.eigenval"), rtol=1e-4)
    ours, theirs = (np.loadtxt(populations / name, usecols=(-2, -1)) for name in ("ours", "pca.eigenvec"))
    np.testing.assert_allclose(abs(ours.T @ theirs), np.eye(2), atol=1e-3)
    assert matplotlib.image.imread(populations / "plot.png").std() > 0


def test_components_converge_where_eigenvalues_crowd(tmp_path):
    dosages = np.random.default_rng(1).binomial(2, 0.4, (3000, 600))
    calls = np.array(["0/0", "0/1", "1/1"])[dosages]
    records = (f"1 {row + 1} . A C . . . GT {' '.join(own)}" for row, own in enumerate(calls))
    (tmp_path / "a.vcf").write_text(vcf(*records, samples=" ".join(f"s{k}" for k in range(600))))
    condensin.pack(tmp_path / "a.vcf", tmp_path / "a.cnd")
    values = run(sys.executable, "pca.py", "a.cnd", "ours", "plot.png", "5", folder=tmp_path)
    frequencies = dosages.mean(axis=1, keepdims=True) / 2
    scaled = (dosages - 2 * frequencies) / np.sqrt(2 * frequencies * (1 - frequencies))
    expected = np.linalg.eigvalsh(scaled.T @ scaled / len(scaled))[::-1][:5]
    np.testing.assert_allclose(np.array(values.split(), float), expected, rtol=1e-4)
