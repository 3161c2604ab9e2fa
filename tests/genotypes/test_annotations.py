"""Derived values, tables, histograms and narrow calls: exact through both readers, and small."""

import random

import pytest
import zstandard

import condensin
import spec.reader
from odd_samples import VCF_HEADER, annotated_rows

ODD_INFO = [
    b"AF=0.5;NS=0;AC_Het=0;AC_Hom=0;HWE=1",
    b"AF=0.5;AF=0.25;NS=2;AC_Het=1;AC_Hom=0;NS=1",
    b"AF;AC_Het=;NS=99999999999999999999;END=.",
    b"AF=0.5,.,,nan;NS=1;AC_Het=1,1;AC_Hom=0;MAF=-0.5",
    b"HWE=1;NS=5000;AC_Het=5000;AC_Hom=0;ExcHet=0",
    b"CSQ=;HIST=|||;CSQ=,|,||||||||||;HIST=01|2,3|4||99999999999",
    b"CSQ;OTHER=\x03;MORE=\xe9",
    b".",
]


def packed(folder, rows, **options):
    text = VCF_HEADER.encode() + b"".join(rows)
    (folder / "in.vcf").write_bytes(text)
    report = condensin.pack(folder / "in.vcf", folder / "out.cnd", force=True, **options)
    condensin.unpack(report.path, folder / "out.vcf", force=True)
    assert (folder / "out.vcf").read_bytes() == text
    return text, report.path, {name: own["bytes"] for name, own in condensin.info(report.path)["columns"].items()}


def usual_rows(count):
    return [row.encode() for row in annotated_rows(count)]


@pytest.mark.filterwarnings("ignore::condensin.CondensinWarning")
@pytest.mark.parametrize("odd", [ODD_INFO, [b"AF=\xf6;NS=1;AC_Het=1;AC_Hom=0"]], ids=["values", "a mark"])
@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_odd_values_beside_usual_ones_come_back(tmp_path, odd, profile):
    cells = [b"0/1:|;\t0/1:1|02;x,3", b"0/1:.\t0/1:" + b"1|" * 40]
    rows = [b"1\t9000\t.\tA\tC\t9\t.\t%b\tGT:READS\t%b\n" % (info, cells[k % 2]) for k, info in enumerate(odd)]
    text, archive, _ = packed(tmp_path, usual_rows(60) + rows, profile=profile)
    assert spec.reader.unpack(archive, []) == [text]


def test_what_follows_from_the_counts_is_nearly_free(tmp_path):
    sizes = packed(tmp_path, usual_rows(1000))[2]
    derived = sum(sizes.get(f"INFO/{key}", 0) for key in ("AF", "MAF", "AC", "HWE", "ExcHet", "AF_eas", "END"))
    assert derived < sizes["INFO/AC_Het"]


def test_queries_see_the_values(tmp_path):
    rows = annotated_rows(100)
    with condensin.open(packed(tmp_path, [row.encode() for row in rows])[1]) as genotypes:
        table = genotypes.variants(rows=[70, 3], fields=["INFO/AF", "INFO/CSQ"])
        reads = genotypes.field("READS", rows=[70, 3], samples=["b"])
    for k, row in enumerate((rows[70], rows[3])):
        info = dict(entry.split("=") for entry in row.split("\t")[7].split(";"))
        assert table["INFO/AF"][k][0] == pytest.approx(float(info["AF"]))
        assert table["INFO/CSQ"][k] == info["CSQ"]
        assert reads[k] == row.rstrip().rpartition(":")[2]


def test_one_subjects_calls_cost_about_their_entropy(tmp_path):
    calls = random.Random(0).choices([b"0/0", b"0/1", b"1/1"], [2, 1, 1], k=20_000)  # 1.5 bits each
    rows = [b"1\t%d\t.\tA\tC\t.\t.\t.\tGT\t%b\t0/0\n" % pair for pair in enumerate(calls, 1)]
    assert packed(tmp_path, rows)[2]["GT"] < 1.1 * 1.5 * len(calls) / 8


def test_no_column_costs_more_than_zstd(tmp_path):
    rng = random.Random(0)
    phrases = ["".join(rng.choices("abcdefghijklmnopqrstuvwxyz", k=40)) for _ in range(60)]
    notes = ["_".join(rng.choices(phrases, k=5)).encode() for _ in range(100)]
    rows = [b"1\t%d\t.\tA\tC\t.\t.\tNOTE=%b\tGT\t0/0\t0/0\n" % pair for pair in enumerate(notes, 1)]
    _, archive, sizes = packed(tmp_path, rows)
    assert sizes["INFO/NOTE"] < 1.05 * len(zstandard.compress(b"\n".join(notes), 9))
    assert condensin.info(archive)["overhead"]["models"] < 2500
