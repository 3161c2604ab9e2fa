"""Opens the container at a path or a URL."""

from typing import Any

from condensin.core.output import is_url
from condensin.format.reader import Container
from condensin.format.storage import LocalStorage


def open_container(location: str, storage_options: dict[str, Any] | None = None) -> Container:
    if not is_url(location):
        return Container(LocalStorage(location))
    from condensin.format.remote import RemoteStorage

    return Container(RemoteStorage(location, storage_options or {}))
