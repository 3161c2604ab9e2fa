"""Writes a part: groups of blocks as they arrive, and the index and manifest that describe them."""

import hashlib
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.checksum import checksums
from condensin.core.arrays import Ints, offsets_of
from condensin.core.records import merged_json
from condensin.format import layout
from condensin.format.datasets import json_bytes
from condensin.format.layout import INDEX, SEGMENT_BYTES, SHARED
from condensin.format.manifests import ColumnUsage, PartLayout
from condensin.format.pages import Columns, pack_page, summarise
from condensin.format.writer import ArchiveWriter, ClosedPart

PAGE_BLOCKS = layout.MAX_PAGE_BLOCKS
REMEMBERED = 256
"""How many of the latest shared blocks are recognised when they come again."""
PACKED_FROM = 2048
"""A part's manifest of more bytes than this is compressed."""
MANIFEST_LEVEL = 15


class _Group:
    def __init__(self) -> None:
        self.blocks = 0
        self.rows = 0
        self.pages: list[list[int]] = []
        self.pending: Columns = {}
        self.unchecked: list[Columns] = []
        """The index of the blocks since the last checkpoint."""


class PartWriter:
    def __init__(self, archive: ArchiveWriter) -> None:
        self._archive = archive
        self.number = archive.start_part()
        self._groups: dict[str, _Group] = defaultdict(_Group)
        self._unstored: dict[str, bytearray] = defaultdict(bytearray)
        self._track_sizes: dict[str, int] = defaultdict(int)
        self._segments: dict[str, list[int]] = defaultdict(list)
        self._shared: dict[bytes, int] = {}
        self._largest_block = 0
        self._checked_facts: dict[str, Any] = {}
        self._lead = ""
        self._facts: list[Any] = []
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
            self._largest_block = max(self._largest_block, len(data))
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
                self._archive.store(self._cut([track]))

    def _cut(self, tracks: Collection[str]) -> dict[str, bytearray]:
        """End a segment of each of some tracks that has unstored bytes. Returns them by their paths."""
        segments = {}
        for track in [track for track in tracks if self._unstored.get(track)]:
            path = layout.segment_path(self.number, track, len(self._segments[track]))
            segments[path] = self._unstored.pop(track)
            self._segments[track].append(len(segments[path]))
        return segments

    def _index(self, name: str, columns: Columns) -> None:
        group = self._groups[name]
        if group.pending.keys() != columns.keys():
            self._write_pages(group, 1)
            group.pending = {column: [] for column in columns}
        if self._archive.preface and (not group.unchecked or group.unchecked[-1].keys() != columns.keys()):
            group.unchecked.append({column: [] for column in columns})
        for target in (group.pending, *group.unchecked[-1:]):
            for column, values in columns.items():
                target[column] += values
        group.blocks += len(columns["rows"])
        group.rows += sum(columns["rows"])
        self._write_pages(group, PAGE_BLOCKS)

    def _write_pages(self, group: _Group, least: int) -> None:
        while len(group.pending.get("rows", ())) >= least:
            page = {name: values[:PAGE_BLOCKS] for name, values in group.pending.items()}
            group.pending = {name: values[PAGE_BLOCKS:] for name, values in group.pending.items()}
            data, entry = pack_page(page, self._track_sizes[INDEX])
            group.pages.append(entry)
            self._extend(INDEX, data)
            self._largest_block = max(self._largest_block, len(data))

    def _needs(self) -> dict[str, list[str]]:
        return {group: sorted(features) for group, features in self.needs.items() if features}

    def is_checkpoint_due(self, row_groups: Collection[str]) -> bool:
        """`row_groups` are those that must all have reached the same row."""
        is_even = len({self._groups[name].rows if name in self._groups else 0 for name in row_groups}) == 1
        return is_even and self._archive.is_checkpoint_due(sum(map(len, self._unstored.values())))

    def checkpoint(self, lead: str, facts: Sequence[Any]) -> None:
        """Store all blocks so far, and all that is needed to read them if nothing more should follow."""
        self._archive.store(self._cut(sorted(self._unstored.keys() - {INDEX})))
        known = merged_json(*facts) | {"needs": self._needs()}
        changed = {key: value for key, value in known.items() if self._checked_facts.get(key, known) != value}
        self._checked_facts = known
        runs = [(name, run) for name, group in self._groups.items() for run in group.unchecked]
        arrays = {f"{n}.{column}": np.array(own) for n, (_, run) in enumerate(runs) for column, own in run.items()}
        self._archive.checkpoint({"lead": lead, "facts": changed, "groups": [name for name, _ in runs]}, arrays)
        for group in self._groups.values():
            group.unchecked = []

    def describe(self, lead: str, *facts: Any) -> None:
        """`lead` is the group whose rows, keys and work are the part's. `facts` are records for its manifest."""
        self._lead = lead
        self._facts += facts

    def close(self, *facts: Any) -> None:
        """Hand the part to its archive, with further facts."""
        for group in self._groups.values():
            self._write_pages(group, 1)
        rest = self._cut(list(self._unstored))
        columns = {
            name: ColumnUsage(round(size), sorted(int(codec) for codec in self.usage.codecs[name]))
            for name, size in self.usage.sizes.items()
        }
        groups = {name: group.pages for name, group in self._groups.items()}
        short = {track: sizes for track, sizes in self._segments.items() if set(sizes[:-1]) - {SEGMENT_BYTES}}
        own = PartLayout(dict(self._track_sizes), groups, columns, self._needs() or None, short or None)
        manifest = json_bytes(merged_json(*self._facts, *facts, own))
        if len(manifest) > PACKED_FROM:
            manifest = zstd.compress(manifest, MANIFEST_LEVEL)
        summary = summarise(groups.get(self._lead, []), manifest)
        self._archive.add_part(ClosedPart(manifest, summary, rest, self._largest_block, bool(short)))
