"""Each query against pysam or samtools on the BAM."""

import pickle
import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, FIELDS, sam_lines, small_batches, strings

FILTERS = [
    {},
    {"min_mapq": 17},
    {"require_flags": 0x50},
    {"exclude_flags": 0x410},
    {"exclude_flags": 0, "min_mapq": 18},
]


@pytest.fixture(scope="module", params=["default", "fast", "max"])
def alignments(request, aligned, tmp_path_factory):
    archive = tmp_path_factory.mktemp("queries") / "a.cnd"
    with small_batches():
        reference = aligned.fasta if request.param == "fast" else None
        condensin.pack(aligned.bam, archive, profile=request.param, reference=reference)
    with condensin.open(archive) as handle:
        yield handle


@pytest.fixture
def bam(aligned):
    with pysam.AlignmentFile(aligned.bam) as file:
        yield file


def regions(count):
    rng = random.Random(count)
    for contig in rng.choices(list(CONTIGS), (10, 4, 2, 1), k=count):
        start = rng.randrange(CONTIGS[contig])
        yield contig, start, min(CONTIGS[contig], start + rng.choice([1, 2, 100, 3000]))


def passes(record, min_mapq=0, require_flags=0, exclude_flags=0):
    flag = record.flag
    return record.mapping_quality >= min_mapq and flag & require_flags == require_flags and not flag & exclude_flags


def test_header(alignments, bam):
    assert (alignments.kind, len(alignments), alignments.contigs) == ("alignments", 2400, CONTIGS)
    assert str(alignments.header) == str(bam.header)


@pytest.mark.parametrize("filters", FILTERS, ids=str)
def test_fetch_and_count(alignments, bam, filters):
    for contig, start, stop in regions(30):
        expected = strings(r for r in bam.fetch(contig, start, stop) if passes(r, **filters))
        assert strings(alignments.fetch(contig, start, stop, **filters)) == expected
        assert alignments.count(f"{contig}:{start + 1:,}-{stop:,}", **filters) == len(expected)


@pytest.mark.parametrize("region", ["chr2", "chr2:7000", "chr2:-90", "HLA:1-5", "{HLA:1-5}:701-701", "bare", "*"])
def test_regions_as_samtools_reads_them(alignments, aligned, region):
    assert strings(alignments.fetch(region)) == pysam.view(str(aligned.bam), region).splitlines()


def test_several_regions_give_each_record_once_in_stored_order(alignments, aligned):
    places = ["chr2:1-900", "chr1:15000-15100", "chr1:600-800", "chr1:750-1000"]
    assert strings(alignments.fetch(places)) == pysam.view("-M", str(aligned.bam), *places).splitlines()
    assert alignments.count([]) == 0


@pytest.mark.parametrize(
    "rows", [slice(5, 900), slice(None, None, -97), slice(9, 9), [2399, 0, 7, 7, -2], [], np.arange(2400) % 301 == 0]
)
def test_rows_come_in_the_order_asked_for(alignments, aligned, rows):
    expected = np.array(sam_lines(aligned.bam), object)[rows].tolist()
    assert strings(alignments.fetch(rows=rows)) == expected
    assert alignments.count(rows=rows) == len(expected)
    assert alignments.columns(rows=rows, fields=["name"])["name"].tolist() == [text.split()[0] for text in expected]
    kept = [text for text in expected if int(text.split()[4]) >= 60]
    assert strings(alignments.fetch(rows=rows, min_mapq=60)) == kept


@pytest.mark.parametrize("field", FIELDS)
def test_each_column_alone(alignments, bam, field):
    assert alignments.columns(fields=[field])[field].tolist() == [FIELDS[field](r) for r in bam.fetch(until_eof=True)]


@pytest.mark.parametrize("filters", FILTERS, ids=str)
def test_all_columns_of_regions(alignments, bam, filters):
    for region in [*regions(5), ("bare", 0, 9)]:
        table, records = alignments.columns(*region, **filters), [r for r in bam.fetch(*region) if passes(r, **filters)]
        assert table.pop("end").tolist() == [r.reference_end or r.reference_start + 1 for r in records]
        assert {name: column.tolist() for name, column in table.items()} == {
            name: [value(r) for r in records] for name, value in FIELDS.items()
        }


@pytest.mark.parametrize("tag", ["AS", "CB", "XT", "de", "ZB", "MD", "NM", "zz"])
def test_tag_columns(alignments, bam, tag):
    values = [r.get_tag(tag) if r.has_tag(tag) else None for r in bam.fetch(until_eof=True)]
    expected = [value.tolist() if hasattr(value, "tolist") else value for value in values]
    assert alignments.columns(fields=[tag])[tag].tolist() == expected


@pytest.mark.parametrize(
    ("filters", "flags"),
    [
        ({}, []),
        ({"min_mapq": 20}, ["-Q", "20"]),
        ({"exclude_flags": 4}, ["-g", "0x700"]),
        ({"require_flags": 16}, ["--require-flags", "16"]),
    ],
    ids=str,
)
def test_coverage(alignments, aligned, filters, flags):
    for contig, start, stop in [*regions(6), ("chr1", 0, 30_000)]:
        printed = pysam.depth("-aa", *flags, "-r", f"{{{contig}}}:{start + 1}-{stop}", str(aligned.bam))
        expected = [int(text.split()[2]) for text in printed.splitlines()]
        assert alignments.coverage(contig, start, stop, **filters).tolist() == expected
    assert alignments.coverage("bare").tolist() == [0] * CONTIGS["bare"]


@pytest.mark.parametrize("filters", FILTERS, ids=str)
def test_base_counts(alignments, bam, filters):
    def is_counted(record):
        return passes(record, **{"exclude_flags": 0x704} | filters)

    for region in regions(8):
        expected = bam.count_coverage(*region, quality_threshold=0, read_callback=is_counted)
        assert np.array_equal(alignments.base_counts(*region, **filters), expected)


def test_find(alignments, bam):
    records = list(bam.fetch(until_eof=True))
    for name in (records[0].query_name, records[-1].query_name):
        rows = [row for row, record in enumerate(records) if record.query_name == name]
        assert alignments.find(name).tolist() == rows
        assert alignments.find(name, require_flags=64).tolist() == [row for row in rows if records[row].is_read1]
    assert alignments.find(records[0].query_name, min_mapq=61).tolist() == []
    for name in (records[0].query_name[:-1] + "x", "absent"):
        with pytest.warns(condensin.CondensinWarning, match=f"no read has the name '{name}'"):
            rows = alignments.find(name)
        assert (rows.tolist(), rows.dtype) == ([], np.int64)


def test_shares_hold_every_row_once(alignments, aligned):
    shares = pickle.loads(pickle.dumps(alignments.partitions(7)))
    with ThreadPoolExecutor(3) as pool:
        found = pool.map(lambda share: strings(share.fetch()), shares)
    assert [text for lines in found for text in lines] == sam_lines(aligned.bam)
    assert np.array_equal(sum(share.coverage("chr1") for share in shares), alignments.coverage("chr1"))


def test_wrong_requests(alignments):
    with pytest.raises(condensin.NotFoundError, match="did you mean 'chr1'"):
        alignments.fetch("1:1-5")
    with pytest.raises(condensin.NotFoundError, match="did you mean 'mapq'"):
        alignments.columns(fields=["mapqq"])
    with pytest.raises(IndexError):
        alignments.fetch(rows=[2400])
    for region in (None, "*", ["chr1", "chr2"]):
        with pytest.raises(condensin.UsageError, match="one contig"):
            alignments.coverage(region)


@pytest.mark.parametrize(
    "filters", [{"min_mapq": None}, {"require_flags": "PAIRED"}, {"exclude_flags": 1 << 70}], ids=str
)
def test_wrong_filters(alignments, filters):
    with pytest.raises(condensin.UsageError, match=next(iter(filters))):
        alignments.count("chr1", **filters)


def test_a_closed_archive_refuses_queries(aligned_archive):
    with condensin.open(aligned_archive) as alignments:
        assert alignments.count("chr1")
    with pytest.raises(condensin.Error, match="closed"):
        list(alignments.fetch("chr1"))
