"""The table of offsets, which follows the HDF5 file and says all that a reader would ask HDF5 for.

The file's last 16 bytes are a signature, and the offset of the table's frame.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.core.shapes import COUNT, sound
from condensin.format import frames
from condensin.format.frames import END, FOOTER
from condensin.format.hdf5 import Extent, Root, checked_root
from condensin.format.storage import Storage

OFFSETS = range(1 << 52)


class Table(NamedTuple):
    root: Root
    extents: dict[str, Extent]
    guard: int = 0
    """The offset of the guard's frame."""


def extent_arrays(extents: Mapping[str, Extent]) -> dict[str, np.ndarray]:
    """In the order of the file, and each from the end of the one before, which leaves little to store."""
    listed = sorted(extents.items(), key=lambda item: item[1])
    offsets, sizes = np.array([extent for _, extent in listed], np.int64).reshape(-1, 2).T
    paths = np.frombuffer("\n".join(path for path, _ in listed).encode(), np.uint8)
    return {"paths": paths, "gaps": offsets - np.append(0, offsets + sizes)[:-1], "sizes": sizes}


def read_extents(bundle: Bundle) -> dict[str, Extent]:
    paths = bundle.bytes("paths").tobytes().decode(errors="replace").split()
    gaps, sizes = (bundle.ints(name, len(paths), OFFSETS) for name in ("gaps", "sizes"))
    sound((gaps + sizes).sum(dtype=float) < OFFSETS.stop, "its table of offsets makes no sense")
    offsets = np.cumsum(gaps + sizes) - sizes
    return dict(zip(paths, map(Extent, offsets.tolist(), sizes.tolist()), strict=True))


def footer(offset: int) -> bytes:
    return FOOTER.pack(END, offset)


def table_bytes(table: Table, offset: int) -> bytes:
    """The frame, for that offset, and the footer."""
    bundle = pack_bundle(table.root._asdict() | {"guard": table.guard}, extent_arrays(table.extents))
    return frames.frame(frames.TABLE, offset, bundle) + footer(offset)


def unpack_table(name: str, bundle: Bundle) -> Table:
    head = bundle.checked_head({"guard": COUNT})
    return Table(checked_root(name, head), read_extents(bundle), head["guard"])


def find_table(storage: Storage) -> tuple[Table, int] | None:
    """The table that the footer leads to, and where its own footer ends. Any parity starts there."""
    if storage.size < FOOTER.size:
        return None
    signature, offset = FOOTER.unpack(storage.read_small(storage.size - FOOTER.size, FOOTER.size))
    found = frames.read_frame(storage, frames.TABLE, offset) if signature == END else None
    return (unpack_table(storage.name, found[0]), found[1] + FOOTER.size) if found else None
