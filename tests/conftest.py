"""Fixtures that several folders of tests share."""

from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import condensin
from alignment_samples import Sample, make_sample, small_batches

# A kernel's first call compiles it, so no example has a deadline.
settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def aligned(tmp_path_factory) -> Sample:
    """A sorted, indexed BAM of varied reads, with its reference. Tests only read it."""
    return make_sample(tmp_path_factory.mktemp("aligned"))


@pytest.fixture(scope="session")
def aligned_archive(aligned) -> Path:
    """The archive of `aligned`, in many batches and blocks."""
    with small_batches():
        return Path(condensin.pack(aligned.bam).path)
