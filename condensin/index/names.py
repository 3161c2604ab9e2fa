"""Finds rows by name, through an index of name hashes if the archive has one.

The index is a group whose blocks hold (hash, row) pairs in order of hash, so one block answers one name. A hash only
proposes rows: their names are always read and compared.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import shift_down
from condensin.core.arrays import Array, Bytes, Ints, joined, offsets_of, padded_copy
from condensin.core.errors import DamagedArchiveError, warn_of_absent
from condensin.core.ragged import Ragged, to_bytes, to_text
from condensin.core.sorting import Sorter
from condensin.core.text import SEMICOLON, SPACE, hash_text
from condensin.format.part_writer import PartWriter
from condensin.format.reader import Container, Part
from condensin.index.regions import KeyRanges
from condensin.index.selection import Selection, matching_pages

GROUP = "names"
BLOCK_PAIRS = 4096
HASH_BITS = 56
MEMORY = 1 << 27
SPARE_BITS = 4
"""The index keeps this many more bits of each hash than it takes to count the pairs."""


@dataclass(frozen=True)
class NameIndexFacts:
    name_bits: Annotated[int, range(HASH_BITS + 1)] | None = None
    """How much of each hash the index keeps, if the part has one."""


class NameHashes(NamedTuple):
    """What some rows add to the index."""

    hashes: Ints
    owners: Ints
    """The row of each hash, among these."""
    rows: int


@inline
def _name_end(text: Bytes, at: int, end: int, is_list: bool) -> int:
    """A read's name ends at white space. A variant has a list of IDs, with semicolons between."""
    while at < end and (
        text[at] != SEMICOLON if is_list else text[at] > SPACE or not (text[at] == SPACE or 9 <= text[at] <= 13)
    ):
        at += 1
    return at


@kernel
def _hash_names(text: Bytes, starts: Ints, ends: Ints, is_list: bool, hashes: Ints, rows: Ints) -> int:
    """Leaves each name's hash in `hashes` and its row in `rows`, and returns how many there are."""
    count = 0
    for row in range(len(starts)):
        at = starts[row]
        while at < ends[row] or (at == starts[row] and not is_list):
            stop = _name_end(text, at, ends[row], is_list)
            hashes[count] = shift_down(hash_text(text, at, stop - at), 64 - HASH_BITS)
            rows[count] = row
            count = count + 1
            at = stop + 1 if is_list else ends[row] + 1
    return count


def hash_names(text: Bytes, starts: Array, sizes: Array, is_list: bool = False) -> tuple[Ints, Ints]:
    """The hash of each name in a padded text, and the row that it belongs to."""
    starts = starts.astype(np.int64)
    hashes, rows = np.empty((2, len(starts) + (int(sizes.sum()) if is_list else 0)), np.int64)
    count = _hash_names(text, starts, starts + sizes, is_list, hashes, rows)
    return hashes[:count].copy(), rows[:count].copy()


def _hash_column(column: Ragged, is_list: bool) -> tuple[Ints, Ints]:
    return hash_names(padded_copy(column.values), column.offsets[:-1], np.diff(column.offsets), is_list)


class NameIndexWriter:
    def __init__(self, tmp_dir: str | None) -> None:
        self._sorter = Sorter(MEMORY, tmp_dir)
        self._rows = 0

    def add(self, names: NameHashes) -> None:
        """Take the pairs of the next rows."""
        rows = names.owners + self._rows
        self._sorter.add(names.hashes, rows.view(np.uint8), np.arange(len(rows) + 1) * rows.itemsize)
        self._rows += names.rows

    def finish(self, part: PartWriter) -> NameIndexFacts:
        bits = min(HASH_BITS, self._sorter.count.bit_length() + SPARE_BITS)
        for hashes, data, bounds in self._sorter.sorted(1 << 22):
            rows = data[: bounds[-1]].view(np.int64)
            keys = hashes >> (HASH_BITS - bits)
            edges = np.append(np.arange(0, len(rows), BLOCK_PAIRS), len(rows))
            bundles = [
                pack_bundle(None, {"keys": keys[a:b], "rows": rows[a:b]}, 3)
                for a, b in zip(edges, edges[1:], strict=False)
            ]
            sizes = np.array([len(bundle) for bundle in bundles])
            index = {"low": keys[edges[:-1]], "high": keys[edges[1:] - 1] + 1}
            part.append(
                GROUP,
                np.diff(edges),
                Blocks(padded_copy(b"".join(bundles)), sizes, Usage().add("name index", sizes.sum()), index=index),
            )
        return NameIndexFacts(bits)


def _proposed_rows(part: Part, bits: int, hashes: Ints) -> Ints:
    keys = np.unique(hashes >> (HASH_BITS - bits))
    group = part.group(GROUP)
    found = []
    for table in matching_pages(group, range(group.rows), None, KeyRanges(keys, keys + 1, False)):
        data, starts, ends = part.read(table)[0]
        for bundle in (Bundle(data[start:end]) for start, end in zip(starts, ends, strict=True)):
            listed = bundle.ints("keys")
            found.append(bundle.ints("rows", len(listed))[np.isin(listed, keys)])
    rows = np.unique(joined(found))
    if len(rows) and not 0 <= rows[0] <= rows[-1] < part.rows:
        raise DamagedArchiveError("the name index points outside the archive")
    return rows + part.first_row


def find_rows(
    container: Container,
    share: range,
    wanted: str | Sequence[str],
    read_names: Callable[[Selection], Iterator[tuple[Ints, list[Ragged]]]],
    is_list: bool = False,
    is_filtered: bool = False,
) -> Ints:
    """The share's rows of each wanted name in turn. `read_names` gives a selection's rows and columns of names."""
    names = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    spellings = [to_bytes(name) if is_list else (to_bytes(name).split() or [b""])[0] for name in names]
    sizes = np.array([len(spelling) for spelling in spellings], np.int64)
    hashes = hash_names(padded_copy(b"".join(spellings)), offsets_of(sizes)[:-1], sizes, is_list)[0]
    found: dict[bytes, set[int]] = {spelling: set() for spelling in spellings}
    for part in container.parts():
        span = range(max(share.start, part.first_row), min(share.stop, part.first_row + part.rows))
        selection = Selection(span)
        if span and (bits := part.facts(NameIndexFacts).name_bits) is not None:
            with container.naming_damage:
                rows = _proposed_rows(part, bits, hashes)
            selection = Selection(span, rows=rows[(rows >= span.start) & (rows < span.stop)])
        for rows, columns in read_names(selection):
            for column in columns:
                met, owners = _hash_column(column, is_list)
                for owner in np.unique(owners[np.isin(met, hashes)]).tolist():
                    text = to_bytes(column[owner] or "")
                    for name in text.split(b";") if is_list else text.split()[:1] or [b""]:
                        found.get(name, set()).add(int(rows[owner]) - share.start)
    if len(share) == container.rows and not is_filtered:  # or else a name may be in the rows that were passed over
        what = "no variant has the ID" if is_list else "no read has the name"
        warn_of_absent(what, [to_text(spelling) for spelling, rows in found.items() if not rows])
    return np.array([row for spelling in spellings for row in sorted(found[spelling])], np.int64)
