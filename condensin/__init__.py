"""Condensin: one small, exact, indexed file for alignments, raw reads or genotypes.

>>> import condensin
>>> condensin.pack("sample.bam", "sample.cnd")  # doctest: +SKIP
>>> condensin.open("sample.cnd").coverage("chr1", 0, 1000)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from condensin.core.errors import (
    ArchiveError,
    CondensinWarning,
    DamagedArchiveError,
    Error,
    InputError,
    NotFoundError,
    OutputError,
    ReferenceMismatchError,
    UnsupportedArchiveError,
    UsageError,
)

if TYPE_CHECKING:
    from condensin.alignments.handle import Alignments
    from condensin.api.describing import info
    from condensin.api.joining import concat
    from condensin.api.opening import open
    from condensin.api.packing import PackReport, pack
    from condensin.api.repairing import repair
    from condensin.api.unpacking import unpack, view
    from condensin.api.verifying import verify
    from condensin.api.warming import warmup
    from condensin.core.ragged import Ragged
    from condensin.gateway.mounting import mount
    from condensin.gateway.serving import serve
    from condensin.genotypes.handle import Genotypes
    from condensin.kind.export import Loss
    from condensin.reads.handle import Read, Reads

__version__ = "1.0.0"
__all__ = [
    "Alignments",
    "ArchiveError",
    "CondensinWarning",
    "DamagedArchiveError",
    "Error",
    "Genotypes",
    "InputError",
    "Loss",
    "NotFoundError",
    "OutputError",
    "PackReport",
    "Ragged",
    "Read",
    "Reads",
    "ReferenceMismatchError",
    "UnsupportedArchiveError",
    "UsageError",
    "concat",
    "info",
    "mount",
    "open",
    "pack",
    "repair",
    "serve",
    "unpack",
    "verify",
    "view",
    "warmup",
]
# Each name is imported when it is first used: numpy, h5py and numba take a second between them.
_HOMES = {
    "Alignments": "alignments.handle",
    "Genotypes": "genotypes.handle",
    "Loss": "kind.export",
    "PackReport": "api.packing",
    "Ragged": "core.ragged",
    "Read": "reads.handle",
    "Reads": "reads.handle",
    "concat": "api.joining",
    "info": "api.describing",
    "mount": "gateway.mounting",
    "open": "api.opening",
    "pack": "api.packing",
    "repair": "api.repairing",
    "serve": "gateway.serving",
    "unpack": "api.unpacking",
    "verify": "api.verifying",
    "view": "api.unpacking",
    "warmup": "api.warming",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'condensin' has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"condensin.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
