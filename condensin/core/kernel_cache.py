"""Keeps compiled kernels on disk between runs.

numba's own cache notices changes in the defining file alone, needs a writable folder at import, and shares one index
file among processes. Here each compiled signature is one file, named by a hash of everything that it depends on and
put in place by a rename, so any number of jobs may start at once.
"""

import contextlib
import functools
import hashlib
import logging
import os
import pickle
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, serialize
from numba.core.caching import NullCache

PACKAGE = Path(__file__).resolve().parent.parent
IMPORT = re.compile(rb"^from condensin\.([\w.]+) import \(?([\w,\s]*?)\)?$", re.MULTILINE)
log = logging.getLogger("condensin.compile")


@functools.cache
def _source(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's digest, and the modules of this package that it may import."""
    try:
        text = PACKAGE.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return b"", ()
    imported: list[bytes] = []
    for parent, names in IMPORT.findall(text):
        is_package = PACKAGE.joinpath(*parent.decode().split(".")).is_dir()
        children = [b"%s.%s" % (parent, name) for name in re.findall(rb"\w+", names)]
        imported += children if is_package else [parent]
    return hashlib.sha256(text).digest(), tuple(name.decode() for name in imported)


@functools.cache
def _source_digest(module: str) -> bytes:
    """A digest of a module and of all that it imports from this package, directly or not."""
    seen, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in seen:
            seen.add(name)
            waiting += _source(name)[1]
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(seen))).digest()


def _folders() -> Iterator[Path]:
    """The folders to look in, and to write to, best first."""
    chosen = os.environ.get("CONDENSIN_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    if chosen:
        yield Path(chosen)
    else:
        yield PACKAGE / "__pycache__" / "kernels"
        yield Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "condensin"
    # Cached kernels are code, so a folder under a shared /tmp counts only if nobody else can write to it.
    private = Path(tempfile.gettempdir()) / f"condensin-kernels-{os.getuid()}"
    with contextlib.suppress(OSError):
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


class KernelCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher calls before and after it compiles."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.module = function.__module__.removeprefix("condensin.")
        self.name = function.__name__
        self._digest = _source_digest(self.module)  # now, since the files may be replaced while this process runs

    def _file_name(self, signature: Any, codegen: Any) -> str:
        setting = (str(signature), codegen.magic_tuple(), numba.__version__, sys.version, numba.config.BOUNDSCHECK)
        digest = hashlib.sha256(self._digest + repr(setting).encode()).hexdigest()
        return f"{self.module}.{self.name}-{digest[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        name = self._file_name(sig, target_context.codegen())
        for folder in _folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    return compiler.CompileResult._rebuild(target_context, *pickle.loads(stored[32:]))
        log.info("compiling %s.%s", self.module, self.name)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        name = self._file_name(sig, cres.codegen)
        payload = serialize.dumps(cres._reduce())
        for folder in _folders():
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                temporary = folder / f".{name}.{os.urandom(6).hex()}"
                temporary.write_bytes(hashlib.sha256(payload).digest() + payload)
                temporary.replace(folder / name)
                return
