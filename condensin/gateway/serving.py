"""`serve`: archives as ordinary files, over HTTP."""

import asyncio
import contextlib
import importlib.util
import ipaddress
import logging
import secrets
import signal
import socket
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from condensin.core.errors import OutputError, UsageError, missing_extra, warn
from condensin.core.output import Paths
from condensin.gateway.shelf import Shelved, announce, open_shelf

PORT = 8787
MAX_CONNECTIONS = 128
ACCEPTED_AT_ONCE = 1
"""So that each connection is counted before the next is let in."""
MAX_LINE = 8190
MAX_HEADERS = 64
IDLE_SECONDS = 30
"""A connection is closed if it makes no request for this long."""
SEND_BUFFER = 1 << 17
"""Small, so that little is made for a client that is about to hang up."""
BUSY = b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: Any) -> None:
        transport.write(BUSY)
        transport.close()


def _listen(host: str, port: int) -> socket.socket:
    try:
        family, *_, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        listener = socket.create_server(address[:2], family=family)
    except (OSError, OverflowError) as error:
        raise OutputError(f"can't listen on {host}, port {port}: {error}; --port 0 takes any free one") from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER)
    if not ipaddress.ip_address(listener.getsockname()[0]).is_loopback:
        warn(f"{host} can be reached from other machines, and without TLS the token and the data travel in the clear")
    return listener


async def _run(listener: socket.socket, reply: Callable[[Any], Any], started: Callable[[], None]) -> None:
    from aiohttp import web

    loop = asyncio.get_running_loop()
    silent: dict[Any, asyncio.TimerHandle] = {}
    """The connections that have yet to make a request."""

    async def handle(request: Any) -> Any:
        if timer := silent.pop(request.protocol, None):
            timer.cancel()
        return await reply(request)

    def drop(connection: Any) -> None:
        del silent[connection]
        connection.force_close()

    def connect() -> asyncio.Protocol:
        if len(server.connections) >= MAX_CONNECTIONS:
            return _Refusal()
        connection = server()
        silent[connection] = loop.call_later(IDLE_SECONDS, drop, connection)
        return connection

    quiet = logging.Logger("condensin.serve")  # aiohttp would print a traceback, with the token, for each bad request
    quiet.addHandler(logging.NullHandler())
    limits = {"max_line_size": MAX_LINE, "max_field_size": MAX_LINE, "max_headers": MAX_HEADERS}
    server = web.Server(
        handle, handler_cancellation=True, access_log=None, logger=quiet, keepalive_timeout=IDLE_SECONDS, **limits
    )
    stop = asyncio.Event()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            if signal.getsignal(number) != signal.SIG_IGN:
                loop.add_signal_handler(number, stop.set)
    accepting = await loop.create_server(connect, sock=listener, backlog=ACCEPTED_AT_ONCE)
    listener.listen(MAX_CONNECTIONS)
    try:
        started()
        await stop.wait()
    finally:
        accepting.close()
        for connection in server.connections:
            if connection.transport:
                connection.transport.abort()
        await server.shutdown(1)


def _serve_shelf(
    shelf: dict[str, Shelved],
    listener: socket.socket,
    token: str,
    origins: Sequence[str],
    ready: Callable[[list[str]], None],
) -> None:
    from condensin.gateway.replies import Replier, quoted

    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if ipaddress.ip_address(host).is_unspecified else f"[{host}]" if ":" in host else host
    urls = [f"http://{host}:{port}/{quoted(token)}/{quoted(name)}" for name in shelf]
    with ThreadPoolExecutor(MAX_CONNECTIONS, "condensin") as pool:
        asyncio.run(_run(listener, Replier(shelf, token, origins, pool), lambda: ready(urls)))


def serve(
    archives: Paths,
    *,
    host: str = "127.0.0.1",
    port: int = PORT,
    token: str | None = None,
    allow_origin: str | Sequence[str] = (),
    reference: Paths | None = None,
    threads: int | None = None,
    storage_options: dict[str, Any] | None = None,
    ready: Callable[[list[str]], None] = announce,
) -> None:
    """Serve archives as the indexed files that other tools read, until a signal comes.

    A file's URL is `http://HOST:PORT/TOKEN/NAME`, and `ready` gets all of them once they answer. The token is random
    unless it is given. `allow_origin` names the web pages that may read the files, as in "https://igv.org".
    """
    if not importlib.util.find_spec("aiohttp"):
        raise missing_extra("`serve`", "aiohttp", "serve")
    if token is not None and (token in ("", ".", "..") or not token.isprintable()):
        raise UsageError("the token must be printable text, other than a dot or two")
    origins = [
        origin.removesuffix("/") for origin in ([allow_origin] if isinstance(allow_origin, str) else allow_origin)
    ]
    if any("://" not in origin and origin != "null" for origin in origins):
        raise UsageError("name each origin in full, as in --allow-origin https://igv.org")
    with (
        open_shelf(archives, reference, threads, storage_options) as shelf,
        contextlib.closing(_listen(host, port)) as listener,
    ):
        _serve_shelf(shelf, listener, token or secrets.token_hex(16), origins, ready)
