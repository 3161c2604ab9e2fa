"""`view`, BCF in and out, and VCF written as the PLINK formats."""

import gzip
import warnings

import numpy as np
import pysam
import pysam.bcftools
import pytest
from click.testing import CliRunner

import condensin
from condensin.cli.view import view
from genotypes.cohorts import META, Naive, assert_same_calls, packed, run_plink, small_blocks, vcf


def printed(path, *options):
    return pysam.bcftools.view("--no-version", *options, str(path))


def as_bcf(source, path):
    pysam.bcftools.view("--no-version", "-Ob", "-o", str(path), str(source), catch_stdout=False)
    return path


def viewed(archive, folder, *arguments):
    result = CliRunner().invoke(view, [str(archive), *arguments, "-o", str(folder / "view.vcf"), "--force"])
    assert result.exit_code == 0, result.output
    return (folder / "view.vcf").read_text()


def test_view_selects_rows(cohort_archive, cohort_file, naive, tmp_path):
    assert viewed(cohort_archive, tmp_path) == cohort_file.read_text()
    for arguments, rows in {
        ("X",): range(300, 450),
        ("--rows", "95:260"): range(95, 260),
        ("--ids", "rs401,rs7"): [7, 401],
        ("X", "--ids", "rs401,rs7"): [401],
        ("--ids", "rs401,rs7", "--rows", "0:100"): [7],
        ("1:900,000-900,001",): [],
    }.items():
        assert Naive(viewed(cohort_archive, tmp_path, *arguments)).records == [naive.records[row] for row in rows]
    assert condensin.view(cohort_archive, "X", count=True) == 150
    assert condensin.view(cohort_archive, ids=["rs1", "rs2"], count=True) == 2
    parts = [viewed(cohort_archive, tmp_path, "--part", f"{k}/3", *["--no-header"][:k]) for k in range(3)]
    assert "".join(parts) == cohort_file.read_text()


def test_view_selects_samples(cohort_archive, naive, tmp_path):
    (tmp_path / "names").write_text("s100\r\n\r\ns3\r\n")
    for arguments in (("-s", "s100,s3"), ("-S", str(tmp_path / "names"))):
        found = Naive(viewed(cohort_archive, tmp_path, "X", *arguments))
        assert found.samples == ["s100", "s3"]
        assert found.records == [[*record[:9], record[109], record[12]] for record in naive.records[300:]]
    with pytest.raises(condensin.UsageError, match="twice"):
        condensin.view(cohort_archive, samples=["s1", "s1"])


def test_bcf_round_trip(cohort_file, naive, tmp_path):
    source = as_bcf(cohort_file, tmp_path / "x.bcf")
    with small_blocks():
        path = packed(source, threads=2)
        condensin.verify(path, against=source)
    for name in ("back.bcf", "back.vcf"):
        condensin.unpack(path, tmp_path / name, write_index=name == "back.bcf")
        assert printed(tmp_path / name) == printed(source)
    with condensin.open(path) as archive:
        assert_same_calls(archive, naive)


@pytest.mark.parametrize("version", ["4.3", "4.4"])
def test_bcf_keeps_floats_and_phase_marks(tmp_path, version):
    floats = ["0.1", "1.2345678", "16777216", "1e-38", "1e-45", "3.4028235e38", "-0", "nan", "inf", "999999.94"]
    calls = ["0|1", "1", ".", "./1", ".|.", "0/1|1"] + ["|0/1", "/0|1", "/1", "|."] * (version == "4.4")
    records = [f"1 5 . A C {x} . AF={x} GT:DS {calls[k % len(calls)]}:{x} 0/0" for k, x in enumerate(floats)]
    (tmp_path / "x.vcf").write_text(vcf(*records, "1 9 . A . . . . . . .", meta=META.replace("4.3", version)))
    source = as_bcf(tmp_path / "x.vcf", tmp_path / "x.bcf")
    condensin.unpack(packed(source), tmp_path / "back.bcf")
    assert printed(tmp_path / "back.bcf") == printed(source)
    with pysam.VariantFile(str(source)) as first, pysam.VariantFile(str(tmp_path / "back.bcf")) as second:
        assert [repr(record.qual) for record in first] == [repr(record.qual) for record in second]


def test_a_truncated_bcf_is_refused(cohort_file, tmp_path):
    with pysam.BGZFile(str(as_bcf(cohort_file, tmp_path / "x.bcf"))) as file:
        data = file.read()
    with pytest.raises(condensin.InputError, match="truncated inside record 450"):
        packed(tmp_path / "cut.bcf", data[:-5])


@pytest.mark.filterwarnings("ignore:.*Invalid tag name:condensin.CondensinWarning")
def test_public_bcf_files(public_folder, tmp_path):
    for source in sorted(public_folder.glob("vcf/*/*.bcf")):
        condensin.pack(source, tmp_path / "x.cnd", force=True)
        condensin.unpack(tmp_path / "x.cnd", tmp_path / "x.bcf", force=True)
        assert printed(tmp_path / "x.bcf") == printed(source)


@pytest.mark.parametrize("wrap", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n")], ids=["plain", "windows"])
def test_bcf_gets_the_header_lines_that_it_needs(tmp_path, wrap):
    text = vcf("7 5 . A C . odd K=1,2;F;T=x GT:Z:N 0/1:y:1 0/0:z:2", meta="##fileformat=VCFv4.1\n")
    with pytest.warns(condensin.CondensinWarning, match="bcf can't hold the spelling"):
        condensin.unpack(packed(tmp_path / "x.vcf", wrap(text)), tmp_path / "x.bcf")
    assert Naive(printed(tmp_path / "x.bcf")).records == Naive(text).records


def test_what_bcf_cannot_hold_at_all_is_an_error(tmp_path):
    path = packed(tmp_path / "x.vcf", vcf("1 5 . A C . . . GT:GQ 0/1:high 0/0:3"))
    with pytest.raises(condensin.OutputError, match=r"x\.bcf"):
        condensin.unpack(path, tmp_path / "x.bcf")
    assert not (tmp_path / "x.bcf").exists()


@pytest.mark.parametrize(
    ("format", "alt", "calls", "loss", "written"),
    [
        ("bed", "C", "0|1 1|1", "phase", [1, 2]),
        ("bed", "C", "1 0/0", "haploid", [2, 0]),
        ("bed", "C", "0/1/1 0/1", "more than two", [-1, 1]),
        ("bed", "C", "./1 0/1", "half-missing", [-1, 1]),
        ("bed", "C,G", "0/2 0/1", "beyond the first", [-1, 1]),
        ("bed", "C", "0/0 0/1 0/0 0|1", "phase", [0, 1, 0, 1]),
        ("ped", "C", "./1 0/1", "half-missing", "0 0 A C"),
        ("ped", "C,GT", "2|0 1", "phase", "GT A C C"),
        ("ped", ".", "0/0 0/1", "some alleles", "A A 0 0"),
        ("linkage", "T,GT", "1/0 0/2", "other than A, C, G and T", "4 1 0 0"),
        ("linkage", "G", "1/1 ./.", "contigs and positions", "3 3 0 0"),
    ],
)
def test_losses_are_named(tmp_path, format, alt, calls, loss, written):
    names = " ".join("abcd"[: len(calls.split())])
    path = packed(tmp_path / "x.vcf", vcf(f"1 5 m A {alt} . . . GT {calls}", samples=names))
    out = tmp_path / ("y.bed" if format == "bed" else "y.ped")
    with pytest.warns(condensin.CondensinWarning, match=f"{format} can't hold.*{loss}"):
        condensin.unpack(path, out, output_format=format)
    if format == "bed":
        with condensin.open(packed(out)) as archive:
            assert archive.dosages().tolist() == [written]
    else:
        assert " ".join(line.split(maxsplit=6)[6] for line in out.read_text().splitlines()[-2:]) == written


@pytest.mark.parametrize(("program", "extension"), [("plink1.9", "ped"), ("plink1.9", "bed"), ("plink2", "bed")])
def test_plink_reads_what_is_written(cohort_archive, naive, tmp_path, program, extension):
    reader = pytest.importorskip("bed_reader")
    with small_blocks(), warnings.catch_warnings(action="ignore"):
        condensin.view(cohort_archive, "1", tmp_path / f"x.{extension}")
    run_plink(program, tmp_path, f"--{'bfile' if extension == 'bed' else 'file'} x --make-bed --out y")
    with reader.open_bed(tmp_path / "y.bed") as file:
        found = file.read().T
        found = np.where((file.allele_2 == "C")[:, None], 2 - found, found)
    plain = ((naive.calls[:300] >= 0).sum(axis=2) == 2) & (naive.dosages[:300] >= 0)
    plain &= np.array([record[4] == "C" for record in naive.records[:300]])[:, None]
    np.testing.assert_array_equal(found[plain], naive.dosages[:300][plain])


@pytest.mark.parametrize(
    ("format", "file", "line"), [("bed", "y.bim", "1\ta_b\t0\t5\tC\tA"), ("linkage", "y.linkage", "a_b")]
)
def test_a_space_in_an_id_makes_no_new_column(tmp_path, format, file, line):
    archive = packed(tmp_path / "x.vcf", vcf("1 5 a~b A C . . . GT 0/1 0/0").replace("~", " "))
    with pytest.warns(condensin.CondensinWarning, match="underscores"):
        condensin.unpack(archive, tmp_path / f"y.{format}")
    assert (tmp_path / file).read_text().splitlines()[0] == line


def test_a_number_that_bcf_drops_is_named(tmp_path):
    archive = packed(tmp_path / "x.vcf", vcf("1 5 . A C . . DP=5000000000 GT 0/1 0/0"))
    with pytest.warns(condensin.CondensinWarning) as caught:
        condensin.unpack(archive, tmp_path / "y.bcf")
    assert any("INFO/DP" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(("stand_in", "value"), [(b"a~b", b"a;b"), (b"c~d", b"c:d")])
def test_bcf_text_with_a_separator_is_refused(tmp_path, stand_in, value):
    meta = META + '##INFO=<ID=NOTE,Number=1,Type=String,Description="">\n'
    (tmp_path / "x.vcf").write_text(vcf("1 5 . A C . . NOTE=a~b GT:FT 0/1:c~d 0/0:.", meta=meta))
    content = gzip.decompress(as_bcf(tmp_path / "x.vcf", tmp_path / "x.bcf").read_bytes())
    with pytest.raises(condensin.InputError, match=r"record 1 .*%3B"):
        packed(tmp_path / "y.bcf", content.replace(stand_in, value))
