"""An archive behind a URL, through fsspec.

Nothing here has to prove that bytes are right: every one is under a checksum that leads back to the manifest. This
makes few requests, and tries again when one fails.
"""

import os
import re
import string
import time
import urllib.parse
import weakref
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from condensin.core.cache import Cache
from condensin.core.errors import ArchiveError, DamagedArchiveError, Error, missing_extra, url_name
from condensin.format.storage import Request, Storage

T = TypeVar("T")
PAGE = 1 << 17
"""Small reads fetch and keep whole pages of this size."""
MERGE_GAP = 1 << 14
"""Reading past a gap this small is cheaper than another request."""
DELAYS = (0.1, 0.4, 1.6, 5.0)
"""Seconds to wait before each further try."""
IDENTITY = ("size", "ETag", "etag", "LastModified", "Last-Modified", "mtime", "generation")
HTTP_SCHEMES = ("http", "https")
SILENCE_SECONDS = 120
"""A request is given up when nothing has come for this long. One that keeps arriving may take any time."""
DRIVERS = {
    **dict.fromkeys(HTTP_SCHEMES, ("fsspec and aiohttp", "remote")),
    **dict.fromkeys(("s3", "s3a"), ("s3fs", "s3")),
}
"""For a URL's scheme: the packages that read it, and the extra that installs them."""

# A child of `fork` must never drop its parent's file systems. That would close their connections, and so take them out
# of the selector that both processes share; the parent would then wait for ever for its next reply.
_systems: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
_inherited: list[Any] = []
os.register_at_fork(after_in_child=lambda: _inherited.extend(_systems.values()))


class _ShortReplyError(OSError):
    pass


def _is_final(error: BaseException) -> bool:
    """Whether trying again is pointless. fsspec reports any HTTP failure of `info` as a missing file, with a cause."""
    cause = error.__cause__ or error
    status = getattr(cause, "status", None)
    if status is not None:
        return status < 500 and status not in (408, 429)
    is_transport = isinstance(cause, TimeoutError) or type(cause).__module__.startswith("aiohttp")
    return isinstance(error, FileNotFoundError | PermissionError | IsADirectoryError) and not is_transport


def _reason(error: BaseException) -> str:
    """Why a request failed, without its URL, which may hold a secret."""
    cause = error.__cause__ or error
    status = getattr(cause, "status", None)
    if status and status != 404:
        return f"the server answers {status} {getattr(cause, 'message', '')}".rstrip()
    if type(error).__name__ == "ClientPayloadError":
        return "the server's reply is cut short"
    if isinstance(error, FileNotFoundError) and _is_final(error):
        return "not found"
    return re.sub(r"\w+://\S+", "its URL", str(cause)) or type(cause).__name__


def _as_sent(url: str) -> str:
    """A URL as it is spelt, which is what a signature covers. Only what can't be sent is escaped."""
    scheme, host, rest = re.split(r"(?<=://)([^/?#]*)", url.partition("#")[0], maxsplit=1)
    host = host if host.isascii() else host.encode("idna").decode()
    return scheme + host + urllib.parse.quote(rest, safe=string.punctuation, errors="surrogateescape")


def _http_options(given: dict[str, Any]) -> dict[str, Any]:
    """What makes aiohttp behave as curl does, under any options of the user's."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(total=None, sock_connect=SILENCE_SECONDS, sock_read=SILENCE_SECONDS)
    client = {"trust_env": True, "requote_redirect_url": False, "timeout": timeout}
    return {"encoded": True} | given | {"client_kwargs": client | (given.get("client_kwargs") or {})}


class RemoteStorage(Storage):
    def __init__(self, url: str, options: dict[str, Any]) -> None:
        self.name = url_name(url)
        self._url = url
        self._options = options
        if url.partition("://")[0] in HTTP_SCHEMES and not options.get("encoded"):
            self._url = _as_sent(url)
        self._process = -1
        self._pages: Cache[int, bytearray] = Cache(64 << 20)
        self._whole: bytes | None = None
        self._closed = False
        self._identity = self._identify()
        if self._identity["size"] is None:
            raise ArchiveError(f"the server doesn't give the size of {self.name}; download it")
        self.size = self._identity["size"]

    def _connection(self) -> tuple[Any, str]:
        if self._process != os.getpid():  # fsspec's event loop doesn't survive `fork`
            try:
                import fsspec

                is_http = self._url.partition("://")[0] in HTTP_SCHEMES
                options = _http_options(self._options) if is_http else self._options
                self._system, self._path = fsspec.core.url_to_fs(self._url, **options)
            except ImportError as error:
                raise self._missing_driver(error) from None
            except Exception as error:  # some drivers, such as zip's, open their file here
                raise ArchiveError(f"can't read {self.name}: {_reason(error)}") from None
            _systems[id(self._system)] = self._system
            self._process = os.getpid()
        return self._system, self._path

    def _missing_driver(self, error: ImportError) -> Error:
        purpose = f"reading {self.name}"
        scheme = self._url.partition("://")[0]
        if scheme in DRIVERS:
            return missing_extra(purpose, *DRIVERS[scheme])
        return missing_extra(purpose, f"a driver ({error}), and fsspec", "remote")

    def _patiently(self, action: Callable[[Any, str], T]) -> T:
        system, path = self._connection()
        delays = iter(DELAYS)
        while True:
            try:
                return action(system, path)
            except Exception as error:
                delay = next(delays, None)
                if delay is None or _is_final(error):
                    raise ArchiveError(f"can't read {self.name}: {_reason(error)}") from None
                time.sleep(delay)

    def _identify(self) -> dict[str, Any]:
        def look(system: Any, path: str) -> dict[str, Any]:
            system.invalidate_cache(path)
            details = system.info(path)
            return {key: details.get(key) for key in IDENTITY}

        return self._patiently(look)

    def explain_damage(self) -> str:
        return "it was replaced after it was opened; open it again" if self._identify() != self._identity else ""

    def _fetch(self, ranges: list[list[int]]) -> list[bytes]:
        replies: dict[int, bytes] = {}

        def ask(system: Any, path: str) -> None:
            wanted = [number for number in range(len(ranges)) if number not in replies]
            starts = [ranges[number][0] for number in wanted]
            ends = [ranges[number][1] for number in wanted]
            failure: Exception | None = None
            answers = system.cat_ranges([path] * len(wanted), starts, ends, on_error="return")
            for number, start, end, reply in zip(wanted, starts, ends, answers, strict=True):
                if isinstance(reply, Exception):
                    failure = reply
                    continue
                self.bytes_read += len(reply)
                if len(reply) == self.size:  # a server that ignores Range needn't be asked again
                    self._whole = reply
                    reply = reply[start:end]
                if len(reply) == end - start:
                    replies[number] = reply
                else:
                    failure = _ShortReplyError(f"asked for {end - start} bytes and got {len(reply)}")
            if failure is not None:
                raise failure

        if self._whole is not None:
            return [self._whole[start:end] for start, end in ranges]
        try:
            self._patiently(ask)
        except ArchiveError as error:
            raise ArchiveError(
                f"can't read {self.name}: {why}" if (why := self.explain_damage()) else str(error)
            ) from None
        return [replies[number] for number in range(len(ranges))]

    def read(self, requests: Sequence[Request]) -> None:
        if self._closed:
            raise ArchiveError(f"{self.name} has been closed")
        ranges: list[list[int]] = []
        members = []
        for offset, buffer in sorted((request for request in requests if len(request[1])), key=lambda pair: pair[0]):
            if offset + len(buffer) > self.size:
                raise DamagedArchiveError(f"{self.name} is cut short at byte {self.size}")
            if not ranges or offset > ranges[-1][1] + MERGE_GAP:
                ranges.append([offset, offset])
            ranges[-1][1] = max(ranges[-1][1], offset + len(buffer))
            members.append((len(ranges) - 1, offset - ranges[-1][0], buffer))
        replies = self._fetch(ranges) if ranges else []
        for number, at, buffer in members:
            buffer[:] = memoryview(replies[number])[at : at + len(buffer)]

    def read_small(self, offset: int, size: int) -> bytearray:
        numbers = range(offset // PAGE, (offset + size + PAGE - 1) // PAGE)
        pages = {number: self._pages.peek(number) for number in numbers}
        missing = {
            number: bytearray(min(PAGE, self.size - number * PAGE)) for number in numbers if pages[number] is None
        }
        self.read([(number * PAGE, memoryview(page)) for number, page in missing.items()])
        for number, page in missing.items():
            self._pages.put(number, page, PAGE)
        return bytearray().join(pages[number] or missing[number] for number in numbers)[offset % PAGE :][:size]

    def close(self) -> None:
        self._closed = True
        self._whole = None
        self._pages.clear()
