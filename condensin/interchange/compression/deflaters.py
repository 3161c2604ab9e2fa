"""The libraries and levels that may have made a DEFLATE stream, the likeliest first."""

import contextlib
import functools
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

import deflate
from isal import isal_zlib

RAW = -15
LEVELS = (6, 5, 1, 9, 7, 4, 2, 3, 8)


class Deflater(NamedTuple):
    name: str
    compress: Callable[[Any], bytes | bytearray]
    new_stream: Callable[[], Any] | None = None
    """If it can also compress piece by piece."""


def _like_zlib(name: str, library: Any, level: int) -> Deflater:
    def new_stream() -> Any:
        return library.compressobj(level, zlib.DEFLATED, RAW)

    def compress(data: Any) -> bytes:
        stream = new_stream()
        return bytes(stream.compress(data) + stream.flush())

    return Deflater(f"{name} {level}", compress, new_stream)


def _stored(data: Any) -> bytes:
    return b"\x01" + len(data).to_bytes(2, "little") + (len(data) ^ 0xFFFF).to_bytes(2, "little") + bytes(data)


@functools.cache
def deflaters() -> dict[str, Deflater]:
    libraries: dict[str, Any] = {"zlib": zlib}
    with contextlib.suppress(ImportError):
        from zlib_ng import zlib_ng

        libraries["zlib-ng"] = zlib_ng
    found = []
    for level in LEVELS:
        found.append(Deflater(f"libdeflate {level}", functools.partial(deflate.deflate_compress, compresslevel=level)))
        found += [_like_zlib(name, library, level) for name, library in libraries.items()]
    found += [_like_zlib(name, library, 0) for name, library in libraries.items()]
    found += [_like_zlib("isa-l", isal_zlib, level) for level in range(4)]
    found.append(Deflater("stored", lambda data: _stored(data) if len(data) <= 0xFFFF else b""))
    found += [
        Deflater(f"libdeflate {k}", functools.partial(deflate.deflate_compress, compresslevel=k)) for k in (10, 11, 12)
    ]
    return {deflater.name: deflater for deflater in found}
