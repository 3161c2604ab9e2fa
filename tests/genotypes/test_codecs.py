"""Each profile and codec gives the same calls, and SpeedGene chooses as its paper does."""

import math

import numpy as np
import pytest

import condensin
from condensin.codecs.calls import speedgene
from condensin.compiling.kernels import kernel
from genotypes.cohorts import assert_round_trip, assert_same_calls, packed, small_blocks, vcf

CODECS = ("speedgene", "pbwt", "neighbour")


def paper_sizes(n, homozygous, heterozygous, missing):
    bits = math.ceil(math.log2(n))
    return 2 * n, bits * (homozygous + heterozygous + missing + 3), n + bits * (homozygous + missing + 2)


@kernel
def choose_form(samples, counts):
    return speedgene.choose_form(samples, counts, False)


def test_speedgene_takes_the_smallest_form_of_the_paper():
    random, chosen = np.random.default_rng(0), set()
    for n in (4, 64, 65, 1000, 1024, 32768):
        for p in (0, 0.001, 0.03, 0.1, 0.2, 0.5, 0.85, 0.99):
            counts = random.multinomial(n, [0.99 * (1 - p) ** 2, 0.01, 1.98 * p * (1 - p), 0.99 * p * p])
            rare = min(counts[0], counts[3]), counts[2], counts[1]
            sizes, (form, size) = paper_sizes(n, *rare), choose_form(n, counts)
            assert speedgene.form_sizes(n, *rare, (n - 1).bit_length()) == sizes
            assert size == sizes[form] == min(sizes)
            chosen.add(form)
    assert chosen == {speedgene.TWO_BITS, speedgene.LISTS, speedgene.BITMAP}


def test_fast_stores_the_sizes_of_the_paper(tmp_path):
    random = np.random.default_rng(1)
    dosages = random.binomial(2, random.random((200, 1)) ** 3 / 2, (200, 1000))
    records = [f"1 5 . A C . . . GT {' '.join(row)}" for row in np.array(["0/0", "0/1", "1/1"])[dosages]]
    path = packed(tmp_path / "x.vcf", vcf(*records, samples=" ".join(map(str, range(1000)))), profile="fast")
    least = sum(
        min(paper_sizes(1000, min(c[0], c[2]), c[1], 0)) for c in (np.bincount(r, minlength=3) for r in dosages)
    )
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
