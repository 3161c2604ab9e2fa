"""One archive of each kind, with its indexed original; and those archives served, and mounted."""

import contextlib
import os
import shutil
import signal
from typing import NamedTuple
from unittest import mock

import pysam
import pytest

import condensin
from alignment_samples import small_batches
from command_line import start
from condensin.genotypes import marking
from condensin.kind import marks
from gateway_tools import CAN_MOUNT, write_cohort
from read_samples import fastq, simulate, write_files


class Originals(NamedTuple):
    folder: object
    archives: list


@pytest.fixture(scope="session")
def originals(aligned, tmp_path_factory):
    folder = tmp_path_factory.mktemp("originals")
    shutil.copy(aligned.bam, folder / "sample.bam")
    pysam.index(str(folder / "sample.bam"))
    write_cohort(folder / "cohort.vcf")
    pysam.tabix_index(str(folder / "cohort.vcf"), preset="vcf", keep_original=True)
    pair = write_files(folder, [fastq(records) for records in simulate(2000)])
    with small_batches(), mock.patch.object(marks, "STORED_FROM", 0), mock.patch.object(marking, "MARK_BYTES", 9000):
        archives = [condensin.pack(folder / name).path for name in ("sample.bam", "cohort.vcf.gz")]
        archives.append(condensin.pack(pair, folder / "pair.cnd").path)
    return Originals(folder, archives)


@contextlib.contextmanager
def running(files, *arguments):
    """The places that a command announces, by name. It must end cleanly on SIGTERM."""
    with start(*arguments) as process:
        try:
            places = [process.stdout.readline().decode().rstrip("\n") for _ in range(files)]
            assert all(places), process.stderr.read().decode()
            yield {os.path.basename(place): place for place in places}
        finally:
            process.send_signal(signal.SIGTERM)
            assert process.wait(30) == 0


@pytest.fixture(scope="session")
def run_gateway():
    return running


@pytest.fixture(scope="session")
def served(originals):
    with running(9, "serve", *originals.archives, "--port", 0, "--allow-origin", "https://viewer.example") as urls:
        yield urls


@pytest.fixture(scope="session")
def mounted(originals, tmp_path_factory):
    if not CAN_MOUNT:
        pytest.skip("FUSE isn't available")
    folder = tmp_path_factory.mktemp("mounted")
    with running(9, "mount", *originals.archives, folder) as paths:
        yield paths
    assert not list(folder.iterdir())
