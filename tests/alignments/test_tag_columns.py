"""Bulky tags, lists of alignments and repeats: exact through both readers, small, and decoded only on demand."""

import pytest

import condensin
import spec.reader
from alignment_samples import assert_round_trip, header_of, inflated, line, sam_lines, small_batches, strings, write_bam
from condensin.alignments import tag_columns
from odd_samples import CONTIGS, bisulfite_reads, long_reads

ODD_TAGS = [
    "mv:B:c,5",
    "mv:B:c,5,0,1",
    "mv:B:c,5,1,2",
    "mv:B:C,5,1",
    "MM:Z:C+m,0",
    "MM:Z:C+m,9;",
    "MM:Z:C+m,00;",
    "MM:Z:;",
    "MM:Z:",
    "MM:Z:N+n,3;U+u;",
    "fi:B:C",
    "fi:B:C,255,0,200",
    "fi:Z:text",
    "ns:B:i,-2147483648,2147483647",
    "SA:Z:",
    "SA:Z:a,b,c,d,e,f,g,h;;,",
]


def packed(folder, lines, **options):
    bam = write_bam(folder / "in.bam", header_of(CONTIGS), lines)
    archive = assert_round_trip(bam, folder, **options)
    return bam, archive, {name: column["bytes"] for name, column in condensin.info(archive)["columns"].items()}


@pytest.mark.parametrize("profile", ["fast", "default", "max"])
def test_odd_values_beside_usual_ones_come_back(tmp_path, profile):
    bam, archive, _ = packed(tmp_path, long_reads() + [line(tags=tags) for tags in ODD_TAGS], profile=profile)
    assert spec.reader.unpack(str(archive), []) == [inflated(bam)]


def test_series_cost_what_the_bases_leave_open(tmp_path):
    sizes = packed(tmp_path, long_reads(40))[2]
    values = 40 * 700  # each has one bit of noise, and over four without its bases
    assert max(sizes["tag:fi"], sizes["tag:ri"], sizes["qualities"]) < 2 * values / 8
    assert sizes["tag:mv"] < 1.8 * values / 8
    assert sizes["tag:MM"] < 400
    assert sizes["tag:ns"] < 40 * 100 * 3.5 / 8


def test_calls_of_bisulfite_and_second_qualities_cost_little(tmp_path):
    bam, archive, sizes = packed(tmp_path, bisulfite_reads(140))
    assert max(sizes["tag:XM"], sizes["tag:OQ"]) < sizes["qualities"] / 5
    assert spec.reader.unpack(str(archive), []) == [inflated(bam)]


def test_repeats_add_no_qualities_or_bases(tmp_path):
    lines = long_reads(40)
    with_repeats = packed(tmp_path, lines)[2]
    (tmp_path / "alone").mkdir()
    alone = packed(tmp_path / "alone", lines[::2])[2]
    assert with_repeats["bases"] < alone["bases"] + 100
    assert with_repeats["repeats"] < 20


def test_every_row_can_be_asked_for_alone(tmp_path):
    lines = long_reads()
    lines[::2], lines[1::2] = lines[1::2], lines[::2]  # so that repeats come before their sources
    with small_batches(1 << 16, 4000):
        bam, archive, _ = packed(tmp_path, lines)
    expected = sam_lines(bam)
    for row, own in enumerate(expected):
        with condensin.open(archive) as alignments:
            assert strings(alignments.fetch(rows=[row])) == [own]
            assert alignments.columns(rows=[row], fields=["sequence"])["sequence"][0] == own.split("\t")[9]
            qualities = alignments.columns(rows=[row], fields=["qualities"])["qualities"][0]
            assert bytes(qualities + 33).decode() == own.split("\t")[10]


def test_one_tag_decodes_no_other_column(tmp_path, monkeypatch):
    bam, archive, _ = packed(tmp_path, long_reads())
    decoded = []
    decode = tag_columns._decode_column
    monkeypatch.setattr(tag_columns, "_decode_column", lambda *given: decoded.append(given[2].name) or decode(*given))
    with condensin.open(archive) as alignments:
        assert alignments.columns(fields=["SA"])["SA"][0] == sam_lines(bam)[0].split("SA:Z:")[1]
        assert not decoded
        assert len(alignments.columns(fields=["ri"])["ri"][0]) == 700
        assert decoded == ["ri"]
