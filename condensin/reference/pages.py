"""A reference in the archive: pages of stretches, two bits to a base, or only their checksums.

varints: the number of stretches; then for each its distance from the end of the last, and its length
the bases, packed; or, if the reference is left outside, the CRC-32 of their codes
"""

from collections.abc import Callable

import numpy as np

from condensin.codecs.bases.nucleotides import pack_bases, unpack_bases
from condensin.codecs.blocks import Blocks, Spans, Usage
from condensin.codecs.checksum import checksums
from condensin.codecs.entropy.integer_codes import read_varint, write_varint
from condensin.codecs.ids import Codec
from condensin.compiling.kernels import kernel
from condensin.compiling.machine import load32, store32
from condensin.core.arrays import Bytes, Ints, claimed, offsets_of, padded
from condensin.core.errors import ReferenceMismatchError
from condensin.core.guards import require
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable
from condensin.reference.window import Window, cut_window, join_windows

PAGE_BASES = 1 << 15
Outside = Callable[[Ints, Ints], Window]
"""Gives the stretches with these keys and lengths from the user's FASTA files."""


@kernel
def _encode(window: Window, bounds: Ints, crcs: Ints, out: Bytes, sizes: Ints) -> None:
    """Write a page for each range of stretches in `bounds`, and its size. Any `crcs` take the place of the bases."""
    at = 0
    for page in range(len(sizes)):
        first = bounds[page]
        last = bounds[page + 1]
        start = at
        end = 0
        at = write_varint(out, at, last - first)
        for stretch in range(first, last):
            length = window.offsets[stretch + 1] - window.offsets[stretch]
            at = write_varint(out, at, window.keys[stretch] - end)
            at = write_varint(out, at, length)
            end = window.keys[stretch] + length
        if len(crcs):
            store32(out, at, crcs[page])
            at += 4
        else:
            at = pack_bases(out, at, window.bases, window.offsets[first], window.offsets[last] - window.offsets[first])
        sizes[page] = at - start


def encode_pages(window: Window, embed: bool, column: str = "reference") -> tuple[Ints, Blocks]:
    """Pages for a window of A, C, G and T, and the number of bases in each."""
    edges = np.append(np.arange(0, window.offsets[-1], PAGE_BASES), window.offsets[-1])
    window = Window(*cut_window(window, edges), window.bases)
    bounds = window.offsets.searchsorted(edges)
    crcs = np.zeros(0, np.int64) if embed else checksums(window.bases, edges[:-1], edges[1:])
    out = padded(edges[-1] // 4 + 16 * len(window.keys) + 8 * len(edges))
    sizes = np.empty(len(edges) - 1, np.int64)
    _encode(window, bounds, crcs, out, sizes)
    ends = window.keys + np.diff(window.offsets)
    index = {
        "low": window.keys[bounds[:-1]],
        "high": ends[bounds[1:] - 1],
        "outside": np.full(len(sizes), int(not embed)),
    }
    usage = Usage().add(column, int(sizes.sum()), [Codec.TWO_BIT] if embed else [])
    return np.diff(edges), Blocks(out[: sizes.sum()].copy(), sizes, usage, index=index)


@kernel
def _decode(spans: Spans, edges: Ints, window: Window, crcs: Ints) -> int:
    """Fill the window from pages whose bases have the bounds `edges`, and return the number of stretches.

    If `crcs` isn't empty, the pages have checksums in place of bases, and it gets those.
    """
    count = 0
    last_end = 0
    for page in range(len(spans.starts)):
        limit = spans.ends[page]
        end = 0
        stretches, at = read_varint(spans.data, spans.starts[page], limit)
        for _ in range(stretches):
            gap, at = read_varint(spans.data, at, limit)
            length, at = read_varint(spans.data, at, limit)
            require(count < len(window.keys) and last_end <= end + gap < 1 << 62 and 0 < length <= edges[page + 1])
            window.keys[count] = end + gap
            window.offsets[count + 1] = window.offsets[count] + length
            end += gap + length
            last_end = end
            count += 1
        size = edges[page + 1] - edges[page]
        stored = 4 if len(crcs) else (size + 3) >> 2
        require(window.offsets[count] == edges[page + 1] and at + stored == limit)
        if len(crcs):
            crcs[page] = load32(spans.data, at)
        else:
            unpack_bases(window.bases, edges[page], spans.data, at, size)
    return count


def decode_pages(table: BlockTable, spans: Spans, outside: Outside) -> Window:
    """The window of some pages. The pages of each checkpoint rise, but may lie between those of an earlier one."""
    if len(table) == 1 or (table["low"][1:] >= table["high"][:-1]).all():
        return _decode_rising(table, spans, outside)
    edges = [0, *(np.flatnonzero(table["low"][1:] < table["high"][:-1]) + 1).tolist(), len(table)]
    runs = [slice(first, last) for first, last in zip(edges, edges[1:], strict=False)]
    windows = (
        _decode_rising(table.take(run), Spans(spans.data, spans.starts[run], spans.ends[run]), outside) for run in runs
    )
    return join_windows(list(windows))


def _decode_rising(table: BlockTable, spans: Spans, outside: Outside) -> Window:
    """The window of some pages that are in rising order."""
    edges = offsets_of(table["rows"])
    most = min(int(spans.ends[-1]) // 2, int(edges[-1]))  # a stretch takes two bytes, and has a base
    window = Window(claimed(most, np.int64)[:most], claimed(most + 1, np.int64), claimed(edges[-1]))
    window.offsets[0] = 0
    is_outside = table.first("outside")
    sound(is_outside in (0, 1), "a page of its reference is neither inside nor outside")
    crcs = np.empty(len(table) if is_outside else 0, np.int64)
    count = _decode(spans, edges, window, crcs)
    window = Window(window.keys[:count], window.offsets[: count + 1], window.bases)
    if is_outside:
        window = outside(window.keys, np.diff(window.offsets))
        if (checksums(window.bases, edges[:-1], edges[1:]) != crcs).any():
            name = table.group.part.container.name
            raise ReferenceMismatchError(
                f"the reference differs from the one that {name} was packed with; give that one"
            )
    return window
