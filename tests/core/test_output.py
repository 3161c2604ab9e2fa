import os

import pytest

import condensin
from condensin.core.output import Outputs


def test_files_get_their_names_together_at_the_end(tmp_path):
    with Outputs(False) as outputs:
        for name in "ab":
            outputs.create(str(tmp_path / name)).write(name.encode())
        assert not (tmp_path / "a").exists()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "a", "b": "b"}


def test_an_interrupt_leaves_the_folder_as_it_was(tmp_path):
    (tmp_path / "a").write_text("kept")
    with pytest.raises(KeyboardInterrupt), Outputs(True) as outputs:
        for name in "ab":
            outputs.create(str(tmp_path / name)).write(b"new")
        raise KeyboardInterrupt
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "kept"}


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(condensin.OutputError), Outputs(False) as outputs:
        outputs.create(str(tmp_path / "a")).write(b"new")
        (tmp_path / "a").write_text("kept")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "kept"}


def test_an_input_is_not_replaced_through_a_link(tmp_path):
    (tmp_path / "input").write_text("kept")
    (tmp_path / "link").symlink_to("input")
    with pytest.raises(condensin.Error), Outputs(True, [str(tmp_path / "input")]) as outputs:
        outputs.create(str(tmp_path / "link"))


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk():
    with pytest.raises(condensin.OutputError, match="space"), Outputs(False) as outputs:
        outputs.create("/dev/full").write(b"data")


@pytest.mark.parametrize(
    ("source", "replaced", "expected"),
    [(0o644, None, 0o644), (0o600, None, 0o600), (0o640, None, 0o640), (0o644, 0o600, 0o600), (0o600, 0o664, 0o600)],
    ids=lambda mode: f"{mode or 0:o}",
)
def test_an_output_is_no_more_readable_than_its_input_or_what_it_replaces(tmp_path, source, replaced, expected):
    for name, mode in (("input", source), ("output", replaced)):
        if mode:
            (tmp_path / name).touch()
            (tmp_path / name).chmod(mode)
    umask = os.umask(0o022)
    try:
        with Outputs(True, [str(tmp_path / "input")]) as outputs:
            assert os.fstat(outputs.create(str(tmp_path / "output")).fileno()).st_mode & 0o777 == expected
    finally:
        os.umask(umask)
    assert (tmp_path / "output").stat().st_mode & 0o777 == expected
