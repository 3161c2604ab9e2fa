"""Raw bases, packed or under the order-k model (codecs/stretches.md)."""

from ..conventions import check
from ..records import Piece
from .letters import SKIPPED
from .matches import Matcher
from .nucleotides import unpack_bases
from .stream_decoder import StreamBlock

TWO_BIT, ORDER_K, BASES_MIXED = 40, 41, 42
LOOSE_STREAMS = ["bases loose"]


def read_packed(data: bytes, stretches: list[Piece]) -> None:
    stored = iter(unpack_bases(data, 4 * len(data)))
    for stretch in stretches:
        codes = stretch.read.codes
        for k in range(stretch.offset, stretch.offset + stretch.length):
            if codes[k] != SKIPPED:
                codes[k] = next(stored)


def read_order_k(block: StreamBlock, codec: int, classes: bytes, stretches: list[Piece]) -> None:
    order, matcher = len(classes).bit_length() >> 1, Matcher(codec == BASES_MIXED)
    check(order <= 12 and len(classes) == 4**order, "a table of classes has a bad size")
    for stretch in stretches:
        codes, history = stretch.read.codes, 0
        for known, k in enumerate(range(stretch.offset, stretch.offset + stretch.length)):
            found = classes[history & (len(classes) - 1)] if known >= order else 0
            if expected := matcher.prediction():
                context = 2048 + 256 * expected + found
            elif known < order:
                context = 512 + 64 * known + (history & 63)
            else:
                context = found or 256 + (history & 255)
            if codes[k] != SKIPPED:
                codes[k] = block.get("bases loose", context) & 3
                matcher.learn(codes[k])
            history = ((history << 2) | (codes[k] & 3)) & 0xFFFFFFFF
