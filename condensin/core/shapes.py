"""Checks on what is parsed from an archive. Whatever passes them can be taken on trust afterwards."""

import json
from typing import Any, NamedTuple, TypeAlias

from condensin.core.errors import DamagedArchiveError

Shape: TypeAlias = Any
"""What a JSON value must look like:

- a type, such as `str`, or `Nullable(shape)`;
- a `range` of integers, or a `frozenset` of allowed values;
- `[shape]`, a list of any length, or a tuple of shapes, a list of just those;
- `{str: shape}`, an object with any keys, or an object's own keys, which are required unless their shape is `Absent`.
"""
COUNT = range(1 << 52)
INT64 = range(-(1 << 63), 1 << 63)


class Absent(NamedTuple):
    """A key that may be left out."""

    otherwise: Shape


class Nullable(NamedTuple):
    """A value that may be null."""

    otherwise: Shape


def fits(value: Any, shape: Shape) -> bool:
    match shape:
        case range():
            return isinstance(value, int) and value in shape
        case frozenset():
            return isinstance(value, int | str | None) and value in shape
        case Absent(otherwise):
            return fits(value, otherwise)
        case Nullable(otherwise):
            return value is None or fits(value, otherwise)
        case list([item_shape]):
            return isinstance(value, list) and all(fits(item, item_shape) for item in value)
        case tuple():
            return isinstance(value, list) and len(value) == len(shape) and all(map(fits, value, shape))
        case dict() if str in shape:
            return isinstance(value, dict) and all(fits(item, shape[str]) for item in value.values())
        case dict():
            return isinstance(value, dict) and all(_has(value, key, own) for key, own in shape.items())
    kind: Any = shape
    return isinstance(value, kind)


def _has(value: dict[str, Any], key: str, shape: Shape) -> bool:
    return fits(value[key], shape) if key in value else isinstance(shape, Absent)


def check_shape(value: Any, shape: Shape, what: str) -> None:
    """`what` names the value in the error, as in "its manifest"."""
    if fits(value, shape):
        return
    if isinstance(value, dict) and isinstance(shape, dict) and str not in shape:
        wrong = next(key for key, own in shape.items() if not _has(value, key, own))
        raise DamagedArchiveError(f"{what}'s {wrong!r} is missing, absurd or makes no sense")
    raise DamagedArchiveError(f"{what} makes no sense")


def parse_json(text: bytes | bytearray, shape: Shape, what: str) -> Any:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        raise DamagedArchiveError(f"{what} isn't JSON") from None
    check_shape(value, shape, what)
    return value


def sound(condition: Any, finding: str) -> None:
    """A check in Python on what was read from an archive, as `require` is in kernels."""
    if not condition:
        raise DamagedArchiveError(finding)
