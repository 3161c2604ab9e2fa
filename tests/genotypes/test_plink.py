"""PLINK and LINKAGE files, against bed-reader and plink."""

import numpy as np
import pytest

import condensin
from genotypes.cohorts import assert_round_trip, packed, run_plink, small_blocks

RANDOM = np.random.default_rng(0)
DOSAGES = np.where(RANDOM.random((301, 37)) < 0.05, -1, RANDOM.binomial(2, RANDOM.random((301, 1)) / 4, (301, 37)))
FAM = "".join(f"f{k // 4} s{k} 0 0 {k % 3} {(1, 2, -9)[k % 3]}\n" for k in range(37))
BIM = "".join(f"{1 + k // 200}\tm{k}\t{k / 8:g}\t{10 * k + 1}\tC\tA\n" for k in range(301))
MAP = BIM.replace("\tC\tA", "")


def bed(dosages, by_variant=True, spare=0):
    codes = np.array([3, 2, 0, 1])[dosages if by_variant else dosages.T]
    codes = np.pad(codes, ((0, 0), (0, -codes.shape[1] % 4)), constant_values=spare)
    return b"\x6c\x1b" + bytes([by_variant, *(codes.reshape(-1, 4) @ [1, 4, 16, 64]).tolist()])


def ped(spellings=("A A", "A C", "C C", "0 0"), between=" "):
    rows = zip(FAM.splitlines(), np.array(spellings)[DOSAGES.T], strict=True)
    return "".join(between.join([subject, *calls]) + "\n" for subject, calls in rows)


BED_SET = {"x.bed": bed(DOSAGES), "x.bim": BIM, "x.fam": FAM}
PED_SET = {"x.ped": ped(), "x.map": MAP}
LINKAGE = " ".join(f"m{k}" for k in range(301)) + "\n" + ped(("1 1", "1 2", "2 2", "0 0"))
SETS = {
    "bed": BED_SET,
    "subject-major": BED_SET | {"x.bed": bed(DOSAGES, False)},
    "spare bits": BED_SET | {"x.bed": bed(DOSAGES, spare=2)},
    "subject-major spare bits": BED_SET | {"x.bed": bed(DOSAGES, False, 1)},
    "spacing": BED_SET | {"x.bim": BIM.replace("\t", "   ").replace("\n", " \r\n"), "x.fam": FAM.replace(" ", "\t")},
    "odd fam": BED_SET | {"x.fam": "\ufeff" + FAM.replace("-9", "NA").replace("\n", " extra 1\n")[:-1]},
    "odd bim": BED_SET | {"x.bim": "\ufeff" + BIM.replace("1\tm1\t0.125\t11", "0\tm1\t0\t-11") + "\n"},
    "ped": PED_SET,
    "ped with tabs": PED_SET | {"x.ped": ped(between="\t").replace("\n", "\r\n")},
    "ped with odd spacing": PED_SET | {"x.ped": "# note\n" + ped(("A A", "C  A", "C\tC", "0 0"))[:-1]},
    "ped with a mark": PED_SET | {"x.ped": "\ufeff" + ped() + "\n"},
    "ped with long alleles": PED_SET | {"x.ped": ped(("AT AT", "AT -", "- -", "0 0"))},
    "map of three columns": PED_SET | {"x.map": "".join(f"1 m{k} {k}\n" for k in range(301))},
    "linkage": {"x.ped": LINKAGE},
    "linkage with CRLF": {"x.ped": "\ufeff" + LINKAGE.replace("\n", "\r\n").replace(" m", "\tm")},
}


@pytest.mark.parametrize("name", SETS)
def test_round_trips_and_queries(tmp_path, name):
    with small_blocks():
        path = assert_round_trip(tmp_path, SETS[name], threads=2)
    with condensin.open(path) as archive:
        np.testing.assert_array_equal(archive.dosages(), DOSAGES)
        np.testing.assert_array_equal(
            archive.dosages(rows=[250, 3], samples=["s9", "s0"]), DOSAGES[[250, 3]][:, [9, 0]]
        )
        assert archive.find(["m300", "m0"]).tolist() == [300, 0]
        assert archive.family("f0").tolist() == [0, 1, 2, 3]
        assert archive.pedigree["sex"].tolist()[:3] == [None, 1, 2]
        assert archive.pedigree["phenotype"].tolist()[:3] == [1, 2, None]


@pytest.mark.parametrize(
    "files",
    [
        {"x.bed": b"\x6c\x1b\1", "x.bim": "", "x.fam": FAM},
        {"x.bed": b"\x6c\x1b\1", "x.bim": BIM, "x.fam": ""},
        {"x.bed": b"\x6c\x1b\0", "x.bim": "\n", "x.fam": FAM},
        {"x.bed": b"\x6c\x1b\0", "x.bim": BIM, "x.fam": ""},
        {"x.ped": FAM, "x.map": ""},
        {"x.ped": "", "x.map": MAP},
    ],
    ids=range(6),
)
def test_sets_without_markers_or_subjects(tmp_path, files):
    with condensin.open(assert_round_trip(tmp_path, files)) as archive:
        assert archive.dosages().shape in ((0, 37), (301, 0))


def test_a_ped_keeps_further_alleles_and_half_missing_calls(tmp_path):
    files = {"x.ped": "f a 0 0 1 1 A A 0 0\nf b 0 0 1 1 A C 0 0\nf c 0 0 1 1 G C 0 0\nf d 0 0 1 1 0 A 0 0\n"}
    with condensin.open(assert_round_trip(tmp_path, files | {"x.map": "1 m 0 5\n1 n 0 6\n"})) as archive:
        assert archive.calls().tolist() == [[[0, 0], [0, 1], [2, 1], [-1, 0]], [[-1, -1]] * 4]
        assert archive.variants()["alt"][0] == "C,G"


def test_a_comment_is_not_taken_for_the_marker_names_of_linkage(tmp_path):
    comment = "# " + " ".join(["word"] * 300) + "\n"
    assert len(comment.split()) == len(DOSAGES)  # as many words as a LINKAGE file's first line
    with condensin.open(assert_round_trip(tmp_path, PED_SET | {"x.ped": comment + ped()})) as archive:
        assert list(archive.contigs) == ["1", "2"]


def test_regions_and_alleles_of_a_bed_agree_with_bed_reader(tmp_path):
    reader = pytest.importorskip("bed_reader")
    with condensin.open(assert_round_trip(tmp_path, BED_SET)) as archive, reader.open_bed(tmp_path / "x.bed") as other:
        rows = np.flatnonzero((other.chromosome == "2") & (other.bp_position <= 2500))
        np.testing.assert_array_equal(archive.dosages("2:1-2500", dtype="float32"), other.read(np.s_[:, rows]).T)
        table = archive.variants(fields=["alt", "INFO/CM"])
        assert (table["alt"].tolist(), table["INFO/CM"].tolist()) == (list(other.allele_1), list(other.cm_position))


def test_one_subject_id_in_two_families(tmp_path):
    path = assert_round_trip(tmp_path, BED_SET | {"x.fam": FAM.replace("f1 s4 ", "f1 s0 ")})
    with condensin.open(path) as archive:
        np.testing.assert_array_equal(archive.dosages(samples=["f1:s0", "f0:s0", "f0:s1"]), DOSAGES[:, [4, 0, 1]])
        with pytest.raises(condensin.UsageError, match="f0:s0 or f1:s0"):
            archive.dosages(samples=["s0"])


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (BED_SET | {"x.bed": bed(DOSAGES)[:-1]}, "x.bed has 3,012 bytes, but the 301 variants .* need 3,013"),
        (BED_SET | {"x.bed": bed(DOSAGES) + b"\0"}, "x.bed has 3,014 bytes"),
        (BED_SET | {"x.bed": bed(DOSAGES, False)[:-1]}, "x.bed has 2,814 bytes, .* need 2,815"),
        (BED_SET | {"x.bed": "chr1\t5\t9\n"}, "doesn't start as a PLINK"),
        (BED_SET | {"x.bim": BIM + "1 m\n"}, "x.bim, line 302: it has 2 columns"),
        (BED_SET | {"x.fam": FAM + "f s\n"}, "x.fam, line 38: .* 6 columns"),
        ({"x.bed": bed(DOSAGES), "x.fam": FAM}, "x.bim, which is missing"),
        ({"x.ped": ped()}, "x.map, which is missing"),
        (PED_SET | {"x.ped": ped()[:-3]}, "x.ped, line 37: it has 607 columns, but 301 markers need 608"),
        ({"x.ped": LINKAGE[:-3]}, "x.ped, line 38: it has 607 columns"),
    ],
    ids=range(10),
)
def test_malformed_sets(tmp_path, files, message):
    with pytest.raises(condensin.InputError, match=message):
        assert_round_trip(tmp_path, files)
    assert {path.name for path in tmp_path.iterdir()} == set(files)


@pytest.mark.filterwarnings("ignore::condensin.CondensinWarning")
@pytest.mark.parametrize("source", ["bed", "subject-major", "ped", "linkage"])
def test_every_conversion_keeps_the_calls(tmp_path, source):
    path = assert_round_trip(tmp_path, SETS[source])
    for format in ("vcf", "bcf", "bed", "ped", "linkage"):
        whole, some = (tmp_path / f"{format}-{stem}.{format.replace('linkage', 'ped')}" for stem in ("whole", "some"))
        condensin.unpack(path, whole, output_format=format)
        condensin.view(
            path, None, some, output_format=format, rows=slice(5, 90), samples=[f"s{k}" for k in range(36, 0, -1)]
        )
        for written, expected in ((whole, DOSAGES), (some, DOSAGES[5:90, :0:-1])):
            with condensin.open(packed(written)) as archive:
                np.testing.assert_array_equal(archive.dosages(), expected)
                assert archive.variants()["id"][-1] in ("m300", "m89")


def test_plink_agrees_on_a_ped(tmp_path):
    condensin.unpack(assert_round_trip(tmp_path, PED_SET), tmp_path / "ours.bed")
    run_plink("plink1.9", tmp_path, "--file x --make-bed --out theirs")
    for extension in ("bed", "bim", "fam"):
        assert (tmp_path / f"ours.{extension}").read_bytes() == (tmp_path / f"theirs.{extension}").read_bytes()


def test_public_sets(public_folder, tmp_path):
    for name in ("example.bed", "example.ped", "plink_sim_10s_100v_10pmiss.bed"):
        first = public_folder / "plink" / name
        paths = [first, *map(first.with_suffix, (".bim", ".fam") if first.suffix == ".bed" else (".map",))]
        assert_round_trip(tmp_path, {path.name: path.read_bytes() for path in paths})


@pytest.mark.parametrize(
    ("phenotypes", "expected"), [("0 1 2 -9", [None, 1, 2, None]), ("0 1 2.5 NA", [0, 1, 2.5, None])]
)
def test_zero_is_unknown_among_cases_and_controls(tmp_path, phenotypes, expected):
    (tmp_path / "x.map").write_text("1 m 0 1\n")
    subjects = "".join(f"f s{k} 0 0 1 {value} A A\n" for k, value in enumerate(phenotypes.split()))
    with condensin.open(packed(tmp_path / "x.ped", subjects)) as archive:
        assert archive.pedigree["phenotype"].tolist() == expected


def test_the_outputs_of_a_set_may_come_in_any_order(tmp_path):
    condensin.unpack(assert_round_trip(tmp_path, BED_SET), [tmp_path / name for name in ("y.fam", "y.bed", "y.bim")])
    for extension in ("bed", "bim", "fam"):
        assert (tmp_path / f"y.{extension}").read_bytes() == (tmp_path / f"x.{extension}").read_bytes()
