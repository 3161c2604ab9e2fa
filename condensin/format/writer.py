"""Writes an archive: its parts one after another, checkpoints as it grows, and what a reader starts from."""

import os
import zlib
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from condensin.codecs.bundle import pack_bundle
from condensin.codecs.features import PACKED_MANIFESTS, SHORT_SEGMENTS
from condensin.core.arrays import Array
from condensin.core.records import to_json
from condensin.format import frames, layout
from condensin.format.datasets import DatasetWriter, json_bytes
from condensin.format.guard import is_vital, pack_guard
from condensin.format.hdf5 import Root
from condensin.format.manifests import Contents, PartSummary
from condensin.format.table import Table, extent_arrays, table_bytes

FIRST_STRIDE = 3 << 19
STRIDE_SHARE = 16
LONGEST_STRIDE = 64 << 20
"""A checkpoint follows the last by a share of what has been written, within these bounds."""
FIRST_DATA = 4096
"""A file that grows large has nothing before this byte that its table of offsets doesn't repeat."""


class Preface(NamedTuple):
    """What is known of an archive before its rows are, and is enough to read them."""

    header: bytes
    facts: dict[str, Any]
    features: Collection[str] = ()


class ClosedPart(NamedTuple):
    manifest: bytes
    summary: PartSummary
    rest: dict[str, Any]
    """Its datasets that aren't stored yet."""
    largest_block: int
    """Of its models and index pages."""
    has_short_segments: bool


def _in_safe_order(datasets: Mapping[str, Any]) -> dict[str, Any]:
    """What much depends on lies together, so that one remote read finds it, and away from both ends of the file."""
    vital = sorted(filter(is_vital, datasets))
    others = sorted(datasets.keys() - vital, key=lambda path: (len(datasets[path]), path))
    return {path: datasets[path] for path in [*others[-1:], *vital, *others[:-1]]}


class ArchiveWriter:
    """Use it as a context manager, and call `finish` inside. The file must also be readable."""

    def __init__(self, file: BinaryIO, kind: str, version: tuple[int, int] = layout.VERSION) -> None:
        self._file = file
        self._datasets = DatasetWriter(file)
        self._kind = kind
        self._version = version
        self._parts: list[PartSummary] = []
        self._last: dict[str, Any] = {}
        self._features: set[str] = set()
        self._largest_block = 0
        self._root: Root | None = None
        self.preface: Preface | None = None
        """Without it there are no checkpoints."""
        self._checkpoints = 0
        self._checked_size = 0
        self._checked_parts = 0
        self._checked_paths: set[str] = set()

    def __enter__(self) -> "ArchiveWriter":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._datasets.close()
        if kind is None:
            self._datasets.check()
            self._append_table()

    def store(self, datasets: Mapping[str, Any]) -> None:
        """For what isn't the last to be stored."""
        if datasets and not self._datasets.size:
            self._datasets.store_placed("spacer", lambda offset: bytes(FIRST_DATA))
        self._datasets.store(datasets)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self._parts)

    def start_part(self) -> int:
        """Returns its number."""
        self.store(self._last)
        self._last = {}
        if self._parts and self.is_checkpoint_due(0):
            self.checkpoint(None, {})
        return len(self._parts)

    def is_checkpoint_due(self, unstored: int) -> bool:
        size = self._datasets.size + unstored
        stride = min(max(FIRST_STRIDE, size // STRIDE_SHARE), LONGEST_STRIDE)
        return self.preface is not None and size - self._checked_size >= stride

    def checkpoint(self, open_part: Any, arrays: Mapping[str, Array]) -> None:
        """Say what has been stored since the last one. `open_part` and `arrays` describe an unfinished part."""
        assert self.preface
        extents = {path: own for path, own in self._datasets.extents.items() if path not in self._checked_paths}
        parts = [to_json(part) for part in self._parts[self._checked_parts :]]
        head = {"number": self._checkpoints, "parts": parts, "open": open_part}
        arrays = {**arrays, **extent_arrays(extents)}
        if not self._checkpoints:
            head |= {"kind": self._kind, "version": self._version, "features": sorted(self.preface.features)}
            head |= {"manifest": self.preface.facts}
            arrays["header"] = np.frombuffer(self.preface.header, np.uint8)
        made = partial(frames.frame, frames.CHECKPOINT, bundle=pack_bundle(head, arrays))
        self._datasets.store_placed(f"checkpoints/{self._checkpoints}", made)
        self._checkpoints += 1
        self._checked_size = self._datasets.size
        self._checked_parts = len(self._parts)
        self._checked_paths |= extents.keys()

    def add_part(self, part: ClosedPart) -> None:
        self._last = part.rest | {layout.part_path(len(self._parts), "manifest"): part.manifest}
        self._parts.append(part.summary)
        self._largest_block = max(self._largest_block, part.largest_block)
        if part.manifest.startswith(layout.ZSTD_MAGIC):
            self._features.add(PACKED_MANIFESTS)
        if part.has_short_segments:
            self._features.add(SHORT_SEGMENTS)

    def finish(self, header: bytes, facts: dict[str, Any], features: Collection[str] = ()) -> None:
        """`facts` are the manifest's keys, but for those of Contents."""
        manifest = json_bytes(facts | to_json(Contents(self._parts, zlib.crc32(header))))
        self._root = Root(self._kind, self._version, sorted({*features, *self._features}), zlib.crc32(manifest))
        self._datasets.describe(self._root)
        self._datasets.store(_in_safe_order(self._last | {"manifest": manifest, "header": header}))

    def _append_table(self) -> None:
        """HDF5 has closed its file, and takes no notice of what follows it."""
        assert self._root
        self._file.flush()
        end = self._file.seek(0, os.SEEK_END)
        extents = self._datasets.extents
        descriptor = self._file.fileno()
        packed = pack_guard(lambda offset, size: os.pread(descriptor, size, offset), extents, self._largest_block, end)
        guard = frames.frame(frames.GUARD, end, packed)
        self._file.write(guard + table_bytes(Table(self._root, extents, end), end + len(guard)))
