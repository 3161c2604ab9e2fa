"""Habits from other tools, and slips, get an answer that says what to do. None gives a wrong result silently."""

import shutil

import pytest

import condensin
from command_line import run_here, run_piped
from read_samples import fastq, pack_texts, simulate


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["-r", "1:1-5000"], 1, "a region needs no flag"),
        (["-o", "part.cnd", "-O", "vcf"], 2, "an archive is one file"),
        (["-c", "-o", "count.txt"], 2, "leave out -o"),
        (["-c", "-s", "nobody"], 1, "no sample 'nobody'"),
        (["-c", "--ids", "v1,absent"], 0, "no variant has the ID 'absent'"),
    ],
)
def test_view(cohort, tmp_path, monkeypatch, capfd, words, status, message):
    monkeypatch.chdir(tmp_path)
    outcome = run_here(capfd, "view", cohort.archive, *words)
    assert outcome.status == status and message in outcome.err
    assert not list(tmp_path.iterdir())


def test_h_means_the_header_as_in_samtools(aligned_archive, capfd):
    assert run_here(capfd, "view", "-h", aligned_archive, "chr2") == run_here(capfd, "view", aligned_archive, "chr2")


def test_names_with_commas_are_a_list_as_on_the_command_line(cohort):
    assert condensin.view(cohort.archive, count=True, ids="v1,v2", samples="s0,s1") == 2


def test_a_piped_reference_and_verify(aligned, tmp_path):
    run_piped(aligned.fasta.read_bytes(), "pack", aligned.bam, "-r", "-", "--verify", "-o", tmp_path / "a.cnd")
    assert "reference" in condensin.info(tmp_path / "a.cnd")["columns"]


def test_salvaging_never_replaces_the_original(aligned, aligned_archive, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(aligned.bam, ".")
    with pytest.raises(condensin.UsageError, match="won't replace"):
        condensin.unpack(aligned_archive, salvage=True, force=True)
    assert (tmp_path / aligned.bam.name).read_bytes() == aligned.bam.read_bytes()


def test_verifying_against_the_wrong_files(tmp_path):
    archive = pack_texts(tmp_path, *map(fastq, simulate(20)), profile="fast")
    first, second = tmp_path / "in_1.fq", tmp_path / "in_2.fq"
    with pytest.raises(condensin.UsageError, match="give --against for each"):
        condensin.verify(archive, against=first)
    with pytest.raises(condensin.InputError, match="in the order"):
        condensin.verify(archive, against=[second, first])
    condensin.concat([archive, archive], tmp_path / "joined.cnd")
    with pytest.raises(condensin.UsageError, match="verify each piece"):
        condensin.verify(tmp_path / "joined.cnd", against=[first, second] * 2)


@pytest.mark.parametrize(
    ("name", "content", "cure"),
    [
        ("x.pgen", b"\x6c\x1b\x10" + bytes(9), "needs its companion"),
        ("x.bcf", b"BCF\2\2\4\0\0\0##\n\0", "no #CHROM line"),
        ("x.sam", b"r\t0\tone\t1\t0\t1M\t*\t0\t0\tA\t*\n", "-h"),
    ],
)
def test_inputs_that_need_another_step(tmp_path, name, content, cure):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(condensin.InputError, match=cure):
        condensin.pack(tmp_path / name)


def test_fields_under_the_names_of_other_tools(cohort):
    with condensin.open(cohort.archive) as genotypes:
        for given, meant in (("POS", "position"), ("DP", "INFO/DP"), ("REF", "ref")):
            with pytest.raises(condensin.NotFoundError, match=f"did you mean '{meant}'"):
                genotypes.variants(fields=[given])
        with pytest.raises(condensin.UsageError, match="variants"):
            genotypes.field("INFO/DP")
        assert genotypes.carriers(genotypes.find("v1")).tolist() == genotypes.carriers(1).tolist()


def test_one_file_given_as_both_mates(tmp_path):
    (path := tmp_path / "a_1.fq").write_bytes(b"@r\nACGT\n+\nIIII\n")
    with pytest.warns(condensin.CondensinWarning, match="both mates"):
        assert condensin.pack([path, path]).records == 1
