"""The group `placement` of alignments (alignments.md)."""

from .codecs.starts import REG, START_STREAMS, read_starts
from .codecs.stream_decoder import StreamBlock
from .container import Part
from .conventions import MAX_BLOCK_BASES, MAX_OPERATIONS, check
from .index import Block
from .qualities import QUALITY_RANS, read_line
from .records import TAKES_READ, TAKES_REFERENCE, Alignment, Cigar

CIGAR_STREAMS = ["cigar read", "cigar operation", "cigar length"]
PLACEMENT_STREAMS = [*START_STREAMS, "flag low", "flag high", "mapq value", *CIGAR_STREAMS]
PLACEMENT_LANES = 39


def read_placement(block: StreamBlock, codec: int, count: int) -> list[Alignment]:
    reads: list[Alignment] = []
    usual, form = 0, 0
    for row, start in enumerate(read_starts(block, codec, count)):
        read = Alignment(contig=start.contig, start=start.start, mismatch_class=start.mismatch_class)
        previous = reads[-1] if row else read
        together = read.start == previous.start
        context = 2 + (previous.flag & 255) if together else (previous.flag >> 2) & 1
        context = 3 * context + (1 + (start.flag >> 4) if codec == REG else 0)
        low = (block.get("flag low", context if row else 0) & 255) | start.flag

        context = ((form & 63) * 2 + together) * 8 + ((low >> 4) & 1) + ((low >> 1) & 2) + ((low >> 4) & 4)
        form = block.get("flag high", context)

        context = (previous.mapq * 4 + (form & 3)) * 4 + ((low >> 2) & 1) + 2 * ((form >> 3) & 1)
        read.mapq = block.get("mapq value", context if row else 0) & 255
        usual = finish_read(block, read, reads, low, form, usual)
    return reads


def read_lane_placement(block: StreamBlock, steps: bytes, numbers: bytes, shapes: list[int]) -> list[Alignment]:
    reads: list[Alignment] = []
    contig, start, usual = 0, 0, 0
    for step, number in zip(steps, numbers, strict=True):
        if step >= 126:
            change = block.get_signed("contig step", 0)
            contig, start = contig + change, 0 if change else start
            step = block.get_signed("start first", 1 if reads else 0)
        start += step
        check(-(1 << 31) <= start < 1 << 31, "a start is out of range")
        if number < len(shapes):
            low, form, mapq = shapes[number] & 255, (shapes[number] >> 8) & 2047, shapes[number] >> 19
        else:
            check(number == 126, "a shape isn't listed")
            low, form, mapq = block.get("flag low", 0) & 255, block.get("flag high", 0), block.get("mapq value", 0)
        read = Alignment(contig=contig, start=start, mismatch_class=-1, mapq=mapq & 255)
        usual = finish_read(block, read, reads, low, form, usual)
    return reads


def finish_read(block: StreamBlock, read: Alignment, reads: list[Alignment], low: int, form: int, usual: int) -> int:
    """Adds the read to `reads`, and returns the new usual length."""
    read.flag, read.has_qualities = low | (((form >> 3) & 255) << 8), bool(form & 4)
    if form & 3 == 0:
        read.length, read.cigar = usual, [(0, usual)]
    elif form & 3 == 1:
        check(len(reads) > 0, "a block's first read repeats a CIGAR")
        read.length, read.cigar = reads[-1].length, reads[-1].cigar
    else:
        stored = block.get("cigar read", form & 3)
        check(stored <= 1 << 28, "a read is too long")
        read.length = stored - 1 if stored else usual
        read.cigar = read_cigar(block, read.flag, read.length if form & 3 == 2 else 1 << 60)
        if read.length < 1024:
            usual = max(usual, read.length)
    check(read.length or not read.has_qualities, "a read has qualities but no bases")

    taken = sum(span for operation, span in read.cigar if operation in TAKES_READ)
    covered = sum(span for operation, span in read.cigar if operation in TAKES_REFERENCE)
    mapped, is_placed = not read.flag & 4, read.contig >= 0 and read.start >= 0
    read.end = read.start + max(1, covered if mapped else 0)
    read.is_aligned = mapped and is_placed and taken == read.length and taken > 0 and covered < 1 << 32
    reads.append(read)
    return usual


def read_cigar(block: StreamBlock, flag: int, left: int) -> Cigar:
    cigar: Cigar = []
    last, before, reverse = 7, 7, (flag >> 4) & 1
    while True:
        context = (((last & 7) * 8 + (before & 7)) * 4 + min(len(cigar), 3)) * 16
        code = block.get("cigar operation", context + min(left.bit_length(), 7) * 2 + reverse)
        operation = code >> 1
        if operation >= 16:
            return cigar
        context = ((operation * 8 + (last & 7)) * 2 + min(len(cigar), 1)) * 4
        if operation == 4:
            context += reverse + ((flag >> 5) & 2)
        span = left if code & 1 else block.get("cigar length", context)
        cigar.append((operation, span))
        last, before, left = operation, last, left - (span if operation in TAKES_READ else 0)
        check(span < 1 << 28 and left >= 0 and len(cigar) <= MAX_OPERATIONS, "a bad CIGAR")


def placed_reads(part: Part, lead: Block) -> list[Alignment]:
    if lead["codec"] == PLACEMENT_LANES:
        sections = lead.sections("lanes", "streams")
        shapes = part.shared(lead["shapes"]).integers["shapes"]
        check(len(shapes) <= 126 and all(0 <= shape < 1 << 27 for shape in shapes), "bad shapes")
        check(lead["lanes.codec"] == QUALITY_RANS, "the lanes of a placement have another codec")
        lengths = [lead["rows"]] * 2
        steps, numbers = read_line(part, sections["lanes"], QUALITY_RANS, lead["lanes.model"], lengths, [0, 1], [])
        block = part.streams(sections["streams"], lead["streams.model"], PLACEMENT_STREAMS)
        reads = read_lane_placement(block, steps, numbers, shapes)
    else:
        reads = read_placement(part.streams(lead.read(), lead["model"], PLACEMENT_STREAMS), lead["codec"], lead["rows"])
    bases, operations = sum(read.length for read in reads), sum(len(read.cigar) for read in reads)
    check(bases <= MAX_BLOCK_BASES and operations <= MAX_OPERATIONS, "a block holds too much")
    return reads
