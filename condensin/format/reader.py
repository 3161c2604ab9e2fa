"""Reads an archive's manifests, index pages, shared models and blocks, and tests each against its checksum."""

import bisect
import contextlib
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import accumulate
from typing import Any, TypeVar, cast

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Spans
from condensin.codecs.bundle import Bundle
from condensin.core.arrays import Ints, claimed, offsets_of, run_bounds
from condensin.core.cache import Cache, WaryCache
from condensin.core.errors import DamagedArchiveError, UnsupportedArchiveError
from condensin.core.records import from_json
from condensin.core.shapes import parse_json, sound
from condensin.format import layout
from condensin.format.hdf5 import Extent, locate, open_hdf5, read_root
from condensin.format.layout import INDEX, SEGMENT_BYTES, SHARED
from condensin.format.manifests import Contents, Origin, PartLayout
from condensin.format.storage import Request, Storage
from condensin.format.table import Table

T = TypeVar("T")
MAX_BLOCK_ROWS = 1 << 24
LOCATED_AT_ONCE = 128
"""A part with no more segments than this has them all looked up when it is first used."""


class _NamingDamage:
    """A context that puts the archive's name before what a decoder, which doesn't know it, says of damage."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DamagedArchiveError) and self._name not in str(error):
            raise DamagedArchiveError(f"{self._name} is damaged: {error}") from None


class _Manifest:
    """A JSON object, of which each user takes the keys that it knows as a record."""

    def __init__(self, text: bytearray, naming_damage: _NamingDamage) -> None:
        self.text = bytes(text)
        """As it is stored."""
        plain = zstd.decompress(text, layout.MAX_MANIFEST) if text.startswith(layout.ZSTD_MAGIC) else text
        self.json: dict[str, Any] = parse_json(plain, dict, "its manifest")
        self._naming_damage = naming_damage
        self._records: dict[type, Any] = {}

    def __call__(self, record: type[T]) -> T:
        if record not in self._records:
            with self._naming_damage:
                self._records[record] = from_json(record, self.json, "its manifest")
        return cast(T, self._records[record])


class Container:
    def __init__(self, storage: Storage, table: Table | None = None) -> None:
        """With a table of offsets, HDF5 is never asked."""
        self.storage = storage
        self._table = table
        self.is_cut = False
        """Whether it was put together from checkpoints, so that rows may have followed its last."""
        self.name = storage.name
        self.naming_damage = _NamingDamage(self.name)
        self.cache: Cache[Hashable, Any] = Cache(192 << 20)
        """Index pages, models and whatever else is built from shared bytes."""
        self.decoded: WaryCache[Hashable, Any] = WaryCache(64 << 20)
        """What is decoded from blocks that queries come back to."""
        self._parts: dict[int, Part] = {}
        self._extents: dict[str, Extent] = {}
        with self._hdf5() as file, self.naming_damage:
            self.root = table.root if table else read_root(file, storage)
            self.extents(["manifest", "header"], file)
            self.facts = _Manifest(self.dataset("manifest", self.root.manifest_crc), self.naming_damage)
            """`facts(Record)` gives the manifest's keys that a dataclass names, checked."""
            self.origin = self.facts(Origin)
            self.contents = self.facts(Contents)
            summaries = self.contents.parts
            sound(summaries and self.origin.files, "its manifest makes no sense")
            self.part_rows = _totals([summary.rows for summary in summaries])
            self.part_work = _totals([summary.work for summary in summaries])
            if len(summaries) == 1:  # the usual case, which then needs HDF5 only once
                self._parts[0] = Part(self, 0, file)

    @property
    def rows(self) -> int:
        return int(self.part_rows[-1])

    def close(self) -> None:
        """Also frees what is large. Parts refer back to their container, so Python would take its time over that."""
        self.storage.close()
        self.cache.clear()
        self.decoded.clear()
        for part in list(self._parts.values()):
            part.kept.clear()

    def _hdf5(self) -> contextlib.AbstractContextManager[Any]:
        return contextlib.nullcontext() if self._table else open_hdf5(self.storage)

    def extents(self, paths: Sequence[str], file: Any = None) -> list[Extent]:
        missing = [path for path in paths if path not in self._extents]
        if missing and self._table:
            for path in missing:
                extent = self._table.extents.get(path)
                if extent is None or sum(extent) > self.storage.size:
                    raise self.damage(f"its table of offsets doesn't lead to {path}")
                self._extents[path] = extent
        elif missing and file is None:
            with open_hdf5(self.storage) as opened:
                return self.extents(paths, opened)
        elif missing:
            self._extents.update(locate(file, self.storage, missing))
        return [self._extents[path] for path in paths]

    def extent(self, path: str) -> Extent:
        return self._extents.get(path) or self.extents([path])[0]

    def check(self, data: Any, crc: int, what: str) -> None:
        if zlib.crc32(data) != crc:
            raise self.damage(f"{what} fails its checksum")

    def damage(self, finding: str) -> DamagedArchiveError:
        return DamagedArchiveError(f"{self.name} is damaged: {self.storage.explain_damage() or finding}")

    def dataset(self, path: str, crc: int, file: Any = None) -> bytearray:
        extent = self.extents([path], file)[0]
        if extent.size > layout.MAX_MANIFEST:
            raise self.damage(f"its {path} is past the limit of 256 MiB")
        data = self.storage.read_small(*extent)
        self.check(data, crc, f"its {path}")
        return data

    def packed_header(self) -> bytes:
        return bytes(self.dataset("header", self.contents.header_crc))

    def header(self) -> Bundle:
        with self.naming_damage:
            return Bundle(self.packed_header())

    def part(self, number: int) -> "Part":
        if number not in self._parts:
            with self._hdf5() as file, self.naming_damage:
                self._parts[number] = Part(self, number, file)
        return self._parts[number]

    def parts(self) -> Iterator["Part"]:
        return (self.part(number) for number in range(len(self.part_rows) - 1))


def _totals(counts: Any) -> Ints:
    """The running totals of counts from an archive, from 0 on."""
    counts = np.asarray(counts, np.int64)
    sound(not (counts >> 52).any() and counts.sum(dtype=float) < 1 << 60, "a count is negative or absurd")
    return offsets_of(counts)


class Part:
    def __init__(self, container: Container, number: int, file: Any) -> None:
        self.container = container
        self.number = number
        self.summary = container.contents.parts[number]
        text = container.dataset(layout.part_path(number, "manifest"), self.summary.crc, file)
        self.facts = _Manifest(text, container.naming_damage)
        """`facts(Record)` gives the manifest's keys that a dataclass names, checked."""
        self.layout = self.facts(PartLayout)
        self.first_row = int(container.part_rows[number])
        self.rows = self.summary.rows
        self._groups: dict[str, Group] = {}
        self.kept: dict[Hashable, Any] = {}
        """What is too costly to build again, and so stays out of the bounded cache."""
        sound(sum(self.layout.tracks.values()) <= container.storage.size, "it is smaller than its manifest says")
        listed = self.layout.segments or {}
        self._edges = {
            track: [0, *accumulate(listed[track])] if track in listed else [*range(0, size, SEGMENT_BYTES), size]
            for track, size in self.layout.tracks.items()
        }
        """The bounds of each track's segments."""
        if len(segments := self.segments()) <= LOCATED_AT_ONCE:
            container.extents([layout.segment_path(number, *segment) for segment in segments], file)

    def segments(self) -> list[tuple[str, int]]:
        return [(track, k) for track, edges in self._edges.items() for k in range(len(edges) - 1)]

    def segment(self, track: str, number: int) -> Any:
        """A segment's bytes, unchecked."""
        start, end = self._edges[track][number : number + 2]
        ((offset, size),) = self.pieces(track, start, end - start)
        data = np.empty(size, np.uint8).data
        self.container.storage.read([(offset, data)])
        return data

    def all_blocks(self) -> Iterator["BlockTable"]:
        """Every block of every group, in tables of about a segment's bytes."""
        for page in (page for name in self.layout.groups for page in self._any_group(name).all_pages()):
            bounds = run_bounds(page["at"] // SEGMENT_BYTES).tolist()
            yield from (page.take(slice(first, last)) for first, last in zip(bounds, bounds[1:], strict=False))

    def needs(self, group: str) -> Sequence[str]:
        """The features that a group's reader must know."""
        return self.layout.needs.get(group, ()) if self.layout.needs else ()

    def group(self, name: str) -> "Group":
        """A group that is to be decoded. One that the part lacks has no blocks."""
        if unknown := sorted(set(self.needs(name)) - layout.KNOWN_FEATURES):
            raise UnsupportedArchiveError(
                f"group {name} of {self.container.name} needs the features {unknown!r}; upgrade condensin"
            )
        return self._any_group(name)

    def _any_group(self, name: str) -> "Group":
        if name not in self._groups:
            with self.container.naming_damage:
                self._groups[name] = Group(self, name, self.layout.groups.get(name, []))
        return self._groups[name]

    def pieces(self, track: str, at: int, size: int) -> list[tuple[int, int]]:
        """The offsets and sizes in the file of a range of a track."""
        if not 0 <= at <= at + size <= self.layout.tracks.get(track, 0):
            raise DamagedArchiveError(f"its index points outside track {track}")
        found = []
        edges = self._edges.get(track, [])
        for number in range(bisect.bisect(edges, at) - 1, bisect.bisect_left(edges, at + size)) if size else ():
            extent = self.container.extent(layout.segment_path(self.number, track, number))
            start = max(at - edges[number], 0)
            end = min(at + size, edges[number + 1]) - edges[number]
            if end > extent.size:
                raise DamagedArchiveError(f"a segment of track {track} is too short")
            found.append((extent.offset + start, end - start))
        return found

    def bundle(self, track: str, at: int, size: int, crc: int, what: str) -> Bundle:
        data = bytearray().join(self.container.storage.read_small(*piece) for piece in self.pieces(track, at, size))
        self.container.check(data, crc, what)
        return Bundle(data)

    def shared(self, number: int) -> Bundle:
        table = self.group(SHARED).table(np.array([number]))
        return self.bundle(SHARED, table.first("at"), table.first("size"), table.first("crc"), f"shared model {number}")

    def cached(self, key: Hashable, build: Callable[[], T], weight: int = 1 << 20) -> T:
        return cast(T, self.container.cache.get((self.number, key), build, weight))

    def read(self, *tables: "BlockTable") -> list[Spans]:
        """The blocks of each table. All ranges are requested together."""
        from condensin.codecs.checksum import first_wrong  # it needs numba, and `info` must start without

        requests: list[Request] = []
        spans = []
        for table in tables:
            places = table["at"].tolist()
            bounds = offsets_of(table["size"])
            data = claimed(bounds[-1])
            edges = bounds.tolist()
            view = data.data
            first = 0
            for last in range(1, len(places) + 1):
                if last == len(places) or places[last] - places[first] != edges[last] - edges[first]:
                    at = edges[first]
                    for offset, size in self.pieces(table.group.name, places[first], edges[last] - at):
                        requests.append((offset, view[at : at + size]))
                        at += size
                    first = last
            spans.append(Spans(data, bounds[:-1], bounds[1:]))
        self.container.storage.read(requests)
        for table, span in zip(tables, spans, strict=True):
            if (wrong := first_wrong(*span, table["crc"])) >= 0:
                raise self.container.damage(f"block {table['number'][wrong]} of {table.group.name} fails its checksum")
        return spans


class BlockTable:
    """What the index says of some blocks of a group.

    Besides the stored columns it has each block's `number`, its first `row`, and where it is `at` in its track.
    """

    __slots__ = ("group", "matrix", "names")

    def __init__(self, group: "Group", names: dict[str, int], matrix: Ints) -> None:
        self.group = group
        self.names = names
        self.matrix = matrix

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    def __getitem__(self, name: str) -> Ints:
        return self.matrix[self._row_of(name)]

    def _row_of(self, name: str) -> int:
        try:
            return self.names[name]
        except KeyError:
            raise DamagedArchiveError(f"the index of {self.group.name} lacks its column {name!r}") from None

    def first(self, name: str) -> int:
        return self.matrix.item(self._row_of(name), 0)

    def beside(self, name: str) -> "BlockTable":
        """The same blocks of another group, which is cut at the same rows."""
        other = self.group.part.group(name).table(self["number"])
        if other["rows"].tolist() != self["rows"].tolist():
            raise DamagedArchiveError(f"the blocks of {name} don't line up with those of {self.group.name}")
        return other

    def take(self, which: Ints | slice) -> "BlockTable":
        matrix = self.matrix[:, which].copy() if isinstance(which, slice) else self.matrix.take(which, axis=1)
        return BlockTable(self.group, self.names, matrix)


class Group:
    def __init__(self, part: Part, name: str, pages: list[list[int]]) -> None:
        self.part = part
        self.name = name
        matrix = np.array(pages, np.int64).reshape(-1, len(layout.PAGE_FIELDS)).T.copy()
        self.pages = dict(zip(layout.PAGE_FIELDS, matrix, strict=True))
        """For each field of the page directory, its value for each page."""
        self.first_blocks = _totals(self.pages["blocks"])
        self.first_rows = _totals(self.pages["rows"])
        self.first_bytes = _totals(self.pages["bytes"])
        self.first_work = _totals(self.pages["work"])
        self._page_starts: list[int] = self.first_blocks.tolist()
        self.blocks = int(self.first_blocks[-1])
        self.rows = int(self.first_rows[-1])

    def page(self, number: int) -> BlockTable:
        return self.part.cached((self.name, number), lambda: self._load_page(number), 1 << 17)

    def _load_page(self, number: int) -> BlockTable:
        page = {name: int(column[number]) for name, column in self.pages.items()}
        what = f"page {number} of the index of {self.name}"
        with self.part.container.naming_damage:
            sound(0 < page["blocks"] <= layout.MAX_PAGE_BLOCKS, f"{what} has an absurd number of blocks")
            bundle = self.part.bundle(INDEX, page["at"], page["size"], page["crc"], what)
            columns = {name: bundle.ints(name, page["blocks"]) for name in bundle.names()}
            sound(columns.keys() >= {"rows", "size", "crc"}, f"{what} lacks a column")
            rows = _totals(columns["rows"])
            sizes = _totals(columns["size"])
            is_agreed = rows[-1] == page["rows"] and sizes[-1] == page["bytes"]
            sound(is_agreed, f"the index of {self.name} disagrees with the manifest")
            sound(columns["rows"].max() <= MAX_BLOCK_ROWS, f"a block of {self.name} claims more rows than the limit")
            _totals(columns.get("work", ()))
        columns["number"] = np.arange(page["blocks"]) + self.first_blocks[number]
        columns["row"] = rows[:-1] + self.first_rows[number]
        columns["at"] = sizes[:-1] + self.first_bytes[number]
        return BlockTable(self, {name: k for k, name in enumerate(columns)}, np.stack(list(columns.values())))

    def all_pages(self) -> Iterator[BlockTable]:
        return (self.page(number) for number in range(len(self.first_blocks) - 1))

    def table(self, numbers: Ints) -> BlockTable:
        """The blocks with these rising numbers, of which there is at least one."""
        first = numbers.item(0)
        last = numbers.item(-1)
        if not 0 <= first <= last < self.blocks:
            raise DamagedArchiveError(f"it refers to a block that {self.name} lacks")
        page = bisect.bisect(self._page_starts, first) - 1
        start, end = self._page_starts[page : page + 2]
        if last < end:
            is_range = last - first + 1 == len(numbers)
            return self.page(page).take(slice(first - start, last + 1 - start) if is_range else numbers - start)
        pages = self.first_blocks.searchsorted(numbers, "right") - 1
        return join_tables([self.table(numbers[pages == page]) for page in np.unique(pages)])


def join_tables(tables: Sequence[BlockTable]) -> BlockTable:
    """One table from several of a group, with the columns that all of them have."""
    if len(tables) == 1:
        return tables[0]
    names = [name for name in tables[0].names if all(name in table.names for table in tables)]
    matrix = np.concatenate([table.matrix[[table.names[name] for name in names]] for table in tables], axis=1)
    return BlockTable(tables[0].group, {name: k for k, name in enumerate(names)}, matrix)
