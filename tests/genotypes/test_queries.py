"""The Genotypes API, against a naive reader, pysam and cyvcf2."""

import pickle

import numpy as np
import pysam
import pytest

import condensin
from genotypes.cohorts import Naive, assert_round_trip, assert_same_calls, cohort, packed, small_blocks, vcf

ROWS = [None, slice(120, 330), slice(None, None, -7), [449, 3, 3, 200, -2], np.arange(450) % 9 == 0, []]
SAMPLES = [None, [130], [70, 2, 64], slice(None, None, -3), [5, 9, 5], np.arange(131) % 2 == 0, []]


@pytest.mark.parametrize("rows", ROWS, ids=range(len(ROWS)))
def test_calls_of_any_rows_and_samples(genotypes, naive, rows):
    for samples in SAMPLES:
        assert_same_calls(genotypes, naive, rows, samples)


def test_regions_agree_with_pysam_and_cyvcf2(genotypes, cohort_file, naive, tmp_path):
    cyvcf2, random = pytest.importorskip("cyvcf2"), np.random.default_rng(1)
    indexed = str(tmp_path / "indexed.vcf.gz")
    pysam.tabix_compress(str(cohort_file), indexed)
    pysam.tabix_index(indexed, preset="vcf")
    for start, size in random.integers(1, (9000, 500), (12, 2)).tolist():
        contig, samples = "1" if start < 6000 else "X", random.permutation(131)[: size // 8 + 1]
        with pysam.VariantFile(indexed) as file:
            records = list(file.fetch(contig, start, start + size))
        table = genotypes.variants(contig, start, start + size, fields=["start", "end", "INFO/DP"])
        assert list(zip(*table.values(), strict=True)) == [(r.start, r.stop, r.info["DP"]) for r in records]
        region = f"{contig}:{start + 1:,}-{start + size:,}"
        assert_same_calls(genotypes, naive, table["INFO/DP"].data, samples, region=region)
        for calls, record in zip(genotypes.calls(region), cyvcf2.VCF(indexed)(region.replace(",", "")), strict=True):
            expected = record.genotype.array()[:, :-1]
            np.testing.assert_array_equal(calls[:, : expected.shape[1]], expected)


def test_regions_combine_with_each_other_and_with_rows(genotypes, naive):
    assert_same_calls(genotypes, naive, region=["X", "1", "1:5-900"])
    assert genotypes.variants("X", rows=[400, 2, 350], fields="INFO/DP")["INFO/DP"].tolist() == [400, 350]
    np.testing.assert_array_equal(genotypes.dosages("X", rows=[400, 2, 350]), naive.dosages[[400, 350]])
    assert_same_calls(genotypes, naive, [], region="1:900,000-900,001")


@pytest.mark.parametrize("rows", ROWS, ids=range(len(ROWS)))
def test_variants(genotypes, naive, rows):
    records = [naive.records[row] for row in np.arange(450)[slice(None) if rows is None else rows]]
    table = genotypes.variants(rows=rows) | genotypes.variants(rows=rows, fields=["INFO/AF", "INFO/DB"])
    kinds = {"contig": str, "position": int, "id": str, "ref": str, "alt": str, "quality": float, "filter": str}
    for place, (name, kind) in enumerate(kinds.items()):
        assert table[name].tolist() == [None if r[place] == "." else kind(r[place]) for r in records]
    assert table["INFO/AF"].tolist() == [[0.25] * len(r[4].split(",")) for r in records]
    assert table["INFO/DB"].tolist() == ["DB" in r[7] for r in records]


@pytest.mark.parametrize(("rows", "samples"), [(None, None), *zip(ROWS[1:], SAMPLES[1:], strict=False), (None, [])])
def test_format_fields(genotypes, naive, rows, samples):
    places = np.arange(450 * 131).reshape(450, 131)[slice(None) if rows is None else rows]
    places = places[:, slice(None) if samples is None else samples]
    for key, kind in {"GQ": int, "DS": float, "FT": str, "AD": lambda text: list(map(int, text.split(",")))}.items():
        found, texts = genotypes.field(key, rows=rows, samples=samples), naive.field(key)
        if key in ("GQ", "DS"):
            assert found.shape == places.shape
            found = found.ravel()
        assert found.tolist() == [texts[place] and kind(texts[place]) for place in places.ravel()]


@pytest.mark.parametrize(("dtype", "order"), [("int8", "C"), ("int8", "F"), ("int32", "C"), ("float32", "F")])
def test_dosages_of_other_types_and_into_a_buffer(genotypes, naive, dtype, order):
    expected = np.where(naive.dosages < 0, np.nan if dtype == "float32" else -1, naive.dosages).astype(dtype)
    np.testing.assert_array_equal(genotypes.dosages(dtype=dtype), expected, strict=True)
    for rows, samples in ((slice(9, 300), slice(None)), (slice(9, 300), [9, 4]), ([7, 2], [3, 3, 1])):
        out = np.full(expected[rows][:, samples].shape, 99, dtype, order)
        assert genotypes.dosages(rows=rows, samples=samples, out=out) is out
        np.testing.assert_array_equal(out, expected[rows][:, samples])


def test_carriers(genotypes, naive):
    for row in range(-1, 450, 11):
        assert genotypes.carriers(row).tolist() == np.flatnonzero((naive.calls[row] > 0).any(axis=1)).tolist()


def test_names(genotypes, naive):
    assert (genotypes.kind, len(genotypes), genotypes.samples) == ("genotypes", 450, naive.samples)
    assert genotypes.contigs == {"1": 1_000_000, "X": None}
    assert genotypes.pedigree["family"].tolist() == [None] * 131
    assert tuple(map(sum, genotypes.chunks)) == naive.shape
    for names in (["s70", "s2"], np.array(["s70", "s2"]), ("s70", "s2")):
        np.testing.assert_array_equal(genotypes.dosages(samples=names), naive.dosages[:, [70, 2]])


@pytest.mark.parametrize("index_names", [False, True])
def test_find(tmp_path, index_names):
    text = cohort(300, 2).replace("\trs7\t", "\trs7;twin\t").replace("\trs298\t", "\ttwin\t")
    with small_blocks():
        path = packed(tmp_path / "x.vcf", text, index_names=index_names)
    with condensin.open(path) as archive:
        with pytest.warns(condensin.CondensinWarning, match="no variant has the ID 'absent'"):
            assert archive.find(["rs251", "absent", "twin", "rs7", "."]).tolist() == [251, 7, 298, 7]
        assert archive.find("rs1").tolist() == [1]
        assert archive.partition(1, 2).find("twin").tolist() == [298 - archive.partition(1, 2).rows.start]


def test_shares_answer_for_their_own_rows(genotypes, naive):
    shares = [pickle.loads(pickle.dumps(share)) for share in genotypes.partitions(4)]
    assert [row for share in shares for row in share.rows] == list(range(450))
    for share in shares:
        assert_same_calls(share, naive, list(share.rows), [8, 1], region=None)
        assert_same_calls(share, naive, [row for row in share.rows if row >= 300], region="X")
        np.testing.assert_array_equal(share.calls(rows=[5, 0]), naive.calls[[share.rows[5], share.rows[0]]])
        assert share.field("GQ").tolist() == genotypes.field("GQ", rows=share.rows).tolist()


def test_several_tiles(tmp_path):
    text = cohort(7, 32_900, seed=3, with_fields=0.15, odd=0.6)
    naive, path = Naive(text), assert_round_trip(tmp_path, {"wide.vcf": text})
    with condensin.open(path) as archive:
        assert len(archive.chunks[1]) > 1
        qualities = np.array([int(value or -1) for value in naive.field("GQ")]).reshape(naive.shape)
        assert qualities.max() > 0
        for samples in (slice(None), [32_899], [20_000, 3, 16_511, 16_512], slice(None, None, -50)):
            assert_same_calls(archive, naive, [6, 0, 1, 2, 3, 4], samples)
            np.testing.assert_array_equal(archive.field("GQ", samples=samples).filled(-1), qualities[:, samples])
        assert_same_calls(archive, naive)
        np.testing.assert_array_equal(archive.dosages(dtype="int16"), naive.dosages)
    condensin.view(path, output=tmp_path / "two.vcf", samples=["s30000", "s1"])
    assert Naive((tmp_path / "two.vcf").read_text()).records == [[*r[:9], r[30_009], r[10]] for r in naive.records]


def test_extents_follow_htslib(tmp_path):
    records = [
        "1 0 telomere N . . . .",
        "1 100 long ACGTACGTAC A . . .",
        "1 200 block A <NON_REF> . . END=260",
        "1 300 deletion A <DEL> . . SVLEN=-50",
        "1 400 insertion A <INS> . . SVLEN=50",
        "1 500 backwards AC <DEL> . . END=20",
        "1 5000000000 far A C . . .",
    ]
    with condensin.open(packed(tmp_path / "x.vcf", vcf(*records, samples=""))) as archive:
        assert archive.variants()["end"].tolist()[1:] == [109, 260, 350, 400, 501, 5_000_000_000]
        hits = {1: ["telomere"], 109: ["long"], 110: [], 260: ["block"], 350: ["deletion"], 351: [], 401: []}
        for position, ids in (hits | {5_000_000_000: ["far"]}).items():
            assert archive.variants(f"1:{position}-{position}")["id"].tolist() == ids


def test_len_counts_only_in_a_reference_block(tmp_path):
    records = [f"1 100 . A {alt} . . . GT:LEN 0/0:30 0/0:40" for alt in ("<*>", "C,<NON_REF>", "<DEL>", "C")]
    with condensin.open(packed(tmp_path / "x.vcf", vcf(*records))) as archive:
        assert archive.variants()["end"].tolist() == [139, 139, 100, 100]


def test_one_position_across_blocks_and_unsorted_records(tmp_path):
    positions = [500] * 300 + np.random.default_rng(2).integers(1, 1000, 300).tolist()
    records = [f"{'1X'[k % 7 == 0]} {position} . A C . . DP={k} GT 0/1 1/1" for k, position in enumerate(positions)]
    with small_blocks(), condensin.open(assert_round_trip(tmp_path, {"x.vcf": vcf(*records)})) as archive:
        expected = [k for k, position in enumerate(positions) if 500 <= position <= 520 and k % 7]
        assert archive.variants("1:500-520", fields="INFO/DP")["INFO/DP"].tolist() == expected
        assert len(archive.dosages("1:500-520")) == len(expected)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda g: g.dosages("chr1"), "did you mean '1'"),
        (lambda g: g.calls(samples=["s_12"]), "did you mean 's12'"),
        (lambda g: g.calls(samples=["s1", 2]), "names or"),
        (lambda g: g.calls(samples=[131]), "no number 131"),
        (lambda g: g.carriers(450), "no number 450"),
        (lambda g: g.field("GQQ"), "did you mean 'GQ'"),
        (lambda g: g.field("GT"), "calls"),
        (lambda g: g.variants(fields=["INFO/AFF"]), "did you mean 'INFO/AF'"),
        (lambda g: g.family("f"), "no family"),
        (lambda g: g.dosages(dtype="uint8"), "signed"),
        (lambda g: g.dosages(out=np.empty((2, 2), np.int8)), r"\(450, 131\)"),
    ],
)
def test_wrong_requests(genotypes, query, message):
    with pytest.raises(condensin.Error, match=message):
        query(genotypes)
