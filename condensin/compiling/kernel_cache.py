"""Keeps compiled kernels on disk between runs.

numba's own cache notices changes in the defining file alone, needs a writable folder at import, and shares one index
file among processes. Here each compiled signature is one file, named by a hash of everything that it depends on and
put in place by a rename, so any number of jobs may start at once.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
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
IMPORT = re.compile(r"(?:^|[;:])[ \t]*(?=((?:from|import)\b(?:\\\n|#.*|\((?:#.*|[^)])*+\)|[^\n])*))", re.MULTILINE)
"""An import statement at any depth, to its end: past brackets, comments and backslashes.

It only looks ahead, so prose that starts as one does can't swallow those that follow.
"""
log = logging.getLogger("condensin.compile")


def _file_of(module: str) -> Path | None:
    """Where a module of this package lies, given its full name."""
    first, *rest = module.split(".")
    if first != PACKAGE.name:
        return None
    path = PACKAGE.joinpath(*rest)
    return next((file for file in (path / "__init__.py", path.with_suffix(".py")) if file.is_file()), None)


def _imports(text: str, package: str) -> Iterator[str]:
    """The full name of everything that a source imports. Some are of modules, and others of their members.

    Parsing whole files would add a tenth of a second to each start, so only the import statements are parsed.
    """
    for statement in IMPORT.findall(text):
        with contextlib.suppress(SyntaxError, ImportError):  # prose in a docstring may look like one
            for node in ast.parse(statement).body:
                if isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom):
                    parent = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    yield parent
                    yield from (f"{parent}.{alias.name}" for alias in node.names)


@functools.cache
def _source(module: str) -> tuple[bytes, tuple[str, ...]]:
    """A module's digest, and the names that it imports. A name that is no module of this package has neither."""
    file = _file_of(module)
    if file is None or module == PACKAGE.name:  # the package's front page holds no kernel, and leads to every module
        return b"", ()
    text = file.read_bytes()
    package = module if file.name == "__init__.py" else module.rpartition(".")[0]
    return hashlib.sha256(text).digest(), tuple(_imports(text.decode(), package))


@functools.cache
def _source_digest(module: str) -> bytes:
    """A digest of a module and of all that it imports from this package, directly or not."""
    seen = set()
    waiting = [module]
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
        self._digest = _source_digest(function.__module__)  # now, since files may be replaced while this process runs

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
