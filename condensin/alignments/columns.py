"""Turns decoded alignments into the columns of a table, and into depths."""

from collections.abc import Callable
from typing import Any

import numpy as np

from condensin.alignments.decoder import Need
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import load64
from condensin.core.arrays import Array, Bytes, Ints, padded
from condensin.core.floats import float_from_bits
from condensin.core.gather import gather_runs
from condensin.core.ragged import Column, Ragged, gather_text
from condensin.core.shapes import sound
from condensin.interchange.sam.records import (
    ALIGNING,
    ARRAY_HEAD,
    MOST_OPERATION_TEXT,
    TAG_HEAD,
    WIDTHS,
    Records,
    append_cigar,
    find_tag,
    is_in,
    key_of_tag,
    read_integer,
    read_span,
    reference_span,
    tag_end,
)
from condensin.interchange.sam.sam_output import TEXT_PER_TAG_BYTE, append_letters, append_tag_value

NEEDS = {
    "name": Need.NAMES,
    **dict.fromkeys(("flag", "contig", "start", "end", "mapq", "cigar"), Need.PLACEMENT),
    **dict.fromkeys(("mate_contig", "mate_start", "template_length"), Need.MATES),
    "sequence": Need.BASES,
    "qualities": Need.QUALITIES,
}
ELEMENTS = {"c": "<i1", "C": "<u1", "s": "<i2", "S": "<u2", "i": "<i4", "I": "<u4", "f": "<f4"}


@kernel
def _cigar_text(records: Records, picked: Ints, out: Bytes, offsets: Ints) -> None:
    """Write the picked rows' CIGARs to `out`, and where each ends to `offsets[1:]`."""
    for k in range(len(picked)):
        offsets[k + 1] = append_cigar(out, offsets[k], records.places[picked[k]], records.cigars)


@kernel
def _sequence_text(records: Records, picked: Ints, out: Bytes, offsets: Ints) -> None:
    """Write the picked rows' letters to `out`, and where each row's end to `offsets[1:]`."""
    for k in range(len(picked)):
        place = records.places[picked[k]]
        offsets[k + 1] = append_letters(out, offsets[k], records.bases, place.base_at, place.length)


@kernel
def _tag_text(tags: Bytes, spans: Ints, out: Bytes, offsets: Ints) -> None:
    """Write the values of the tags at `spans` to `out`, and where each ends to `offsets[1:]`."""
    for k in range(len(spans)):
        if spans[k, 1]:
            offsets[k + 1] = append_tag_value(out, offsets[k], tags, spans[k, 0], spans[k, 1])
        else:
            offsets[k + 1] = offsets[k]


def _printed(show: Callable[..., None], source: Any, which: Ints, room: int, absent: Array) -> Ragged:
    """The column that one of the kernels above prints, in at most `room` bytes."""
    out = padded(room)
    offsets = np.zeros(len(which) + 1, np.int64)
    show(source, which, out, offsets)
    text = out[: offsets[-1]]
    if room > 2 * len(text):  # a view would keep all of the room alive
        text = text.copy()
    return Ragged(text, offsets, absent, is_text=True)


@kernel
def _locate_tag(records: Records, picked: Ints, key: int, spans: Ints, integers: Ints, floats: Array) -> None:
    """For each picked row that has the tag, set its start and end, and read its value as both kinds of number."""
    tags = records.tags
    for k in range(len(picked)):
        detail = records.details[picked[k]]
        at = find_tag(tags, detail, key)
        if at >= 0:
            spans[k, 0] = at
            spans[k, 1] = tag_end(tags, at, detail.tags_at + detail.tags_size)
            kind = tags[at + 2]
            width = WIDTHS[kind]
            if width:
                integers[k] = read_integer(tags, at + TAG_HEAD, kind) if width < 8 else 0
                floats[k] = float_from_bits(load64(tags, at + TAG_HEAD), width)


def _array_column(tags: Bytes, spans: Ints, letter: str, absent: Array) -> Ragged:
    """The values of array tags whose elements have this type letter."""
    sound(letter in ELEMENTS, "an array tag has a type that BAM lacks")
    element = np.dtype(ELEMENTS[letter])
    starts = np.where(absent, 0, spans[:, 0] + ARRAY_HEAD)
    sizes = spans[:, 1] - starts
    sound(not ((sizes < 0) | (sizes % element.itemsize != 0)).any(), "a tag doesn't have the type that is listed")
    values, offsets = gather_runs(tags, starts, sizes)
    return Ragged(values.view(element), offsets // element.itemsize, absent)


def tag_column(records: Records, picked: Ints, name: str, types: set[str]) -> Column:
    """`types` are all that the tag has in the archive, so that every piece of the column has one type."""
    spans = np.zeros((len(picked), 2), np.int64)
    integers = np.zeros(len(picked), np.int64)
    floats = np.zeros(len(picked))
    _locate_tag(records, picked, key_of_tag(name), spans, integers, floats)
    absent = spans[:, 1] == 0
    kind = next(iter(types)) if len(types) == 1 else "Z"
    if kind == "i":
        return np.ma.array(integers, mask=absent)
    if kind in ("f", "d"):
        return np.ma.array(floats.astype(np.float32 if kind == "f" else np.float64), mask=absent)
    if kind.startswith("B"):
        return _array_column(records.tags, spans, kind[1:], absent)
    return _printed(_tag_text, records.tags, spans, TEXT_PER_TAG_BYTE * int(np.diff(spans).sum()), absent)


def column(records: Records, picked: Ints, name: str, contigs: Ragged) -> Column:
    """The picked rows of one of the columns in NEEDS."""

    def of(rows: Array, field: str, dtype: Any = np.int64) -> Array:
        return (rows[field] if len(picked) == len(rows) else rows[field][picked]).astype(dtype)

    places = records.places
    details = records.details
    if name in ("contig", "mate_contig"):
        numbers = of(places if name == "contig" else details, name)
        sizes = np.where(numbers < 0, 0, contigs.offsets[numbers + 1] - contigs.offsets[numbers])
        return gather_text(contigs.values, contigs.offsets[np.maximum(numbers, 0)], sizes, numbers < 0)
    if name == "name":
        return gather_text(records.names, of(details, "name_at"), of(details, "name_size"))
    if name == "cigar":
        counts = of(places, "cigar_count")
        return _printed(_cigar_text, records, picked, MOST_OPERATION_TEXT * int(counts.sum()), counts == 0)
    if name == "sequence":
        lengths = of(places, "length")
        return _printed(_sequence_text, records, picked, int(lengths.sum()), lengths == 0)
    if name == "qualities":
        lengths = np.where(of(places, "has_qualities", bool), of(places, "length"), 0)
        return Ragged(*gather_runs(records.qualities, of(places, "base_at"), lengths), lengths == 0)
    dtype = {"flag": np.uint16, "mapq": np.uint8}.get(name, np.int64)
    return of(details if NEEDS[name] else places, name, dtype)


@kernel
def add_depth_steps(places: Array, cigars: Array, picked: Ints, origin: int, steps: Array) -> None:
    """Add 1 where each aligned stretch starts and -1 where it ends, counting from `origin` and clipping to `steps`."""
    for k in range(len(picked)):
        place = places[picked[k]]
        position = place.start - origin
        for at in range(place.cigar_at, place.cigar_at + place.cigar_count):
            end = position + reference_span(cigars[at])
            if is_in(ALIGNING, cigars[at]):
                steps[max(0, min(position, len(steps) - 1))] += 1
                steps[max(0, min(end, len(steps) - 1))] -= 1
            position = end


@kernel
def accumulate(steps: Array) -> None:
    """Replace `steps` by their running sum."""
    depth = 0
    for k in range(len(steps)):
        depth += steps[k]
        steps[k] = depth


@kernel
def add_base_counts(records: Records, picked: Ints, origin: int, counts: Array) -> None:
    """`counts` is (4, positions), from `origin` on."""
    cigars = records.cigars
    width = counts.shape[1]
    for k in range(len(picked)):
        place = records.places[picked[k]]
        position = place.start - origin
        offset = 0
        for at in range(place.cigar_at, place.cigar_at + place.cigar_count):
            span = cigars[at] >> 4
            first = max(0, -position)
            last = min(span, width - position, place.length - offset)
            if is_in(ALIGNING, cigars[at]) and first < last:
                bases = records.bases[place.base_at + offset + first : place.base_at + offset + last]
                for base in range(4):
                    row = counts[base, position + first : position + last]
                    for step in range(len(bases)):
                        row[step] += bases[step] == base
            offset += read_span(cigars[at])
            position += reference_span(cigars[at])


@kernel
def extent(places: Array, picked: Ints) -> tuple[int, int]:
    """The least start and the greatest end of some rows."""
    first = 1 << 62
    last = 0
    for k in range(len(picked)):
        first = min(first, places[picked[k]].start)
        last = max(last, places[picked[k]].end)
    return first, last
