"""What a request's conditions and ranges ask for, as RFC 9110 has them."""

import re
from collections.abc import Mapping
from http import HTTPStatus

MAX_RANGES = 16
_RANGE = re.compile(r"([0-9]*)-([0-9]*)")


class RefusedError(Exception):
    """A reply that has no content of the file."""

    def __init__(self, status: HTTPStatus) -> None:
        self.status = status


def _number(digits: str) -> int:
    return int(digits.lstrip("0")[:20] or 0)  # more digits than that are past any file's end anyway


def check_conditions(headers: Mapping[str, str], tag: str) -> None:
    """`tag` has its quotes."""

    def listed(name: str) -> list[str]:
        return [each.strip() for each in headers[name].split(",")]

    if "If-Match" in headers and not {"*", tag} & set(listed("If-Match")):
        raise RefusedError(HTTPStatus.PRECONDITION_FAILED)
    if "If-None-Match" in headers and {"*", tag, f"W/{tag}"} & set(listed("If-None-Match")):
        raise RefusedError(HTTPStatus.NOT_MODIFIED)


def wanted_ranges(headers: Mapping[str, str], tag: str, size: int) -> list[range] | None:
    """None for the whole file."""
    unit, _, listed = headers.get("Range", "").partition("=")
    if unit.strip().lower() != "bytes" or headers.get("If-Range", tag) != tag:
        return None
    found = [_RANGE.fullmatch(each.strip()) for each in listed.split(",") if each.strip()]
    ranges = []
    for match in found:
        if not match or match[0] == "-" or (match[1] and match[2] and _number(match[2]) < _number(match[1])):
            raise RefusedError(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
        if match[1]:
            ranges.append(range(_number(match[1]), min(size, _number(match[2]) + 1) if match[2] else size))
        else:
            ranges.append(range(max(0, size - _number(match[2])), size))
    ranges = [each for each in ranges if each]
    if not ranges or len(found) > MAX_RANGES or sum(map(len, ranges)) > size:
        raise RefusedError(HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE)
    return ranges
