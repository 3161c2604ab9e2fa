"""The planning of fields, by way of tags: each of these patterns must come back, and cost no more than it holds."""

import random

import pytest

import condensin
from alignment_samples import CONTIGS, assert_round_trip, bases, header_of, line, write_bam

ROWS = 2000
BITS_FOR_EACH = {"XC": 0.1, "XI": 0.5, "XR": 8.5, "XS": 0.5, "CB": 7, "CR": 2, "UB": 21, "XP": 1.5}


@pytest.fixture(scope="module")
def columns(tmp_path_factory):
    rng, folder, lines = random.Random(0), tmp_path_factory.mktemp("fields"), []
    barcodes = [bases(rng, 16) for _ in range(16)]
    for row in range(ROWS):
        number, barcode = rng.randrange(256), rng.choice(barcodes)
        tags = f"XC:Z:constant XI:i:{70_000 + row} XR:i:{number} XS:i:{number} CB:Z:{barcode}-1 CR:Z:{barcode}"
        lines.append(line(at=row + 1, tags=f"{tags} UB:Z:{bases(rng, 10)} XP:Z:run.{row}".replace(" ", "\t")))
    return condensin.info(assert_round_trip(write_bam(folder / "a.bam", header_of(CONTIGS), lines), folder))["columns"]


@pytest.mark.parametrize("tag", BITS_FOR_EACH)
def test_cost(columns, tag):
    (size,) = [column["bytes"] for name, column in columns.items() if tag in name]
    assert 8 * size <= BITS_FOR_EACH[tag] * ROWS
