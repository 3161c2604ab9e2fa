"""Real tools give on a served or mounted archive what they give on the original."""

import os
import shutil
import stat

import pysam
import pytest

from alignment_samples import strings
from command_line import run_here
from gateway_tools import output_of

COMMANDS = [
    "samtools view -h --no-PG sample.bam",
    "samtools view sample.bam chr1:2000-2100 chr2:1-50 chr1:9000-9001",
    "samtools view sample.bam *",
    "samtools idxstats sample.bam",
    "samtools flagstat sample.bam",
    "samtools mpileup -r chr1:3000-3300 sample.bam",
    "bcftools mpileup --no-version --no-reference -r chr1:3000-3100 sample.bam",
    "bcftools view --no-version -r 2:20900-21000,3:1-500 cohort.vcf.gz",
    "bcftools index --stats cohort.vcf.gz",
    "tabix cohort.vcf.gz 1:41000-41500 3:96000-",
    "tabix -l cohort.vcf.gz",
]


@pytest.fixture(params=["served", "mounted"])
def places(request):
    return request.getfixturevalue(request.param)


@pytest.mark.parametrize("command", COMMANDS)
def test_htslib(originals, places, command, tmp_path):
    words = command.split()
    expected = output_of(*words, cwd=originals.folder)
    found = output_of(*(places.get(word, word) for word in words), cwd=tmp_path)
    assert found.replace(places["sample.bam"].encode(), b"sample.bam") == expected != b""


def test_pysam(originals, mounted):
    with (
        pysam.AlignmentFile(mounted["sample.bam"]) as seen,
        pysam.AlignmentFile(originals.folder / "sample.bam") as own,
    ):
        for start in range(0, own.lengths[0], 700):
            assert strings(seen.fetch("chr1", start, start + 50)) == strings(own.fetch("chr1", start, start + 50))


def test_plink2(originals, mounted, tmp_path):
    output_of("plink2", "--vcf", originals.folder / "cohort.vcf.gz", "--freq", "--out", "own", cwd=tmp_path)
    output_of("plink2", "--bfile", mounted["cohort.bed"].removesuffix(".bed"), "--freq", "--out", "seen", cwd=tmp_path)
    assert (tmp_path / "seen.afreq").read_text() == (tmp_path / "own.afreq").read_text()


def test_the_mount_is_private_and_read_only(originals, mounted):
    path = mounted["pair_2.fastq"]
    assert stat.S_IMODE(os.stat(path).st_mode) == 0o400
    with open(path, "rb") as file, open("/proc/mounts") as mounts:
        assert file.read() == sorted(originals.folder.glob("*.fq"))[1].read_bytes()
        assert "allow_other" not in next(line for line in mounts if os.path.dirname(path) in line)
    with pytest.raises(OSError, match="Read-only"):
        open(path, "wb")  # noqa: SIM115


def test_a_replaced_archive_is_an_input_error(originals, mounted, run_gateway, tmp_path):
    archive = shutil.copy(originals.archives[2], tmp_path / "x.cnd")
    (tmp_path / "folder").mkdir()
    with run_gateway(2, "mount", archive, tmp_path / "folder") as paths:
        archive.unlink()
        with pytest.raises(OSError, match="Input/output"), open(paths["x_1.fastq"], "rb") as file:
            file.read()


def test_a_folder_with_files_is_refused(originals, mounted, capfd):
    outcome = run_here(capfd, "mount", originals.archives[0], originals.folder)
    assert outcome.status == 1 and "empty folder" in outcome.err
