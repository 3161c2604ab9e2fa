"""Calls libdeflate, inside the `deflate` package, straight from kernels.

Going through Python would cost a copy and two handovers of the GIL for every 64 KB block of BGZF.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from typing import Any

from deflate import _deflate
from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from condensin.compiling.kernels import inline
from condensin.compiling.machine import I64, address_of
from condensin.core.arrays import Bytes


@functools.cache
def function(name: str) -> int:
    """The address of `libdeflate_<name>`. It is passed to kernels, since it differs from run to run."""
    return ctypes.cast(getattr(ctypes.CDLL(_deflate.__file__), f"libdeflate_{name}"), ctypes.c_void_p).value or 0


@functools.cache
def _allocators(kind: str) -> tuple[Any, Any]:
    allocate = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(function(f"alloc_{kind}"))
    return allocate, ctypes.CFUNCTYPE(None, ctypes.c_void_p)(function(f"free_{kind}"))


@contextlib.contextmanager
def engine(kind: str, level: int = 0) -> Iterator[int]:
    """A "compressor" or "decompressor" for one thread."""
    allocate, free = _allocators(kind)
    handle = allocate(level)
    if not handle:
        raise MemoryError
    try:
        yield handle
    finally:
        free(handle)


@intrinsic  # type: ignore[untyped-decorator]
def _call_words(typing_context: Any, target: Any, arguments: Any) -> Any:
    """Call a C function whose arguments and result each fit a register."""

    def codegen(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(I64, [I64] * len(arguments))
        values = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.int64(types.int64, types.UniTuple(types.int64, len(arguments))), codegen


_call: Any = _call_words


@inline
def checksum(crc32: int, data: Bytes, at: int, size: int, so_far: int) -> int:
    return _call(crc32, (so_far, address_of(data, at, size), size)) & 0xFFFFFFFF


@inline
def inflate(gzip_decompress: int, handle: int, data: Bytes, at: int, size: int, out: Bytes, to: int, room: int) -> bool:
    """Whether a gzip member decodes to exactly `room` bytes and passes its CRC."""
    status = _call(gzip_decompress, (handle, address_of(data, at, size), size, address_of(out, to, room), room, 0))
    return status & 0xFFFFFFFF == 0


@inline
def deflate(deflate_compress: int, handle: int, data: Bytes, at: int, size: int, out: Bytes, to: int, room: int) -> int:
    """Write a raw DEFLATE stream, and return its size."""
    return _call(deflate_compress, (handle, address_of(data, at, size), size, address_of(out, to, room), room))
