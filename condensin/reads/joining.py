"""The header of read archives that are joined."""

from codecs import BOM_UTF8
from collections.abc import Sequence

from condensin.core.errors import warn
from condensin.format.reader import Container


def join_headers(containers: Sequence[Container]) -> bytes:
    """Only the start of a file can have anything before a record, so the header of the first with rows serves."""
    first = next((container for container in containers if container.rows), containers[0])
    for container in (container for container in containers if container is not first):
        header = container.header()
        if any(header.bytes(name).tobytes().removeprefix(BOM_UTF8).strip() for name in header.names()):
            warn(f"the comments before the first record of {container.name} are left out")
    return first.packed_header()
