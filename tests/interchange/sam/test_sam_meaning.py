"""A SAM line is packed if htslib only respells it, and refused if htslib would change what it means."""

import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, header_of, line

HEADER = header_of(CONTIGS)
FLOATS = [
    "1.2345678",
    "0.00012345649",
    "999999.5",
    "9.999995",
    "1.0000050",
    "123456789",
    "1e-45",
    "3.4e38",
    "-0",
    "nan",
]


def packed(folder, *lines, header=HEADER):
    (folder / "a.sam").write_text(header + "".join(text + "\n" for text in lines))
    return condensin.pack(folder / "a.sam")


@pytest.mark.parametrize(
    ("text", "change"),
    [
        (line(contig="chrUn"), "RNAME from 'chrUn'"),
        (line(flag=1, mate="chrUn\t5\t0"), "RNEXT from 'chrUn'"),
        (line(at=0), "RNAME from 'chr1' to '[*]'"),
        (line(cigar="*"), "FLAG from '0' to '4'"),
        (line(flag="020"), "FLAG from '020' to '16'"),
        (line(seq="ACGJ"), "SEQ from 'ACGJ' to 'ACGN'"),
        (line(tags="XA:A:ab"), "the tag from 'XA:A:ab'"),
        (line(tags="XF:f:1e50"), "the tag from 'XF:f:1e50'"),
    ],
    ids=range(8),
)
def test_a_change_of_meaning_is_refused(tmp_path, text, change):
    with pytest.raises(condensin.InputError, match=f"line 7: htslib would change {change}"):
        packed(tmp_path, line(), text, line())
    assert not (tmp_path / "a.sam.cnd").exists()


def test_other_spellings_are_counted(tmp_path):
    respelt = [
        line(at="007", mapq="030", cigar="04M"),
        line(flag=1, mate="chr1\t5\t+9"),
        line(seq="ac.t"),
        line(tags="XI:i:-0\tXB:B:c,+1,02"),
        line(tags="XF:B:f," + ",".join(FLOATS)),
        line() + "\r",
    ]
    report = packed(tmp_path, line(), *respelt)
    assert "the spelling of 6 lines" in report.notes[0]
    with pytest.warns(condensin.CondensinWarning, match="6 lines spelt differently"):
        condensin.verify(report.path, against=tmp_path / "a.sam")


def test_a_bare_comment_line_is_respelt_in_the_open(tmp_path):
    report = packed(tmp_path, line(), header=HEADER + "@CO\n")
    assert "the spelling of 1 line" in report.notes[0]


def test_a_contig_is_found_by_its_other_names(tmp_path):
    report = packed(tmp_path, line(), header="@SQ\tSN:chr1\tLN:99\tAN:1,one\n")
    with condensin.open(report.path) as alignments:
        assert alignments.count("1:1-30") == alignments.count("one") == 1
        assert alignments.coverage("1", 0, 5).tolist() == [1, 1, 1, 1, 0]


def test_a_cram_with_several_contigs_to_a_slice_needs_its_reference(aligned, tmp_path):
    options = ("-C", "--output-fmt-option", "multi_seq_per_slice=1", "-T", str(aligned.fasta))
    (tmp_path / "a.cram").write_bytes(pysam.view(*options, str(aligned.bam)))
    with pytest.raises(condensin.ReferenceMismatchError, match="give it with -r"):
        condensin.pack(tmp_path / "a.cram")
