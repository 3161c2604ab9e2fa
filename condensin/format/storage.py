"""Where an archive's bytes come from: a local file, read without locks or a shared position."""

import errno
import os
import weakref
from abc import ABC, abstractmethod
from collections.abc import Sequence

from condensin.core.errors import ArchiveError, DamagedArchiveError

Request = tuple[int, memoryview]
"""An offset in the file, and the buffer to fill from there."""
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
