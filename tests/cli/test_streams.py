"""Status 0 means that everything was written, whatever the standard streams are."""

import os
import signal
import time

import pytest

from alignment_samples import CONTIGS, header_of, inflated, line
from command_line import ENVIRONMENT, run_here, start
from read_samples import fastq, pack_texts, simulate


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    return pack_texts(tmp_path_factory.mktemp("pair"), *map(fastq, simulate(20)), profile="fast")


@pytest.fixture
def unread_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def finished(*arguments, **options) -> tuple[int, str]:
    with start(*arguments, **options) as process:
        err = process.communicate()[1] or b""
    return process.returncode, err.decode()


def test_a_reader_that_hangs_up_on_one_of_two_outputs(pair, tmp_path, unread_pipe):
    status, message = finished("unpack", pair, "-o", "-", "-o", tmp_path / "2.fq", stdout=unread_pipe)
    assert status == 1 and "can't write standard output" in message
    assert not list(tmp_path.iterdir())


def test_nobody_listens_to_the_messages(aligned, aligned_archive, tmp_path, unread_pipe):
    for name, options in {"hung": {"stderr": unread_pipe}, "closed": {"preexec_fn": lambda: os.close(2)}}.items():
        (tmp_path / f"{name}.bam.bai").touch()  # which brings a warning
        assert finished("unpack", aligned_archive, "-o", tmp_path / f"{name}.bam", **options)[0] == 0
        assert inflated(tmp_path / f"{name}.bam") == inflated(aligned.bam)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [["info"], ["view", "-c"], ["view"]], ids=" ".join)
def test_standard_output_that_takes_nothing(pair, words):
    with open("/dev/full", "wb") as full:
        for options in ({"stdout": full}, {"preexec_fn": lambda: os.close(1)}):
            status, message = finished(*words, pair, "--quiet", **options)
            assert status == 1 and message.count("\n") == 1 and "can't write standard output" in message


def test_dev_stdout_is_written_in_place(pair, tmp_path):
    (log := tmp_path / "log").write_text("before\n")
    with log.open("ab") as file:
        assert finished("view", pair, "-o", "/dev/stdout", stdout=file)[0] == 0
    assert log.read_text().startswith("before\n@M1")


def test_two_outputs_never_share_a_file(pair, tmp_path, capfd):
    with (tmp_path / "2.fq").open("wb") as file:
        status, message = finished("unpack", pair, "-o", "-", "-o", file.name, "--force", stdout=file)
    assert status == 2 and "twice" in message
    assert run_here(capfd, "unpack", pair, "-o", os.devnull, "-o", os.devnull).status == 0


def test_a_terminated_child_of_htslib_leaves_no_temporary_file(tmp_path, monkeypatch):
    monkeypatch.setitem(ENVIRONMENT, "TMPDIR", str(tmp_path))
    with start("pack", "-", "-o", tmp_path / "a.cnd") as process:
        process.stdin.write((header_of(CONTIGS) + (line() + "\n") * 100_000).encode())
        process.stdin.flush()
        time.sleep(0.2)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 128 + signal.SIGTERM
    assert [path for path in tmp_path.iterdir() if "kernels" not in path.name] == []
