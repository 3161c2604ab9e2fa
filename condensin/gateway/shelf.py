"""The files that some archives are seen as, by their names."""

import contextlib
import hashlib
import os
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import condensin
from condensin.api.formats import format_named, formats_of_path
from condensin.api.opening import format_of, open_scanner
from condensin.core.cores import thread_count
from condensin.core.errors import ArchiveError, UsageError, url_name, warn
from condensin.core.output import Paths, is_url, path_list
from condensin.gateway.files import JoinedFile, RowFile, SmallFile, VirtualFile, bgzf_file, held
from condensin.gateway.indexes import index_suffix, make_index
from condensin.gateway.making import Maker
from condensin.interchange.recognising import split_name
from condensin.kind.scanner import Scanner


class _Watch:
    """Notices that a local archive is no longer the file that was opened. A remote one then fails its checksums."""

    def __init__(self, location: str) -> None:
        self._path = None if is_url(location) else os.path.abspath(location)
        self._identity = self._identify()
        self.modified = self._identity[-1] / 1e9 if self._identity else time.time()

    def _identify(self) -> tuple[int, ...]:
        with contextlib.suppress(OSError):
            if self._path:
                status = os.stat(self._path)
                return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        return ()

    def check(self) -> None:
        if self._identify() != self._identity:
            raise ArchiveError(f"{self._path} has been changed or removed since it was opened")


class Shelved:
    """A virtual file, with what clients are told of it."""

    def __init__(self, file: VirtualFile, watch: _Watch, identity: str) -> None:
        self._file = file
        self._watch = watch
        self.modified = watch.modified
        self.tag = hashlib.sha256(identity.encode(errors="replace")).hexdigest()[:32]
        """Differs for any two files whose bytes do."""

    @property
    def size(self) -> int:
        return self._file.size

    def read(self, offset: int, length: int) -> bytes:
        self._watch.check()
        return self._file.read(offset, length)


def _stem_of(location: str) -> str:
    """The archive's name, less ".cnd" and any format's extension."""
    name = os.path.basename(url_name(location) if is_url(location) else location).removesuffix(".cnd")
    return (split_name(name)[0] if formats_of_path(name) else name) or "archive"


def _files_of(scanner: Scanner, maker: Maker) -> Iterator[tuple[str, VirtualFile]]:
    """Each one's suffix, and the file."""
    container = scanner.container
    for view in format_of(container).kind.views(scanner, format_named):
        if view.scan is None:
            yield view.suffix, held(view.head)
            continue
        file = RowFile(container, view, maker)
        yield view.suffix, (bgzf_file if view.index else JoinedFile)(held(view.head), file)
        if view.index and file.layout().marks.is_sorted():
            index = SmallFile(partial(make_index, view.index, len(view.head), file.layout()))
            yield view.suffix + index_suffix(view.index, file.layout()), index
        elif view.index:
            warn(f"{container.name} isn't sorted by position, so its {view.suffix} has no index")


@contextlib.contextmanager
def open_shelf(
    archives: Paths, reference: Paths | None, threads: int | None, storage_options: dict[str, Any] | None
) -> Iterator[dict[str, Shelved]]:
    locations = path_list(archives)
    if not locations:
        raise UsageError("give at least one archive")
    shelf: dict[str, Shelved] = {}
    with contextlib.ExitStack() as scanners, contextlib.closing(Maker(thread_count(threads))) as maker:
        for location in locations:
            watch = _Watch(location)
            scanner = scanners.enter_context(open_scanner(location, reference, threads, storage_options))
            container = scanner.container
            if container.origin.references:
                scanner.references()  # which says now if none was given
            if container.origin.lossy:
                warn(f"{container.name} is lossy: it was packed with {', '.join(map(repr, container.origin.lossy))}")
            with container.naming_damage:
                for suffix, file in _files_of(scanner, maker):
                    name = _stem_of(location) + suffix
                    if name in shelf:
                        raise UsageError(f"two archives would both be seen as {name}; rename or link one of them")
                    shelf[name] = Shelved(file, watch, repr((condensin.__version__, container.facts.text, suffix)))
        yield shelf


def announce(places: list[str]) -> None:
    print("\n".join(places), flush=True)
