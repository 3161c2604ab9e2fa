"""The reference of raw reads: all of its sequences end to end, two bits to a base.

A position in it is one number. Every sequence starts at a multiple of GRAIN, and what isn't A, C, G or T counts as A.
Decoding needs no index, and reads only the pages that it uses.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from condensin.codecs.bases.nucleotides import pack_bases, unpack_bases
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.compiling.kernels import kernel
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of, padded, ranges, run_bounds
from condensin.core.errors import DamagedArchiveError, InputError, ReferenceMismatchError
from condensin.core.guards import require
from condensin.format.reader import Part
from condensin.format.writer import PartWriter
from condensin.index.regions import POSITION_BITS, KeyRanges
from condensin.index.selection import matching_pages
from condensin.reference.facts import LayoutFacts
from condensin.reference.fasta import ReferenceSet
from condensin.reference.mapper import LEVELS
from condensin.reference.pages import decode_pages, encode_pages
from condensin.reference.window import Window, cut_window, merge_spans

GROUP = "reference"
GRAIN = 32
MAX_BASES = 1 << 34
MAX_SEQUENCE = (1 << 31) - 1
STEP = 1 << 22
ASSEMBLY = "(assembled)"
PIECE_NAMES = ("whole", "in halves", "in quarters", "in eighths")


class Layout:
    """The sequences' names and lengths, and which of the reference files each is from."""

    def __init__(self, names: list[str], lengths: Ints, owners: Ints, files: list[str]) -> None:
        self.names = names
        self.lengths = lengths
        self.owners = owners
        self.files = files
        self.starts = offsets_of(-(-lengths // GRAIN) * GRAIN)
        self.size = int(self.starts[-1])

    @classmethod
    def of(cls, references: ReferenceSet, name_of: Callable[[str], str]) -> "Layout":
        paths = {path: number for number, path in enumerate(dict.fromkeys(s.path for s in references.sequences))}
        lengths, owners = np.array([(s.length, paths[s.path]) for s in references.sequences], np.int64).T.copy()
        layout = cls([s.name for s in references.sequences], lengths, owners, [name_of(path) for path in paths])
        if layout.size >= MAX_BASES or lengths.max() > MAX_SEQUENCE:
            raise InputError("the references are past the limit of 17 billion bases, or of 2.1 billion in one sequence")
        return layout

    def packed(self) -> bytes:
        return pack_bundle({"names": self.names, "files": self.files}, {"lengths": self.lengths, "owners": self.owners})

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Layout":
        layout = cls(
            [str(name) for name in bundle.head["names"]],
            bundle.ints("lengths"),
            bundle.ints("owners"),
            bundle.head["files"],
        )
        if (layout.lengths >> 31).any() or layout.size >= MAX_BASES or len(layout.names) != len(layout.lengths):
            raise DamagedArchiveError("the layout of its reference makes no sense")
        return layout

    def reader(self, references: ReferenceSet) -> Callable[[Ints, Ints], Window]:
        """Reads stretches of the flat reference from FASTA files, matched by length and by name if it has names."""
        waiting: dict[tuple[str, int], list[Any]] = {}
        has_names = any(self.names)
        for sequence in reversed(references.sequences):
            waiting.setdefault((sequence.name * has_names, sequence.length), []).append(sequence)
        matched = [(waiting.get(key) or [None]).pop() for key in zip(self.names, self.lengths.tolist(), strict=True)]
        if not any(matched):
            raise ReferenceMismatchError(
                f"the reference has none of the sequences of {', '.join(map(repr, self.files))}"
            )
        geometry = references.geometry(matched)

        def read(keys: Ints, lengths: Ints) -> Window:
            whole = Window(keys, offsets_of(lengths), padded(0))
            first = self.starts.searchsorted(keys, "right")
            last = self.starts.searchsorted(keys + lengths)
            crossings = np.maximum(last - first, 0)
            starts, offsets = cut_window(
                whole, self.starts[ranges(first, crossings)] + np.repeat(whole.offsets[:-1] - keys, crossings)
            )
            contigs = self.starts.searchsorted(starts, "right") - 1
            bases = references.read(
                geometry, (contigs << POSITION_BITS) + starts - self.starts[contigs] + 1, np.diff(offsets)
            ).bases
            return whole._replace(bases=bases & 3)

        return read


@kernel
def _store(window: Window, packed: Bytes) -> None:
    for k in range(len(window.keys)):
        size = window.offsets[k + 1] - window.offsets[k]
        require((window.keys[k] | size) & 3 == 0 and window.keys[k] + size <= 4 * (len(packed) - PAD))
        pack_bases(packed, window.keys[k] >> 2, window.bases, window.offsets[k], size)


@kernel
def _load(packed: Bytes, window: Window) -> None:
    for k in range(len(window.keys)):
        unpack_bases(
            window.bases, window.offsets[k], packed, window.keys[k] >> 2, window.offsets[k + 1] - window.offsets[k]
        )


class FlatReference:
    def __init__(self, layout: Layout, group: str = GROUP) -> None:
        self._group = group
        self.layout = layout
        self.packed = np.zeros(layout.size // 4 + PAD, np.uint8)
        self._used = np.zeros(layout.size // GRAIN + 1, bool)
        self._loaded: set[int] = set()

    @classmethod
    def from_fasta(cls, references: ReferenceSet, name_of: Callable[[str], str], group: str = GROUP) -> "FlatReference":
        flat = cls(Layout.of(references, name_of), group)
        read = flat.layout.reader(references)
        for start in range(0, flat.layout.size, STEP):
            _store(read(np.array([start]), np.array([min(STEP, flat.layout.size - start)])), flat.packed)
        return flat

    @classmethod
    def from_packed(cls, packed: Bytes, size: int) -> "FlatReference":
        """Assembled contigs, end to end as sequences of at most 2^30 bases."""
        lengths = np.diff(np.append(np.arange(0, size, 1 << 30), size))
        flat = cls(Layout([ASSEMBLY] * len(lengths), lengths, np.zeros(len(lengths), np.int64), [ASSEMBLY]))
        flat.packed[: -(-size // 4)] = packed[: -(-size // 4)]
        return flat

    def mark_used(self, starts: Array, lengths: Array) -> None:
        self._used[ranges(starts // GRAIN, (starts + lengths - 1) // GRAIN - starts // GRAIN + 1)] = True

    def use(self, found: Array) -> dict[str, int]:
        """Mark what some pieces lie on. Returns how many bases lie on each reference at each level of halving."""
        layout = self.layout
        placed = found[found["is_aligned"] > 0]
        self.mark_used(placed["position"], placed["length"])
        owners = layout.owners[layout.starts.searchsorted(placed["position"], "right") - 1]
        totals = np.bincount(owners * LEVELS + placed["level"], placed["length"])
        tally = {f"{layout.files[k // LEVELS]}, {PIECE_NAMES[k % LEVELS]}": int(n) for k, n in enumerate(totals) if n}
        return tally | {"not placed": int(found["length"].sum() - placed["length"].sum())}

    def _used_windows(self) -> Iterator[Window]:
        for first in range(0, len(self._used), STEP // 4):
            used = self._used[first : first + STEP // 4]
            edges = run_bounds(used)
            offsets = offsets_of(np.diff(edges)[used[edges[:-1]]] * GRAIN)
            window = Window((first + edges[:-1][used[edges[:-1]]]) * GRAIN, offsets, padded(offsets[-1]))
            _load(self.packed, window)
            yield window

    def write(self, part: PartWriter, embed: bool) -> LayoutFacts:
        """Store what has been used. Returns what the part's manifest must say."""
        for window in self._used_windows():
            if len(window.keys):
                part.append(self._group, *encode_pages(window, embed))
        return LayoutFacts(part.share(self.layout.packed()))

    def load(self, part: Part, starts: Array, lengths: Array, outside: Callable[[Ints, Ints], Window]) -> None:
        """Make sure that some stretches are in `packed`. Threads may both load a page; they write the same bytes."""
        group = part.group(self._group)
        if len(self._loaded) == group.blocks or not len(starts):
            return
        keys, sizes = merge_spans(starts.astype(np.int64), lengths.astype(np.int64))
        for page in matching_pages(group, range(group.rows), None, KeyRanges(keys, keys + sizes, False)):
            page = page.take(np.flatnonzero([number not in self._loaded for number in page["number"].tolist()]))
            for table in (page.take(slice(first, first + 256)) for first in range(0, len(page), 256)):
                _store(decode_pages(table, part.read(table)[0], outside), self.packed)
                self._loaded.update(table["number"].tolist())


def reference_of(part: Part, group: str = GROUP) -> FlatReference:
    """It lasts as long as the part, so that each page is read once."""
    if group not in part.kept:
        number = part.facts(LayoutFacts).layout
        if number is None:
            raise part.container.damage("it lacks the layout of its reference")
        part.kept.setdefault(group, FlatReference(Layout.unpack(part.shared(number)), group))
    return part.kept[group]
