"""-r and --no-embed."""

import gzip
import hashlib

import pysam
import pytest

import condensin
from alignment_samples import CONTIGS, assert_round_trip, header_of, line, write_bam, write_fasta

SPELLINGS = {
    "soft-masked": lambda text: text.replace(b"AC", b"ac").replace(b"GGT", b"ggt"),
    "gzipped": gzip.compress,
    "CRLF": lambda text: text.replace(b"\n", b"\r\n"),
    "no final newline": bytes.rstrip,
    "byte-order mark": lambda text: b"\xef\xbb\xbf" + text,
}


@pytest.fixture(scope="module")
def bare_archive(aligned, tmp_path_factory):
    archive = tmp_path_factory.mktemp("bare") / "a.cnd"
    return condensin.pack(aligned.bam, archive, reference=aligned.fasta, embed=False).path


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_a_reference_are_interchangeable(aligned, bare_archive, tmp_path, spelling):
    fasta = tmp_path / "other.fa"
    fasta.write_bytes(SPELLINGS[spelling](aligned.fasta.read_bytes()))
    assert condensin.verify(bare_archive, reference=fasta, against=aligned.bam) == 2400
    assert_round_trip(aligned.bam, tmp_path, reference=fasta)
    if spelling in ("soft-masked", "CRLF"):
        pysam.faidx(str(fasta))
        assert condensin.verify(bare_archive, reference=fasta, against=aligned.bam) == 2400


@pytest.mark.parametrize("embed", [True, False])
def test_references_with_gaps_and_missing_contigs(aligned, tmp_path, embed):
    first = write_fasta(tmp_path / "1.fa", {"other": "ACGT", "chr2": aligned.genome["chr2"]})
    second = write_fasta(tmp_path / "2.fa", {"chr1": "N" * 900 + aligned.genome["chr1"][900:].replace("ACG", "RNY")})
    assert_round_trip(aligned.bam, tmp_path, reference=[first, second], embed=embed)


@pytest.mark.parametrize(
    ("genome", "cause"),
    [({"chr1": "ACGTA"}, "has 4 bases"), ({"chr1": "ACGA"}, "M5"), ({"1": "ACGT"}, "no contig")],
)
def test_a_reference_that_does_not_match_the_header(tmp_path, genome, cause):
    header = f"@SQ\tSN:chr1\tLN:4\tM5:{hashlib.md5(b'ACGT').hexdigest()}\n"
    bam = write_bam(tmp_path / "a.bam", header, [line()])
    archive = assert_round_trip(bam, tmp_path, reference=write_fasta(tmp_path / "a.fa", {"chr1": "acGT"}))
    fasta = write_fasta(tmp_path / "a.fa", genome)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for output in (archive, tmp_path / "new.cnd"):
        with pytest.raises(condensin.ReferenceMismatchError, match=cause):
            condensin.pack(bam, output, reference=fasta, force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("fault", ["not given", "deleted", "one base", "contig missing"])
def test_a_missing_or_changed_reference(aligned, bare_archive, tmp_path, fault):
    fasta, genome = tmp_path / "genome.fa", dict(aligned.genome)
    if fault == "one base":
        genome["chr2"] = genome["chr2"][:720] + "AC"[genome["chr2"][720] == "A"] + genome["chr2"][721:]
    elif fault == "contig missing":
        del genome["chr2"]
    if fault != "deleted":
        write_fasta(fasta, genome)
    reference, kept = None if fault == "not given" else fasta, tmp_path / "kept.bam"
    kept.write_text("kept")
    for output in (kept, tmp_path / "new.bam"):
        with pytest.raises(condensin.Error, match=r"genome\.fa|reference") as raised:
            condensin.unpack(bare_archive, output, reference=reference, force=True)
        assert not isinstance(raised.value, condensin.DamagedArchiveError)
    assert kept.read_text() == "kept"
    assert set(tmp_path.iterdir()) <= {kept, fasta}


def test_only_bases_need_the_reference(aligned_archive, bare_archive):
    with condensin.open(bare_archive) as bare, condensin.open(aligned_archive) as whole:
        assert bare.coverage("chr1").tolist() == whole.coverage("chr1").tolist()
        for field in ("name", "cigar", "qualities", "CB"):
            assert bare.columns(fields=[field])[field].tolist() == whole.columns(fields=[field])[field].tolist()


def test_only_the_used_part_of_a_reference_is_stored(aligned, tmp_path):
    bam = write_bam(tmp_path / "a.bam", header_of(CONTIGS), [line(at=5000)])
    archive = assert_round_trip(bam, tmp_path, reference=aligned.fasta)
    assert condensin.info(archive)["columns"]["reference"]["bytes"] < 200
