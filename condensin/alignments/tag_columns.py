"""Bulky tags, each in sections of its own, which a query for another tag doesn't decode.

Column n has the section `cN`, and if it is a series or a move table also `cNs`, for the quality coder.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from condensin.alignments import guides, tag_forms
from condensin.alignments.guides import Choosing, Series, SeriesEncoder, Sources
from condensin.alignments.tag_forms import MODIFICATIONS, MOVES, NUMBERS, SERIES, Column, Reading
from condensin.alignments.tag_rules import FORMS
from condensin.alignments.tags import ARRAY_OF, Held, payload, tag_name
from condensin.codecs.blocks import Blocks, Spans
from condensin.codecs.entropy.events import Events, estimate, record
from condensin.codecs.entropy.stream_encoder import StreamEncoder
from condensin.codecs.features import TAG_COLUMNS
from condensin.codecs.ids import Codec
from condensin.codecs.qualities.quality_model import REVERSED, Reads
from condensin.compiling.kernels import kernel
from condensin.core.arrays import MAX_DECODED, PAD, Bytes, Ints, claimed, joined, offsets_of, padded, with_room
from condensin.core.pipeline import Job
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable
from condensin.interchange.sam.records import ARRAY, STRING, Records, find_tag, tag_end, tag_key
from condensin.kind.options import PackOptions
from condensin.kind.sections import open_streams

MAX_COLUMNS = 32
SURVEYED_ROWS = 256
SURVEYED_TAGS = 64 * SURVEYED_ROWS
LEAST_SIZE = 32
LEAST_BYTES = 4000
"""A tag is bulky if its values have this many bytes on average, and in all."""
PER_BASE = 0.7
"""A tag is a series if this share of its values are as long as their reads."""
TRIAL_NUMBERS = 100_000
INTEGER_ARRAYS = [ARRAY_OF + letter for letter in b"cCsSiI"]
BYTE_ARRAYS = INTEGER_ARRAYS[:2]
TYPES = {SERIES: [STRING, *BYTE_ARRAYS], MOVES: BYTE_ARRAYS, NUMBERS: INTEGER_ARRAYS, MODIFICATIONS: [STRING]}
"""The types of tag that each form takes."""
HEAD = [(range(1 << 24), range(MODIFICATIONS + 1), range(tag_forms.STEPS + 1))]


class Stored(NamedTuple):
    """What a schema says of a column."""

    key: int
    form: int
    mode: int = 0

    @property
    def name(self) -> str:
        return tag_name(self.key)

    @property
    def has_series(self) -> bool:
        return self.form in (SERIES, MOVES)

    @property
    def streams(self) -> list[str]:
        return [f"tag:{self.name} {part}" for part in tag_forms.PARTS]

    def column(self, text: Bytes, starts: Ints, sizes: Ints) -> Column:
        return Column(self.form, self.mode, self.key & (ARRAY_OF - 1), text, starts, sizes)

    def reads(self, records: Reads, counts: Ints) -> Reads:
        """A text lies as the bases do, and an array as they were sequenced."""
        flags = records.flags if self.key & 255 == STRING else records.flags & (REVERSED - 1)
        return Reads(offsets_of(counts)[:-1], counts, flags)


def load_columns(listed: Sequence[Sequence[int]]) -> list[Stored]:
    columns = [Stored(*column) for column in listed]
    is_sound = len(columns) <= MAX_COLUMNS and all(column.key & 255 in TYPES[column.form] for column in columns)
    sound(is_sound, "a schema's columns of tags make no sense")
    return columns


def section_names(columns: Sequence[Stored]) -> list[str]:
    return [f"c{n}{suffix}" for n, column in enumerate(columns) for suffix in ("", "s")[: 1 + column.has_series]]


@kernel
def _survey(records: Records, step: int, found: Ints) -> int:
    """List the texts and arrays of every `step`-th row: each one's key, size, and whether that is its read's length."""
    count = 0
    for row in range(0, len(records.details), step):
        at = records.details[row].tags_at
        end = at + records.details[row].tags_size
        while at < end and count < len(found):
            stop = tag_end(records.tags, at, end)
            if stop < 0:
                break
            if records.tags[at + 2] in (STRING, ARRAY):
                letter, _, size = payload(records.tags, at, stop)
                found[count, 0] = tag_key(records.tags, at) << 8 | letter
                found[count, 1] = size
                found[count, 2] = size == records.places[row].length
                count += 1
            at = stop
    return count


def _bulky_tags(records: Records) -> list[Stored]:
    """Those that some form suits. A name is listed once."""
    step = len(records.details) // SURVEYED_ROWS + 1
    found = np.empty((SURVEYED_TAGS, 3), np.int64)
    found = found[: _survey(records, step, found)]
    columns: dict[str, Stored] = {}
    for key in np.unique(found[found[:, 1] >= LEAST_SIZE, 0]).tolist():
        _, sizes, is_per_base = found[found[:, 0] == key].T
        forms = [FORMS.get(tag_name(key)), SERIES if is_per_base.mean() >= PER_BASE else None, NUMBERS]
        suited = [form for form in forms if form is not None and key & 255 in TYPES.get(form, ())]
        if suited and sizes.mean() >= LEAST_SIZE and step * sizes.sum() >= LEAST_BYTES:
            columns.setdefault(tag_name(key), Stored(key, suited[0]))
    return list(columns.values())[:MAX_COLUMNS]


@kernel
def _locate(records: Records, key: int, starts: Ints, sizes: Ints) -> None:
    """Find the value of each record's first tag of a name. Its size is -1 if there is none, or it has another type."""
    for row in range(len(sizes)):
        detail = records.details[row]
        at = find_tag(records.tags, detail, key >> 8)
        starts[row] = 0
        sizes[row] = -1
        if at >= 0:
            letter, start, size = payload(
                records.tags, at, tag_end(records.tags, at, detail.tags_at + detail.tags_size)
            )
            if letter == key & 255:
                starts[row] = start
                sizes[row] = size


class Batch(NamedTuple):
    records: Records
    sources: Sources
    reads: Reads
    """Of the qualities."""
    bounds: Ints


class _Values:
    """A batch's values of one tag."""

    def __init__(self, stored: Stored, batch: Batch) -> None:
        starts, sizes, self._counts = np.zeros((3, len(batch.records.details)), np.int64)
        _locate(batch.records, stored.key, starts, sizes)
        self._reading = Reading(batch.bounds, batch.records.places, batch.records.bases)
        self.column = stored.column(batch.records.tags, starts, sizes)
        tag_forms.drop_unfit(self.column, self._reading)
        self._size = int(np.maximum(sizes, 0).sum())
        line = padded(self._size if stored.has_series else 0)
        if stored.has_series:
            tag_forms.to_series(self.column, line, self._counts)
        self.series = Series(line[: self._counts.sum() + PAD], stored.reads(batch.reads, self._counts))

    def events(self, mode: int, most: int = 1 << 62) -> Events:
        """Of the first blocks that have `most` bytes."""
        ends = offsets_of(np.maximum(self.column.sizes, 0))[self._reading.bounds]
        reading = self._reading._replace(bounds=self._reading.bounds[: ends.searchsorted(most) + 1])
        guess = 2 * len(self._counts) + (0 if self._counts.any() else 2 * min(self._size, most))
        column = self.column._replace(mode=mode)
        return record(len(reading.bounds) - 1, guess, tag_forms.put_column, column, self._counts, reading)


class _Coders(NamedTuple):
    stored: Stored
    streams: StreamEncoder
    series: SeriesEncoder | None


class ColumnEncoder:
    def __init__(self, options: PackOptions) -> None:
        self._options = options
        self._coders: dict[Stored, _Coders | None] = {}
        """None for a tag that is better off with the others."""

    def _plan(self, stored: Stored, values: _Values, sources: Sources) -> _Coders | None:
        options = self._options
        if options.chosen(f"tag:{stored.name}", tuple(Codec)) or (values.column.sizes <= 0).all():
            return None
        streams = StreamEncoder(options.stream_codecs, options.zstd_level)
        if stored.form == NUMBERS:
            mode = min(range(tag_forms.STEPS + 1), key=lambda own: estimate(values.events(own, TRIAL_NUMBERS).values))
            return _Coders(stored._replace(mode=mode), streams, None)
        if not stored.has_series:
            return _Coders(stored, streams, None)
        if stored.key & 255 == STRING:
            choosing = Choosing((guides.QUALITIES, guides.WORDS, guides.CONVERSIONS))
        else:
            choosing = Choosing((guides.WORDS,), (False, True))
        guide, bits = guides.choose_guide(values.series, sources, choosing)
        if guides.plain_bits(values.series) < bits:
            return None
        return _Coders(stored, streams, SeriesEncoder(options, f"tag:{stored.name}", choosing, guide))

    def encode(self, job: Job, batch: Batch) -> tuple[list[Stored], Held, dict[str, Blocks]]:
        """The batch's columns, which tags they hold, and their sections."""
        is_plain = self._options.profile == "fast"
        found = {stored: _Values(stored, batch) for stored in ([] if is_plain else _bulky_tags(batch.records))}
        with job.turn(self):
            for stored, values in found.items():
                if stored not in self._coders:
                    self._coders[stored] = self._plan(stored, values, batch.sources)
            chosen = [(coders, values) for stored, values in found.items() if (coders := self._coders[stored])]
        sections = []
        for coders, values in chosen:
            sections.append(coders.streams.encode(job, coders.stored.streams, values.events(coders.stored.mode)))
            sections[-1].needs.add(TAG_COLUMNS)
            if coders.series:
                sections.append(coders.series.encode(job, values.series, batch.sources, batch.bounds))
        columns = [coders.stored for coders, _ in chosen]
        held = _held(columns, [values.column for _, values in chosen], batch.records.tags)
        return columns, held, dict(zip(section_names(columns), sections, strict=True))


def _held(stored: Sequence[Stored], columns: Sequence[Column], text: Bytes) -> Held:
    rows = len(columns[0].sizes) if columns else 0
    starts = np.array([column.starts for column in columns], np.int64).reshape(len(columns), rows)
    sizes = np.array([column.sizes for column in columns], np.int64).reshape(len(columns), rows)
    return Held(np.array([own.key for own in stored], np.int64), starts, sizes, text)


NOTHING_HELD = _held([], [], padded(0))


class Needs(NamedTuple):
    """What else must be decoded, of every row, for some columns to be."""

    bases: bool
    qualities: bool


def needs_of(table: BlockTable, columns: Sequence[Stored], wanted: Collection[int]) -> Needs:
    sources = {guides.guide_of(table, f"c{n}s.").source for n in wanted if columns[n].has_series}
    has_modifications = any(columns[n].form == MODIFICATIONS for n in wanted)
    return Needs(has_modifications or bool(sources & {guides.WORDS, guides.CONVERSIONS}), guides.QUALITIES in sources)


class Opened(NamedTuple):
    """Some blocks of details, with what has been decoded of their records."""

    table: BlockTable
    sections: dict[str, Spans]
    sources: Sources
    reads: Reads
    bounds: Ints


def _decode_column(opened: Opened, number: int, stored: Stored, stop: int) -> Column:
    table, sections, sources, reads, bounds = opened
    rows = len(sources.places)
    spans = sections[f"c{number}"]
    reader = open_streams(table, spans, f"c{number}.model", lambda: stored.streams, stored.key)
    counts = np.zeros(rows, np.int64)

    def attempt(room: int) -> Column:
        column = stored.column(padded(room), np.zeros(rows, np.int64), np.full(rows, -1))
        reading = Reading(bounds, sources.places, sources.bases)
        tag_forms.get_column(reader.record, column, counts, reading, rows if stored.has_series else stop)
        return column

    guess = 0 if stored.has_series else 8 * int((spans.ends - spans.starts).sum()) + len(sources.bases)
    column = with_room(guess, attempt, MAX_DECODED)
    if not stored.has_series:
        return column._replace(text=column.text[: (column.starts + column.sizes).max(initial=0) + 1])
    size = int(counts.sum())
    series = Series(claimed(size), stored.reads(reads, counts))
    guides.decode_series(table, sections[f"c{number}s"], series, sources, bounds, f"c{number}s.")
    if stored.form == SERIES:
        return column._replace(text=series.values)
    column = column._replace(text=claimed(rows + size + int(series.values[:size].sum())))
    tag_forms.to_moves(series.values, counts, column)
    return column


def decode_columns(opened: Opened, columns: Sequence[Stored], wanted: Sequence[int], stop: int) -> Held:
    """The wanted columns, for at least the rows before `stop`."""
    if not wanted:
        return NOTHING_HELD
    decoded = [_decode_column(opened, number, columns[number], stop) for number in wanted]
    for column, shift in zip(decoded, offsets_of([len(column.text) for column in decoded]), strict=False):
        column.starts[:] += shift
    return _held([columns[number] for number in wanted], decoded, joined([column.text for column in decoded]))
