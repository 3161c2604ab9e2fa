"""Where an archive's bytes come from: a local file, read without locks or a shared position."""

import errno
import os
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence

from condensin.core.errors import ArchiveError, DamagedArchiveError

Request = tuple[int, memoryview]
"""An offset in the file, and the buffer to fill from there."""
SECTOR = 4096
BAD_MEDIUM = (errno.EIO, errno.EBADMSG)
"""Any other failure to read, such as a stale NFS handle or a lack of memory, says nothing of the archive."""


class Storage(ABC):
    name: str
    size: int
    bytes_read = 0
    """A count for benchmarks. Threads may miss each other's additions."""

    @abstractmethod
    def read(self, requests: Sequence[Request]) -> None:
        """Fill every buffer."""

    def read_small(self, offset: int, size: int) -> bytearray:
        """For metadata, indexes and models, which lie close together and are read in many small pieces."""
        data = bytearray(size)
        self.read([(offset, memoryview(data))])
        return data

    def explain_damage(self) -> str:
        """What else, besides damage, is known to make a checksum fail."""
        return ""

    @abstractmethod
    def close(self) -> None: ...


class LocalStorage(Storage):
    def __init__(self, path: str) -> None:
        self.name = path
        try:
            self._descriptor = os.open(path, os.O_RDONLY)
            self._closer = weakref.finalize(self, os.close, self._descriptor)
            self.size = os.fstat(self._descriptor).st_size
            os.pread(self._descriptor, 1, 0)
        except OSError as error:
            raise ArchiveError(f"can't read {path}: {error.strerror}") from None

    def read(self, requests: Sequence[Request]) -> None:
        if not self._closer.alive:
            raise ArchiveError(f"{self.name} has been closed")
        for offset, buffer in requests:
            self.bytes_read += len(buffer)
            while len(buffer):
                try:
                    count = os.preadv(self._descriptor, [buffer], offset)
                except OSError as error:
                    fault = DamagedArchiveError if error.errno in BAD_MEDIUM else ArchiveError
                    raise fault(f"can't read {self.name}: {error.strerror}") from None
                if not count:
                    raise DamagedArchiveError(f"{self.name} is cut short at byte {offset}")
                offset = offset + count
                buffer = buffer[count:]

    def close(self) -> None:
        self._closer()


def read_what_is_left(storage: Storage, offset: int, size: int) -> bytearray:
    """With zeros for what lies past the end, or on a part of the medium that can't be read."""
    data = bytearray(size)
    present = max(0, min(size, storage.size - offset))
    try:
        storage.read([(offset, memoryview(data)[:present])])
    except DamagedArchiveError:
        if present <= SECTOR:
            return bytearray(size)
        half = present // 2
        return read_what_is_left(storage, offset, half) + read_what_is_left(storage, offset + half, size - half)
    return data


class MendedStorage(Storage):
    """Another storage, with some of its bytes replaced and others added after its end."""

    def __init__(self, damaged: Storage) -> None:
        self._damaged = damaged
        self._patches: list[tuple[int, bytes]] = []
        self.name = damaged.name
        self.size = damaged.size

    def patch(self, offset: int, data: bytes) -> None:
        self._patches.append((offset, data))

    def append(self, data: bytes) -> tuple[int, int]:
        """Returns its offset and size."""
        self.patch(self.size, data)
        self.size += len(data)
        return self.size - len(data), len(data)

    def read(self, requests: Sequence[Request]) -> None:
        for offset, buffer in requests:
            buffer[:] = read_what_is_left(self._damaged, offset, len(buffer))
            for start, data in self._patches:
                first = max(start, offset)
                last = min(start + len(data), offset + len(buffer))
                if first < last:
                    buffer[first - offset : last - offset] = data[first - start : last - start]

    def close(self) -> None:
        self._damaged.close()
