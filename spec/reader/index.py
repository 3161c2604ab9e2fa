"""Index pages, region keys and the keys of names (index.md)."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from .codecs.bundle import read_bundle
from .conventions import MAX_BLOCK_ROWS, Damaged, check, checked, hash_bits, scramble

ReadTrack = Callable[[str, int, int], bytes]  # from a track's name, an offset and a size


class Page(NamedTuple):
    blocks: int
    rows: int
    bytes: int
    at: int
    size: int
    crc: int
    low: int
    high: int
    work: int


@dataclass
class Block:
    """A block's line in the index."""

    group: "Group"
    number: int
    first_row: int
    first_byte: int
    columns: dict[str, int]

    def __getitem__(self, column: str) -> int:
        return self.columns[column]

    def read(self) -> bytes:
        data = self.group.read_track(self.group.name, self.first_byte, self["size"])
        return checked(data, self["crc"], f"block {self.number} of {self.group.name}")

    def sections(self, *names: str) -> dict[str, bytes]:
        data, at, sections = self.read(), 0, {}
        for name in names[:-1]:
            size = self[name + ".size"]
            check(0 <= size <= len(data) - at, "a section is larger than its block")
            sections[name], at = data[at : at + size], at + size
        return sections | {names[-1]: data[at:]}


class Group:
    """The blocks of a group. Index pages are read when they are first needed."""

    def __init__(self, name: str, directory: list[list[int]], read_track: ReadTrack) -> None:
        self.name, self.read_track = name, read_track
        self.pages = [Page(*page) for page in directory]
        self.loaded: dict[int, list[Block]] = {}

    def __iter__(self) -> Iterator[Block]:
        for number in range(len(self.pages)):
            yield from self.page(number)

    def __getitem__(self, block: int) -> Block:
        for number, page in enumerate(self.pages):
            if 0 <= block < page.blocks:
                return self.page(number)[block]
            block -= page.blocks
        raise Damaged(f"a block of {self.name} is missing")

    def beside(self, lead: Block) -> Block:
        """The block that holds the same rows as one of the lead group."""
        block = self[lead.number]
        check((block.first_row, block["rows"]) == (lead.first_row, lead["rows"]), "groups disagree about rows")
        return block

    def meeting(self, low: int, high: int) -> Iterator[Block]:
        """The blocks that can hold a key from `low` to `high`."""
        for number, page in enumerate(self.pages):
            if page.low < high and page.high > low:
                yield from (block for block in self.page(number) if block["low"] < high and block["high"] > low)

    def page(self, number: int) -> list[Block]:
        if number not in self.loaded:
            self.loaded[number] = self.read_page(self.pages[number], self.pages[:number])
        return self.loaded[number]

    def read_page(self, page: Page, before: list[Page]) -> list[Block]:
        what = f"an index page of {self.name}"
        columns = read_bundle(checked(self.read_track("index", page.at, page.size), page.crc, what)).integers
        check(1 <= page.blocks <= 1024, f"{what} has a bad number of blocks")
        check(all(len(column) == page.blocks for column in columns.values()), f"{what} has uneven columns")
        check((sum(columns["rows"]), sum(columns["size"])) == (page.rows, page.bytes), f"{what} doesn't add up")
        check(all(0 <= rows <= MAX_BLOCK_ROWS for rows in columns["rows"]), f"{what} has a bad count of rows")
        first, row, byte = sum(p.blocks for p in before), sum(p.rows for p in before), sum(p.bytes for p in before)
        blocks = []
        for k in range(page.blocks):
            blocks.append(Block(self, first + k, row, byte, {name: column[k] for name, column in columns.items()}))
            row, byte = row + columns["rows"][k], byte + columns["size"][k]
        return blocks


def key_of(contig: int, position: int) -> int:
    return (contig << 36) + max(0, min(position, (1 << 36) - 3) + 1)


def key_span(contig: int, start: int, end: int) -> tuple[int, int]:
    low = key_of(contig, start)
    return low, max(low + 1, key_of(contig, end))


def first_word(title: bytes) -> bytes:
    return re.split(rb"[\t-\r ]", title, maxsplit=1)[0]


def name_key(name: bytes, name_bits: int) -> int:
    state = len(name)
    for at in range(0, len(name), 8):
        state = scramble(state ^ int.from_bytes(name[at : at + 8], "little"))
        state ^= state >> 32
    return hash_bits(state, name_bits)
