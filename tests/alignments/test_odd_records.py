"""The kinds of input that break other tools."""

import random
import struct

import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st

import condensin
from alignment_samples import (
    CONTIGS,
    FIELDS,
    assert_round_trip,
    bases,
    header_of,
    inflated,
    line,
    simulate,
    small_batches,
    strings,
    write_bam,
)

HEADER = header_of(CONTIGS)
LAST = (1 << 31) - 1
UNMAPPED = {"flag": 4, "contig": "*", "at": 0, "mapq": 0, "cigar": "*"}


def tagged(*tags):
    return [line(f"r{number}", at=number + 1, tags=text) for number, text in enumerate(tags)]


RECORDS = {
    "no records": [],
    "one record": [line()],
    "absent bases or qualities": [line(seq="*"), line(qual="IIII"), line(), line(cigar="*", seq="*", flag=4)],
    "= and IUPAC": [line(cigar="16M", seq="=ACMGRSVTWYHKDBN"), line(seq="===="), line(cigar="1S1M1I1M", seq="RYKM")],
    "over the end": [line(contig="bare", at=at, tags="MD:Z:4\tNM:i:0") for at in (497, 499, 500, 501, 9000)],
    "wrong MD and NM": tagged(
        "MD:Z:4\tNM:i:0", "MD:Z:0T3\tNM:i:9", "MD:Z:99^AC0\tNM:i:-1", "MD:Z:", "MD:Z:04\tNM:Z:x", "MD:i:4", "MD:Z:1a2"
    ),
    "unmapped with CIGAR or MAPQ": [line(flag=4, mapq=255), line(flag=4, cigar="2S2M"), line(**UNMAPPED | {"mapq": 9})],
    "empty arrays": tagged(*(f"XB:B:{kind}" for kind in "cCsSiIf"), "XB:B:C,1", "ML:B:C\tMM:Z:"),
    "odd floats": tagged(*(f"XF:f:{x}\tXB:B:f,{x},1" for x in ("nan", "inf", "-inf", "-0", "1e-45", "3.4e38", "1e-5"))),
    "changing types": tagged(
        *(f"XX:{x}" for x in ("i:1", "Z:a", "f:1.5", "A:c", "H:1AE3", "B:c,-1", "i:-70000", "Z:"))
    ),
    "extreme integers": tagged(*(f"XI:i:{n}\tXB:B:I,{abs(n)},0" for n in (-LAST - 1, 2 * LAST + 1, 0, -129, 65536))),
    "repeated and reordered tags": tagged("XA:i:1\tXA:i:2\tXA:Z:x", "XB:i:1\tXA:i:2", "NM:i:0\tMD:Z:4\tNM:i:0\tMD:Z:4"),
    "many tags": tagged(*(f"{a}{b}:i:1\t{b}{a}:Z:x" for a in "abcdefghijklmnopqrst" for b in "ABCDEFGHIJKLMNOPQRST")),
    "long tags": tagged("XZ:Z:" + "AC1" * 40_000, "XB:B:S" + ",513" * 70_000, "XZ:Z:" + "7" * 300),
    "modifications": tagged("MM:Z:C+m,0;\tML:B:C,9", "MM:Z:C+m?,5,007;A-a.;\tML:B:C,1", "MM:Z:,,;99999999999999999999"),
    "quality-like tags": [
        line(qual="ABCD", flag=flag, tags=f"OQ:Z:{q}") for flag in (0, 16) for q in ("ABCD", "A", "")
    ],
    "odd names": [line(name) for name in ("*", "n" * 254, "007", "7", "1" * 30, "a:0:00", "a:4294967296", "!", "!")],
    "odd CIGARs": [
        line(cigar=text) for text in ("4S", "4I", "0M4M", "2M2M", "3D4M3D", "1H1S2M1S1H", "9N1P4M", "2M1B2M")
    ],
    "all qualities": [line(cigar="94M", seq="A" * 94, qual="".join(map(chr, range(33, 127))))],
    "inconsistent mates": [
        line("p", 99, mate=f"chr2\t{LAST}\t{-LAST}", tags="MC:Z:9M\tMQ:i:3"),
        line("p", 147, mate=f"=\t0\t{LAST}", tags="MC:Z:4M\tMQ:i:30"),
        line("p", 0xFFF, mate="=\t1\t0", tags="MC:Z:*"),
    ],
    "70,000 operations": [line(), line(cigar="1M1I" * 35_000, seq="AC" * 35_000, tags="NM:i:1"), line(at=20_000)],
}
FILES = {name: (HEADER, lines) for name, lines in RECORDS.items()} | {
    "no @SQ lines": ("@HD\tVN:1.6\n@CO\tcafé\n", [line(f"r{n}", **UNMAPPED, qual="IIII") for n in range(50)]),
    "100,000 contigs": (
        header_of({f"c{n}": 100 for n in range(100_000)}),
        [line(contig=f"c{n}", mate=f"c{99_999 - n}\t5\t0") for n in (*range(0, 100_000, 997), 99_999)],
    ),
    "positions past 2^29": (
        header_of({"chr1": LAST}),
        [line(at=at) for at in (1, 1 << 29, (1 << 30) + 1, LAST - 5)] + [line(cigar="2M268435455N2M", at=1 << 30)],
    ),
}


def assert_found_where_they_lie(bam, archive):
    with pysam.AlignmentFile(bam, check_sq=False) as file, condensin.open(archive) as alignments:
        records = list(file.fetch(until_eof=True))
        assert strings(alignments.fetch()) == strings(records)
        assert strings(alignments.fetch("*")) == strings(r for r in records if r.reference_id < 0)
        spans = [(r.reference_name, r.reference_start, r.reference_end or r.reference_start + 1) for r in records]
        for contig, start, end in spans[:: 1 + len(spans) // 6]:
            for at in (start, end - 1, end) if contig else ():
                expected = [r for r, (c, a, b) in zip(records, spans, strict=True) if c == contig and a <= at < b]
                assert strings(alignments.fetch(contig, at, at + 1)) == strings(expected)


def assert_columns_decode_alone(bam, archive, tags):
    with pysam.AlignmentFile(bam, check_sq=False) as file, condensin.open(archive) as alignments:
        records = list(file.fetch(until_eof=True))
        for field, value in FIELDS.items():
            assert alignments.columns(fields=[field])[field].tolist() == [value(record) for record in records]
        for tag in tags:
            expected = [record.get_tag(tag) if record.has_tag(tag) else None for record in records]
            assert alignments.columns(fields=[tag])[tag].tolist() == expected


@pytest.mark.parametrize(
    ("name", "profile"),
    [(name, "default") for name in FILES]
    + [(name, profile) for profile in ("fast", "max") for name in FILES if "contigs" not in name],
)
def test_odd_files(tmp_path, name, profile):
    bam = write_bam(tmp_path / "a.bam", *FILES[name])
    archive = assert_round_trip(bam, tmp_path, profile=profile)
    assert_found_where_they_lie(bam, archive)
    assert_columns_decode_alone(bam, archive, ["OQ", "MM", "MC", "XI"])


def test_odd_records_against_a_reference(aligned, tmp_path):
    bam = write_bam(tmp_path / "a.bam", HEADER, [text for lines in RECORDS.values() for text in lines])
    assert_round_trip(bam, tmp_path, reference=aligned.fasta)


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
@pytest.mark.parametrize("order", ["queryname", "coordinate"])
def test_files_that_are_not_sorted_by_position(aligned, tmp_path, order, profile):
    lines = simulate(aligned.genome, 400)
    if order == "coordinate":
        random.Random(0).shuffle(lines)
    bam = write_bam(tmp_path / "a.bam", header_of(CONTIGS, order), lines)
    with small_batches(1 << 16):
        assert_found_where_they_lie(bam, assert_round_trip(bam, tmp_path, profile=profile))


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_qualities_and_tags_that_first_appear_late(tmp_path, profile):
    rng, lines = random.Random(0), []
    for alphabet, tags in [("", ""), ("FI", "XA:i:1"), ("!5~JKLM", "XA:Z:late\tXN:i:70000"), ("", "")]:
        for _ in range(600):
            qualities = "".join(rng.choices(alphabet, k=90)) if alphabet else "*"
            lines.append(line(at=len(lines) + 1, cigar="90M", seq=bases(rng, 90), qual=qualities, tags=tags))
    with small_batches(1 << 16):
        archive = assert_round_trip(write_bam(tmp_path / "a.bam", HEADER, lines), tmp_path, profile=profile)
    with condensin.open(archive) as alignments:
        table = alignments.columns(rows=[0, 600, 1200], fields=["XA", "XN"])
    assert table["XN"].tolist() == [None, None, 70000]
    assert table["XA"].tolist() == [None, "1", "late"]


def test_a_read_that_is_longer_than_a_batch(tmp_path):
    long_read = line(cigar="400000M", seq=bases(random.Random(0), 400_000), qual="I5" * 200_000)
    bam = write_bam(tmp_path / "a.bam", header_of({"chr1": 500_000}), [line(), long_read, line(at=9)])
    with small_batches():
        assert_found_where_they_lie(bam, assert_round_trip(bam, tmp_path))


def raw_record(cigar=(4 << 4,), qualities=b"\1\2\3\4", tags=b"", bin=4681, flag=0, start=0, packed=b"\x12\x48"):
    fixed = struct.pack("<iiBBHHHiiii", 0, start, 2, 30, bin, len(cigar), flag, len(qualities), -1, -1, 0)
    body = fixed + b"r\0" + struct.pack(f"<{len(cigar)}I", *cigar) + packed + qualities + tags
    return struct.pack("<i", len(body)) + body


@pytest.mark.parametrize(
    "fields",
    [
        {"bin": 0},
        {"start": -1},
        {"flag": 0xF000},
        {"cigar": ()},
        {"cigar": (9 << 4,)},
        {"cigar": (2 << 4,)},
        {"cigar": (3 << 4,), "qualities": b"\1\2\3"},
        {"qualities": b"\xff\x00\xfe\x80"},
        {"qualities": b"\x00\xff\xfe\x80"},
        {"tags": b"XIi\1\0\0\0NMI\0\0\0\0"},
        {"tags": b"XFf\1\0\xc0\xff"},
        {"tags": b"XZZ\xff\t\n\0"},
        {"tags": b"XZZunfinished"},
        {"tags": b"XQ?\1"},
    ],
    ids=str,
)
def test_bytes_that_only_bam_can_hold(tmp_path, fields):
    content = inflated(write_bam(tmp_path / "a.bam", HEADER, [])) + raw_record() + raw_record(**fields) + raw_record()
    with pysam.BGZFile(str(tmp_path / "a.bam"), "wb") as file:
        file.write(content)
    condensin.pack(tmp_path / "a.bam", tmp_path / "a.cnd")
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bam")
    assert inflated(tmp_path / "back.bam") == content


@st.composite
def records(draw):
    operations = draw(st.lists(st.tuples(st.integers(0, 40), st.sampled_from("MMMIDNSHP=X")), min_size=1, max_size=6))
    length = sum(size for size, operation in operations if operation in "MIS=X")
    rng = random.Random(draw(st.integers(0, 3)))
    sequence = "".join(rng.choices(draw(st.sampled_from(["A", "ACGT", "AAAAN=R"])), k=length * draw(st.booleans())))
    tags = ["NM:i:0", "NM:i:1", f"MD:Z:{length}", "MD:Z:0A0^C1", "MC:Z:4M", "MQ:i:0", "AS:i:-300", "CB:Z:ACGT-1"]
    return line(
        draw(st.sampled_from(["a", "b", "a:1", "a:02"])),
        draw(st.integers(0, 0xFFF)),
        draw(st.sampled_from(["chr1", "bare"])),
        draw(st.integers(1, 520)),
        draw(st.integers(0, 255)),
        "".join(f"{size}{operation}" for size, operation in operations),
        f"{draw(st.sampled_from(['=', 'chr2']))}\t{draw(st.integers(1, 520))}\t{draw(st.integers(-600, 600))}",
        sequence or "*",
        "".join(rng.choices("!I~", k=len(sequence) * draw(st.booleans()))) or "*",
        "\t".join(draw(st.lists(st.sampled_from(tags), max_size=4))),
    )


@given(
    st.lists(records(), max_size=25),
    st.sampled_from(["fast", "default", "max"]),
    st.sampled_from(["start", "end", "ranked", "pileup", "quality"]),
    st.booleans(),
)
def test_arbitrary_records(aligned, tmp_path, lines, profile, form, has_reference):
    bam = write_bam(tmp_path / "a.bam", HEADER, lines)
    options = {"reference": aligned.fasta if has_reference else None, "codec": f"mismatches=mismatch-{form}"}
    archive = assert_round_trip(bam, tmp_path, profile=profile, **options)
    assert_found_where_they_lie(bam, archive)
    assert_columns_decode_alone(bam, archive, ["NM", "MD", "MC", "MQ", "AS", "CB"])
