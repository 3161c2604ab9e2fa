"""The names group of raw reads: each read's title and frame. A second mate's title can be spelt against the first's."""

import numpy as np

from condensin.codecs.entropy.stream_decoder import open_block
from condensin.codecs.fields.fields import (
    GIVEN,
    ITEM,
    ROW,
    TEXT,
    Field,
    Items,
    add_item,
    get_text,
    start_block,
    start_row,
)
from condensin.compiling.kernels import kernel
from condensin.core.arrays import Array, Bytes, Ints, Record
from condensin.core.text import SPACE
from condensin.interchange.fastq.fastq import Batch
from condensin.reads.bases import ReadBlocks

FIELDS = (
    Field("", GIVEN),
    *(Field(name, TEXT) for name in ("name first", "name second", "frame first", "frame second")),
)
NAME = 1
FRAME = 3


@kernel
def _list(reads: Array, mates: int, items: Array) -> None:
    """Fill `items` with each row's start, and then the name and frame of each of its reads."""
    at = 0
    for k in range(len(reads)):
        if k % mates == 0:
            at = add_item(items, at, ROW, 0, 0)
        at = add_item(items, at, NAME + k % mates, reads[k].name_at, reads[k].name_size)
        at = add_item(items, at, FRAME + k % mates, reads[k].frame_at, reads[k].frame_size)


def name_items(batch: Batch, mates: int, rows: Ints) -> Items:
    items = np.empty(rows[-1] * (1 + 2 * mates), ITEM)
    _list(batch.reads, mates, items)
    return Items(items, rows * (1 + 2 * mates), batch.text)


@kernel
def get_names(reader: Record, state: Record, fields: Array, blocks: ReadBlocks, stop: int, out: Bytes) -> None:
    """Decode the names and frames of the reads before `stop` into `out`, and point the reads at them."""
    bounds = blocks.bounds
    reads = blocks.reads
    mates = blocks.mates
    at = 0
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        start_block(state, fields)
        for k in range(bounds[block], min(stop, bounds[block + 1])):
            if k % mates == 0:
                start_row(state, 0)
            end = get_text(reader, state, fields, NAME + k % mates, out, at)
            reads[k].name_at = at
            reads[k].name_size = end - at
            reads[k].frame_at = end
            at = get_text(reader, state, fields, FRAME + k % mates, out, end)
            reads[k].frame_size = at - end


@kernel
def count_strangers(reads: Array, text: Bytes) -> int:
    """How many pairs have mates whose names differ in more than the last character of their first words."""
    count = 0
    for k in range(0, len(reads) - 1, 2):
        first = reads[k]
        second = reads[k + 1]
        at = 0
        shorter = min(first.name_size, second.name_size)
        while at < shorter and SPACE < text[first.name_at + at] == text[second.name_at + at]:
            at += 1
        for read in (first, second):
            if at + 1 < read.name_size and text[read.name_at + at] > SPACE and text[read.name_at + at + 1] > SPACE:
                count += 1
                break
    return count
