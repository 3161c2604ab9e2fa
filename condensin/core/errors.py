"""The exceptions and the warning that users see."""

import difflib
import re
import warnings
from collections.abc import Collection, Sequence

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
_PASSWORD = re.compile(r"(\w://?)(?:[^/\s]*|[^/\s:\[]*:(?!\d*/|:)\S*?)@")
"""A password may have a slash, as AWS's secret keys do. `pathlib` leaves a URL only one slash after its scheme."""
_QUERY = re.compile(r"(\w:/[^\s?#]*)[?#]\S*?(?=[:;,.'\")]*(?:\s|$))")


def without_secrets(text: str) -> str:
    """Text in which no URL has a user, a password, a query or a fragment. Every message passes through this."""
    return _QUERY.sub(r"\1", _PASSWORD.sub(r"\1", text))


def url_name(url: str) -> str:
    """What messages call a URL. Unlike one inside a text, it is known to end only where the string does."""
    return re.split("[?#]", _PASSWORD.sub(r"\1", url), maxsplit=1)[0]


class Error(Exception):
    """Base of every fault in data, files or requests that condensin reports."""

    def __init__(self, *arguments: object) -> None:
        super().__init__(*(without_secrets(each) if isinstance(each, str) else each for each in arguments))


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
    warnings.warn(without_secrets(message), CondensinWarning, stacklevel=3)


def counted(count: int, noun: str) -> str:
    """As in "1 line" and "2,000 lines"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def warn_of_absent(what: str, names: Sequence[str]) -> None:
    """Say that some things that were asked for aren't there. `what` reads as in "no read has the name"."""
    if names:
        more = f", nor any of {len(names) - 1:,} more" if len(names) > 1 else ""
        warn(f"{what} {names[0]!r}{more}")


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
