"""A lossy option changes what it names and nothing else, and `verify` knows that."""

from unittest import mock

import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, header_of, inflated, line, sam_lines, small_batches, strings, write_bam

pytestmark = pytest.mark.filterwarnings("ignore:.*is lossy")
NAME, QUALITIES, TAGS = 0, 10, 11


def columns(path) -> list[list[str]]:
    return [text.split("\t") for text in sam_lines(path)]


def after(source, folder, **options):
    """The BAM that comes back."""
    with small_batches(), mock.patch("condensin.alignments.losing.BATCH_BYTES", 1 << 17):
        condensin.pack(source, folder / "a.cnd", force=True, **options)
    condensin.unpack(folder / "a.cnd", folder / "back.bam", force=True)
    return folder / "back.bam"


@pytest.mark.parametrize(
    ("drop", "change"),
    [
        ("qualities", lambda row: [*row[:QUALITIES], "*", *row[TAGS:]]),
        ("tags", lambda row: row[:TAGS]),
        ("tag:CB,tag:MD", lambda row: row[:TAGS] + [tag for tag in row[TAGS:] if tag[:2] not in ("CB", "MD")]),
    ],
    ids=["qualities", "tags", "named tags"],
)
def test_drop(aligned, tmp_path, drop, change):
    assert columns(after(aligned.bam, tmp_path, drop=drop)) == [change(row) for row in columns(aligned.bam)]


def test_dropping_an_absent_tag_changes_nothing(aligned, tmp_path):
    with pytest.warns(condensin.CondensinWarning, match="tag:zz had no effect"):
        assert columns(after(aligned.bam, tmp_path, drop="tag:zz")) == columns(aligned.bam)


@pytest.mark.parametrize("profile", ["default", "max"])
def test_mates_still_share_a_dropped_name(aligned, tmp_path, profile):
    numbers, rows = {}, columns(aligned.bam)
    expected = [[str(numbers.setdefault(row[NAME], k)), *row[1:]] for k, row in enumerate(rows, 1)]
    assert columns(after(aligned.bam, tmp_path, drop="names", index_names=True, profile=profile)) == expected
    with condensin.open(tmp_path / "a.cnd") as alignments:
        assert alignments.find("1").tolist() == [k for k, row in enumerate(expected) if row[NAME] == "1"]


@pytest.mark.parametrize("drop", ["tags", "tag:XA", "tag:XB"])
def test_a_cigar_that_is_kept_in_a_tag_is_not_dropped(tmp_path, drop):
    record = line(cigar="1M1I" * 33_000, seq="AC" * 33_000)
    source = write_bam(tmp_path / "in.bam", header_of({"chr1": 50_000}), [f"{record}\tXA:i:1\tXB:Z:b"])
    kept = {"tags": "", "tag:XA": "\tXB:Z:b", "tag:XB": "\tXA:i:1"}[drop]
    assert sam_lines(after(source, tmp_path, drop=drop)) == [record + kept]


@pytest.mark.parametrize(
    ("method", "levels"), [("illumina", "'0<FI"), ("step:10", "#+5?I"), ("kmeans:5", "#,:FI"), ("kmeans:4", "#,:GG")]
)
def test_quantize(aligned, tmp_path, method, levels):
    table = str.maketrans("#,:FI", levels)
    expected = [[*row[:QUALITIES], row[QUALITIES].translate(table), *row[TAGS:]] for row in columns(aligned.bam)]
    assert columns(after(aligned.bam, tmp_path, quantize=method)) == expected
    assert condensin.info(tmp_path / "a.cnd")["lossy"] == [f"quantize:{method}"]


def test_quantizing_reports_its_error_and_leaves_absent_qualities_alone(tmp_path):
    source = write_bam(tmp_path / "in.bam", header_of(CONTIGS), [line(qual="+++5"), line(), line(qual="???D")])
    report = condensin.pack(source, tmp_path / "b.cnd", quantize="step:10")
    assert f"{100 * (10**0.5 - 1) / 8:.3f}% on average, and a quality by 5 at most" in report.notes[0]
    assert [row[QUALITIES] for row in columns(after(source, tmp_path, quantize="step:10"))] == ["+++5", "*", "????"]


@pytest.mark.parametrize("copies", [1, 6], ids=["in memory", "spilled"])
def test_reorder_sorts_as_samtools_does(aligned, tmp_path, copies):
    lines = sam_lines(aligned.bam.with_name("by_name.bam")) * copies
    source = write_bam(tmp_path / "in.bam", header_of(CONTIGS, "queryname"), lines)
    pysam.sort("--no-PG", "-o", str(tmp_path / "sorted.bam"), str(source))
    assert inflated(after(source, tmp_path, reorder=True, memory="16M")) == inflated(tmp_path / "sorted.bam")
    pysam.index(str(tmp_path / "sorted.bam"))
    with condensin.open(tmp_path / "a.cnd") as alignments, pysam.AlignmentFile(tmp_path / "sorted.bam") as bam:
        assert strings(alignments.fetch("chr2", 500, 900)) == strings(bam.fetch("chr2", 500, 900))


@pytest.mark.parametrize("lines", [[], [line(flag=4, contig="*", at=0, cigar="*", seq="*", name="1")]], ids=len)
def test_next_to_nothing(tmp_path, lines):
    source = write_bam(tmp_path / "in.bam", "@CO\tnothing else\n", lines)
    back = after(source, tmp_path, reorder=True, drop="names,tags", quantize="kmeans:3", index_names=True)
    assert sam_lines(back) == lines
    assert b"@HD\tVN:1.6\tSO:coordinate\n@CO\tnothing else\n" in inflated(back)


def test_index_names(aligned, tmp_path):
    assert inflated(after(aligned.bam, tmp_path, index_names=True)) == inflated(aligned.bam)
    names = [row[NAME] for row in columns(aligned.bam)]
    with condensin.open(tmp_path / "a.cnd") as alignments:
        for name in (names[0], names[1234], names[-1]):
            assert alignments.find(name).tolist() == [k for k, other in enumerate(names) if other == name]
        with pytest.warns(condensin.CondensinWarning, match="no read has the name 'absent'"):
            assert alignments.find("absent").tolist() == []


def test_verify_knows_what_was_lost(aligned, tmp_path):
    options = {"reorder": True, "drop": "names,tag:AS", "quantize": "kmeans:3", "reference": aligned.fasta}
    archive = condensin.pack(aligned.bam, tmp_path / "a.cnd", verify=True, **options).path
    with pytest.warns(condensin.CondensinWarning, match="losses: reorder, drop:names, drop:tag:AS, quantize:kmeans:3"):
        assert condensin.verify(archive, against=aligned.bam) == 2400
    with pytest.raises(condensin.InputError, match="doesn't hold"):
        condensin.verify(archive, against=aligned.bam.with_name("sorted.bam"))


@pytest.mark.parametrize(
    "options",
    [{"drop": "bases"}, {"drop": "tag:X"}, {"drop": "qualities", "quantize": "step:2"}, {"quantize": "kmeans:0"}],
    ids=str,
)
def test_options_that_cannot_apply_are_refused(aligned, tmp_path, options):
    with pytest.raises(condensin.UsageError):
        condensin.pack(aligned.bam, tmp_path / "a.cnd", **options)
