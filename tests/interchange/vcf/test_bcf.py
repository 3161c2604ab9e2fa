"""BCF 2.1 as GATK and Picard mean it, and our reading of BCF held against htslib's."""

import gzip
import struct
from unittest import mock

import pysam.bcftools
import pytest

import condensin
from condensin.interchange.vcf.bcf import BcfReader
from genotypes.cohorts import packed, vcf

META = """\
##fileformat=VCFv4.2
##contig=<ID=X>
##INFO=<ID=WORDS,Number=.,Type=String,Description="">
##INFO=<ID=DB,Number=0,Type=Flag,Description="">
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=PL,Number=G,Type=Integer,Description="">
"""
RECORD = "X 100000001 . A G 1.2345678 . DP=2000001;AF=0.99999 GT:AD 0|1:3,4 1:."


def old_bcf(calls: bytes, likelihoods: bytes) -> bytes:
    """One record of two samples, each with room for two alleles and three likelihoods of a byte each."""
    header = vcf(meta=META).encode() + b"\0"
    site = struct.pack("<iiifHHI", 0, 99, 1, 50, 2, 2, 2 | 2 << 24) + b"\x07\x17A\x17G\x00"
    site += b"\x11\x01\x47,a,b" + b"\x11\x02\x11\x01"
    samples = b"\x11\x03\x21" + calls + b"\x11\x04\x31" + likelihoods
    sizes = struct.pack("<II", len(site), len(samples))
    return b"BCF\2\1" + struct.pack("<I", len(header)) + header + sizes + site + samples


@pytest.mark.parametrize(
    ("calls", "likelihoods", "meant"),
    [
        (b"\x02\x04\x04\x80", b"\x0a\x00\x14\x1e\x00\x80", "0/1:10,0,20 1:30,0"),
        (b"\x00\x00\x80\x80", b"\x80\x80\x80\x01\x80\x02", "./.:. .:1,.,2"),
        (b"\x02\x05\x02\x80", b"\x01\x81\x02\x81\x80\x80", "0|1:1,-127,2 0:-127"),
    ],
)
def test_version_2_1(tmp_path, calls, likelihoods, meant):
    archive = packed(tmp_path / "x.bcf", old_bcf(calls, likelihoods))
    condensin.unpack(archive, tmp_path / "x.vcf")
    assert (tmp_path / "x.vcf").read_text() == vcf(f"X 100 . A G 50 . WORDS=a,b;DB GT:PL {meant}", meta=META)
    assert condensin.verify(archive, against=tmp_path / "x.bcf").is_exact


@pytest.mark.parametrize(("minor", "code"), [(1, 0xC4), (2, 0xC4), (2, 0x80)])
def test_a_negative_allele_is_not_taken_for_a_missing_one(tmp_path, minor, code):
    content = bytearray(old_bcf(bytes([2, 4, 4, code]), bytes(6)))
    content[4] = minor
    with pytest.raises(condensin.InputError, match="record 1 is damaged"):
        packed(tmp_path / "x.bcf", bytes(content))


@pytest.fixture
def source(tmp_path):
    (tmp_path / "x.vcf").write_text(vcf(RECORD))
    pysam.bcftools.view("-Ob", "-o", str(tmp_path / "x.bcf"), str(tmp_path / "x.vcf"), catch_stdout=False)
    return tmp_path / "x.bcf"


def test_more_digits_than_htslib_prints_are_no_difference(source):
    assert condensin.verify(packed(source), against=source).is_exact


@pytest.mark.parametrize(
    ("right", "wrong"),
    [(b"100000001", b"100000002"), (b"2000001", b"2000002"), (b"0.99999", b"0.99998"), (b"0|1", b"0/1")],
)
def test_a_misreading_of_ours_is_caught(source, right, wrong):
    read = BcfReader.text

    def misread(*arguments):
        text, size = read(*arguments)
        text.data[:size] = text[:size].tobytes().replace(right, wrong)
        return text, size

    with mock.patch.object(BcfReader, "text", misread):
        archive = packed(source)
        with pytest.raises(condensin.InputError, match="htslib reads record 1 otherwise"):
            condensin.verify(archive, against=source)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        (b"\x07\x17A", b"\x00\x17A", "record 1 is damaged"),  # an ID without a type
        (b"\x17A\x17G", b"\x11A\x17G", "record 1 is damaged"),  # a REF that is a number
        (b"\x02\x00\x02\x00\x02", b"\x02\x00\x00\x00\x02", "record 1 is damaged"),  # no alleles
        (b"\x11\x02\x11\x01", b"\x11\x02\x10\x01", "record 1 is damaged"),  # a value without a type
        (b"\x11\x03\x21", b"\x11\x03\x27", "record 1 is damaged"),  # calls as text
        (b"\ta\tb\n", b"\ta\ta\n", "names the sample 'a' twice"),
        (b"\ta\tb\n", b"\t \tb\n", "htslib can't read its header"),
    ],
)
def test_what_htslib_refuses_is_refused(tmp_path, right, wrong, message):
    content = old_bcf(bytes([2, 4, 4, 4]), bytes(6)).replace(b"BCF\2\1", b"BCF\2\2")
    assert content.count(right) == 1
    (tmp_path / "x.bcf").write_bytes(content.replace(right, wrong))
    with pytest.raises((OSError, ValueError, pysam.SamtoolsError)):
        pysam.bcftools.view("-o", str(tmp_path / "x.vcf"), str(tmp_path / "x.bcf"), catch_stdout=False)
    with pytest.raises(condensin.InputError, match=message):
        condensin.pack(tmp_path / "x.bcf")


@pytest.mark.parametrize("keys", ["GT:L:S", "S"])
def test_an_empty_value_stays_empty(tmp_path, keys):
    cells = "0/0:.:\t0/1:77:x" if keys != "S" else "\tx"
    lines = [
        f'##FORMAT=<ID={key},Number=.,Type={kind},Description="">' for key, kind in (("L", "Integer"), ("S", "String"))
    ]
    text = vcf("1 1 . A C . . . KEYS CELLS").replace("#CHROM", "\n".join([*lines, "#CHROM"]))
    (tmp_path / "x.vcf").write_text(text.replace("KEYS", keys).replace("CELLS", cells))
    made = gzip.decompress(pysam.bcftools.view("-Ou", str(tmp_path / "x.vcf")))
    (tmp_path / "x.bcf").write_bytes(made.replace(b"\x11\x80\x4d", b"\x11\x81\x4d"))  # a list of no numbers
    archive = packed(tmp_path / "x.bcf")
    assert condensin.verify(archive, against=tmp_path / "x.bcf").is_exact
    condensin.unpack(archive, tmp_path / "back.vcf")
    assert (tmp_path / "back.vcf").read_text().endswith(f"{keys}\t{cells.replace('.', '')}\n")
