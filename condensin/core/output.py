"""Writing files so that a failure never leaves part of one, nor harms one that was there."""

import contextlib
import io
import os
import re
import select
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TypeAlias, cast

from condensin.core.errors import OutputError, UsageError, url_name

PathLike: TypeAlias = str | os.PathLike[str]
Paths: TypeAlias = PathLike | Sequence[PathLike]
STANDARD_STREAM = "-"
MOST_LINKS = 40


def path_list(paths: Paths | None) -> list[str]:
    """One path, several or none, as a list."""
    if paths is None:
        return []
    return [os.fspath(paths)] if isinstance(paths, str | os.PathLike) else [os.fspath(path) for path in paths]


def is_url(location: str) -> bool:
    return "://" in location


def write_error(path: str, error: OSError) -> OutputError:
    return OutputError(f"can't write {path}: {error.strerror or error}")


def _label(path: str) -> str:
    return "standard output" if path == STANDARD_STREAM else path


def descriptor_of(path: str, standard: int) -> int | None:
    """The open file that a path such as "-", /dev/stdout or /dev/fd/3 stands for. "-" is `standard`."""
    if path == STANDARD_STREAM:
        return standard
    for _ in range(MOST_LINKS):
        path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
        if found := re.fullmatch(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)", path):
            return int(found[1])
        if not os.path.islink(path):
            break
        path = os.path.join(os.path.dirname(path), os.readlink(path))
    return None


def is_stream(path: str) -> bool:
    """Whether a path is an open file, a pipe or a device: written in place, and never replaced."""
    if descriptor_of(path, 1) is not None:
        return True
    try:
        return stat.S_IFMT(os.stat(path).st_mode) not in (stat.S_IFREG, stat.S_IFDIR)
    except OSError:
        return False


def _regular_file(path: str, standard: int) -> os.stat_result | None:
    """The status of the regular file that a path leads to, if there is one."""
    try:
        status = os.stat(standard if path == STANDARD_STREAM else path)
    except (OSError, ValueError):
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def _local_paths(location: str) -> list[str]:
    """The files that an input may be. fsspec reads `file://a.cnd`, and `zip://a.cnd::all.zip`."""
    links = location.split("::") if is_url(location) else [location]
    return [re.sub("^(file|local)://", "", link) for link in links]


def _restrict(descriptor: int, inputs: Sequence[os.stat_result], replaced: os.stat_result | None) -> None:
    """Give a new, private file the mode of the one it replaces, or the usual one, less what any input withholds."""
    models = [*inputs, replaced] if replaced else inputs
    mode = stat.S_IMODE(replaced.st_mode) & 0o777 if replaced else 0o666 & ~_umask()
    if any(not model.st_mode & stat.S_IROTH for model in models):
        mode &= ~stat.S_IRWXO
    private = [model for model in models if not model.st_mode & stat.S_IROTH]
    group = replaced.st_gid if replaced else next((model.st_gid for model in private), None)
    with contextlib.suppress(OSError):  # we may not be in that group
        if group is not None:
            os.fchown(descriptor, -1, group)
    group = os.fstat(descriptor).st_gid
    if any(not model.st_mode & stat.S_IRGRP or model.st_gid != group for model in private):
        mode &= ~stat.S_IRWXG
    with contextlib.suppress(OSError):  # some file systems have no modes
        os.fchmod(descriptor, mode)


def _umask() -> int:
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        for line in status:
            if line.startswith("Umask:"):
                return int(line.split()[1], 8)
    mask = os.umask(0o077)  # the only portable way to read it
    os.umask(mask)
    return mask


class _NamedFile(io.FileIO):
    """A file whose write errors name the path that the user gave."""

    label = ""
    may_be_cut_off = False
    """Whether a reader that hangs up ends the work quietly, as `head` does."""

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while len(rest):
                written = super().write(rest)
                if written is None:  # a non-blocking pipe that is full for now
                    select.select([], [self], [])
                rest = rest[written or 0 :]
        except OSError as error:
            if isinstance(error, BrokenPipeError) and self.may_be_cut_off:
                raise
            raise write_error(self.label, error) from None
        return size


class Outputs(contextlib.AbstractContextManager["Outputs"]):
    """Files that get their names together, once all of them are whole and on disk.

    None may be one of `inputs`, nor be readable by anyone who can't read those.
    """

    def __init__(self, force: bool, inputs: Sequence[str] = ()) -> None:
        self._force = force
        paths = [path for location in inputs for path in _local_paths(location)]
        self._inputs = [status for path in paths if (status := _regular_file(path, 0))]
        self._named: list[os.stat_result] = []
        """The files and pipes that the outputs' paths led to."""
        self._files: list[_NamedFile] = []
        self._temporary: dict[str, str] = {}
        """The temporary name of each file, by its real path."""

    def create(self, path: str, may_be_cut_off: bool = False) -> BinaryIO:
        """With `may_be_cut_off`, standard output raises BrokenPipeError, as long as it is the only output."""
        descriptor = descriptor_of(path, 1)
        if is_url(path) and not os.path.isdir(os.path.dirname(path)):
            raise OutputError(f"can't write {url_name(path)}: outputs are local; write a file, or pipe `-o -`")
        self._refuse_twice(path)
        try:
            if is_stream(path):
                self._refuse_input(path)
                sys.stdout.flush()
                file = _NamedFile(path if descriptor is None else os.dup(descriptor), "w")
            else:
                file = self._create_temporary(path)
        except OSError as error:
            raise write_error(path, error) from None
        file.label = _label(path)
        file.may_be_cut_off = may_be_cut_off and descriptor == 1 and not self._files
        for other in self._files:
            other.may_be_cut_off = False
        self._files.append(file)
        return cast(BinaryIO, file)

    def _create_temporary(self, path: str) -> _NamedFile:
        self.check(path)
        target = os.path.realpath(path)
        if target in self._temporary:
            raise UsageError(f"{path} is named as an output twice")
        folder, name = os.path.split(target)
        self._temporary[target] = os.path.join(folder, f".{name[:50]}.{os.urandom(4).hex()}.partial")
        file = _NamedFile(self._temporary[target], "x+", opener=lambda name, flags: os.open(name, flags, 0o600))
        _restrict(file.fileno(), self._inputs, _regular_file(target, 1))
        return file

    def _refuse_twice(self, path: str) -> None:
        """Two outputs in one file or pipe would be mixed, or one lost. A device such as /dev/null takes any number."""
        try:
            status = os.stat(1 if path == STANDARD_STREAM else path)
        except (OSError, ValueError):
            return
        if not stat.S_ISCHR(status.st_mode) and any(os.path.samestat(status, other) for other in self._named):
            raise UsageError(f"{_label(path)} is named as an output twice")
        self._named.append(status)

    def _refuse_input(self, path: str) -> None:
        status = _regular_file(path, 1)
        if status and any(os.path.samestat(status, source) for source in self._inputs):
            raise OutputError(f"{_label(path)} is also an input; give the output another name")

    def check(self, path: str) -> None:
        """Raise if a path may not be written."""
        if not os.path.exists(path):
            return
        if os.path.isdir(path):
            raise OutputError(f"{path} is a folder; give the name of a file")
        self._refuse_input(path)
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
            self._files = []
            self._named = []
            self._temporary = {}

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
