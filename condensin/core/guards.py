"""The checks that stand in for bounds checks in kernels."""

from condensin.compiling.kernels import inline
from condensin.core.arrays import BufferFull
from condensin.core.errors import DamagedArchiveError


@inline
def require(condition: bool) -> None:
    """A decoder's check on what it has read. Kernels have no other bounds checks."""
    if not condition:
        raise DamagedArchiveError("a block passes its checksum but doesn't decode")


@inline
def need_room(condition: bool) -> None:
    """Give up if a buffer of guessed size is too small; `with_room` tries again."""
    if not condition:
        raise BufferFull
