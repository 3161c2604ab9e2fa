"""The exceptions and the warning that users see."""

import difflib
import warnings
from collections.abc import Collection

OTHER_SPELLINGS = {
    "MT": ("chrM", "26"),
    "M": ("MT", "26"),
    "X": ("23",),
    "Y": ("24",),
    "CHROM": ("contig",),
    "POS": ("position",),
    "pos": ("position", "start"),
}
"""Contigs and fields as other tools name them. PLINK numbers X, Y and MT."""
LISTED = 12


class Error(Exception):
    """Base of every fault in data, files or requests that condensin reports."""


class InputError(Error):
    """A file to be packed is malformed, truncated, missing or past a limit."""


class OutputError(Error):
    """An output can't be written, or exists and wasn't to be replaced."""


class UsageError(Error, ValueError):
    """Options or arguments that make no sense, alone or together."""


class NotFoundError(Error, LookupError):
    """A contig, sample, family or field that the archive doesn't have."""


class ReferenceMismatchError(Error):
    """A reference that is needed is missing, or isn't the right one."""


class ArchiveError(Error):
    """An archive can't be read."""


class DamagedArchiveError(ArchiveError):
    """An archive's bytes fail a checksum or contradict each other."""


class UnsupportedArchiveError(ArchiveError):
    """An archive needs a version, feature or codec that this release doesn't have."""


class CondensinWarning(UserWarning):
    """Something was changed or left out, or looks wrong, and the work went on."""


def warn(message: str) -> None:
    warnings.warn(message, CondensinWarning, stacklevel=3)


def not_found(what: str, name: str, known: Collection[str]) -> NotFoundError:
    """The error for an unknown name, with the nearest known one if any is near."""
    bare = name.removeprefix("chr")
    spellings = (bare, f"chr{name}", *OTHER_SPELLINGS.get(bare, ()), name.lower(), f"INFO/{name}")
    near = [spelling for spelling in spellings if spelling in known]
    if not near and len(known) <= 200_000:
        near = list(difflib.get_close_matches(name, known, n=1))
    listing = f"; it has {', '.join(map(repr, known))}" if 0 < len(known) <= LISTED else ""
    return NotFoundError(f"the archive has no {what} {name!r}" + (f"; did you mean {near[0]!r}?" if near else listing))


def missing_extra(purpose: str, package: str, extra: str) -> Error:
    return Error(f"{purpose} needs {package}; install it with: pip install 'condensin[{extra}]'")
