"""Dataclasses to JSON objects and back. A field's annotation is also the shape that its value must have.

`Annotated[int, range(...)]` bounds a number. A field whose default is None is left out while it is None.
"""

import dataclasses
import functools
import types
import typing
from typing import Annotated, Any, TypeAlias, TypeVar, cast

from condensin.core.shapes import COUNT, Absent, Nullable, Shape, check_shape

T = TypeVar("T")
Count: TypeAlias = Annotated[int, COUNT]
Checksum: TypeAlias = Annotated[int, range(1 << 32)]


@functools.cache
def _hints(record: Any) -> dict[str, Any]:
    return typing.get_type_hints(record, include_extras=True)


def _is_record(hint: Any) -> bool:
    return dataclasses.is_dataclass(hint)


def _without_none(hint: Any) -> Any:
    if typing.get_origin(hint) in (types.UnionType, typing.Union):
        (hint,) = (option for option in typing.get_args(hint) if option is not types.NoneType)
    return hint


def _shape(hint: Any) -> Shape:
    if _is_record(hint):
        shapes = {name: _shape(own) for name, own in _hints(hint).items()}
        optional = (field.name for field in dataclasses.fields(hint) if field.default is None)
        return shapes | {name: Absent(shapes[name]) for name in optional}
    origin = typing.get_origin(hint)
    arguments = typing.get_args(hint)
    if origin is Annotated:
        return arguments[1]
    if origin is list:
        return [_shape(arguments[0])]
    if origin is dict:
        return {str: _shape(arguments[1])}
    if hint is float:
        return float | int
    if origin is not None:
        return Nullable(_shape(_without_none(hint)))
    return hint


def _build(hint: Any, value: Any) -> Any:
    """The value, with each object in it that stands for a dataclass made into one."""
    hint = _without_none(hint)
    if value is None:
        return None
    if _is_record(hint):
        return hint(**{name: _build(own, value.get(name)) for name, own in _hints(hint).items()})
    inner = typing.get_args(hint)[-1:]
    if not inner or not _is_record(inner[0]):
        return value
    if isinstance(value, list):
        return [_build(inner[0], item) for item in value]
    return {key: _build(inner[0], item) for key, item in value.items()}


@functools.cache
def _record_shape(record: Any) -> Shape:
    return _shape(record)


def from_json(record: type[T], value: Any, what: str) -> T:
    """Raises DamagedArchiveError unless `value` fits. Keys that the record lacks are passed over."""
    check_shape(value, _record_shape(cast(Any, record)), what)
    return cast(T, _build(record, value))


def to_json(record: Any) -> dict[str, Any]:
    optional = {field.name for field in dataclasses.fields(record) if field.default is None}
    values = dataclasses.asdict(record)
    return {name: value for name, value in values.items() if value is not None or name not in optional}


def merged_json(*records: Any) -> dict[str, Any]:
    """One object with the keys of several records."""
    return {name: value for record in records for name, value in to_json(record).items()}
