"""Contigs and starts, as gaps or REG bins (codecs/starts.md)."""

from ..conventions import Unsupported, check, signed
from ..records import Start
from .stream_decoder import StreamBlock

GAPS, REG = 32, 33
START_STREAMS = ["start layout", "contig step", "start first", "start gap", "start count", "start order"]


def read_starts(block: StreamBlock, codec: int, count: int) -> list[Start]:
    if codec not in (GAPS, REG):
        raise Unsupported(f"starts have the unknown codec {codec}")
    starts = read_bins(block, count) if codec == REG else read_gaps(block, count)
    check(all(start.start == signed(start.start, 32) for start in starts), "a start is out of range")
    return starts


def read_gaps(block: StreamBlock, count: int) -> list[Start]:
    is_sorted = block.get("start layout", 0)
    reads: list[Start] = []
    contig, mean, gap = 0, 0, 0
    while len(reads) < count:
        contig += block.get_signed("contig step", min(len(reads), 1))
        run = block.get("start layout", 1) or count - len(reads)
        check(run <= count - len(reads), "a run of starts is too long")
        start = block.get_signed("start first", 0)
        reads.append(Start(contig, start))
        for _ in range(run - 1):
            if is_sorted:
                gap = block.get("start gap", 1 + 3 * min((mean >> 2).bit_length(), 20) + min(gap, 2))
                mean += min(gap, 4 * mean + 64) - (mean >> 3)
                start += gap
            else:
                start += block.get_signed("start gap", 0)
            reads.append(Start(contig, start))
    return reads


def read_bins(block: StreamBlock, count: int) -> list[Start]:
    arrangement = block.get("start layout", 0)
    check(arrangement <= 2, "bins have an unknown arrangement")
    entries: list[Start] = []
    contig = 0
    while len(entries) < count:
        contig += block.get_signed("contig step", min(len(entries), 1))
        bins = read_contig_bins(block, contig, count - len(entries))
        check(any(bins), "a contig's bins are all empty")
        entries += merge_bins(block, bins) if arrangement == 1 else [entry for one in bins for entry in one]
    return entries if arrangement else [entries[block.get("start order", 0)] for _ in range(count)]


def read_contig_bins(block: StreamBlock, contig: int, room: int) -> list[list[Start]]:
    origin = block.get_signed("start first", 0)
    bins: list[list[Start]] = [[] for _ in range(8)]
    for b, entries in enumerate(bins):
        layout = block.get("start layout", 2 + b)
        size, piles, start = layout >> 1, layout & 1, origin
        for _ in range(size):
            start += block.get("start gap", 64 + 16 * piles + min(size.bit_length(), 15))
            copies = 1 + block.get("start count", b) if piles else 1
            room -= copies
            check(room >= 0, "bins hold more than the block's rows")
            entries += [Start(contig, start, 16 * (b & 1), b >> 1)] * copies
            start += piles
    return bins


def merge_bins(block: StreamBlock, bins: list[list[Start]]) -> list[Start]:
    merged, heads = [], [0] * 8
    while waiting := {b: bins[b][heads[b]].start for b in range(8) if heads[b] < len(bins[b])}:
        least = min(waiting.values())
        tied = [b for b, start in waiting.items() if start == least]
        b = tied[block.get("start order", sum(1 << t for t in tied)) if len(tied) > 1 else 0]
        merged.append(bins[b][heads[b]])
        heads[b] += 1
    return merged
