"""Reads an archive's manifests, index pages, shared models and blocks, and tests each against its checksum."""

import bisect
import json
import zlib
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from condensin.codecs.blocks import Spans
from condensin.codecs.bundle import Bundle
from condensin.core.arrays import Ints, claimed, offsets_of, run_bounds
from condensin.core.cache import Cache
from condensin.core.errors import DamagedArchiveError, Error, UnsupportedArchiveError
from condensin.format import layout, manifests
from condensin.format.hdf5 import Extent, locate, open_hdf5, read_root
from condensin.format.layout import INDEX, SEGMENT_BYTES, SHARED
from condensin.format.storage import Request, Storage

T = TypeVar("T")
MAX_BLOCK_ROWS = 1 << 24
LOCATED_AT_ONCE = 48
"""A part with no more segments than this has them all looked up when it is first used."""


class Untrusted:
    """A context in which an archive's contents are parsed: whatever goes wrong in it means damage."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, DamagedArchiveError) and self._name not in str(error):
            raise DamagedArchiveError(f"{self._name} is damaged: {error}") from None
        nonsense = (
            ArithmeticError | LookupError | TypeError | ValueError | AttributeError | MemoryError | RecursionError
        )
        if isinstance(error, nonsense) and not isinstance(error, Error):
            raise DamagedArchiveError(f"{self._name} is damaged: its contents make no sense ({error!r})") from error


class Container:
    def __init__(self, storage: Storage) -> None:
        self.storage = storage
        self.name = storage.name
        self.untrusted = Untrusted(self.name)
        self.cache: Cache[Hashable, Any] = Cache(192 << 20)
        """Index pages, models and whatever else is built from shared bytes."""
        self._parts: dict[int, Part] = {}
        with open_hdf5(storage) as file, self.untrusted:
            self.kind, self.version, self.checksum = read_root(file, self.name)
            self._extents = locate(file, storage, ["manifest", "header"])
            self.facts: dict[str, Any] = json.loads(self.dataset("manifest", self.checksum))
            manifests.check_archive(self.facts, self.kind)
            summaries = self.facts["parts"]
            self.part_rows, self.part_work = (
                offsets_of(_counts([part[name] for part in summaries])) for name in ("rows", "work")
            )
            if len(summaries) == 1:  # the usual case, which then needs HDF5 only once
                self._parts[0] = Part(self, 0, file)

    def close(self) -> None:
        """Also frees what is large. Parts refer back to their container, so Python would take its time over that."""
        self.storage.close()
        self.cache.clear()
        for part in list(self._parts.values()):
            part.kept.clear()

    def extents(self, paths: Sequence[str], file: Any = None) -> list[Extent]:
        missing = [path for path in paths if path not in self._extents]
        if missing and file is None:
            with open_hdf5(self.storage) as opened:
                return self.extents(paths, opened)
        if missing:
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

    def header(self) -> Bundle:
        with self.untrusted:
            return Bundle(self.dataset("header", self.facts["header_crc"]))

    def part(self, number: int) -> "Part":
        if number not in self._parts:
            with open_hdf5(self.storage) as file, self.untrusted:
                self._parts[number] = Part(self, number, file)
        return self._parts[number]

    def parts(self) -> Iterator["Part"]:
        return (self.part(number) for number in range(len(self.part_rows) - 1))


def _counts(values: Any) -> Ints:
    counts = np.array(values, np.int64)
    if (counts >> 52).any():
        raise DamagedArchiveError("a count is negative or absurd")
    return counts


class Part:
    def __init__(self, container: Container, number: int, file: Any) -> None:
        self.container = container
        self.number = number
        self.summary = container.facts["parts"][number]
        self.manifest = container.dataset(layout.part_path(number, "manifest"), self.summary["crc"], file)
        self.facts: dict[str, Any] = json.loads(self.manifest)
        manifests.check_part(self.facts, container.kind)
        self.first_row = int(container.part_rows[number])
        self.rows = int(self.summary["rows"])
        self._groups: dict[str, Group] = {}
        needs = {
            name: sorted(set(listed) - layout.KNOWN_FEATURES) for name, listed in self.facts.get("needs", {}).items()
        }
        self._unknown = {name: features for name, features in needs.items() if features}
        self.kept: dict[Hashable, Any] = {}
        """What is too costly to build again, and so stays out of the bounded cache."""
        if sum(self.facts["tracks"].values()) > container.storage.size:
            raise DamagedArchiveError("it is smaller than its manifest says")
        if len(segments := self.segments()) <= LOCATED_AT_ONCE:
            container.extents([layout.segment_path(number, *segment) for segment in segments], file)

    def segments(self) -> list[tuple[str, int]]:
        return [(track, k) for track, size in self.facts["tracks"].items() for k in range(-(-size // SEGMENT_BYTES))]

    def segment(self, track: str, number: int) -> Any:
        """A segment's bytes, unchecked."""
        start = number * SEGMENT_BYTES
        ((offset, size),) = self.pieces(track, start, min(SEGMENT_BYTES, self.facts["tracks"][track] - start))
        data = np.empty(size, np.uint8).data
        self.container.storage.read([(offset, data)])
        return data

    def all_blocks(self) -> Iterator["BlockTable"]:
        """Every block of every group, in tables of about a segment's bytes."""
        for page in (page for name in self.facts["groups"] for page in self._any_group(name).all_pages()):
            bounds = run_bounds(page["at"] // SEGMENT_BYTES).tolist()
            yield from (page.take(slice(first, last)) for first, last in zip(bounds, bounds[1:], strict=False))

    def group(self, name: str) -> "Group":
        """A group that is to be decoded. One that the part lacks has no blocks."""
        if name in self._unknown:
            raise UnsupportedArchiveError(
                f"group {name} of {self.container.name} needs the features {self._unknown[name]!r}; upgrade condensin"
            )
        return self._any_group(name)

    def _any_group(self, name: str) -> "Group":
        if name not in self._groups:
            with self.container.untrusted:
                self._groups[name] = Group(self, name, self.facts["groups"].get(name, []))
        return self._groups[name]

    def pieces(self, track: str, at: int, size: int) -> list[tuple[int, int]]:
        """The offsets and sizes in the file of a range of a track."""
        if not 0 <= at <= at + size <= self.facts["tracks"].get(track, 0):
            raise DamagedArchiveError(f"its index points outside track {track}")
        found = []
        for number in range(at // SEGMENT_BYTES, (at + size - 1) // SEGMENT_BYTES + 1) if size else ():
            extent = self.container.extent(layout.segment_path(self.number, track, number))
            start = max(at - number * SEGMENT_BYTES, 0)
            end = min(at + size - number * SEGMENT_BYTES, SEGMENT_BYTES)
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
        return self.matrix[self.names[name]]

    def first(self, name: str) -> int:
        return self.matrix.item(self.names[name], 0)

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
        self.first_blocks, self.first_rows, self.first_bytes, self.first_work = (
            offsets_of(_counts(self.pages[field])) for field in ("blocks", "rows", "bytes", "work")
        )
        self._page_starts: list[int] = self.first_blocks.tolist()
        self.blocks = int(self.first_blocks[-1])
        self.rows = int(self.first_rows[-1])

    def page(self, number: int) -> BlockTable:
        return self.part.cached((self.name, number), lambda: self._load_page(number), 1 << 17)

    def _load_page(self, number: int) -> BlockTable:
        place = (int(self.pages[name][number]) for name in ("at", "size", "crc"))
        with self.part.container.untrusted:
            bundle = self.part.bundle(INDEX, *place, f"page {number} of the index of {self.name}")  # type: ignore[call-arg, arg-type]
            columns = {name: bundle.ints(name) for name in bundle.names()}
            rows = offsets_of(_counts(columns["rows"]))
            sizes = offsets_of(_counts(columns["size"]))
            totals = (len(rows) - 1, rows[-1], sizes[-1])
            if totals != tuple(self.pages[name][number] for name in ("blocks", "rows", "bytes")):
                raise DamagedArchiveError(f"the index of {self.name} disagrees with the manifest")
            if columns["rows"].max() > MAX_BLOCK_ROWS:
                raise DamagedArchiveError(f"a block of {self.name} claims more rows than the limit")
            columns["number"] = np.arange(len(rows) - 1) + self.first_blocks[number]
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
