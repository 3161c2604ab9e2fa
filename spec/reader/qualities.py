"""A line of qualities, which all three kinds use (alignments.md, reads.md, codecs/calls.md)."""

from collections.abc import Sequence

from .codecs.quality_mixed import read_mixed_line
from .codecs.quality_rans import read_quality_line
from .codecs.zstd import optional_frame
from .container import Part
from .conventions import Cursor, Unsupported
from .index import Block

ZSTD, QUALITY_RANS, QUALITY_MIXED = 7, 24, 25

Bases = Sequence[Sequence[int]]


def read_line(
    part: Part, data: bytes, codec: int, model: int, lengths: list[int], classes: list[int], all_bases: Bases
) -> list[bytes]:
    """Decodes a line, and cuts it into its reads. Only codec 25 looks at the bases."""
    if codec == ZSTD:
        line = Cursor(optional_frame(data))
    elif codec == QUALITY_RANS:
        line = Cursor(read_quality_line(data, part.quality_model(model), lengths, classes))
    elif codec == QUALITY_MIXED:
        line = Cursor(read_mixed_line(data, part.quality_model(model), all_bases, classes))
    else:
        raise Unsupported(f"a line of qualities has the unknown codec {codec}")
    qualities = [line.take(length) for length in lengths]
    line.finish()
    return qualities


def read_qualities(part: Part, block: Block, lengths: list[int], mates: list[int], all_bases: Bases) -> list[bytes]:
    """Each read's qualities in a block of the group `qualities`, in the order in which it was sequenced."""
    return read_line(part, block.read(), block["codec"], block["model"], lengths, mates, all_bases)
