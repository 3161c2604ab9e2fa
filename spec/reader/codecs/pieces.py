"""Raw reads as pieces of a reference (codecs/pieces.md)."""

from collections.abc import Callable

from ..conventions import Unsupported, check, item, unzigzag
from ..records import Layout, Piece, RawRead
from .letters import SKIPPED
from .mismatches import FROM_START, MISMATCH_STREAMS, read_mismatches
from .starts import REG, START_STREAMS, read_bins
from .stream_decoder import StreamBlock

SPLIT, LOOSE, ANCHORED, FORWARD, REVERSED, NEAR, NEAR_OPPOSITE = range(7)
PIECE_STREAMS = ["pieces form", "pieces position", "pieces distance", *START_STREAMS, *MISMATCH_STREAMS]

FlatCodes = Callable[[int, int], bytes]  # the flat reference's codes, from a position and a length


def roots_of(length: int) -> list[tuple[int, int, int]]:
    """Each root's offset, length and level."""
    count = (length + 319) // 320
    edges = [length * root // count for root in range(count)] + [length]
    return [(edges[root], edges[root + 1] - edges[root], 0) for root in range(count)]


def read_pieces(block: StreamBlock, layout: Layout, anchoring: int, reads: list[RawRead], mates: int) -> list[Piece]:
    if anchoring not in (0, REG):
        raise Unsupported(f"anchors have the unknown codec {anchoring}")
    count = block.get("pieces form", 30)
    check(count <= (len(reads) // mates if anchoring else 0), "a block has too many anchors")
    anchors, pieces = iter(read_bins(block, count) if count else []), []
    last: Piece | None = None
    for k, read in enumerate(reads):
        if k % mates == 0:
            last, form = None, LOOSE
        waiting = roots_of(read.length)[::-1]
        while waiting:
            offset, length, level = waiting.pop()
            form = block.get("pieces form", 32 + ((2 * level + k % mates) * 2 + (last is not None)) * 8 + form)
            if form == SPLIT:
                check(level < 3, "a piece is split too often")
                half = length >> 1
                waiting += [(offset + half, length - half, level + 1), (offset, half, level + 1)]
                continue
            piece = Piece(read=read, offset=offset, length=length, is_aligned=form != LOOSE)
            if form == ANCHORED:
                anchor = next(anchors)
                piece.position = item(layout.starts, anchor.contig) + anchor.start
                piece.flag, piece.mismatch_class = anchor.flag, anchor.mismatch_class
            elif form in (FORWARD, REVERSED):
                piece.flag, piece.position = 16 * (form - FORWARD), read_far(block, layout.size)
            elif form in (NEAR, NEAR_OPPOSITE) and last is not None:
                piece.flag = last.flag ^ (16 * (form - NEAR))
                piece.position = read_near(block, piece, level, last)
            else:
                check(form == LOOSE, "a piece has a bad form")
            if piece.is_aligned:
                check(0 <= piece.position <= layout.size - length, "a piece lies outside the reference")
                last = piece
            pieces.append(piece)
    read_mismatches(block, FROM_START, [], pieces, 0)
    return pieces


def read_far(block: StreamBlock, size: int) -> int:
    shift, top = max(0, size.bit_length() - 16), block.get("pieces position", 0) & 255
    position = ((top << 8) | (block.get("pieces position", 1 + top) & 255)) << shift
    for low in range(0, shift, 8):
        position |= (block.get("pieces position", 257 + min(8, shift - low)) & 255) << low
    return position


def read_near(block: StreamBlock, piece: Piece, level: int, last: Piece) -> int:
    same_read, expected = piece.read is last.read, last.position
    if same_read:
        gap = piece.offset - last.offset
        expected += last.length - gap - piece.length if last.flag else gap
    context = 4 * same_read + 2 * (piece.flag == last.flag) + (level > 0)
    high = block.get("pieces distance", context)
    distance = unzigzag((high << 3) | (block.get("pieces distance", 8 + 8 * min(high, 1) + context) & 7))
    return expected - distance if last.flag else expected + distance


def fill_pieces(pieces: list[Piece], flat_codes: FlatCodes) -> None:
    for piece in pieces:
        if not piece.is_aligned:
            continue
        found, codes = flat_codes(piece.position, piece.length), piece.read.codes
        for k, code in enumerate(bytes(3 - code for code in reversed(found)) if piece.flag else found):
            if codes[piece.offset + k] != SKIPPED:
                codes[piece.offset + k] = code ^ (piece.mismatches.get(k, 0) & 3)
