"""The header of read archives that are joined."""

from collections.abc import Sequence

from condensin.format.reader import Container


def join_headers(containers: Sequence[Container]) -> bytes:
    """Only the start of a file can have anything before a record, so the first archive's header serves."""
    return bytes(containers[0].dataset("header", containers[0].facts["header_crc"]))
