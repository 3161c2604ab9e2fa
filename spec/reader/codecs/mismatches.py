"""Differences from the reference (codecs/mismatches.md)."""

from collections.abc import Iterable

from ..conventions import Unsupported, check
from ..records import Alignment, Placed
from .stream_decoder import StreamBlock

FROM_START, FROM_END, RANKED, BY_QUALITY = 34, 35, 36, 38
MISMATCH_STREAMS = ["mismatches count", "mismatches offset", "mismatches change"]


def gap_context(left: int, room: int, is_first: bool) -> int:
    share = (2 * room // left) | 2
    width = share.bit_length()
    return ((2 * width + ((share >> (width - 2)) & 1)) * 4 + min(left, 4) - 1) * 2 + is_first


def read_mismatches(block: StreamBlock, form: int, pairs: list[int], reads: Iterable[Placed], turned: int) -> None:
    """Gives each aligned read its `mismatches`: the change at each offset, or under form 38 at each rank."""
    if form not in (FROM_START, FROM_END, RANKED, BY_QUALITY):
        raise Unsupported(f"mismatches have the unknown codec {form}")
    count = 0  # of the last aligned read
    for read in reads:
        if not read.is_aligned:
            continue
        if 0 <= read.mismatch_class <= 2:
            count = read.mismatch_class
        else:
            context = (2 * read.length.bit_length() + (read.mismatch_class >= 0)) * 8 + min(count.bit_length(), 7)
            count = block.get("mismatches count", context) + max(0, read.mismatch_class)
        check(count <= read.length, "a read has more mismatches than bases")
        backwards, done, change = bool(read.flag & turned) != (form == FROM_END), 0, 0
        for k in range(count):
            if form == RANKED:
                rank = block.get("mismatches offset", 0)
                offset, change = divmod(pairs[rank] if rank < len(pairs) else rank - len(pairs), 16)
            else:
                gap = block.get("mismatches offset", gap_context(count - k, read.length - done, k == 0))
                offset, change = done + gap, block.get("mismatches change", min(gap, 1) + 2 * change)
            check(done <= offset < read.length and 0 < change < 16, "a mismatch is out of range")
            read.mismatches[read.length - 1 - offset if backwards else offset] = change
            done = offset + 1


def resolve_ranks(read: Alignment) -> None:
    """Turns the ranks of form 38 into offsets."""
    if read.has_qualities and read.mismatches:
        order = sorted(range(read.length), key=read.qualities.__getitem__)  # the sort is stable
        read.mismatches = {order[rank]: change for rank, change in read.mismatches.items()}


def apply_mismatches(read: Alignment) -> None:
    bases = bytearray(read.bases)
    for offset, change in read.mismatches.items():
        bases[offset] ^= change
    read.bases = bytes(bases)
