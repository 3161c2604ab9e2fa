"""An HTTP server on loopback that serves one file by ranges, and counts what it is asked."""

import contextlib
import os
import re
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@contextlib.contextmanager
def serving(path: str) -> Iterator[tuple[str, list[int]]]:
    """Yields the file's URL, and a list that gains the body's size at each request."""
    size, replies = os.path.getsize(path), []

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_HEAD(self) -> None:
            replies.append(0)
            self.begin(200, size)

        def do_GET(self) -> None:
            asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
            first, last = (int(asked[1]), min(int(asked[2] or size), size - 1)) if asked else (0, size - 1)
            replies.append(last + 1 - first)
            self.begin(206 if asked else 200, last + 1 - first, f"bytes {first}-{last}/{size}" if asked else "")
            with open(path, "rb") as file:
                file.seek(first)
                self.wfile.write(file.read(last + 1 - first))

        def begin(self, status: int, length: int, span: str = "") -> None:
            self.send_response(status)
            self.send_header("Accept-Ranges", "bytes")
            self.send_header("Content-Length", str(length))
            if span:
                self.send_header("Content-Range", span)
            self.end_headers()

        def log_message(self, format: str, *arguments: object) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/archive.cnd", replies
        finally:
            server.shutdown()
