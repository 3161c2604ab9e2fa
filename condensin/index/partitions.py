"""Cuts rows into shares of about equal work. A block's work is taken to be spread evenly over its rows."""

from collections.abc import Callable

from condensin.core.arrays import Ints, offsets_of
from condensin.core.errors import UsageError
from condensin.format.reader import Container


def _translate(container: Container, group: str, amount: int, to_rows: bool) -> int:
    """The work that comes before a row, or the row before which some work comes."""
    levels: list[Callable[[list[int]], tuple[Ints, Ints]]] = [
        lambda path: (container.part_rows, container.part_work),
        lambda path: (container.part(path[0]).group(group).first_rows, container.part(path[0]).group(group).first_work),
        lambda path: _block_bounds(container, group, *path),
    ]
    path: list[int] = []
    result = 0
    for level in levels:
        source, target = level(path)[::-1] if to_rows else level(path)
        if amount <= 0 or amount >= source[-1]:
            return result + (int(target[-1]) if amount > 0 else 0)
        at = int(source.searchsorted(amount, "right")) - 1
        amount = amount - int(source[at])
        result = result + int(target[at])
        path.append(at)
    return result + amount * int(target[at + 1] - target[at]) // int(source[at + 1] - source[at])


def _block_bounds(container: Container, group: str, part: int, page: int) -> tuple[Ints, Ints]:
    table = container.part(part).group(group).page(page)
    return offsets_of(table["rows"]), offsets_of(table["work" if "work" in table.names else "rows"])


def share_of(container: Container, group: str, rows: range, number: int, count: int) -> range:
    """Share `number` of `count` of some rows. Only the index pages at its two ends are read."""
    if not 0 <= number < count:
        raise UsageError(f"there is no part {number} of {count}: parts count from 0, and there is at least one")
    with container.naming_damage:
        first, last = (_translate(container, group, row, False) for row in (rows.start, rows.stop))

        def edge(k: int) -> int:
            if k in (0, count):
                return rows.stop if k else rows.start
            row = _translate(container, group, first + (last - first) * k // count, True)
            return min(max(row, rows.start), rows.stop)

        return range(edge(number), edge(number + 1))
