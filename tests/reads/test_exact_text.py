"""FASTQ and FASTA come back byte for byte, however they are laid out, and faults in them are named."""

import bz2
import gzip
import lzma
import random
from unittest import mock

import pysam
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st

import condensin
from alignment_samples import bases
from command_line import run_piped
from condensin.interchange.fastq.fastq import parse
from public_data import public_files
from read_samples import fastq, pack_texts, round_trip, simulate, small_batches, write_files

FIRST, SECOND = simulate(40)
PLAIN = fastq(FIRST)
ODD_FASTQ = {
    "name after every plus": b"@a 1\nACGT\n+a 1\nIIII\n@b 2\nAC\n+b 2\nII\n",
    "name after some": b"@a\nACGT\n+a\nIIII\n@b\nAC\n+\nII\n@c\nAC\n+other\1\7\nII\n",
    "CRLF": PLAIN.replace(b"\n", b"\r\n"),
    "no final newline": PLAIN[:-1],
    "half a final CRLF": b"@a\r\nAC\r\n+\r\nII\r",
    "blank lines": b"\n\n@a\nAC\n+\nII\n\n@b\nAC\n+\nII\n\n\r\n \n",
    "only blank lines": b"\n\n",
    "byte-order mark": b"\xef\xbb\xbf" + PLAIN,
    "wrapped": b"@a\nACG\nTAC\nG\n+\n@II\n+II\n@\n@b\nACG\nTAC\n+\nI\n@@@@@\n",
    "qualities that begin with @ or +": b"@a\nAC\n+\n@I\n@b\nAC\n+\n+I\n@c\nA\n+\n@\n",
    "empty reads": b"@a\n\n+\n\n@b\nAC\n+\nII\n@\n\n+\n\n@d\n+\n@e\n\n+\n",
    "only empty reads": b"@a\n\n+\n\n" * 3,
    "empty file": b"",
    "other letters": b"@a\nacgtACGTuUnN\n+\nIIIIIIIIIIII\n@b\nRYKMSWBDHV..-*\n+\nIIIIIIIIIIIIII\n",
    "lower case": PLAIN.lower(),
    "RNA": PLAIN.replace(b"T", b"U"),
    "N with a high quality": PLAIN + b"@n\nANNA\n+\nII#I\n",
    "a base with the quality of N": PLAIN + b"@n\nACGT\n+\nI##I\n",
    "only N": b"@a\nNNNN\n+\n####\n" * 3,
    "every quality": b"@a\n" + b"A" * 94 + b"\n+\n" + bytes(range(33, 127)) + b"\n",
    "Phred 64": b"@a\nACGTN\n+\nhhgfB\n" * 3,
    "names": b"".join(
        b"@%s\nA\n+\nI\n" % name
        for name in (b"r007", b"r008", b"r9", b"0", b"00", b"9" * 30, b"1" + b"0" * 29, b"a\tb ", b"\xff\xc3\xa9\0\1")
    ),
    "long name": b"@" + b"x1:" * 30_000 + b"\nA\n+\nI\n",
    "colour space": b"@a_F3\nT0123.0123\n+\n!IIII!IIII\n@b_F3\nG3210\n+\n!5555\n",
    "colour space with no quality for the primer": b"@a_F3\nT0123.0123\n+\nIIII!IIII\n@b_F3\nG3210\n+\n5555\n",
}
ODD_FASTA = {
    "wrapped": b">a b\nACGT\nACGT\nAC\n>b\nACGT\nACGT\n>c\nAC\nACGT\n",
    "CRLF and no final newline": b">a\r\nACGT\r\nAC\r\n>b\r\nAC",
    "empty records": b">a\n>\n\n>c\nAC\n\n\nAC\n\n>d",
    "comments": b"# made by\n;hand\n>a\nT0123.\n>b\nT3>210\n",
    "protein": b">p\nMKVLAAGIW*\n",
}


@pytest.mark.parametrize("name", ODD_FASTQ)
def test_odd_fastq(tmp_path, name):
    assert round_trip(tmp_path, ODD_FASTQ[name]) == [ODD_FASTQ[name]]


@pytest.mark.parametrize("options", [{"profile": "max"}, {"profile": "fast"}, {"bases": "mapped"}], ids=str)
@pytest.mark.parametrize("name", ["empty file", "only empty reads", "only N", "every quality", "other letters"])
def test_odd_fastq_in_other_ways(tmp_path, name, options):
    assert round_trip(tmp_path, ODD_FASTQ[name], **options) == [ODD_FASTQ[name]]


@pytest.mark.parametrize("name", ODD_FASTA)
def test_odd_fasta(tmp_path, name):
    assert round_trip(tmp_path, ODD_FASTA[name], suffix="fa") == [ODD_FASTA[name]]


def test_blanks_that_end_a_fasta_line_are_not_bases(tmp_path):
    text = b">a\nACGT \nACGT \nAC \n>b\nAC\t\r\n  \nAC\nA\n>c\n \n>d\nAC\nAC\nA  "
    assert round_trip(tmp_path, text, suffix="fa") == [text]
    with condensin.open(tmp_path / "a.cnd") as reads:
        assert [read.sequence for read in reads] == ["ACGTACGTAC", "ACACA", "", "ACACA"]


@st.composite
def wrapped(draw, text: bytes) -> bytes:
    """Lines of one width or of several, with either ending, and sometimes blank ones between."""
    widths = draw(st.lists(st.integers(1, 12), min_size=1, max_size=3))
    endings = draw(st.lists(st.sampled_from([b"\n", b"\n", b"\r\n", b"\n\n"]), min_size=1, max_size=3))
    lines = []
    while text:
        width = widths[len(lines) % len(widths)]
        lines.append(text[:width] + endings[len(lines) % len(endings)])
        text = text[width:]
    return b"".join(lines)


@st.composite
def laid_out(draw, is_fasta: bool) -> tuple[bytes, list[tuple]]:
    text, reads = b"", []
    for _ in range(draw(st.integers(1, 12))):
        title, read = draw(st.text("ab01 \t@+>\1", max_size=6)), draw(st.text("ACGTACGTNa.", max_size=30))
        qualities = None if is_fasta else draw(st.text("@+I#", min_size=len(read), max_size=len(read)))
        text += b"@>"[is_fasta:][:1] + title.encode() + draw(st.sampled_from([b"\n", b"\r\n"]))
        text += draw(wrapped(read.encode()))
        if qualities is not None:
            text += f"+{draw(st.sampled_from(['', title]))}\n".encode() + draw(wrapped(qualities.encode()))
        reads.append((title, read, qualities))
    return text.removesuffix(b"\n") if draw(st.booleans()) else text, reads


@pytest.mark.filterwarnings("ignore:.*is lossy")
@pytest.mark.parametrize("suffix", ["fq", "fa"])
@given(data=st.data(), reorder=st.booleans())
def test_any_layout(tmp_path, suffix, data, reorder):
    text, reads = data.draw(laid_out(suffix == "fa"))
    with small_batches(200):
        back = round_trip(tmp_path, text, suffix=suffix, reorder=reorder, bases="context")
    with condensin.open(tmp_path / "a.cnd") as archive:
        assert sorted(archive) == sorted(reads) if reorder else (list(archive), back) == (reads, [text])


@pytest.mark.parametrize("batch_bytes", [2, 333, 1000])
def test_records_across_the_edges_of_batches(tmp_path, batch_bytes):
    texts = [fastq(FIRST[:9]).replace(b"\n", b"\r\n") + b"\n\n", fastq(SECOND[:9])[:-1]]
    with small_batches(batch_bytes):
        assert round_trip(tmp_path, *texts) == texts


def test_long_second_mates_do_not_swell_a_batch(tmp_path):
    texts = [b"@a\nA\n+\nI\n" * 50, fastq([("a", "ACGT" * 2500, "I" * 10_000)]) * 50]
    with small_batches(1 << 17), mock.patch("condensin.interchange.fastq.fastq.parse", wraps=parse) as spy:
        assert round_trip(tmp_path, *texts) == texts
    assert max(bounds[-1] for call in spy.call_args_list for _, bounds in call.args[0]) < 1 << 18


def test_a_read_of_two_megabases(tmp_path):
    text = fastq([FIRST[0], ("long", bases(random.Random(0), 2_000_000), "5I+?" * 500_000), FIRST[1]])
    with small_batches():
        assert round_trip(tmp_path, text) == [text]


def test_colour_space_packs_as_well_as_bases(tmp_path):
    reads = [bases(random.Random(seed), 50) for seed in range(3000)]
    colours, sizes = ["T" + read.translate(str.maketrans("ACGT", "0123")) for read in reads], []
    for text in ("".join(f">r\n{read}\n" for read in spelt).encode() for spelt in (reads, colours)):
        assert round_trip(tmp_path, text, suffix="fa") == [text]
        sizes.append((tmp_path / "a.cnd").stat().st_size)
    assert sizes[1] < 1.03 * sizes[0]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress, zstandard.compress])
def test_compressed_members_with_an_empty_one_between(tmp_path, compress):
    with small_batches(3000):
        assert round_trip(tmp_path, compress(PLAIN[:1001]) + compress(b"") + compress(PLAIN[1001:])) == [PLAIN]


def test_bgzf_is_read_and_written_and_packs_as_plain_text_does(tmp_path):
    texts = [PLAIN * 30, fastq(SECOND) * 30]
    for path in write_files(tmp_path, texts):
        pysam.tabix_compress(str(path), f"{path}.gz")
    with small_batches(100_000):
        condensin.pack(sorted(tmp_path.glob("*.gz")), tmp_path / "a.cnd", bases="context")
        condensin.pack(sorted(tmp_path.glob("*.fq")), tmp_path / "plain.cnd", bases="context")
    assert condensin.info(tmp_path / "a.cnd")["columns"] == condensin.info(tmp_path / "plain.cnd")["columns"]
    condensin.unpack(tmp_path / "a.cnd", [tmp_path / "1.fq.gz", tmp_path / "2.fq.gz"])
    assert [gzip.decompress((tmp_path / f"{mate}.fq.gz").read_bytes()) for mate in (1, 2)] == texts


def test_pipes(tmp_path):
    run_piped(gzip.compress(PLAIN), "pack", "-", "-o", tmp_path / "a.cnd", "--bases", "mapped")
    assert run_piped(b"", "unpack", tmp_path / "a.cnd", "-o", "-") == PLAIN


def test_a_pair_is_written_to_two_files_or_interleaved(tmp_path):
    interleaved = fastq(read for pair in zip(FIRST, SECOND, strict=True) for read in pair)
    condensin.unpack(pack_texts(tmp_path, PLAIN[:-1], fastq(SECOND)), tmp_path / "both.fq")
    assert (tmp_path / "both.fq").read_bytes() == interleaved
    with small_batches(1500):
        assert round_trip(tmp_path, interleaved, interleaved=True) == [interleaved]
    condensin.unpack(tmp_path / "a.cnd", [tmp_path / "1.fq", tmp_path / "2.fq"])
    assert [(tmp_path / f"{mate}.fq").read_bytes() for mate in (1, 2)] == [PLAIN, fastq(SECOND)]


def test_mates_with_other_names_bring_a_warning(tmp_path):
    with pytest.warns(match="names don't match"):
        assert round_trip(tmp_path, PLAIN, fastq(SECOND[::-1])) == [PLAIN, fastq(SECOND[::-1])]


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        (b"@x\n", "line 161: the file ends inside"),
        (b"@x\nACGT\n", "line 162: the file ends inside"),
        (b"@x\nACGT\n+\n", "line 163: the file ends inside"),
        (b"@x\nACGT\n+\nIIIII\n", "line 164: .*more qualities"),
        (b"@x\nACGT\n+\nIII\n" + PLAIN, "line 164: .*too few"),
        (b"@x\nACGT\n+\nII\n@y\nACGT\n+\nIIII\n", "line 164: .*too few"),
        (b"@x\nACGT\n+\nI II\n", "line 164: a quality isn't"),
        (b"@x\nACGT\n" + PLAIN, "line 163: .*no '\\+' line"),
        (b"x\nACGT\n+\nIIII\n", "line 161: a record must start"),
    ],
    ids=range(9),
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, ending, message):
    with small_batches(3000), pytest.raises(condensin.InputError, match=f"in_1.fq, {message}"):
        pack_texts(tmp_path, PLAIN + ending)
    assert not (tmp_path / "a.cnd").exists()


@pytest.mark.parametrize(("counts", "short"), [((40, 39), 2), ((39, 40), 1), ((0, 40), 1), ((40, 0), 2)])
def test_mate_files_with_different_numbers_of_reads(tmp_path, counts, short):
    with pytest.raises(condensin.InputError, match=f"in_{short}.fq ends at line {4 * min(counts)} .* separately"):
        pack_texts(tmp_path, fastq(FIRST[: counts[0]]), fastq(SECOND[: counts[1]]))


def test_an_interleaved_read_without_a_mate(tmp_path):
    with pytest.raises(condensin.InputError, match="line 12: the last read has no mate"):
        pack_texts(tmp_path, fastq(FIRST[:3]), interleaved=True)


@pytest.mark.parametrize("path", public_files("fastq/valid/*"))
def test_public_files(path, tmp_path):
    text = path.read_bytes()
    assert round_trip(tmp_path, text) == [gzip.decompress(text) if path.suffix.endswith("gz") else text]


@pytest.mark.parametrize("path", public_files("fastq/invalid/*"))
def test_public_faulty_files_are_refused_or_kept(path, tmp_path):
    if path.stem == "error_diff_ids":
        assert round_trip(tmp_path, path.read_bytes()) == [path.read_bytes()]
    else:
        with pytest.raises(condensin.InputError, match=rf"{path.name}, line \d+: "):
            condensin.pack(path, tmp_path / "a.cnd")
