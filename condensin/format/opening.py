"""Opens the container at a path or a URL."""

import contextlib
from typing import Any

from condensin.core.errors import DamagedArchiveError
from condensin.core.output import is_url
from condensin.format.reader import Container
from condensin.format.storage import LocalStorage, Storage
from condensin.format.table import find_table


def open_storage(location: str, storage_options: dict[str, Any] | None = None) -> Storage:
    if not is_url(location):
        return LocalStorage(location)
    from condensin.format.remote import RemoteStorage

    return RemoteStorage(location, storage_options or {})


def open_container(location: str, storage_options: dict[str, Any] | None = None) -> Container:
    """For a URL, the table of offsets saves the many small reads that HDF5 would make."""
    storage = open_storage(location, storage_options)
    found = None
    with contextlib.suppress(DamagedArchiveError):
        found = find_table(storage) if is_url(location) else None
    return Container(storage, found[0] if found else None)
