"""Writing files so that a failure never leaves part of one, nor harms one that was there."""

import contextlib
import io
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TypeAlias, cast

from condensin.core.errors import OutputError, UsageError

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike]
STANDARD_STREAM = "-"


def path_list(paths: Paths | None) -> list[str]:
    """One path, several or none, as a list."""
    if paths is None:
        return []
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]


def write_error(path: str, error: OSError) -> OutputError:
    return OutputError(f"can't write {path}: {error.strerror or error}")


def is_stream(path: str) -> bool:
    """Whether a path is standard output, a pipe or a device: written in place, and never replaced."""
    try:
        return path == STANDARD_STREAM or stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR)
    except OSError:
        return False


class _NamedFile(io.FileIO):
    """A file whose write errors name the path that the user gave."""

    label = ""

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest):
                rest = rest[super().write(rest) or 0 :]
        except BrokenPipeError:
            raise
        except OSError as error:
            raise write_error(self.label, error) from None
        return size


class Outputs(contextlib.AbstractContextManager["Outputs"]):
    """Files that get their names together, once all of them are whole and on disk."""

    def __init__(self, force: bool, inputs: Sequence[str] = ()) -> None:
        self._force = force
        self._inputs = inputs
        self._files: list[_NamedFile] = []
        self._temporary: dict[str, str] = {}

    def create(self, path: str) -> BinaryIO:
        try:
            if path == STANDARD_STREAM:
                sys.stdout.flush()
                file = _NamedFile(os.dup(1), "w")
            elif is_stream(path):
                file = _NamedFile(path, "w")
            else:
                self.check(path)
                target = os.path.realpath(path)
                if target in self._temporary:
                    raise UsageError(f"{path} is named as an output twice")
                folder, name = os.path.split(target)
                self._temporary[target] = os.path.join(folder, f".{name[:100]}.{os.urandom(4).hex()}.partial")
                file = _NamedFile(self._temporary[target], "x+")
        except OSError as error:
            raise write_error(path, error) from None
        file.label = path
        self._files.append(file)
        return cast(BinaryIO, file)

    def check(self, path: str) -> None:
        """Raise if a path may not be written."""
        if not os.path.exists(path):
            return
        if os.path.isdir(path):
            raise OutputError(f"{path} is a folder; give the name of a file")
        if any(os.path.exists(source) and os.path.samefile(source, path) for source in self._inputs):
            raise OutputError(f"{path} is also an input; give the output another name")
        if not self._force:
            raise OutputError(f"{path} exists; use --force to replace it")

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        try:
            if kind is None:
                self._commit()
        finally:
            for file in self._files:
                with contextlib.suppress(OSError):
                    file.close()
            for temporary in self._temporary.values():
                with contextlib.suppress(OSError):
                    os.unlink(temporary)

    def _commit(self) -> None:
        for file in self._files:
            try:
                if file.name in self._temporary.values():
                    os.fsync(file.fileno())
                file.close()
            except OSError as error:
                raise write_error(file.label, error) from None
        for target in self._temporary:
            self.check(target)
        for target, temporary in self._temporary.items():
            try:
                os.replace(temporary, target)
            except OSError as error:
                raise write_error(target, error) from None
            with contextlib.suppress(OSError):  # some file systems can't sync a folder
                folder = os.open(os.path.dirname(target), os.O_RDONLY)
                try:
                    os.fsync(folder)
                finally:
                    os.close(folder)


@contextlib.contextmanager
def seekable_output(outputs: Outputs, path: str, tmp_dir: str | None) -> Iterator[BinaryIO]:
    """A file that has a name on disk and can be written in any order. For a pipe, it is copied there afterwards."""
    target = outputs.create(path)
    if not is_stream(path):
        yield target
        return
    with temporary_folder(tmp_dir) as folder, Outputs(True) as scratch:
        file = scratch.create(os.path.join(folder, "archive"))
        yield file
        file.seek(0)
        shutil.copyfileobj(file, target, 1 << 22)


def temporary_folder(tmp_dir: str | None) -> tempfile.TemporaryDirectory[str]:
    try:
        return tempfile.TemporaryDirectory(prefix=".condensin-", dir=tmp_dir)
    except OSError as error:
        raise write_error(f"a temporary folder in {tmp_dir or tempfile.gettempdir()}", error) from None
