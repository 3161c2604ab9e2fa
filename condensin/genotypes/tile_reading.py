"""Reads runs of blocks of a tile of calls, for the samples and rows that a query wants.

A block's variants depend on those before them. When small queries come back to a block, each leaves a *bookmark* with
the decoder's state. Those aren't stored, since one order of the haplotypes takes about half as much as its block.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.calls.calls import ENTRIES, EXCEPTION, STATES, TARGET, Room
from condensin.codecs.calls.neighbour import RING
from condensin.codecs.entropy.integer_codes import BITS
from condensin.codecs.entropy.stream_decoder import Place
from condensin.core.arrays import MAX_DECODED, PAD, Array, Bytes, Ints, Record, address, claimed, offsets_of, with_room
from condensin.format.reader import BlockTable
from condensin.genotypes import heads, tiles
from condensin.genotypes.calls import SECTIONS, as_bases, tile_ranges
from condensin.genotypes.heads import Heads
from condensin.genotypes.tile_decoder import CURSOR, Found, Readers, Stored, get_tile
from condensin.kind.qualities import decode_qualities, needs_bases
from condensin.kind.sections import open_streams, split_sections

BOOKMARKS = 16
"""In a block. A query is small if it spans no more than the rows between two."""
LEAST_STRIDE = 128
AHEAD_BYTES_FOR_BYTE = 3
AHEAD_BYTES_FOR_ROW = 36
"""About what the heads and tokens of some blocks take in memory."""


class Columns(NamedTuple):
    """Which of a tile's samples a query wants, and where they go."""

    tile: int
    samples: range
    slots: Array | None
    """For each sample its column or -1; or None if the columns are the archive's samples."""
    wanted: Array

    @property
    def places(self) -> Array | slice:
        """The columns of the wanted samples."""
        return slice(self.samples.start, self.samples.stop) if self.slots is None else self.slots[self.wanted]


def choose_columns(samples: int, width: int, chosen: Ints | None) -> list[Columns]:
    """The tiles that hold some distinct samples. Sample `chosen[k]` gets column k."""
    spans = tile_ranges(samples, width)
    if chosen is None:
        return [Columns(number, span, None, np.zeros(0, np.int32)) for number, span in enumerate(spans)]
    columns = []
    for number in np.unique(chosen // width).tolist():
        places = np.flatnonzero(chosen // width == number)
        slots = np.full(len(spans[number]), -1, np.int32)
        wanted = (chosen[places] - spans[number].start).astype(np.int32)
        slots[wanted] = places
        columns.append(Columns(number, spans[number], slots, wanted))
    return columns


class Decoded(NamedTuple):
    styles: Bytes
    exceptions: Array
    alleles: Array
    entry_bounds: Ints
    entry_columns: Array
    entry_amounts: Array


def _decode_ahead(table: BlockTable, sections: dict[str, Spans], bounds: Ints, samples: int) -> tuple[Heads, Bytes]:
    """The heads of some blocks, and the tokens of their runs."""
    reader = open_streams(table, sections["heads"], "heads.model", lambda: heads.STREAMS)
    found = heads.new_heads(bounds)
    tokens = claimed(heads.get_heads(reader.record, bounds, samples, found))
    strings = heads.used_strings(found)
    if len(tokens) > PAD:
        bases = as_bases(strings, needs_bases(table, "runs."))
        decode_qualities(table, sections["runs"], strings, found.bounds, bases, tokens, "runs.")
    return found, tokens


class Bookmark(NamedTuple):
    row: int
    streams: Place
    plain_at: int
    cursor: Array
    arrays: list[Array]


class _Pass:
    """The readers and the working memory of one pass over some blocks."""

    def __init__(self, table: BlockTable, sections: dict[str, Spans], samples: int) -> None:
        self._streams = open_streams(table, sections["streams"], "streams.model", lambda: tiles.STREAMS)
        data, _, ends = sections["plain"]
        plain = np.array([(address(data), ends[-1], 0, 8 * ends[-1])], BITS)[0]
        self._cursor = np.zeros(1, CURSOR)
        self.readers = Readers(self._streams.record, plain, self._cursor[0])
        self.work = tiles.new_work(samples)

    @property
    def can_be_marked(self) -> bool:
        return not self._streams.record["mix"]

    def _arrays(self) -> list[Array]:
        """Those that later variants depend on."""
        cursor = self.readers.cursor
        history = self.work.history
        with_neighbours = [history.states, history.counts] if cursor["neighbours"] else []
        return [self.work.ordering.order, self.work.excepted[: cursor["excepted"]], history.lanes, *with_neighbours]

    def bookmark(self, row: int) -> Bookmark:
        arrays = [array.copy() for array in self._arrays()]
        return Bookmark(row, self._streams.place(), int(self.readers.plain["bit_at"]), self._cursor.copy(), arrays)

    def go_to(self, mark: Bookmark) -> None:
        self._streams.go_to(mark.streams)
        self.readers.plain["bit_at"] = mark.plain_at
        self._cursor[:] = mark.cursor
        for own, kept in zip(self._arrays(), mark.arrays, strict=True):
            own[...] = kept


class OpenTile:
    """Some blocks of a tile, read and ready for a kernel that takes their picked rows."""

    def __init__(self, table: BlockTable, picked: Ints, samples: int) -> None:
        self._table = table
        self._samples = samples
        sections = self._sections = split_sections(table, table.group.part.read(table)[0], SECTIONS)
        bounds = offsets_of(table["rows"])
        stops = np.append(0, picked + 1)[picked.searchsorted(bounds[1:])]

        def decode() -> tuple[Heads, Bytes]:
            return _decode_ahead(table, sections, bounds, samples)

        weight = AHEAD_BYTES_FOR_BYTE * int(sections["lanes"].ends[-1]) + AHEAD_BYTES_FOR_ROW * int(bounds[-1])
        ahead = self._kept("ahead", decode, weight) or decode()
        self._stored = Stored(bounds, stops, ahead[0], ahead[1], sections["plain"], sections["lanes"], picked)
        self._start: Bookmark | None = None

    def _kept(self, what: str, build: Callable[[], Any], weight: int) -> Any:
        """None, unless a recent query wanted it too."""
        group = self._table.group
        key = (what, group.part.number, group.name, self._table["number"].tobytes())
        return group.part.container.decoded.get_if_wanted_again(key, build, weight)

    def _start_pass(self) -> tuple[_Pass, Stored]:
        own = _Pass(self._table, self._sections, self._samples)
        if self._start is None:
            return own, self._stored
        own.go_to(self._start)
        return own, self._stored._replace(resumed=self._start.row)

    def _bookmark_at(self, row: int) -> Bookmark | None:
        whole = Columns(0, range(self._samples), None, np.zeros(0, np.int32))
        target, room = new_target(STATES, whole, claimed(self._samples)[None, : self._samples])

        def attempt(size: int) -> Bookmark | None:
            own, stored = self._start_pass()
            if not own.can_be_marked:
                return None
            stored = stored._replace(stops=np.array([row]), picked=np.array([row - 1]))
            get_tile(own.readers, stored, own.work, target, room, new_found(1, size))
            return own.bookmark(row)

        return with_room(self._samples, attempt, MAX_DECODED // 16)

    def skip_ahead(self) -> None:
        """Have `run` start at a bookmark, if a small query has come back to a block. Only `get_tile` can."""
        picked = self._stored.picked
        rows = self._table.first("rows")
        stride = max(LEAST_STRIDE, -(-rows // BOOKMARKS))
        if len(self._table) > 1 or not len(picked) or picked[0] < stride or picked[-1] - picked[0] > stride:
            return
        has_neighbours = (self._stored.heads.values[:rows] & heads.FORM_MASK).max() >= heads.NEIGHBOUR_1_0
        weight = rows // stride * (self._samples + PAD) * (4 + (RING + 1) * int(has_neighbours))
        marks: dict[int, Bookmark] | None = self._kept("bookmarks", dict, weight)
        if marks is None:
            return
        row = picked.item(0) // stride * stride
        self._start = next((marks[earlier] for earlier in range(row, 0, -stride) if earlier in marks), None)
        if row not in marks and (mark := self._bookmark_at(row)):
            self._start = marks[row] = mark

    def run(self, kernel: Callable[..., None], *arguments: Any) -> None:
        """Call `kernel(readers, stored, work, *arguments)`."""
        own, stored = self._start_pass()
        kernel(own.readers, stored, own.work, *arguments)


def new_found(rows: int, exceptions: int) -> Found:
    lists = np.empty(exceptions, EXCEPTION), np.empty(2 * exceptions, np.int32), np.zeros(2, np.int64)
    return Found(np.empty(rows, np.uint8), np.zeros(rows + 1, np.int64), *lists)


def new_target(mode: int, columns: Columns, matrix: Array, entries: int = 0) -> tuple[Record, Room]:
    has_slots = columns.slots is not None
    slots = columns.wanted if columns.slots is None else columns.slots
    flat = matrix.reshape(-1).view(np.uint8)
    room = Room(flat, slots, columns.wanted, np.empty(entries, np.int32), np.empty(entries, np.int8))
    first = 0 if has_slots else columns.samples.start
    return np.array([(mode, has_slots, len(columns.samples), matrix.shape[1], first, 0, 0, 0)], TARGET)[0], room


def decode_tile(table: BlockTable, picked: Ints, columns: Columns, mode: int, matrix: Array) -> Decoded:
    """Decode the picked rows of some blocks into their columns of `matrix`, a contiguous one of bytes."""
    tile = OpenTile(table, picked, len(columns.samples))
    tile.skip_ahead()

    def attempt(size: int) -> Decoded:
        target, room = new_target(mode, columns, matrix, 4 * size * (mode == ENTRIES))
        found = new_found(len(picked), size)
        tile.run(get_tile, target, room, found)
        listed = found.exceptions[: found.counts[0]], found.alleles[: found.counts[1]]
        return Decoded(
            found.styles, *listed, found.entry_bounds, room.columns[: target["used"]], room.amounts[: target["used"]]
        )

    return with_room((16 if mode == ENTRIES else 1) * int(table["size"].sum()), attempt, MAX_DECODED // 16)
