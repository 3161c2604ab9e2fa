"""`mount`: archives as ordinary files, in a folder."""

import contextlib
import errno
import os
import signal
import stat
import threading
from collections.abc import Callable, Iterator
from typing import Any

from condensin.core.errors import Error, OutputError, missing_extra, warn
from condensin.core.output import PathLike, Paths
from condensin.gateway.shelf import Shelved, announce, open_shelf

WITHOUT_FUSE = "install FUSE (on Debian and Ubuntu, the package fuse3), or use `condensin serve`"


class _Folder:
    """The operations of a read-only file system, as mfusepy calls them."""

    use_ns = True

    def __init__(self, shelf: dict[str, Shelved], started: Callable[[], None]) -> None:
        self._shelf = shelf
        self._started = started

    @contextlib.contextmanager
    def _file(self, path: str) -> Iterator[Shelved]:
        if path[1:] not in self._shelf:
            raise OSError(errno.ENOENT, path)
        try:
            yield self._shelf[path[1:]]
        except Error as error:
            warn(f"can't read {path[1:]}: {error}")
            raise OSError(errno.EIO, path) from None

    def init(self, path: str) -> None:
        self._started()

    def readdir(self, path: str, handle: int) -> list[str]:
        return [".", "..", *self._shelf]

    def getattr(self, path: str, handle: int | None = None) -> dict[str, int]:
        owner = {"st_uid": os.getuid(), "st_gid": os.getgid()}
        if path == "/":
            return owner | {"st_mode": stat.S_IFDIR | 0o500, "st_nlink": 2}
        with self._file(path) as file:
            times = dict.fromkeys(("st_atime", "st_mtime", "st_ctime"), int(file.modified * 1e9))
            return owner | times | {"st_mode": stat.S_IFREG | 0o400, "st_nlink": 1, "st_size": file.size}

    def read(self, path: str, size: int, offset: int, handle: int) -> bytes:
        with self._file(path) as file:
            return file.read(offset, size)


def _load_fuse() -> Any:
    try:
        import mfusepy
    except ImportError:
        raise missing_extra("`mount`", "mfusepy", "mount") from None
    except OSError:
        raise Error(f"`mount` needs the library libfuse; {WITHOUT_FUSE}") from None
    return mfusepy


@contextlib.contextmanager
def _signals_left_to_fuse() -> Iterator[None]:
    """libfuse unmounts on a signal, but only on one that nobody else handles."""
    numbers = (
        (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if threading.current_thread() is threading.main_thread() else ()
    )
    handlers = {number: signal.getsignal(number) for number in numbers if callable(signal.getsignal(number))}
    for number in handlers:
        signal.signal(number, signal.SIG_DFL)
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def mount(
    archives: Paths,
    folder: PathLike,
    *,
    reference: Paths | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    ready: Callable[[list[str]], None] = announce,
) -> None:
    """Show archives as the indexed files that other tools read, in an empty folder, until a signal or an unmount.

    Only the user who mounted them can read them. `ready` gets the files' paths once they can be opened.
    """
    fuse = _load_fuse()
    folder = os.fspath(folder)
    if not os.path.isdir(folder) or os.listdir(folder):
        raise OutputError(f"can't mount on {folder}: it must be an empty folder")
    has_started = threading.Event()
    with open_shelf(archives, reference, threads, storage_options) as shelf, _signals_left_to_fuse():

        def started() -> None:
            has_started.set()
            ready([os.path.join(folder, name) for name in shelf])

        options = {"foreground": True, "ro": True, "default_permissions": True, "fsname": "condensin"}
        try:
            fuse.FUSE(_Folder(shelf, started), os.path.abspath(folder), **options)
        except RuntimeError:
            if not has_started.is_set():  # libfuse also reports a signal as a failure
                raise OutputError(f"can't mount on {folder}; {WITHOUT_FUSE}") from None
