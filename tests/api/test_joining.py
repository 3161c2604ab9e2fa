"""Joining archives."""

import pytest

import condensin
from alignment_samples import header_of, line
from archive_samples import META, column_line, rows_of
from command_line import run_here

SAM, VCF, RECORD = header_of({"chr1": 100}), META + column_line("ab"), "1\t5\t.\tA\tC\t.\t.\t.\tGT\t0/1\t1/1"
FASTQ = "@r\nACGT\n+\nIIII"


@pytest.fixture
def join(tmp_path):
    """Packs texts, each with its extension, joins the archives, and gives the result as text."""

    def join(*files: tuple[str, str]) -> str:
        paths = [tmp_path / f"{number}.{extension}" for number, (extension, _) in enumerate(files)]
        for path, (_, text) in zip(paths, files, strict=True):
            path.write_text(text)
        rows = condensin.concat([condensin.pack(path).path for path in paths], tmp_path / "joined.cnd")
        assert condensin.verify(tmp_path / "joined.cnd") == rows
        condensin.unpack(tmp_path / "joined.cnd", back := tmp_path / f"back.{files[0][0]}")
        return back.read_text()

    return join


def test_a_joined_archive_answers_for_all_of_its_parts(any_archive, tmp_path, capfd):
    assert run_here(capfd, "concat", any_archive, any_archive, "-o", tmp_path / "two.cnd").status == 0
    condensin.concat([tmp_path / "two.cnd", any_archive], tmp_path / "three.cnd")
    with condensin.open(any_archive) as one, condensin.open(tmp_path / "three.cnd") as three:
        assert [row for share in three.partitions(4) for row in rows_of(share)] == rows_of(one) * 3
        if region := {"alignments": "chr2:1-900", "genotypes": "2"}.get(one.kind):
            assert rows_of(three, region) == rows_of(one, region) * 3
        assert condensin.verify(tmp_path / "three.cnd") == 3 * len(one)
    assert run_here(capfd, "info", tmp_path / "three.cnd").status == 0


def test_sam_headers_are_merged(join):
    first, second = "@RG\tID:a\n@PG\tID:p\tCL:one\n", "@RG\tID:a\n@RG\tID:b\n@PG\tID:p\tCL:two\n"
    records = line("x", tags="XA:i:1") + "\n", line("y", tags="XB:Z:b") + "\n"
    text = join(("sam", SAM + first + records[0]), ("sam", SAM), ("sam", SAM + second + records[1]))
    assert text == SAM + first + "@RG\tID:b\n@CO\t@PG\tID:p\tCL:two\n" + "".join(records)


def test_vcf_headers_are_merged_and_calls_widen(join, tmp_path):
    added, other = "##contig=<ID=3>\n", "3\t9\tx\tA\tC,G\t.\t.\t.\tGT\t0/1/2\t1\n"
    text = join(("vcf", VCF + RECORD + "\n"), ("vcf", META + added + column_line("ab") + other))
    assert text == META + added + column_line("ab") + RECORD + "\n" + other
    with condensin.open(tmp_path / "joined.cnd") as archive:
        assert archive.calls().tolist() == [[[0, 1, -2], [1, 1, -2]], [[0, 1, 2], [1, -2, -2]]]
        assert archive.dosages("3").tolist() == [[2, 1]]
        assert archive.find("x").tolist() == [1]


@pytest.mark.parametrize(
    ("extension", "first", "second", "expected"),
    [
        ("vcf", VCF + RECORD, VCF + RECORD, f"{VCF}{RECORD}\n{RECORD}"),
        ("vcf", VCF[:-1], VCF + RECORD, VCF + RECORD),
        ("fastq", FASTQ, FASTQ, f"{FASTQ}\n{FASTQ}"),
        ("fastq", "", FASTQ, FASTQ),
        ("fastq", "\n ", FASTQ, FASTQ),
        ("fastq", "@e\n\n+\n", FASTQ, f"@e\n\n+\n\n{FASTQ}"),
        ("fasta", ">a\nAC", ">b\nGT\n", ">a\nAC\n>b\nGT\n"),
    ],
    ids=["vcf", "vcf header", "fastq", "empty fastq", "blank fastq", "empty last read", "fasta"],
)
def test_a_missing_final_newline_is_supplied_between_parts(join, extension, first, second, expected):
    assert join((extension, first), (extension, second)) == expected


def test_plink_sets_are_joined(tmp_path):
    for name, calls in (("a", b"\x0b"), ("b", b"\x02")):
        (tmp_path / f"{name}.bed").write_bytes(b"\x6c\x1b\x01" + calls)
        (tmp_path / f"{name}.bim").write_text(f"1\t{name}\t0\t5\tA\tC")
        (tmp_path / f"{name}.fam").write_text("f x 0 0 1 1\nf y 0 0 2 2\n")
    condensin.concat([condensin.pack(tmp_path / f"{name}.bed").path for name in "ab"], tmp_path / "joined.cnd")
    condensin.unpack(tmp_path / "joined.cnd", tmp_path / "back.bed")
    assert (tmp_path / "back.bed").read_bytes() == b"\x6c\x1b\x01\x0b\x02"
    assert (tmp_path / "back.bim").read_text() == "1\ta\t0\t5\tA\tC\n1\tb\t0\t5\tA\tC"


def test_a_bim_of_only_a_comment_hides_no_marker(tmp_path):
    for name, calls, markers in (("a", b"", "# none"), ("b", b"\x02", "1\tb\t0\t5\tA\tC\n")):
        (tmp_path / f"{name}.bed").write_bytes(b"\x6c\x1b\x01" + calls)
        (tmp_path / f"{name}.bim").write_text(markers)
        (tmp_path / f"{name}.fam").write_text("f x 0 0 1 1\n")
    condensin.concat([condensin.pack(tmp_path / f"{name}.bed").path for name in "ab"], tmp_path / "joined.cnd")
    condensin.unpack(tmp_path / "joined.cnd", tmp_path / "back.bed")
    assert (tmp_path / "back.bim").read_text() == markers


def with_length(length: int) -> tuple[str, str]:
    return "vcf", VCF.replace("ID=2>", f"ID=2,length={length}>")


def with_checksum(digit: str) -> tuple[str, str]:
    return "sam", f"{SAM[:-1]}\tM5:{digit * 32}\n"


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ([("sam", SAM), ("vcf", VCF)], "their kind"),
        ([("fastq", FASTQ), ("fasta", ">a\nAC\n")], "their format"),
        ([("sam", SAM), ("sam", header_of({"chr1": 101}))], "chr1 of 100 bases and chr1 of 101"),
        ([("sam", SAM), with_checksum("0"), with_checksum("1")], "the M5 of chr1"),
        ([("sam", SAM + "@RG\tID:a\tSM:x\n"), ("sam", SAM + "@RG\tID:a\tSM:y\n")], "read group"),
        ([("vcf", VCF), ("vcf", META + column_line("ba"))], "sample 0 differs"),
        ([("vcf", VCF), ("vcf", META + column_line("abc"))], "number of samples"),
        ([("vcf", VCF), with_length(5), with_length(6)], "contig 2 has 5 and 6"),
        ([("vcf", VCF), ("vcf", VCF.replace("Integer", "Float"))], "INFO/DP"),
    ],
)
def test_archives_that_disagree_are_refused(join, tmp_path, files, cause):
    with pytest.raises(condensin.InputError, match=cause):
        join(*files)
    assert not list(tmp_path.glob("*joined*"))


def test_damage_is_not_copied(aligned_archive, tmp_path):
    data = bytearray(aligned_archive.read_bytes())
    data[len(data) * 2 // 3] ^= 1
    (tmp_path / "bad.cnd").write_bytes(data)
    with pytest.raises(condensin.DamagedArchiveError, match=r"bad\.cnd"):
        condensin.concat([aligned_archive, tmp_path / "bad.cnd"], tmp_path / "joined.cnd")
    assert [path.name for path in tmp_path.iterdir()] == ["bad.cnd"]


def test_a_join_of_dropped_names_gets_a_warning(aligned, tmp_path):
    archive = condensin.pack(aligned.bam, tmp_path / "a.cnd", drop="names").path
    with pytest.warns(condensin.CondensinWarning, match="unrelated reads share a name"):
        condensin.concat([archive, archive], tmp_path / "joined.cnd")
