"""Loose bases of alignments as pieces of a reference (remapping.md)."""

from .codecs.pieces import fill_pieces, read_pieces
from .codecs.stream_decoder import StreamBlock
from .records import Alignment, RawRead
from .reference import FlatReference

MARK_STREAMS = ["pieces detached", "pieces run"]

Given = dict[tuple[int, int], int]  # a code by row and offset


def read_given(
    detached: StreamBlock, marks: StreamBlock, pieces_block: StreamBlock, flat: FlatReference, reads: list[Alignment]
) -> Given:
    mark = 0
    for read in reads:
        mark = detached.get("pieces detached", mark) & 1
        read.is_aligned = read.is_aligned and not mark

    runs, places, mark = [], {}, 0
    for row, read in enumerate(reads):
        for operation, span, offset, _ in read.walk():
            if operation in (1, 4) and span >= 28:
                mark = marks.get("pieces run", mark) & 1
                if mark:
                    runs.append(RawRead(span, codes=bytearray(span)))
                    places[id(runs[-1])] = (row, offset)

    pieces, given = read_pieces(pieces_block, flat.layout, 0, runs, 1), {}
    fill_pieces(pieces, flat.codes)
    for piece in pieces:
        row, offset = places[id(piece.read)]
        for k in range(piece.offset, piece.offset + piece.length) if piece.is_aligned else []:
            given[row, offset + k] = piece.read.codes[k]
    return given
