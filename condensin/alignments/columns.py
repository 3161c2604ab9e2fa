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
from condensin.interchange.sam.records import (
    ALIGNING,
    ARRAY,
    TAKES_READ,
    TAKES_REFERENCE,
    WIDTHS,
    Records,
    append_cigar,
    find_tag,
    is_in,
    key_of_tag,
    read_integer,
    tag_end,
)
from condensin.interchange.sam.sam_output import append_letters, append_tag_value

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
    for k in range(len(picked)):
        offsets[k + 1] = append_cigar(out, offsets[k], records.places[picked[k]], records.cigars)


@kernel
def _sequence_text(records: Records, picked: Ints, out: Bytes, offsets: Ints) -> None:
    for k in range(len(picked)):
        place = records.places[picked[k]]
        offsets[k + 1] = append_letters(out, offsets[k], records.bases, place.base_at, place.length)


@kernel
def _tag_text(tags: Bytes, spans: Ints, out: Bytes, offsets: Ints) -> None:
    for k in range(len(spans)):
        offsets[k + 1] = (
            append_tag_value(out, offsets[k], tags, spans[k, 0], spans[k, 1]) if spans[k, 1] else offsets[k]
        )


def _printed(count: int, room: int, show: Callable[[Bytes, Ints], None], mask: Array) -> Ragged:
    out = padded(room)
    offsets = np.zeros(count + 1, np.int64)
    show(out, offsets)
    return Ragged(
        out[: offsets[-1]].copy() if room > 2 * offsets[-1] else out[: offsets[-1]], offsets, mask, is_text=True
    )


@kernel
def _locate_tag(records: Records, picked: Ints, key: int, spans: Ints, integers: Ints, floats: Array) -> None:
    tags = records.tags
    for k in range(len(picked)):
        detail = records.details[picked[k]]
        at = find_tag(tags, detail, key)
        if at >= 0:
            spans[k, 0] = at
            spans[k, 1] = tag_end(tags, at, detail.tags_at + detail.tags_size)
            if tags[at + 2] != ARRAY and WIDTHS[tags[at + 2]]:
                integers[k] = read_integer(tags, at + 3, tags[at + 2]) if WIDTHS[tags[at + 2]] < 8 else 0
                floats[k] = float_from_bits(load64(tags, at + 3), WIDTHS[tags[at + 2]])


def tag_column(records: Records, picked: Ints, name: str, types: set[str]) -> Column:
    """`types` are all that the tag has in the archive, so that every piece of the column has one type."""
    spans = np.zeros((len(picked), 2), np.int64)
    integers = np.zeros(len(picked), np.int64)
    floats = np.zeros(len(picked))
    _locate_tag(records, picked, key_of_tag(name), spans, integers, floats)
    absent = spans[:, 1] == 0
    kind = next(iter(types)) if len(types) == 1 else "Z"
    if kind in "ifd":
        return np.ma.array(
            integers if kind == "i" else floats.astype(np.float32 if kind == "f" else np.float64), mask=absent
        )
    if kind[0] == "B":
        values, offsets = gather_runs(records.tags, spans[:, 0] + 8 * ~absent, np.diff(spans).ravel() - 8 * ~absent)
        element = np.dtype(ELEMENTS[kind[1]])
        return Ragged(values.view(element), offsets // element.itemsize, absent)
    return _printed(
        len(picked), 5 * int(np.diff(spans).sum()), lambda *out: _tag_text(records.tags, spans, *out), absent
    )


def column(records: Records, picked: Ints, name: str, contigs: Ragged) -> Column:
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
        return _printed(
            len(picked), 10 * int(counts.sum()), lambda *out: _cigar_text(records, picked, *out), counts == 0
        )
    if name == "sequence":
        lengths = of(places, "length")
        return _printed(
            len(picked), int(lengths.sum()), lambda *out: _sequence_text(records, picked, *out), lengths == 0
        )
    if name == "qualities":
        lengths = of(places, "length") * of(places, "has_qualities")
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
            end = position + (cigars[at] >> 4) * is_in(TAKES_REFERENCE, cigars[at])
            if is_in(ALIGNING, cigars[at]):
                steps[max(0, min(position, len(steps) - 1))] += 1
                steps[max(0, min(end, len(steps) - 1))] -= 1
            position = end


@kernel
def accumulate(steps: Array, depths: Array) -> None:
    """Add the running sum of `steps` to `depths`."""
    depth = 0
    for k in range(len(depths)):
        depth += steps[k]
        depths[k] += depth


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
            offset += span * is_in(TAKES_READ, cigars[at])
            position += span * is_in(TAKES_REFERENCE, cigars[at])


@kernel
def extent(places: Array, picked: Ints) -> tuple[int, int]:
    """The least start and the greatest end of some rows."""
    first = 1 << 62
    last = 0
    for k in range(len(picked)):
        first = min(first, places[picked[k]].start)
        last = max(last, places[picked[k]].end)
    return first, last
