"""The folders of a run, and its memory of what has been measured."""

import functools
import hashlib
import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import condensin


class OutOfTimeError(Exception):
    pass


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


class Bench:
    def __init__(self, corpus: Path, deadline: float) -> None:
        self.corpus, self.scratch, self._deadline = corpus, corpus / "scratch", deadline
        self.scratch.mkdir(parents=True, exist_ok=True)
        sources = sorted(Path(condensin.__file__).parent.rglob("*.py"))
        self.code = _digest(b"".join(source.read_bytes() for source in sources))
        """Tells one state of condensin's code from another."""
        self._failures: dict[str, Exception] = {}

    def path(self, name: str) -> str:
        """A file of the corpus. An absolute name stays as it is."""
        return str(self.corpus / name)

    def has(self, name: str) -> bool:
        return (self.corpus / name).exists()

    def size(self, *names: str) -> int:
        return sum((self.corpus / name).stat().st_size for name in names)

    def scratch_path(self, key: object, suffix: str) -> str:
        return str(self.scratch / f"{_digest(repr(key).encode())}{suffix}")

    def out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    def remember(self, key: str, measure: Callable[[], Any]) -> Any:
        """Measure once. A result lasts as long as the scratch folder, and a failure as long as this run."""
        stored = Path(self.scratch_path(key, ".json"))
        if key in self._failures:
            raise self._failures[key]
        if not stored.exists():
            if self.out_of_time():
                raise OutOfTimeError("the run was out of time")
            try:
                stored.write_text(json.dumps(measure()))
            except Exception as error:
                self._failures[key] = error
                raise
        return json.loads(stored.read_text())


def _remembering(function: Callable[..., Any], by_code: bool) -> Callable[..., Any]:
    @functools.wraps(function)
    def remembered(bench: Bench, *arguments: Any) -> Any:
        key = repr((function.__module__, function.__name__, arguments, by_code and bench.code))
        return bench.remember(key, lambda: function(bench, *arguments))

    return remembered


def once(function: Callable[..., Any]) -> Callable[..., Any]:
    """For work that condensin has no part in. The function takes the bench first, and returns what JSON can hold."""
    return _remembering(function, by_code=False)


def once_per_code(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same for condensin's work, which a kept scratch folder serves only while the code is unchanged."""
    return _remembering(function, by_code=True)
