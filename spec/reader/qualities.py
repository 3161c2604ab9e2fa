"""A block of the group `qualities`, which alignments and raw reads share (alignments.md, reads.md)."""

from collections.abc import Sequence

from .codecs.quality_mixed import read_mixed_line
from .codecs.quality_rans import read_quality_line
from .codecs.zstd import optional_frame
from .container import Part
from .conventions import Cursor, Unsupported
from .index import Block

ZSTD, QUALITY_RANS, QUALITY_MIXED = 7, 24, 25


def read_qualities(
    part: Part, block: Block, lengths: list[int], mates: list[int], all_bases: Sequence[Sequence[int]]
) -> list[bytes]:
    """Each read's qualities, in the order in which it was sequenced. Only codec 25 looks at the bases."""
    codec, data = block["codec"], block.read()
    if codec == ZSTD:
        line = Cursor(optional_frame(data))
    elif codec == QUALITY_RANS:
        line = Cursor(read_quality_line(data, part.quality_model(block["model"]), lengths, mates))
    elif codec == QUALITY_MIXED:
        line = Cursor(read_mixed_line(data, part.quality_model(block["model"]), all_bases, mates))
    else:
        raise Unsupported(f"qualities have the unknown codec {codec}")
    qualities = [line.take(length) for length in lengths]
    line.finish()
    return qualities
