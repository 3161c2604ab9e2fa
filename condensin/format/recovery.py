"""Opens what is left of a damaged archive: by its table of offsets and its guard, by HDF5, or by its checkpoints."""

import contextlib
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from condensin.codecs.bundle import Bundle
from condensin.core.errors import ArchiveError, DamagedArchiveError, UnsupportedArchiveError
from condensin.core.records import to_json
from condensin.core.shapes import COUNT, Nullable, sound
from condensin.format import frames, layout
from condensin.format.datasets import json_bytes
from condensin.format.guard import mend
from condensin.format.hdf5 import Extent, checked_root
from condensin.format.pages import Columns, pack_page, summarise
from condensin.format.reader import Container
from condensin.format.storage import MendedStorage, Storage
from condensin.format.table import Table, find_table, read_extents, unpack_table

CHECKPOINT = {"number": COUNT, "parts": [dict], "open": Nullable({"lead": str, "facts": dict, "groups": [str]})}


def _with_guard(storage: Storage, table: Table) -> Container:
    mended = MendedStorage(storage)
    if guard := frames.read_frame(storage, frames.GUARD, table.guard):
        mend(storage, table.extents, guard[0], mended)
    return Container(mended, table)


class _OpenPart:
    """The part that was being written, as far as the checkpoints have told of it."""

    def __init__(self) -> None:
        self.lead = ""
        self._facts: dict[str, Any] = {}
        self._groups: dict[str, list[list[int]]] = defaultdict(list)
        self.index = bytearray()

    def add(self, checkpoint: Bundle) -> None:
        told = checkpoint.head["open"]
        self.lead = told["lead"]
        self._facts |= told["facts"]
        runs: dict[str, Columns] = defaultdict(dict)
        for name in checkpoint.names():
            label, dot, column = name.partition(".")
            if dot:
                runs[label][column] = checkpoint.ints(name, len(checkpoint.ints(f"{label}.rows"))).tolist()
        for number, group in enumerate(told["groups"]):
            run = runs[str(number)]
            sound(run.keys() >= {"rows", "size"}, "a checkpoint lacks a column")
            for first in range(0, len(run["rows"]), layout.MAX_PAGE_BLOCKS):
                page = {name: values[first : first + layout.MAX_PAGE_BLOCKS] for name, values in run.items()}
                data, entry = pack_page(page, len(self.index))
                self._groups[group].append(entry)
                self.index += data

    def close(self, number: int, extents: dict[str, Extent], storage: MendedStorage) -> dict[str, Any]:
        """Add its index and manifest to the storage and the extents, and return its summary."""
        segments: dict[str, list[int]] = {layout.INDEX: []}
        for at in range(0, len(self.index), layout.SEGMENT_BYTES):
            path = layout.segment_path(number, layout.INDEX, len(segments[layout.INDEX]))
            extents[path] = Extent(*storage.append(bytes(self.index[at : at + layout.SEGMENT_BYTES])))
            segments[layout.INDEX].append(extents[path].size)
        for track in self._groups:
            sizes = segments[track] = []
            while extent := extents.get(layout.segment_path(number, track, len(sizes))):
                sizes.append(extent.size)
        tracks = {track: sum(sizes) for track, sizes in segments.items()}
        manifest = json_bytes(
            self._facts | {"tracks": tracks, "segments": segments, "groups": self._groups, "columns": {}}
        )
        extents[layout.part_path(number, "manifest")] = Extent(*storage.append(manifest))
        return to_json(summarise(self._groups.get(self.lead, []), manifest))


def _from_checkpoints(storage: Storage, checkpoints: Sequence[Bundle]) -> Container:
    """The rows up to the last checkpoint that follows the first without a gap."""
    mended = MendedStorage(storage)
    extents: dict[str, Extent] = {}
    parts: list[dict[str, Any]] = []
    open_part = _OpenPart()
    for number, checkpoint in enumerate(checkpoints):
        head = checkpoint.checked_head(CHECKPOINT)
        if head["number"] != number:
            break
        extents |= read_extents(checkpoint)
        if head["parts"]:
            parts += head["parts"]
            open_part = _OpenPart()
        if head["open"]:
            open_part.add(checkpoint)
    if open_part.lead:
        parts.append(open_part.close(len(parts), extents, mended))
    preface = checkpoints[0].checked_head({"manifest": dict})
    header = checkpoints[0].bytes("header").tobytes()
    manifest = json_bytes(preface["manifest"] | {"parts": parts, "header_crc": zlib.crc32(header)})
    extents |= {"header": Extent(*mended.append(header)), "manifest": Extent(*mended.append(manifest))}
    root = checked_root(storage.name, preface | {"manifest_crc": zlib.crc32(manifest)})
    container = Container(mended, Table(root, extents))
    container.is_cut = True
    return container


def _whole(container: Container) -> Container:
    """Raises unless all that leads to the blocks can be read."""
    container.header()
    for part in container.parts():
        container.extents([layout.segment_path(part.number, *segment) for segment in part.segments()])
        for _ in part.all_blocks():
            pass
    return container


def _attempts(storage: Storage) -> Iterator[Container | ArchiveError]:
    """What each way of opening gives, from the one that finds most. A scan of the file comes last."""

    def attempt(opener: Any, *arguments: Any) -> Container | ArchiveError:
        try:
            return _whole(opener(storage, *arguments))
        except UnsupportedArchiveError:
            raise
        except ArchiveError as error:
            return error

    with contextlib.suppress(DamagedArchiveError):
        if found := find_table(storage):
            yield attempt(_with_guard, found[0])
    yield attempt(Container)
    checkpoints = []
    for signature, _, bundle in frames.scan_frames(storage, (frames.TABLE, frames.CHECKPOINT)):
        if signature == frames.TABLE:
            yield attempt(lambda _, bundle=bundle: _with_guard(storage, unpack_table(storage.name, bundle)))
        else:
            checkpoints.append(bundle)
    if checkpoints:
        yield attempt(_from_checkpoints, checkpoints)


def recover(storage: Storage) -> Container:
    """Raises the first fault if no way leads to any row."""
    faults = []
    for outcome in _attempts(storage):
        if isinstance(outcome, Container):
            return outcome
        faults.append(outcome)
    finding = str(faults[0]).partition("; `condensin")[0]
    raise type(faults[0])(f"{finding}; no table of offsets or checkpoint leads to any row, so none can be salvaged")
