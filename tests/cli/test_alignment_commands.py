"""The commands on alignments: options, pipes, messages and exit statuses."""

import json
import resource
import shutil
import signal
import time

import pysam
import pytest

import condensin
from alignment_samples import inflated, sam_lines
from command_line import run_here, run_piped, start


def test_default_names(aligned, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    shutil.copy(aligned.bam, "x.bam")
    status, out, err = run_here(capfd, "pack", "x.bam", "--verify")
    assert (status, out) == (0, "") and "2,400 rows" in err
    status, _, err = run_here(capfd, "unpack", "x.bam.cnd")
    assert status == 1 and "--force" in err
    (tmp_path / "x.bam").write_text("replaced")
    assert run_here(capfd, "unpack", "x.bam.cnd", "--force", "--quiet") == (0, "", "")
    assert inflated(tmp_path / "x.bam") == inflated(aligned.bam)
    assert run_here(capfd, "verify", "x.bam.cnd", "--against", aligned.bam).status == 0


@pytest.mark.parametrize(
    "words", ["", "chr1:1,000-1,200", "* -f 64", "-q 18 chr2", "-f PAIRED,READ2 -F 0x410", "-F 020", "-c -q 1 chr1"]
)
def test_view_prints_what_samtools_does(aligned, aligned_archive, capfd, words):
    expected = pysam.view("--no-PG", "-h", str(aligned.bam), *words.split())
    assert run_here(capfd, "view", aligned_archive, *words.split()) == (0, expected, "")


def test_view_by_bed_file_rows_and_parts(aligned, aligned_archive, tmp_path, capfd):
    def view(*words):
        return run_here(capfd, "view", aligned_archive, "--no-header", *words).out.splitlines()

    bed = tmp_path / "a.bed"
    bed.write_text("# targets\nchr2\t10\t900\tname\nchr1\t700\t701\n")
    assert view("--regions-file", bed) == pysam.view("-L", str(bed), str(aligned.bam)).splitlines()
    assert view("--rows", "7:1,000") == sam_lines(aligned.bam)[7:1000]
    assert view("--part", "0/2") + view("--part", "1/2") == sam_lines(aligned.bam)


def test_info(aligned_archive, capfd):
    facts = json.loads(run_here(capfd, "info", aligned_archive, "--json").out)
    assert (facts["kind"], facts["records"], facts["lossy"]) == ("alignments", 2400, [])
    assert sum(column["bytes"] for column in facts["columns"].values()) < facts["bytes"]
    assert facts["bytes"] == aligned_archive.stat().st_size
    assert "quality-rans" in run_here(capfd, "info", aligned_archive).out


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("pack absent.bam", 1, "absent.bam"),
        ("pack . -o x.cnd", 1, "directory"),
        ("pack a.bam -o absent/x.cnd", 1, "absent/x.cnd"),
        ("pack a.bam -o a.cnd", 1, "--force"),
        ("pack a.bam -o a.bam --force", 1, "a.bam"),
        ("pack a.bam -r absent.fa", 1, "absent.fa"),
        ("pack a.bam -r a.bam", 1, "FASTA"),
        ("pack a.cnd", 1, "archive"),
        ("pack a.bam --no-embed", 2, "-r"),
        ("pack a.bam --profile best", 2, "best"),
        ("pack a.bam --bases path", 2, "--bases"),
        ("pack a.bam a.bam", 2, "one file"),
        ("pack -", 2, "-o"),
        ("unpack a.bam", 1, "a.bam"),
        ("unpack a.cnd -o x.vcf", 2, "vcf"),
        ("unpack a.cnd -o x.sam --write-index", 2, "--write-index"),
        ("view a.cnd 1:5-9", 1, "chr1"),
        ("view a.cnd chr1:9-5", 2, "chr1:9-5"),
        ("view a.cnd --part 2/2", 2, "2"),
        ("view a.cnd -f SHINY", 2, "PAIRED"),
        ("view a.cnd -s A", 2, "samples"),
        ("info absent.cnd", 1, "absent.cnd"),
    ],
)
def test_errors(aligned, aligned_archive, tmp_path, monkeypatch, capfd, words, status, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copy(aligned.bam, "a.bam")
    shutil.copy(aligned_archive, "a.cnd")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = run_here(capfd, *words.split())
    assert (outcome.status, outcome.out) == (status, "")
    assert cause in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("format", ["bam", "sam", "cram"])
def test_pipes(aligned_archive, tmp_path, format):
    piped = tmp_path / f"piped.{format}"
    piped.write_bytes(run_piped(b"", "unpack", aligned_archive, "-o", "-", "-O", format))
    (tmp_path / "a.cnd").write_bytes(run_piped(piped.read_bytes(), "pack", "-", "-o", "-"))
    condensin.unpack(tmp_path / "a.cnd", tmp_path / "back.bam")
    assert len(sam_lines(piped)) == 2400
    assert sam_lines(tmp_path / "back.bam") == sam_lines(piped)


def test_a_closed_pipe_ends_quietly(aligned_archive):
    with start("view", aligned_archive, "--quiet") as process:
        assert process.stdout.readline().startswith(b"@HD")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize("command", ["pack", "unpack"])
def test_a_disk_that_fills_up(aligned, aligned_archive, tmp_path, command):
    kept = tmp_path / "kept"
    kept.write_text("kept")
    source = aligned.bam if command == "pack" else aligned_archive
    with start(command, source, "-o", kept, "--force", "--quiet", preexec_fn=allow_only_small_files) as process:
        message = process.communicate()[1].decode()
    assert process.returncode == 1
    assert message.count("\n") == 1 and str(kept) in message
    assert (list(tmp_path.iterdir()), kept.read_text()) == ([kept], "kept")


def allow_only_small_files():
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.usefixtures("aligned_archive")  # so that the kernels are compiled
def test_an_interrupted_pack(aligned, tmp_path, number):
    kept = tmp_path / "kept.cnd"
    kept.write_text("kept")
    with start("pack", "-", "-o", kept, "--force", preexec_fn=heed_interrupts) as process:
        # The write outlasts the pipe's buffer, so the command is at work by the time that it returns.
        process.stdin.write(inflated(aligned.bam))
        process.stdin.flush()
        time.sleep(0.2)
        process.send_signal(number)
        assert process.wait(60) == 128 + number
        assert b"Traceback" not in process.stderr.read()
    assert (list(tmp_path.iterdir()), kept.read_text()) == ([kept], "kept")


def heed_interrupts():
    """A shell's background jobs inherit an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
