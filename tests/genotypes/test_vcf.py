"""VCF files come back byte for byte, and broken ones are refused with the place and the cause."""

import gzip
import subprocess
import sys

import numpy as np
import pytest

import condensin
from genotypes.cohorts import META, Naive, assert_round_trip, assert_same_calls, cohort, packed, small_blocks, vcf

SITE = "1 5 . A C,G . . ."
PLAIN = vcf(f"{SITE} GT 0/1 1/1", f"{SITE} GT:GQ 0|0:3 1|0:4")
ODD_FILES = {
    "ploidies": vcf(f"{SITE} GT 1 0/1", f"{SITE} GT 0/1/2 1|1|1", f"{SITE} GT . 2", f"{SITE} GT 1 ."),
    "half missing": vcf(f"{SITE} GT ./1 0/.", f"{SITE} GT .|1 .|."),
    "mixed phase": vcf(f"{SITE} GT 1|0 1/0", f"{SITE} GT 0|1/1 ./."),
    "leading phase": vcf(f"{SITE} GT |0|1 /1|0", f"{SITE} GT |1 /0/1", meta=META.replace("4.3", "4.4")),
    "300 alleles": vcf(f"1 5 . A {','.join('C' * k for k in range(1, 300))} . . . GT 299/128 0|127"),
    "large numbers": vcf(f"{SITE} GT:GQ 0/1:128 0/1:99999999999999999999", f"{SITE} GT:GQ 0/1:-2147483648 0/1:007"),
    "undeclared": vcf("7 5 . A C . odd K=1,2;F;T=x GT:Z 0/1:1 0/0:z", meta="##fileformat=VCFv4.1\n"),
    "no samples": vcf(SITE, SITE, samples=""),
    "no GT": vcf(f"{SITE} GQ 3 .", f"{SITE} . . ."),
    "some GT": vcf(f"{SITE} GQ 3 .", f"{SITE} GT 0/1 1/1"),
    "GT not first": vcf(f"{SITE} GQ:GT 3:0/1 4:1|1", f"{SITE} GT 0/1 1/1"),
    "no records": vcf(),
    "no records or samples": vcf(samples=""),
    "trailing fields": vcf(f"{SITE} GT:AD:GQ 0/1 0/0:1,2,3", f"{SITE} GT:GQ 0/1 0/0", f"{SITE} GT 0/1:9 0/0"),
    "symbolic": vcf("1 0 . N <*> . . END=90 GT 0/0 0/0", "1 99 . A A]X:5],<DUP:TANDEM>,* . . . GT 1/2 3/3"),
    "floats": vcf(*(f"1 5 . A C {x} . AF={x} GT:DS 0/1:{x} 0/0:{x}" for x in ("1e-05", "0.50", "-0", "nan", "+1"))),
    "spelt positions": vcf(*(f"1 {x} . A C . . . GT 0/1 0/0" for x in ("007", "+5", "-3", ".", "-0"))),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "byte-order mark": "\ufeff" + PLAIN,
    "non-ASCII names": vcf(f"{SITE} GT 0/1 1/1", samples="Zoë 样本"),
    "no final newline": PLAIN[:-1],
    "header without newline": vcf()[:-1],
    "blank lines and comments": PLAIN.replace("1/1\n", "1/1\n\n# note\n") + "\n\n",
    "trailing tabs": PLAIN.replace("1/1\n", "1/1\t\n"),
    "version 4.5": vcf(f"{SITE} GT:LAA 0/0: 0/1:1", meta="##fileformat=VCFv4.5\n"),
}


@pytest.mark.parametrize("name", ODD_FILES)
def test_odd_files(tmp_path, name):
    path, naive = assert_round_trip(tmp_path, {"x.vcf": ODD_FILES[name]}), Naive(ODD_FILES[name])
    with condensin.open(path) as archive:
        assert archive.samples == naive.samples
        assert archive.variants()["ref"].tolist() == [record[3] for record in naive.records]
        if name != "GT not first":  # VCF wants it first, and elsewhere it is kept as text
            assert_same_calls(archive, naive)
    condensin.view(path, output=tmp_path / "view.vcf", samples=naive.samples[::-1])
    expected = [record[:9] + record[9:11][::-1] for record in naive.records]
    assert Naive((tmp_path / "view.vcf").read_text()).records == expected


def test_odd_values_are_typed(tmp_path):
    with condensin.open(packed(tmp_path / "x.vcf", ODD_FILES["floats"])) as archive:
        np.testing.assert_array_equal(archive.field("DS")[:, 0].data, [1e-05, 0.5, -0.0, np.nan, 1])
    with condensin.open(packed(tmp_path / "x.vcf", ODD_FILES["undeclared"])) as archive:
        table = archive.variants("7", fields=["INFO/K", "INFO/F", "INFO/T"])
        assert [column.tolist() for column in table.values()] == [[[1, 2]], [True], ["x"]]
        assert archive.field("Z").tolist() == ["1", "z"]
    with condensin.open(packed(tmp_path / "x.vcf", ODD_FILES["300 alleles"])) as archive:
        assert archive.calls().dtype == np.int16


def test_a_line_that_fits_no_type_leaves_its_neighbours_compact(tmp_path):
    records = [f"1 {k} . A C . . DP={k % 50} GT:GQ 0/1:{k % 9} 0/0:3" for k in range(3000)]
    size = packed(tmp_path / "x.vcf", vcf(*records)).stat().st_size
    records[1500] = "1 1500 . A C high . DP=many;;=; GT:GQ A/B:good ::"
    assert assert_round_trip(tmp_path, {"x.vcf": vcf(*records)}).stat().st_size < size + 1000


def test_gzip_and_pipes(tmp_path):
    path = packed(tmp_path / "x.vcf.gz", gzip.compress(PLAIN.encode()))
    condensin.unpack(path, tmp_path / "bgzf.vcf.gz", write_index=True)
    assert (tmp_path / "bgzf.vcf.gz.tbi").exists()
    command, piped = [sys.executable, "-m", "condensin"], tmp_path / "piped.cnd"
    subprocess.run([*command, "pack", "-", "-o", piped], input=(tmp_path / "bgzf.vcf.gz").read_bytes(), check=True)
    assert subprocess.check_output([*command, "unpack", piped, "-o", "-"], text=True) == PLAIN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN + "1\t9\t.\tA\tC\t.\t.\t.\tGT\t0/1\n", "line 18: it has 1 samples, but the header names 2"),
        (vcf(f"{SITE} GT 0/1 0/1 0/1"), "line 16: it has 3 samples"),
        (vcf(SITE), "line 16: it has 0 samples"),
        (vcf("1 5 . A"), "line 16: it has 4 columns"),
        (META + "1\t5\n", "line 15: .*#CHROM"),
        (PLAIN.replace("\t", " "), "tabs"),
        (PLAIN.replace("\n", "\r"), "carriage return"),
    ],
)
def test_malformed_files(tmp_path, text, message):
    with pytest.raises(condensin.InputError, match=rf"x\.vcf.*{message}"):
        packed(tmp_path / "x.vcf", text)
    assert [path.name for path in tmp_path.iterdir()] == ["x.vcf"]


def test_errors_far_into_a_file(tmp_path, cohort_file):
    data = cohort_file.read_bytes()
    with small_blocks(), pytest.raises(condensin.InputError, match="line 466: it has 0 samples"):
        packed(tmp_path / "x.vcf", data + SITE.replace(" ", "\t").encode(), threads=2)
    with pytest.raises(condensin.InputError, match=r"x\.vcf\.gz.*truncated"):
        packed(tmp_path / "x.vcf.gz", gzip.compress(data)[:-3000])


def test_an_ambiguous_name_is_an_error(tmp_path):
    path = packed(tmp_path / "x.vcf", vcf(f"{SITE} GT 0/1 1/1", samples="a a"))
    with condensin.open(path) as archive, pytest.raises(condensin.UsageError, match="more than one sample"):
        archive.dosages(samples="a")


def test_verify_notices_another_original(tmp_path):
    path = packed(tmp_path / "x.vcf", PLAIN)
    (tmp_path / "y.vcf").write_text(PLAIN.replace("1|0", "0|1"))
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(path, against=tmp_path / "y.vcf")


def test_flipped_bytes_give_the_right_data_or_an_error(tmp_path):
    text, random, errors = cohort(80, 40), np.random.default_rng(4), 0
    data, dosages = packed(tmp_path / "x.vcf", text).read_bytes(), Naive(text).dosages
    for place in random.integers(len(data), size=60).tolist():
        (tmp_path / "bad.cnd").write_bytes(data[:place] + bytes([data[place] ^ 1 << place % 8]) + data[place + 1 :])
        try:
            with condensin.open(tmp_path / "bad.cnd") as archive:
                np.testing.assert_array_equal(archive.dosages(), dosages)
            condensin.unpack(tmp_path / "bad.cnd", tmp_path / "back.vcf", force=True)
            assert (tmp_path / "back.vcf").read_text() == text
        except condensin.Error:
            errors += 1
    assert errors > 10


def test_public_files(public_folder, tmp_path):
    paths = [path for path in sorted(public_folder.glob("vcf/*/*")) if path.suffix != ".bcf"]
    assert paths
    for path in paths:
        data = path.read_bytes()
        data = gzip.decompress(data) if path.suffix.endswith("gz") else data
        condensin.pack(path, tmp_path / "x.cnd", force=True)
        condensin.unpack(tmp_path / "x.cnd", tmp_path / "x.vcf", force=True)
        assert (tmp_path / "x.vcf").read_bytes() == data, path
        with condensin.open(tmp_path / "x.cnd") as archive:
            assert np.array_equal(archive.dosages(), Naive(data.decode()).dosages), path
