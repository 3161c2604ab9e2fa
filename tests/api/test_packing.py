"""What `pack` says of inputs that change, and of those that it can't take."""

import gzip
import os

import pytest

import condensin
from alignment_samples import CONTIGS, header_of, line

FASTQ = b"@r\nACGT\n+\nIIII\n"
SAM = (header_of(CONTIGS) + line() + "\n").encode()
PLINK = {"x.bed": b"\x6c\x1b\1\3", "x.bim": b"1 m 0 5 C A\n", "x.fam": b"f s 0 0 1 1\n"}


def append(path):
    path.write_bytes(path.read_bytes() * 2)


def rewrite(path):
    path.write_bytes(path.read_bytes())
    os.utime(path, (1, 1))


def replace(path):
    """With a file of the same size and time."""
    status = path.stat()
    (other := path.with_name("other")).write_bytes(path.read_bytes())
    os.utime(other, ns=(status.st_atime_ns, status.st_mtime_ns))
    other.replace(path)


@pytest.mark.parametrize("change", [append, rewrite, replace])
@pytest.mark.parametrize("files", [{"x.fq": FASTQ}, {"x.sam": SAM}, PLINK], ids=["fastq", "sam", "companion"])
def test_an_input_that_changes_while_it_is_read(tmp_path, files, change):
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    first, last = (tmp_path / list(files)[place] for place in (0, -1))
    with pytest.raises(condensin.InputError, match=f"{last.name} changed while it was read"):
        condensin.pack(first, progress=lambda *_: change(last))
    assert {path.name for path in tmp_path.iterdir()} == set(files)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("x.fq.gz", gzip.compress(gzip.compress(FASTQ)), "compressed twice"),
        ("x.fq.gz", gzip.compress(FASTQ) + b"trailer", "bytes after the end of its gzip stream"),
        ("x.fq", FASTQ.decode().encode("utf-16"), "UTF-16"),
        ("x.sam", b"", "is empty"),
        ("x.sam", b"[M::main] loading the index\n" + SAM, "line 1: .* aligner's log"),
        ("x.sam", SAM.replace(b"\n", b"\r"), "bare carriage return"),
        ("x.sam", SAM + line(at=1 << 32).encode() + b"\n", "line 7: a position"),
        ("x.sam", SAM * 2, "line 7: a header line follows a record"),
        ("x.sam", SAM + b"\n", "line 7: it is blank"),
    ],
    ids=range(9),
)
def test_a_refusal_names_its_cause(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(condensin.InputError, match=cause):
        condensin.pack(tmp_path / name)


def test_two_bam_files_joined_with_cat(aligned, tmp_path):
    (tmp_path / "x.bam").write_bytes(aligned.bam.read_bytes() * 2)
    with pytest.raises(condensin.InputError, match="a second BAM header follows record 2,400"):
        condensin.pack(tmp_path / "x.bam")


def test_index_reads_get_an_archive_of_their_own(tmp_path):
    paths = [tmp_path / f"{name}.fq" for name in ("R1", "R2", "I1")]
    for path in paths:
        path.write_bytes(FASTQ)
    with pytest.raises(condensin.UsageError, match="I1, as an archive of its own"):
        condensin.pack(paths)


def test_dropping_what_is_not_there(aligned, tmp_path):
    with pytest.warns(condensin.CondensinWarning, match="--drop tag:zz had no effect") as caught:
        condensin.pack(aligned.bam, tmp_path / "a.cnd", drop="tag:MD,tag:zz")
    assert len(caught) == 1
    (tmp_path / "x.fa").write_text(">r\nACGT\n")
    with pytest.warns(condensin.CondensinWarning, match="--drop qualities had no effect"):
        condensin.pack(tmp_path / "x.fa", drop="qualities")
