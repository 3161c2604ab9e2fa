"""Answers requests for the files of a shelf."""

import asyncio
import hmac
import html
import secrets
import urllib.parse
from collections.abc import Collection, Iterator
from concurrent.futures import Executor
from http import HTTPStatus
from typing import Any

from aiohttp import web

from condensin.core.errors import Error, warn
from condensin.gateway.ranges import RefusedError, check_conditions, wanted_ranges
from condensin.gateway.shelf import Shelved

FIRST_STEP = 1 << 16
LARGEST_STEP = 1 << 20
"""A reply is made in growing steps, since many clients ask for the rest of a file and then hang up."""
STALL_SECONDS = 600
CONTENT_TYPE = "application/octet-stream"
PRIVATE = {"Cache-Control": "private", "Referrer-Policy": "no-referrer", "X-Content-Type-Options": "nosniff"}
FOR_OTHER_ORIGINS = {
    "Access-Control-Allow-Methods": "GET, HEAD",
    "Access-Control-Allow-Headers": "Range, If-Range, If-Match, If-None-Match",
    "Access-Control-Expose-Headers": "Accept-Ranges, Content-Length, Content-Range, ETag",
    "Access-Control-Allow-Private-Network": "true",
}


def quoted(name: str) -> str:
    return urllib.parse.quote(name, safe="", errors="surrogateescape")


def _steps(span: range) -> Iterator[range]:
    at = span.start
    while at < span.stop:
        step = range(at, min(span.stop, at + min(max(at - span.start, FIRST_STEP), LARGEST_STEP)))
        yield step
        at = step.stop


def _content_range(span: range, size: int) -> str:
    return f"bytes {span.start}-{span.stop - 1}/{size}"


def _body(ranges: list[range] | None, size: int, headers: dict[str, str]) -> list[bytes | range]:
    """The texts and the ranges of the file that a reply has. It adds to the headers what describes them."""
    if ranges is None:
        return [range(size)]
    if len(ranges) == 1:
        headers["Content-Range"] = _content_range(ranges[0], size)
        return [ranges[0]]
    boundary = secrets.token_hex(16)
    headers["Content-Type"] = f"multipart/byteranges; boundary={boundary}"
    body: list[bytes | range] = []
    for span in ranges:
        head = f"--{boundary}\r\nContent-Type: {CONTENT_TYPE}\r\nContent-Range: {_content_range(span, size)}\r\n\r\n"
        body += [head.encode(), span, b"\r\n"]
    return [*body, f"--{boundary}--\r\n".encode()]


class Replier:
    def __init__(self, shelf: dict[str, Shelved], token: str, origins: Collection[str], pool: Executor) -> None:
        self._shelf = shelf
        self._token = token
        self._origins = origins
        self._pool = pool

    async def __call__(self, request: Any) -> Any:
        path = request.raw_path.partition("?")[0].removeprefix("/")
        token, _, name = (urllib.parse.unquote(own, errors="surrogateescape") for own in path.partition("/"))
        headers = dict(PRIVATE)
        try:
            if not hmac.compare_digest(token.encode(errors="replace"), self._token.encode()):
                raise RefusedError(HTTPStatus.NOT_FOUND)
            self._check_origin(request, headers)
            if request.method not in ("GET", "HEAD"):
                headers["Allow"] = "GET, HEAD, OPTIONS"
                raise RefusedError(
                    HTTPStatus.NO_CONTENT if request.method == "OPTIONS" else HTTPStatus.METHOD_NOT_ALLOWED
                )
            if not name:
                headers["Content-Security-Policy"] = "default-src 'none'"
                return web.Response(text=self._page(), content_type="text/html", headers=headers)
            if name not in self._shelf:
                raise RefusedError(HTTPStatus.NOT_FOUND)
            return await self._send(request, self._shelf[name], headers)
        except RefusedError as refusal:
            return web.Response(status=refusal.status, headers=headers)
        except Error as error:
            warn(f"can't serve {name}: {error}")
            return web.Response(status=HTTPStatus.INTERNAL_SERVER_ERROR, headers=headers)

    def _check_origin(self, request: Any, headers: dict[str, str]) -> None:
        origin = request.headers.get("Origin")
        headers["Vary"] = "Origin"
        if origin in self._origins:
            headers |= FOR_OTHER_ORIGINS | {"Access-Control-Allow-Origin": origin}
        elif origin is not None:
            raise RefusedError(HTTPStatus.FORBIDDEN)

    def _page(self) -> str:
        shown = (html.escape(name.encode(errors="replace").decode()) for name in self._shelf)
        links = (f"/{quoted(self._token)}/{quoted(name)}" for name in self._shelf)
        items = "".join(f'<li><a href="{link}">{name}</a>\n' for link, name in zip(links, shown, strict=True))
        return f"<!doctype html>\n<title>condensin</title>\n<ul>\n{items}</ul>\n"

    async def _send(self, request: Any, file: Shelved, common: dict[str, str]) -> Any:
        loop = asyncio.get_running_loop()
        size = await loop.run_in_executor(self._pool, lambda: file.size)
        tag = f'"{file.tag}"'
        common |= {"ETag": tag, "Accept-Ranges": "bytes"}
        check_conditions(request.headers, tag)
        try:
            ranges = wanted_ranges(request.headers, tag, size) if request.method == "GET" else None
        except RefusedError:
            common["Content-Range"] = f"bytes */{size}"
            raise
        headers = common | {"Content-Type": CONTENT_TYPE}
        body = _body(ranges, size, headers)
        reply = web.StreamResponse(status=HTTPStatus.PARTIAL_CONTENT if ranges else HTTPStatus.OK, headers=headers)
        reply.content_length = sum(map(len, body))
        steps = (step for own in body for step in (_steps(own) if isinstance(own, range) else [own]))
        try:
            for step in steps if request.method == "GET" else ():
                data = (
                    step
                    if isinstance(step, bytes)
                    else await loop.run_in_executor(self._pool, file.read, step.start, len(step))
                )
                await reply.prepare(request)
                await asyncio.wait_for(reply.write(data), STALL_SECONDS)
        except (Error, OSError) as error:
            if isinstance(error, Error) and not reply.prepared:
                raise
            if isinstance(error, Error):
                warn(f"a reply is broken off: {error}")
            if request.transport:  # the client then has fewer bytes than it was promised
                request.transport.abort()
        return reply
