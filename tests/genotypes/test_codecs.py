"""Each profile and codec gives the same calls, and the fast one takes the room that SpeedGene's paper says."""

import numpy as np
import pytest

import condensin
from condensin.codecs.calls.speedgene import form_sizes
from genotypes.cohorts import assert_round_trip, assert_same_calls, packed, small_blocks, vcf

CODECS = ("speedgene", "pbwt", "neighbour")


def test_fast_stores_the_sizes_of_the_paper(tmp_path):
    random = np.random.default_rng(1)
    dosages = random.binomial(2, random.random((200, 1)) ** 3 / 2, (200, 1000))
    records = [f"1 5 . A C . . . GT {' '.join(row)}" for row in np.array(["0/0", "0/1", "1/1"])[dosages]]
    path = packed(tmp_path / "x.vcf", vcf(*records, samples=" ".join(map(str, range(1000)))), profile="fast")
    counts = [np.bincount(row, minlength=3) for row in dosages]
    least = sum(min(form_sizes(1000, min(none, two), one, 0, 10)) for none, one, two in counts)
    assert least / 8 <= condensin.info(path)["columns"]["GT"]["bytes"] < least / 8 + 3 * 200


@pytest.mark.parametrize(
    "options", [{"profile": "fast"}, {}, {"profile": "max"}, *({"codec": {"GT": name}} for name in CODECS)], ids=str
)
def test_profiles_and_codecs(tmp_path, cohort_file, naive, options):
    with small_blocks():
        path = assert_round_trip(tmp_path, {"x.vcf": cohort_file.read_text()}, threads=1, **options)
        alone = path.read_bytes()
        assert packed(tmp_path / "x.vcf", threads=3, **options).read_bytes() == alone
    with condensin.open(path) as archive:
        for rows, samples in ((None, None), (slice(100, 400, 3), [99, 0]), (None, slice(50, 100))):
            assert_same_calls(archive, naive, rows, samples)
    if "codec" in options:
        assert options["codec"]["GT"] in condensin.info(path)["columns"]["GT"]["codecs"]


@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize("samples", [1, 3, 64])
def test_a_chosen_codec_works_on_any_cohort(tmp_path, codec, samples):
    calls = ["0|1 " * samples, "1/1 " * samples, "./. " * samples, "1 " * samples]
    text = vcf(*(f"1 5 . A C . . . GT {row[:-1]}" for row in calls), samples=" ".join(map(str, range(samples))))
    with condensin.open(assert_round_trip(tmp_path, {"x.vcf": text}, codec={"GT": codec})) as archive:
        assert archive.dosages().tolist() == [[dosage] * samples for dosage in (1, 2, -1, 1)]
