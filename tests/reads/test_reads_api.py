"""Each query on raw reads, against the list of the reads."""

import pickle

import numpy as np
import pytest

import condensin
from alignment_samples import write_fasta
from command_line import run_here
from read_samples import GENOME, fastq, other_strand, pack_texts, records_of, simulate, small_batches

pytestmark = pytest.mark.filterwarnings("ignore:.*is lossy")
MATES = simulate(600)
WAYS = {
    "context": {"bases": "context", "index_names": True},
    "mapped": {"bases": "mapped", "profile": "max"},
    "bins": {"bases": "mapped", "reorder": True, "index_names": True},
    "path": {"bases": "path", "reorder": True},
}


@pytest.fixture(scope="module", params=WAYS)
def packed(request, tmp_path_factory):
    """The way it was packed, the archive, its handle, and its pairs in stored order."""
    folder = tmp_path_factory.mktemp("reads")
    reference = None if request.param == "context" else write_fasta(folder / "genome.fa", GENOME)
    with small_batches():
        archive = pack_texts(folder, *map(fastq, MATES), reference=reference, **WAYS[request.param])
    condensin.unpack(archive, folder / "both.fq")
    records = records_of((folder / "both.fq").read_bytes())
    with condensin.open(archive) as reads:
        yield request.param, archive, reads, list(zip(records[::2], records[1::2], strict=True))


def test_rows(packed):
    *_, reads, pairs = packed
    assert (reads.kind, reads.paired, len(reads)) == ("reads", True, 600)
    assert list(reads) == pairs
    assert (reads[0], reads[-1], reads[np.int64(77)][1].name) == (pairs[0], pairs[-1], pairs[77][1][0])
    for rows in (slice(100, 333), slice(5, 5), slice(None, None, -7), slice(590, 900)):
        assert reads[rows] == pairs[rows]
    assert reads[[500, 3, 3]] == [pairs[500], pairs[3], pairs[3]]
    assert reads[np.arange(600) % 50 == 1] == pairs[1::50]
    with pytest.raises(IndexError):
        reads[600]


@pytest.mark.parametrize("rows", [None, slice(41, 320), [599, 0, 300], []], ids=str)
def test_columns(packed, rows):
    *_, reads, pairs = packed
    chosen = [pairs[row] for row in np.arange(600)[slice(None) if rows is None else rows]]
    expected = {}
    for mate in (0, 1):
        expected[f"name_{mate + 1}"] = [pair[mate][0] for pair in chosen]
        expected[f"sequence_{mate + 1}"] = [pair[mate][1] for pair in chosen]
        expected[f"qualities_{mate + 1}"] = [[ord(letter) - 33 for letter in pair[mate][2]] for pair in chosen]
    for fields in (None, ["name_2"], ["sequence_2"], ["qualities_1"]):
        table = reads.columns(rows=rows, fields=fields)
        assert {name: table[name].tolist() for name in table} == {name: expected[name] for name in fields or expected}


def test_find(packed):
    *_, reads, pairs = packed
    assert reads.find([pairs[row][0][0].split()[0] for row in (599, 0, 123)]).tolist() == [599, 0, 123]
    with pytest.warns(condensin.CondensinWarning, match="no read has the name 'M1:7'"):
        assert reads.find("M1:7").tolist() == []


def test_starting_with(packed):
    *_, reads, pairs = packed
    piled = GENOME["chr1"][700:780]
    for prefix in ("", "A", "TT", "AN", "acg", piled[:16], piled[:30], piled + "A", pairs[-1][0][1][:5]):
        expected = [row for row, pair in enumerate(pairs) if pair[0][1].startswith(prefix)]
        assert reads.starting_with(prefix).tolist() == expected


def test_partitions(packed):
    *_, reads, pairs = packed
    shares = [pickle.loads(pickle.dumps(share)) for share in reads.partitions(3)]
    assert [pair for share in shares for pair in share] == pairs
    own = list(shares[1])
    assert shares[1].find(own[5][0].name).tolist() == [5]
    assert shares[1].starting_with("C").tolist() == [k for k, pair in enumerate(own) if pair[0].sequence[:1] == "C"]


def test_fetch_by_region(packed):
    way, _, reads, pairs = packed
    if way in ("context", "path"):
        with pytest.raises(condensin.UsageError, match="no regions"):
            list(reads.fetch("chr2:1-100"))
        return

    def lies_in(pair, start, stop, size):
        stretch = GENOME["chr2"][start:stop] + " " + other_strand(GENOME["chr2"][start:stop])
        return any(read[at : at + size] in stretch for _, read, _ in pair for at in range(len(read) - size + 1))

    found = list(reads.fetch("chr2", 1000, 1500))
    assert found == [pair for pair in pairs if pair in found]
    assert {pair for pair in pairs if lies_in(pair, 1000, 1500, 70)} <= set(found)
    assert found and all(lies_in(pair, 900, 1600, 16) for pair in found)
    assert {pair for region in ("chr1", "chr2", "*") for pair in reads.fetch(region)} == set(pairs)


def test_view(packed, capfd):
    _, archive, _, pairs = packed
    assert run_here(capfd, "view", archive, "--rows", "98:300").out.encode() == b"".join(map(fastq, pairs[98:300]))
    assert run_here(capfd, "view", archive, "--rows", "98:300", "-c").out == "202\n"
    fasta = "".join(f">{title}\n{read}\n" for title, read, _ in pairs[7])
    assert run_here(capfd, "view", archive, "--rows", "7:8", "-O", "fasta").out == fasta


def test_reads_without_names_or_qualities(tmp_path):
    with condensin.open(pack_texts(tmp_path, b">a\nAC\nGT\n>b\nTT\n", drop="names")) as reads:
        assert (reads.paired, list(reads)) == (False, [("1", "ACGT", None), ("2", "TT", None)])
        assert reads.find("2").tolist() == [1]
        assert reads.partition(1, 2)[:] == reads[reads.partition(1, 2).rows.start :]


def test_dropped_names_are_found_by_their_numbers(tmp_path):
    with condensin.open(pack_texts(tmp_path, fastq(MATES[0]), drop="names", index_names=True)) as reads:
        assert reads.find("17").tolist() == [16]


@pytest.mark.parametrize(("suffix", "text"), [("fq", b"@a\nAC\n+\nII"), ("fa", b">a\nAC")])
def test_joined_files_keep_their_records_apart(tmp_path, suffix, text):
    archive = pack_texts(tmp_path, text, suffix=suffix)
    condensin.concat([archive, archive], tmp_path / "joined.cnd")
    condensin.unpack(tmp_path / "joined.cnd", tmp_path / "back")
    assert (tmp_path / "back").read_bytes() == text + b"\n" + text


@pytest.mark.parametrize("options", [WAYS["path"], {"bases": "mapped"}], ids=str)
def test_damage_is_named_by_rows_alone_where_there_are_no_regions(tmp_path, options):
    archive = pack_texts(tmp_path, fastq(simulate(3000)[0]), **options)
    data = bytearray(archive.read_bytes())
    data[len(data) // 2] ^= 1
    archive.write_bytes(data)
    with pytest.raises(condensin.DamagedArchiveError, match="rows 0:3000: block"):
        condensin.verify(archive)
