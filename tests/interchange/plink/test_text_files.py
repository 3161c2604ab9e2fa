"""Title rows, calls of one word, and LINKAGE without names, against PLINK 2."""

import pytest

import condensin
from condensin.interchange.plink.subjects import is_title
from genotypes.cohorts import assert_round_trip, run_plink

SUBJECTS = ["f Ann 0 0 2 1", "f Bob 0 0 1 2", "g Cid 0 0 1 1", "g Dee 0 0 2 2"]
CALLS = ["A C G G T T", "C A G T 0 0", "C C T T T T", "A A G G T C"]
DOSAGES = [[1, 1, 2, 0], [0, 1, 2, 0], [0, -1, 0, 1]]
"""The first marker's alleles tie, so the one that is seen first is REF."""
MAP = "1 m 0 5\n1 n 0 6\n2 o 0 7\n"
TITLE = "FID IID PAT MAT SEX PHENO"


def ped(calls=CALLS) -> str:
    return "".join(f"{subject} {own}\n" for subject, own in zip(SUBJECTS, calls, strict=True))


def compound(calls: str) -> str:
    letters = calls.replace(" ", "")
    return " ".join(letters[at : at + 2] for at in range(0, len(letters), 2))


COMPOUND = ped([compound(calls) for calls in CALLS])


def read(archive) -> tuple:
    with condensin.open(archive) as genotypes:
        return list(genotypes.samples), genotypes.dosages().tolist()


@pytest.mark.parametrize("text", [ped(), COMPOUND], ids=["apart", "compound"])
def test_plink2_makes_the_same_bed(tmp_path, text):
    condensin.unpack(assert_round_trip(tmp_path, {"x.ped": text, "x.map": MAP}), tmp_path / "ours.bed")
    run_plink("plink2", tmp_path, "--pedmap x --make-bed --out theirs")
    for extension in ("bed", "bim"):
        assert (tmp_path / f"ours.{extension}").read_bytes() == (tmp_path / f"theirs.{extension}").read_bytes()


@pytest.mark.parametrize(
    "files",
    [
        {"x.ped": f"{TITLE} m1 m2 n1 n2 o1 o2\n" + ped(), "x.map": MAP},
        {"x.ped": f"\ufeff{TITLE} m n o\r\n" + COMPOUND, "x.map": "CHR SNP cM BP\n" + MAP},
        {"x.ped": ped([compound(CALLS[0]), *CALLS[1:]]), "x.map": MAP},
        {"x.linkage": ped()},
        {"x.linkage": COMPOUND},
        {"x.linkage": f"{TITLE} m n o\n" + COMPOUND},
        {"x.linkage": "m n o\n" + COMPOUND},
    ],
    ids=["title", "titles and compound", "mixed", "no names", "no names, compound", "title alone", "names, compound"],
)
def test_other_layouts_give_the_same_calls(tmp_path, files):
    assert read(assert_round_trip(tmp_path, files)) == (["Ann", "Bob", "Cid", "Dee"], DOSAGES)


def test_titles_above_a_fam_and_a_bim(tmp_path):
    files = {"x.bed": b"\x6c\x1b\1\xca", "x.bim": '"V1" "V2" "V3" "V4" "V5" "V6"\n1 m 0 5 C A\n'}
    archive = assert_round_trip(tmp_path, files | {"x.fam": "\n".join([TITLE, *SUBJECTS, ""])})
    assert read(archive) == (["Ann", "Bob", "Cid", "Dee"], DOSAGES[:1])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (TITLE, True),
        ('"V1" "V2" "V3" "V4" "V5" "V6"', True),
        ("ID_1 ID_2 parent1 parent2 gender PHENO1", True),
        ("Familie Person Vater Mutter Geschlecht Status", True),
        ("f kid dad mum M case", False),
        ("f1 kid1 dad1 mum1 other case", False),
        ("f kid 0 0 other case", False),
    ],
)
def test_a_subject_is_not_taken_for_a_title(text, expected):
    assert is_title(text.encode().split()) == expected


def test_a_third_allele_stays_out_of_a_bim(tmp_path):
    archive = assert_round_trip(tmp_path, {"x.ped": ped(["A A", "A C", "C G", "A A"]), "x.map": "1 m 0 5\n"})
    with pytest.warns(condensin.CondensinWarning, match="beyond the first"):
        condensin.unpack(archive, tmp_path / "y.bed")
    assert (tmp_path / "y.bim").read_text() == "1\tm\t0\t5\tC\tA\n"
    run_plink("plink2", tmp_path, "--bfile y --freq")


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({"x.ped": ped(["12 14 11 11", "12 14"] * 2), "x.map": MAP[:16]}, "line 2: .* may be cut short"),
        ({"x.ped": COMPOUND.replace("GT", "G"), "x.map": MAP}, "line 2: .* or two letters in each call"),
        ({"x.linkage": ped().replace("A G T", "A G")}, "line 2: it has 11 columns, but 3 markers need 12"),
        ({"x.ped": ped().replace("Bob", "B\1b"), "x.map": MAP}, "line 2: it has the control character"),
        ({"x.ped": ped().replace("\n", "\r"), "x.map": MAP}, "x.ped: .* bare carriage return"),
        ({"x.ped": ped(), "x.map": MAP.replace("\n", "\r")}, "x.map: .* bare carriage return"),
        ({"x.linkage": ped().replace("\n", "\r")}, "bare carriage return"),
        ({"x.bed": b"\x6c\x1b\1", "x.bim": "", "x.fam": f"{TITLE}\n1 {SUBJECTS[0]}\n"}, "row.names=FALSE"),
    ],
    ids=range(8),
)
def test_a_refusal_names_its_cause(tmp_path, files, cause):
    with pytest.raises(condensin.InputError, match=cause):
        assert_round_trip(tmp_path, files)


@pytest.mark.parametrize("calls", [["A A", ". .", "9.3 A", ". ."], ["AA", "..", "AC", ".."]], ids=["apart", "compound"])
def test_a_dot_for_an_allele_gets_a_warning(tmp_path, calls):
    with pytest.warns(condensin.CondensinWarning, match="line 2: .* PLINK 2 takes it as missing, for 2 subjects"):
        assert_round_trip(tmp_path, {"x.ped": ped(calls), "x.map": "1 m 0 5\n"})


@pytest.mark.parametrize(
    ("fam", "bim", "places"),
    [
        ("f Ann 0 0 2 1\nf Mary Jo 0 0 2 1\n", "1 m 0 5 C A\n1 n 0 6 C A\n", ["x.fam, line 2"]),
        ("f Ann 0 0 2 1\nf Jo 0 0 2 1\n", "1 rs 1 0 5 C A\n1 n 0 6 C A\n", ["x.bim, line 1"]),
        ("f Ann 0 0 2 1 7\nf Jo 0 0 2 1 8\n", "1 m 0 5 C A x\n1 n 0 6 C A y\n", []),
    ],
)
def test_a_line_with_a_column_more_than_the_others_is_named(tmp_path, fam, bim, places):
    for suffix, data in {"bed": b"\x6c\x1b\1\0\0", "bim": bim.encode(), "fam": fam.encode()}.items():
        (tmp_path / f"x.{suffix}").write_bytes(data)
    notes = condensin.pack(tmp_path / "x.bed").notes
    assert [note.split(": it has 7 columns")[0] for note in notes] == [f"{tmp_path}/{place}" for place in places]
