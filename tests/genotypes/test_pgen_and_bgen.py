"""PGEN and BGEN, on files that plink2 and the bgen package write."""

import codecs
import contextlib
import shutil

import bgen
import numpy as np
import pgenlib
import pytest

import condensin
from genotypes.cohorts import packed, run_plink, small_blocks, vcf

META = """\
##fileformat=VCFv4.2
##contig=<ID=1>
##INFO=<ID=R2,Number=1,Type=Float,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=DS,Number=1,Type=Float,Description="">
##FORMAT=<ID=HDS,Number=2,Type=Float,Description="">
"""
SAMPLES = 37
ROWS = 60


@pytest.fixture(scope="module")
def imputed(tmp_path_factory):
    """A folder with `in.vcf`, and the PGEN sets `phased` and `plain` of it."""
    folder, rng, records = tmp_path_factory.mktemp("imputed"), np.random.default_rng(0), []
    for row in range(ROWS):
        halves = np.round(rng.beta(0.05, 0.2, (SAMPLES, 2)), 3 if row % 7 else 0)
        cells = [f"{a:.0f}|{b:.0f}:{a + b:.3f}:{a:g},{b:g}" for a, b in halves]
        cells[row % SAMPLES] = "./.:.:."
        records.append(f"1 {10 * row + 1} rs{row} A C . PASS R2=0.{row} GT:DS:HDS {' '.join(cells)}")
    (folder / "in.vcf").write_text(vcf(*records, samples=" ".join(f"s{k}" for k in range(SAMPLES)), meta=META))
    run_plink("plink2", folder, "--vcf in.vcf dosage=HDS --make-pgen --out phased")
    run_plink("plink2", folder, "--pfile phased --make-pgen erase-phase --out plain")
    return folder


@pytest.fixture
def folder(imputed, tmp_path):
    return shutil.copytree(imputed, tmp_path / "files")


def exported(folder, source):
    """All that plink2 sees in a file set."""
    run_plink("plink2", folder, f"{source} --export vcf vcf-dosage=HDS-force --out seen")
    return [line for line in (folder / "seen.vcf").read_text().splitlines() if not line.startswith("##fileDate")]


def probabilities(path):
    with bgen.BgenReader(path) as file:
        return [
            (v.varid, v.rsid, v.chrom, v.pos, v.alleles, v.ploidy.tolist(), v.probabilities.tobytes()) for v in file
        ]


@pytest.mark.parametrize("name", ["phased", "plain"])
def test_pgen_comes_back(folder, name):
    with small_blocks():
        archive = packed(folder / f"{name}.pgen")
        condensin.unpack(archive, folder / "back.pgen")
    for suffix in ("pvar", "psam"):
        assert (folder / f"back.{suffix}").read_bytes() == (folder / f"{name}.{suffix}").read_bytes()
    run_plink("plink2", folder, "--pfile back --validate")
    assert exported(folder, "--pfile back") == exported(folder, f"--pfile {name}")
    assert "not those of the .pgen" in condensin.verify(archive, against=folder / f"{name}.pvar").verdict
    stored = np.empty((ROWS, SAMPLES))
    pgenlib.PgenReader(bytes(folder / f"{name}.pgen")).read_dosages_range(0, ROWS, stored)
    with condensin.open(archive) as genotypes:
        assert np.array_equal(np.nan_to_num(np.rint(genotypes.array("DS") * 16384) / 16384, nan=-9), stored)
        assert genotypes.phased().any() == (name == "phased")
        assert genotypes.variants(fields=["INFO/R2"])["INFO/R2"][5] == 0.5


def test_verify_sees_other_numbers_and_other_text(folder):
    archive = packed(folder / "phased.pgen")
    with pytest.raises(condensin.InputError, match="variant 1 differs"):
        condensin.verify(archive, against=folder / "plain.pgen")
    (folder / "phased.psam").write_bytes((folder / "phased.psam").read_bytes() + b"\n")
    with pytest.raises(condensin.InputError, match="psam differs"):
        condensin.verify(archive, against=folder / "phased.pgen")


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: codecs.BOM_UTF8 + text.replace(b"\t", b"  "),
        lambda text: text.rstrip(b"\n"),
        lambda text: b"# \xe9\n" + text.replace(b"\n", b" \n\n"),
    ],
)
def test_text_files_come_back_however_they_were_saved(folder, change):
    files = {suffix: change((folder / f"plain.{suffix}").read_bytes()) for suffix in ("pvar", "psam")}
    for suffix, text in files.items():
        (folder / f"plain.{suffix}").write_bytes(text)
    archive = packed(folder / "plain.pgen")
    condensin.unpack(archive, folder / "back.pgen")
    assert {suffix: (folder / f"back.{suffix}").read_bytes() for suffix in files} == files
    with condensin.open(archive) as genotypes:
        assert list(genotypes.samples) == [f"s{k}" for k in range(SAMPLES)]
        assert genotypes.variants()["position"].tolist() == list(range(1, 10 * ROWS, 10))


@pytest.fixture
def couple(tmp_path):
    """A PGEN and a BGEN of two subjects."""
    (tmp_path / "in.vcf").write_text(vcf("1 7 a A C . . . GT 0/1 1/1", samples="a b", meta=META))
    run_plink("plink2", tmp_path, "--vcf in.vcf --make-pgen --export bgen-1.2 ref-first --out set")
    return tmp_path / "set.pgen"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [("b c\t2\t1\tx", "one with a space"), ("b\t\t1\tx", "an empty cell"), ("2 b 2 1 x", "5 columns under 4 titles")],
)
def test_shifted_columns_of_subjects_are_refused(couple, line, complaint):
    couple.with_suffix(".psam").write_text(f"#IID\tSEX\tPHENO1\tSITE\na\t1\t2\tNew York\n{line}\n")
    with pytest.raises(condensin.InputError, match=f"subject 2 .*{complaint}"):
        condensin.pack(couple)


@pytest.mark.parametrize(
    ("main", "suffix", "text"),
    [
        (".pgen", ".psam", "#IID SEX PHENO1\na 1 2.5\n\nb 2 1,5\n"),
        (".bgen", ".sample", '"ID_1" "ID_2" "missing" "sex" "pheno"\n0 0 0 D P\nf a 0 1 2.5\nf b 0 2 1,5\n'),
    ],
)
def test_a_phenotype_that_cannot_be_read_is_named(couple, main, suffix, text):
    couple.with_suffix(suffix).write_text(text)
    report = condensin.pack(couple.with_suffix(main))
    assert any(f"{suffix}, line 4: the phenotype '1,5'" in note for note in report.notes)
    with condensin.open(report.path) as genotypes:
        assert genotypes.samples == ["a", "b"] and genotypes.pedigree["phenotype"].tolist() == [2.5, None]


def test_the_titles_of_a_pvar_may_be_in_lower_case(couple):
    text = "#chrom\tpos\tid\tref\talt\n1\t7\ta\tA\tC\n"
    couple.with_suffix(".pvar").write_text(text)
    archive = packed(couple)
    with condensin.open(archive) as genotypes:
        sites = genotypes.variants()
    assert [sites[name].tolist() for name in ("position", "id", "ref")] == [[7], ["a"], ["A"]]
    condensin.unpack(archive, couple.with_name("back.pgen"))
    assert couple.with_name("back.pvar").read_text() == text


def test_multiallelic_calls_a_pedigree_and_a_compressed_pvar(tmp_path):
    text = vcf("1 1 a A C,G . . . GT 0|2 1/2 2|1", "1 5 b A T . . . GT ./. 0/1 1|1", samples="a b c", meta=META)
    (tmp_path / "in.vcf").write_text(text)
    run_plink("plink2", tmp_path, "--vcf in.vcf --make-pgen vzs --out set")
    (tmp_path / "set.psam").write_text("#FID IID PAT MAT SEX\nf a 0 0 1\nf b 0 0 2\nf c a b NA\n")
    archive = packed(tmp_path / "set.pgen")
    with condensin.open(archive) as genotypes:
        assert genotypes.calls().tolist() == [[[0, 2], [1, 2], [2, 1]], [[-1, -1], [0, 1], [1, 1]]]
        assert genotypes.pedigree["father"].tolist() == [None, None, "a"]
    (tmp_path / "back").mkdir()
    with contextlib.chdir(tmp_path / "back"):
        condensin.unpack(condensin.pack(archive, "anew.cnd").path)
    assert exported(tmp_path, "--pfile back/set") == exported(tmp_path, "--pfile set vzs")
    condensin.view(archive, output=tmp_path / "rest.cnd", samples="^a")
    condensin.unpack(tmp_path / "rest.cnd", tmp_path / "rest.pgen")
    assert (tmp_path / "rest.psam").read_text() == "#FID IID PAT MAT SEX\nf b 0 0 2\nf c 0 b NA\n"


@pytest.mark.parametrize("source", ["phased", "plain"])
@pytest.mark.parametrize("kind", ["bgen-1.2 bits=8", "bgen-1.3 bits=16", "bgen-1.2 bits=3", "bgen-1.1"])
def test_bgen_comes_back(folder, source, kind):
    run_plink("plink2", folder, f"--pfile {source} --export {kind} ref-first --out a")
    archive = packed(folder / "a.bgen")
    condensin.unpack(archive, folder / "back.bgen")
    assert probabilities(folder / "back.bgen") == probabilities(folder / "a.bgen")
    assert (folder / "back.sample").read_bytes() == (folder / "a.sample").read_bytes()
    assert "not those of the .bgen" in condensin.verify(archive, against=folder / "a.bgen").verdict
    with condensin.open(archive) as genotypes, bgen.BgenReader(folder / "a.bgen") as file:
        np.testing.assert_allclose(genotypes.array("DS"), [variant.alt_dosage for variant in file], atol=1e-6)
        assert genotypes.variants()["ref"].tolist() == ["A"] * ROWS


def test_odd_bgen_variants_without_a_sample_file(tmp_path):
    nan = np.nan
    with bgen.BgenWriter(tmp_path / "a.bgen", 3, ["x y", "b", "c"], None, metadata='free "text"') as file:
        mixed = [[0.2, 0.8, nan], [nan] * 3, [0, 0.05, 0.95]]
        file.add_variant("id;1", "", "", 5, ["A", "<,>"], mixed, np.array([1, 2, 2]), bit_depth=20)
        file.add_variant("rs", "rs", "X", 6, ["A", "C", "G"], np.eye(6)[[0, 4, 5]])
        file.add_variant("", "rs", "X", 7, ["A", "C", "G"], np.eye(3)[[0, 2, 1, 1, 2, 0]].reshape(3, 6), phased=True)
    archive = packed(tmp_path / "a.bgen")
    condensin.unpack(archive, tmp_path / "back.bgen")
    assert probabilities(tmp_path / "back.bgen") == probabilities(tmp_path / "a.bgen")
    assert not (tmp_path / "back.sample").exists()
    assert condensin.verify(archive, against=tmp_path / "a.bgen") == 3
    with condensin.open(archive) as genotypes:
        assert genotypes.calls().tolist() == [
            [[-1, -2], [-1, -1], [1, 1]],
            [[0, 0], [1, 2], [2, 2]],
            [[0, 2], [1, 1], [2, 0]],
        ]


def test_what_the_libraries_cannot_hold_is_refused(tmp_path):
    with bgen.BgenWriter(tmp_path / "a.bgen", 1, ["a"]) as file:
        file.add_variant("a", "a", "1", 5, ["A", "C"], [[0.1, 0.2, 0.7]], bit_depth=32)
    with pytest.raises(condensin.InputError, match="32 bits"):
        packed(tmp_path / "a.bgen")
    archive = packed(tmp_path / "a.vcf", vcf("1 1 . A C,G . . . GT:DS 0/1:0.9 0/2:1", meta=META))
    for name in ("b.pgen", "b.bgen"):
        with pytest.raises(condensin.UsageError, match="multiallelic"):
            condensin.unpack(archive, tmp_path / name)
    assert not list(tmp_path.glob("*b.[pb]*"))


@pytest.mark.parametrize("name", ["plain.pgen", "a.bgen"])
@pytest.mark.parametrize("kept", [0.001, 0.05, 0.9])
def test_a_truncated_file_is_refused(folder, name, kept):
    run_plink("plink2", folder, "--pfile plain --export bgen-1.2 --out a")
    data = (folder / name).read_bytes()
    with pytest.raises(condensin.InputError):
        packed(folder / name, data[: int(kept * len(data))])


def test_a_vcf_is_written_as_either(folder):
    archive = packed(folder / "in.vcf")
    with pytest.warns(condensin.CondensinWarning):
        for name in ("out.pgen", "out.bgen"):
            condensin.unpack(archive, folder / name)
    run_plink("plink2", folder, "--pfile out --validate")
    with condensin.open(archive) as genotypes:
        for name in ("out.pgen", "out.bgen"):
            with condensin.open(packed(folder / name)) as again:
                np.testing.assert_allclose(again.array("DS"), genotypes.array("DS"), atol=1e-4)
