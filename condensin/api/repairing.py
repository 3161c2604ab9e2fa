"""`repair`, and what `verify` says of the bytes that no row needs: the table of offsets, the guard and the parity."""

import contextlib
import os
from typing import Any

from condensin.core.cores import thread_count
from condensin.core.errors import DamagedArchiveError
from condensin.core.output import Outputs, PathLike, seekable_output
from condensin.format import frames
from condensin.format.hdf5 import stated_size
from condensin.format.opening import open_storage
from condensin.format.parity import Parity, find_parity, lost_shards, survey, write_at, write_parity
from condensin.format.storage import Storage, read_what_is_left
from condensin.format.table import find_table

COPY_STEP = 4 << 20
CURE = "`condensin repair` can make it whole"
NO_CURE = "more is damaged than its parity can repair"


def _parity_of(storage: Storage) -> Parity | None:
    with contextlib.suppress(DamagedArchiveError):
        found = find_table(storage)
        if found and found[1] == storage.size:
            return None
        return find_parity(storage, found[1] if found else None)
    return None


def outlook(storage: Storage, threads: int) -> str | None:
    """Whether a damaged archive can be repaired, in words; or None if it has no parity that finds a fault."""
    with contextlib.suppress(DamagedArchiveError):
        if (parity := _parity_of(storage)) and not (found := survey(storage, parity, threads)).is_intact:
            return CURE if found.can_be_repaired else NO_CURE
    return None


def check_appendix(storage: Storage, threads: int) -> bool:
    """Raise unless what follows the HDF5 file is sound. Returns whether that includes parity."""
    if storage.size == stated_size(storage):
        return False
    found = find_table(storage)
    if not found or not frames.read_frame(storage, frames.GUARD, found[0].guard):
        raise DamagedArchiveError(
            "every row can be read, but its table of offsets or its guard can't; pack it anew to have them again"
        )
    if found[1] == storage.size:
        return False
    parity = find_parity(storage, found[1])
    if not parity or not survey(storage, parity, threads).is_intact:
        raise DamagedArchiveError("every row can be read, but its bytes don't agree with its parity")
    return True


def repair(
    archive: PathLike,
    output: PathLike,
    *,
    threads: int | None = None,
    force: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> int:
    """Write an archive that has parity as it once was, bit for bit, and return how many of its shards were damaged.

    The archive isn't changed. If it can't be repaired, this raises and writes nothing.
    """
    workers = thread_count(threads)
    with contextlib.closing(open_storage(os.fspath(archive), storage_options)) as storage:
        advice = "; `condensin unpack --salvage` writes any rows that are intact"
        parity = _parity_of(storage)
        if parity is None:
            raise DamagedArchiveError(
                f"{storage.name} has no parity to repair it from. If it is an archive, and `condensin verify` finds "
                "damage, `condensin unpack --salvage` writes any rows that it can find"
            )
        found = survey(storage, parity, workers)
        if not found.can_be_repaired:
            raise DamagedArchiveError(f"{storage.name} stays damaged: {NO_CURE}{advice}")
        with Outputs(force, [os.fspath(archive)]) as outputs, seekable_output(outputs, os.fspath(output), None) as file:
            for offset in range(0, parity.shape.size, COPY_STEP):
                file.write(read_what_is_left(storage, offset, min(COPY_STEP, parity.shape.size - offset)))
            for offset, shard in lost_shards(storage, parity, found.is_lost):
                write_at(file, offset, shard)
            if (write_parity(file, parity.shape, workers).crcs != parity.crcs).any():
                raise DamagedArchiveError(f"{storage.name} stays damaged: what was made of it fails its checksums")
    return int(found.is_lost.sum())
