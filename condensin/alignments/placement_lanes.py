"""Placement on lanes: two bytes for each row, which the vector coder of the qualities decodes many at a time.

One is the *step* from the last start. The other names the row's *shape*, which is its flag, form and mapping quality,
in a list of the commonest. What has no byte goes into streams, as do the CIGARs that are spelt out.
"""

from typing import NamedTuple

import numpy as np

from condensin.alignments import placement
from condensin.alignments.placement import FLAG, FORM, MAPQ, MAX_OPERATIONS, REPEATED, SPELT, Totals
from condensin.codecs.blocks import Blocks, Spans
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.codecs.entropy.events import Events, estimate, put, record
from condensin.codecs.entropy.stream_decoder import StreamReader, get, open_block
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.ids import Codec
from condensin.codecs.placement.starts import CONTIG, FIRST
from condensin.codecs.qualities.quality_model import Reads
from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import unzigzag, zigzag
from condensin.compiling.vectors import LANES, TILE
from condensin.core.arrays import Array, Bytes, Ints, Record, claimed, padded
from condensin.core.guards import require
from condensin.core.pipeline import Job, lone_job
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable
from condensin.index.keys import count_up_to
from condensin.interchange.sam.records import Records
from condensin.kind.options import PackOptions
from condensin.kind.qualities import QualityEncoder, decode_qualities
from condensin.kind.sections import join_sections, load_shared, open_streams, split_sections

SECTIONS = ("lanes", "streams")
OTHER = 126
"""In place of a step or a shape: the streams have it."""
FORM_SHIFT = 8
MAPQ_SHIFT = 19
FORM_MASK = (1 << (MAPQ_SHIFT - FORM_SHIFT)) - 1
"""A shape is the flag's low byte, the form and the mapping quality, from its lowest bit up."""
LEAST_ROWS = 20_000
"""A smaller batch is decoded in no time anyway."""
MOST_GROWTH = 0.2
MOST_BITS_A_BASE = 0.008
"""Lanes have a state each and fewer contexts. They may add this share to the placement, and this much to a base."""
NO_BASES = padded(0)


class Series(NamedTuple):
    values: Bytes
    """For each block, its rows' steps and then the numbers of their shapes."""
    shapes: Ints
    """Rising."""


def _as_reads(bounds: Ints) -> tuple[Reads, Ints]:
    """A block's steps and its shapes are a read each. Also the bounds of the blocks among those."""
    rows = np.diff(bounds)
    starts = np.repeat(2 * bounds[:-1], 2)
    starts[1::2] += rows
    classes = np.tile(np.arange(2, dtype=np.uint8), len(rows))
    return Reads(starts, np.repeat(rows, 2), classes), 2 * np.arange(len(bounds))


@kernel
def _list_shapes(bounds: Ints, places: Array, cigars: Array, shapes: Ints) -> None:
    """Fill in each row's shape."""
    for block in range(len(bounds) - 1):
        usual = 0
        for row in range(bounds[block], bounds[block + 1]):
            place = places[row]
            form = placement.form_of(place, places[max(row - 1, 0)], usual, row == bounds[block], cigars)
            shapes[row] = place.flag & 255 | form << FORM_SHIFT | place.mapq << MAPQ_SHIFT
            if form & 3 >= SPELT:
                usual = placement.usual_after(place, usual)


def _shapes_of(records: Records, bounds: Ints) -> Ints:
    shapes = np.empty(len(records.places), np.int64)
    _list_shapes(bounds, records.places, records.cigars, shapes)
    return shapes


@inline
def _put_shape(recorder: Record, shape: int, listed: Ints) -> int:
    """Returns its byte."""
    number = count_up_to(listed, shape) - 1
    if number >= 0 and listed[number] == shape:
        return number
    put(recorder, FLAG, 0, shape & 255)
    put(recorder, FORM, 0, shape >> FORM_SHIFT & FORM_MASK)
    put(recorder, MAPQ, 0, shape >> MAPQ_SHIFT)
    return OTHER


@kernel
def _put(recorder: Record, ends: Ints, bounds: Ints, records: Records, shapes: Ints, series: Series) -> None:
    """Fill the series' values, and record the events of what those leave open. `shapes` has each row's."""
    for block in range(len(bounds) - 1):
        first = bounds[block]
        last = bounds[block + 1]
        contig = 0
        start = 0
        usual = 0
        for row in range(first, last):
            place = records.places[row]
            step = place.start - start
            if place.contig != contig or not 0 <= step < OTHER:
                put(recorder, CONTIG, 0, zigzag(place.contig - contig))
                put(recorder, FIRST, row > first, zigzag(step if place.contig == contig else place.start))
                step = OTHER
            contig = place.contig
            start = place.start
            series.values[first + row] = step
            series.values[last + row] = _put_shape(recorder, shapes[row], series.shapes)
            form = shapes[row] >> FORM_SHIFT & 3
            if form >= SPELT:
                placement.put_cigar(recorder, place, usual, form, records.cigars)
                usual = placement.usual_after(place, usual)
        ends[block + 1] = recorder.count


@inline
def _get_shape(reader: Record, number: int, listed: Ints) -> int:
    if number < len(listed):
        return listed[number]
    require(number == OTHER)
    low = get(reader, FLAG, 0) & 255
    form = get(reader, FORM, 0) & FORM_MASK
    return low | form << FORM_SHIFT | (get(reader, MAPQ, 0) & 255) << MAPQ_SHIFT


@kernel
def get_rows(reader: Record, bounds: Ints, series: Series, contigs: int, places: Array, cigars: Array) -> int:
    """As `placement.get_placement`."""
    totals = Totals(0, 0, 0, 0)
    for block in range(len(bounds) - 1):
        first = bounds[block]
        last = bounds[block + 1]
        open_block(reader, block)
        totals = placement.at_block_start(totals)
        contig = 0
        start = 0
        for row in range(first, last):
            step = series.values[first + row]
            if step >= OTHER:
                change = unzigzag(get(reader, CONTIG, 0))
                contig += change
                start = 0 if change else start
                step = unzigzag(get(reader, FIRST, row > first))
            start += step
            shape = _get_shape(reader, series.values[last + row], series.shapes)
            form = shape >> FORM_SHIFT & FORM_MASK
            require(-1 <= contig < contigs and -(1 << 31) <= start < 1 << 31 and (row > first or form & 3 != REPEATED))
            place = places[row]
            place.contig = contig
            place.start = start
            place.flag = shape & 255
            place.mapq = shape >> MAPQ_SHIFT
            place.mismatch_class = -1
            placement.apply_form(place, form)
            totals = placement.finish_row(reader, place, places[max(row - 1, first)], form, totals, cigars)
    require(totals.operations <= MAX_OPERATIONS)
    return totals.base_at


class LaneEncoder:
    def __init__(self, options: PackOptions) -> None:
        self._series = QualityEncoder(options, "placement", Codec.QUALITY_RANS, wide_from=LANES * TILE)
        self._streams = StreamEncoder(options.stream_codecs, options.zstd_level)

    def encode(self, job: Job, records: Records, bounds: Ints, listed: Ints) -> Blocks:
        series = Series(padded(2 * len(records.places)), listed)
        events = record(
            len(bounds) - 1, len(records.places), _put, bounds, records, _shapes_of(records, bounds), series
        )
        lanes = self._series.encode(job, series.values, *_as_reads(bounds), NO_BASES)
        streams = self._streams.encode(job, placement.STREAMS, events)
        blocks = join_sections(dict(zip(SECTIONS, (lanes, streams), strict=True)))
        blocks.shared["shapes"] = pack_bundle(None, {"shapes": listed})
        return blocks


def commonest_shapes(records: Records, bounds: Ints) -> Ints:
    shapes, counts = np.unique(_shapes_of(records, bounds), return_counts=True)
    return np.sort(shapes[np.argsort(-counts, kind="stable")[:OTHER]])


def are_affordable(options: PackOptions, records: Records, bounds: Ints, listed: Ints, plain: Events) -> bool:
    """Whether lanes add little to what these events, of the batch without them, would take."""
    plain_bits = estimate(plain.values)
    added = 8 * int(LaneEncoder(options).encode(lone_job(), records, bounds, listed).sizes.sum()) - plain_bits
    return added <= min(MOST_GROWTH * plain_bits, MOST_BITS_A_BASE * int(records.places["length"].sum()))


def _read_shapes(bundle: Bundle) -> Ints:
    shapes = bundle.ints("shapes", within=range(256 << MAPQ_SHIFT))
    sound(len(shapes) <= OTHER, "its placement has too many shapes")
    return shapes


def open_lanes(table: BlockTable, spans: Spans, bounds: Ints) -> tuple[StreamReader, Series]:
    """What `get_rows` takes."""
    sections = split_sections(table, spans, SECTIONS)
    sound(table.first("lanes.codec") == Codec.QUALITY_RANS, "the lanes of its placement have another codec")
    series = Series(claimed(2 * bounds[-1]), load_shared(table, "shapes", _read_shapes))
    decode_qualities(table, sections["lanes"], *_as_reads(bounds), NO_BASES, series.values, "lanes.")
    return open_streams(table, sections["streams"], "streams.model", lambda: placement.STREAMS), series
