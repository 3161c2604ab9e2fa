"""Bowtie's default output, in and out, against Bowtie itself."""

import shutil
import subprocess

import pytest

import condensin
from alignment_samples import sam_lines, strings, write_fasta
from read_samples import GENOME, fastq, simulate

LINES = b"r1 x\t+\tchr1\t7\tACGT\tIIH5\t0\t\nr2\t-\tchr2\t0\tACNT\tII#I\t3\t1:G>N,3:C>A\n"
ODD = {
    "plain": LINES,
    "CRLF": LINES.replace(b"\n", b"\r\n"),
    "no final newline": LINES[:-1],
    "blank lines": LINES.replace(b"\n", b"\n\n"),
    "other spellings": b"r\t+\tchr1\t007\tac.T\tI II\t\t3:A>C,1:A>G,9:x\textra\n" + LINES,
    "empty": b"",
}


def round_trip(text: bytes, folder, **options) -> bytes:
    (folder / "in.bowtie").write_bytes(text)
    condensin.pack(folder / "in.bowtie", folder / "a.cnd", **options)
    condensin.unpack(folder / "a.cnd", folder / "back.bowtie")
    return (folder / "back.bowtie").read_bytes()


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """A folder with a genome, and the same reads as Bowtie's own output and as its SAM."""
    if not shutil.which("bowtie"):
        pytest.skip("bowtie isn't installed")
    folder = tmp_path_factory.mktemp("bowtie")
    write_fasta(folder / "genome.fa", GENOME)
    reads = [(title.split()[0], read, qualities) for title, read, qualities in simulate(500)[0] if len(read) == 80]
    (folder / "reads.fq").write_bytes(fastq(reads))
    for command in (
        "bowtie-build genome.fa index",
        "bowtie -v 3 index reads.fq hits.txt",
        "bowtie -v 3 -S index reads.fq hits.sam",
    ):
        subprocess.run(command.split(), cwd=folder, check=True, capture_output=True)
    return folder


@pytest.mark.parametrize("profile", ["default", "max"])
@pytest.mark.parametrize("has_reference", [False, True])
def test_output_of_bowtie_comes_back_and_reads_as_its_sam(mapped, tmp_path, profile, has_reference):
    text, reference = (mapped / "hits.txt").read_bytes(), mapped / "genome.fa" if has_reference else None
    assert round_trip(text, tmp_path, profile=profile, reference=reference) == text
    assert condensin.verify(tmp_path / "a.cnd", against=mapped / "hits.txt") == text.count(b"\n")
    rows = [row for row in (line.split("\t") for line in sam_lines(mapped / "hits.sam")) if row[1] != "4"]
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert [line.split("\t") for line in strings(alignments.fetch())] == [
            [*row[:11], "XO:i:0", *(tag for tag in row[11:] if tag.startswith("MD"))] for row in rows
        ]


def test_sam_is_written_as_bowtie_writes_it(mapped, tmp_path):
    condensin.pack(mapped / "hits.sam", tmp_path / "a.cnd")
    with pytest.warns(match="can't hold the header"), pytest.warns(match="left out"):
        condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bowtie")
    assert (tmp_path / "back.bowtie").read_bytes() == (mapped / "hits.txt").read_bytes()


@pytest.mark.parametrize("name", ODD)
def test_odd_files_come_back_and_make_sound_sam(tmp_path, name):
    assert round_trip(ODD[name], tmp_path) == ODD[name]
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.sam")
    lines = [line for line in (tmp_path / "back.sam").read_text().splitlines() if not line.startswith("@")]
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert len(lines) == len(alignments)
    assert not lines or sam_lines(tmp_path / "back.sam") == lines


@pytest.mark.filterwarnings("ignore:.*is lossy")
@pytest.mark.parametrize("name", ["no final newline", "other spellings"])
def test_what_is_dropped_does_not_stay_in_a_kept_line(tmp_path, name):
    back = round_trip(ODD[name], tmp_path, drop="names,qualities")
    assert back.endswith(b"\t-\tchr2\t0\tACNT\tIIII\t3\t1:G>N,3:C>A\n")
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert not any(record.has_tag("XL") for record in alignments.fetch())


@pytest.mark.parametrize("ending", [b"\n", b"\r\n"])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        (b"r\t+\tchr1\t7\tACGT\tIIII\t0", "8 columns"),
        (b"r", "8 columns"),
        (b"r\t?\tchr1\t7\tACGT\tIIII\t0\t", "no sense"),
        (b"r\t+\tchr1\t7\tACGT\tIII\t0\t", "no sense"),
        (b"r" * 255 + b"\t+\tchr1\t7\tACGT\tIIII\t0\t", "254 bytes"),
    ],
    ids=range(5),
)
def test_a_fault_is_named_with_its_line(tmp_path, line, ending, message):
    with pytest.raises(condensin.InputError, match=f"in.bowtie, line 3: .*{message}"):
        round_trip(LINES + line + ending, tmp_path)


def test_a_missing_temporary_folder_is_named(tmp_path):
    with pytest.raises(condensin.Error, match="absent"):
        round_trip(LINES, tmp_path, tmp_dir=tmp_path / "absent")


def test_a_byte_order_mark_is_not_part_of_a_name(tmp_path):
    text = b"\xef\xbb\xbf" + LINES
    assert round_trip(text, tmp_path) == text
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert alignments.columns(fields=["name"])["name"].tolist() == ["r1 x", "r2"]
