"""Fixtures for the tests of genotypes."""

import os
from pathlib import Path

import pytest

import condensin
from genotypes.cohorts import Naive, cohort, packed, small_blocks


@pytest.fixture(scope="session")
def cohort_file(tmp_path_factory) -> Path:
    path = tmp_path_factory.mktemp("cohort") / "cohort.vcf"
    path.write_text(cohort(450, 131))
    return path


@pytest.fixture(scope="session")
def naive(cohort_file) -> Naive:
    return Naive(cohort_file.read_text())


@pytest.fixture(scope="session")
def cohort_archive(cohort_file) -> Path:
    with small_blocks():
        return packed(cohort_file)


@pytest.fixture
def genotypes(cohort_archive):
    with small_blocks(), condensin.open(cohort_archive, threads=2) as archive:
        yield archive


@pytest.fixture(scope="session")
def public_folder() -> Path:
    if "CONDENSIN_PUBLIC_DATA" not in os.environ:
        pytest.skip("CONDENSIN_PUBLIC_DATA doesn't name the folder of public files")
    return Path(os.environ["CONDENSIN_PUBLIC_DATA"])
