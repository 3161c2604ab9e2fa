"""Writes an archive: groups of blocks as they arrive, and the indexes and manifests that describe them."""

import hashlib
import json
import os
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import Any, BinaryIO

import h5py
import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.checksum import checksums
from condensin.codecs.features import PACKED_MANIFESTS
from condensin.core.arrays import Ints, offsets_of
from condensin.core.records import merged_json, to_json
from condensin.format import layout
from condensin.format.layout import INDEX, SEGMENT_BYTES, SHARED
from condensin.format.manifests import ColumnUsage, Contents, PartLayout, PartSummary

PAGE_BLOCKS = layout.MAX_PAGE_BLOCKS
REMEMBERED = 256
"""How many of the latest shared blocks are recognised when they come again."""
PACKED_FROM = 2048
"""A part's manifest of more bytes than this is compressed."""
MANIFEST_LEVEL = 15


class _ShieldedFile:
    """The file as HDF5 sees it. HDF5 can crash while it unwinds from a failed write, so it is never told of one."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.failure: BaseException | None = None
        self.seek = file.seek
        self.tell = file.tell
        self.read = file.read

    def _attempt(self, action: Any, argument: Any) -> None:
        try:
            if self.failure is None:
                action(argument)
        except BaseException as error:
            self.failure = error

    def write(self, data: Any) -> int:
        self._attempt(self._file.write, data)
        return len(data)

    def truncate(self, size: int) -> int:
        self._attempt(self._file.truncate, size)
        return size

    def flush(self) -> None:
        """The caller syncs the file once it is whole."""


def _json(value: Any) -> bytes:
    return json.dumps(value, separators=(",", ":"), sort_keys=True).encode()


class ArchiveWriter:
    """Use it as a context manager, and call `finish` inside."""

    def __init__(self, file: BinaryIO, kind: str, version: tuple[int, int] = layout.VERSION) -> None:
        self._raw = file
        self._file = _ShieldedFile(file)
        self._kind = kind
        self._version = version
        self._hdf5 = h5py.File(self._file, "w", libver=layout.LIBRARY_VERSIONS)
        self._parts: list[PartSummary] = []
        self._last: dict[str, Any] = {}
        self._features: set[str] = set()

    def __enter__(self) -> "ArchiveWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._hdf5.close()
        if kind is None:
            self._check()

    def _check(self) -> None:
        if self._file.failure is not None:
            raise self._file.failure

    def store(self, datasets: dict[str, Any]) -> None:
        """All are declared before any is filled, and small ones go first, so one remote read finds them together."""
        made = [
            (self._hdf5.create_dataset(path, (len(data),), np.uint8, track_times=False), data)
            for path, data in sorted(datasets.items(), key=lambda item: (len(item[1]) > 1 << 18, item[0]))
        ]
        for dataset, data in made:
            dataset[...] = np.frombuffer(data, np.uint8)
            self._check()
        if hasattr(os, "posix_fadvise"):  # start writing to disk now, so that the final sync has little to wait for
            os.posix_fadvise(self._raw.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self._parts)

    def new_part(self) -> "PartWriter":
        self.store(self._last)
        self._last = {}
        return PartWriter(self, len(self._parts))

    def add_part(self, manifest: bytes, summary: PartSummary, rest: dict[str, Any]) -> None:
        """Close the part being written. `rest` has the datasets of it that aren't stored yet."""
        self._last = rest | {layout.part_path(len(self._parts), "manifest"): manifest}
        self._parts.append(summary)
        if manifest.startswith(layout.ZSTD_MAGIC):
            self._features.add(PACKED_MANIFESTS)

    def finish(self, header: bytes, facts: dict[str, Any], features: Collection[str] = ()) -> None:
        """`facts` are the manifest's keys, but for those of Contents."""
        manifest = _json(facts | to_json(Contents(self._parts, zlib.crc32(header))))
        attributes = self._hdf5.attrs
        attributes["format"] = np.bytes_(layout.FORMAT_NAME)
        attributes["version"] = np.array(self._version, "<u4")
        attributes["kind"] = np.bytes_(self._kind)
        attributes["features"] = np.bytes_(_json(sorted({*features, *self._features})))
        attributes["manifest_crc"] = np.array(zlib.crc32(manifest), "<u4")
        self.store(self._last | {"manifest": manifest, "header": header})


class _Group:
    def __init__(self) -> None:
        self.blocks = 0
        self.pages: list[list[int]] = []
        self.pending: dict[str, list[int]] = {}


class PartWriter:
    def __init__(self, archive: ArchiveWriter, number: int) -> None:
        self._archive = archive
        self.number = number
        self._groups: dict[str, _Group] = defaultdict(_Group)
        self._unstored: dict[str, bytearray] = defaultdict(bytearray)
        self._track_sizes: dict[str, int] = defaultdict(int)
        self._shared: dict[bytes, int] = {}
        self.usage = Usage()
        self.needs: dict[str, set[str]] = defaultdict(set)
        """For a group, the features that its reader must know."""

    def append(self, group: str, rows: Ints, blocks: Blocks) -> None:
        """Add blocks that hold `rows[i]` rows each."""
        if not len(rows):
            return
        bounds = offsets_of(blocks.sizes)
        columns = {"rows": rows, "size": blocks.sizes, "crc": checksums(blocks.data, bounds[:-1], bounds[1:])}
        columns |= blocks.index | {name: np.full(len(rows), self.share(data)) for name, data in blocks.shared.items()}
        self._extend(group, blocks.data[: bounds[-1]].data)
        self._index(group, {name: column.tolist() for name, column in columns.items()})
        self.usage.merge(blocks.usage)
        self.needs[group] |= blocks.needs

    def share(self, data: bytes) -> int:
        """Store a model or dictionary, unless it has been, and return its number."""
        key = hashlib.sha256(data).digest()
        number = self._shared.pop(key, None)
        if number is None:
            number = self._groups[SHARED].blocks
            self._extend(SHARED, data)
            self._index(SHARED, {"rows": [1], "size": [len(data)], "crc": [zlib.crc32(data)]})
        self._shared[key] = number
        if len(self._shared) > REMEMBERED:
            del self._shared[next(iter(self._shared))]
        return number

    def _extend(self, track: str, data: Any) -> None:
        rest = memoryview(data)
        while len(rest):
            room = SEGMENT_BYTES - len(self._unstored[track])
            self._unstored[track] += rest[:room]
            self._track_sizes[track] += len(rest[:room])
            rest = rest[room:]
            if len(self._unstored[track]) == SEGMENT_BYTES:
                self._archive.store({self._segment_path(track): self._unstored.pop(track)})

    def _segment_path(self, track: str) -> str:
        return layout.segment_path(self.number, track, (self._track_sizes[track] - 1) // SEGMENT_BYTES)

    def _index(self, name: str, columns: dict[str, list[int]]) -> None:
        group = self._groups[name]
        if group.pending.keys() != columns.keys():
            self._write_pages(group, 1)
            group.pending = {column: [] for column in columns}
        for column, values in columns.items():
            group.pending[column] += values
        group.blocks += len(columns["rows"])
        self._write_pages(group, PAGE_BLOCKS)

    def _write_pages(self, group: _Group, least: int) -> None:
        while len(group.pending.get("rows", ())) >= least:
            page = {name: values[:PAGE_BLOCKS] for name, values in group.pending.items()}
            group.pending = {name: values[PAGE_BLOCKS:] for name, values in group.pending.items()}
            data = pack_bundle(None, {name: np.array(values, np.int64) for name, values in page.items()})
            place = [self._track_sizes[INDEX], len(data), zlib.crc32(data)]
            summary = [min(page.get("low", [0])), max(page.get("high", [0])), sum(page.get("work", page["rows"]))]
            group.pages.append([len(page["rows"]), sum(page["rows"]), sum(page["size"]), *place, *summary])
            self._extend(INDEX, data)

    def _last_segments(self) -> Iterator[tuple[str, bytearray]]:
        return ((self._segment_path(track), data) for track, data in self._unstored.items() if data)

    def finish(self, lead: str, *facts: Any) -> None:
        """`lead` is the group whose rows, keys and work are the part's. `facts` are records for its manifest."""
        for group in self._groups.values():
            self._write_pages(group, 1)
        columns = {
            name: ColumnUsage(round(size), sorted(int(codec) for codec in self.usage.codecs[name]))
            for name, size in self.usage.sizes.items()
        }
        groups = {name: group.pages for name, group in self._groups.items()}
        needs = {group: sorted(features) for group, features in self.needs.items() if features}
        manifest = _json(merged_json(*facts, PartLayout(dict(self._track_sizes), groups, columns, needs or None)))
        if len(manifest) > PACKED_FROM:
            manifest = zstd.compress(manifest, MANIFEST_LEVEL)
        pages = [dict(zip(layout.PAGE_FIELDS, page, strict=True)) for page in groups.get(lead, [])]
        summary = PartSummary(
            rows=sum(page["rows"] for page in pages),
            work=sum(page["work"] for page in pages),
            low=min((page["low"] for page in pages), default=0),
            high=max((page["high"] for page in pages), default=0),
            crc=zlib.crc32(manifest),
        )
        self._archive.add_part(manifest, summary, dict(self._last_segments()))
