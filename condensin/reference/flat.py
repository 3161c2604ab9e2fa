"""The reference of raw reads: all of its sequences end to end, two bits to a base.

A position in it is one number. Every sequence starts at a multiple of GRAIN, and what isn't A, C, G or T counts as A.
Decoding needs no index, and reads only the pages that it uses.
"""

from collections.abc import Callable, Iterator

import numpy as np

from condensin.codecs.bases.nucleotides import pack_bases, unpack_bases
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.compiling.kernels import kernel
from condensin.core.arrays import PAD, Array, Bytes, Ints, offsets_of, padded, ranges
from condensin.core.errors import InputError, ReferenceMismatchError
from condensin.core.guards import require
from condensin.core.shapes import sound
from condensin.format.part_writer import PartWriter
from condensin.format.reader import Part
from condensin.index.regions import POSITION_BITS, KeyRanges
from condensin.index.selection import matching_pages
from condensin.reference.facts import LayoutFacts
from condensin.reference.fasta import Contig, ReferenceSet
from condensin.reference.mapper import LEVELS
from condensin.reference.pages import decode_pages, encode_pages
from condensin.reference.window import Window, cut_window, merge_spans, true_runs

GROUP = "reference"
GRAIN = 32
MAX_BASES = 1 << 34
MAX_SEQUENCE = (1 << 31) - 1
STEP = 1 << 22
"""How many bases are read from FASTA files at a time."""
PAGES_AT_ONCE = 256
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
        sequences = references.sequences
        paths = dict.fromkeys(sequence.path for sequence in sequences)
        file_numbers = {path: number for number, path in enumerate(paths)}
        names = [sequence.name for sequence in sequences]
        lengths = np.array([sequence.length for sequence in sequences], np.int64)
        owners = np.array([file_numbers[sequence.path] for sequence in sequences], np.int64)
        layout = cls(names, lengths, owners, [name_of(path) for path in paths])
        if layout.size >= MAX_BASES or lengths.max() > MAX_SEQUENCE:
            raise InputError("the references are past the limit of 17 billion bases, or of 2.1 billion in one sequence")
        return layout

    def packed(self) -> bytes:
        return pack_bundle({"names": self.names, "files": self.files}, {"lengths": self.lengths, "owners": self.owners})

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Layout":
        head = bundle.checked_head({"names": [str], "files": [str]})
        names = head["names"]
        files = head["files"]
        lengths = bundle.ints("lengths", len(names), range(MAX_SEQUENCE + 1))
        owners = bundle.ints("owners", len(names), range(len(files)))
        layout = cls(names, lengths, owners, files)
        sound(layout.size < MAX_BASES, "the layout of its reference makes no sense")
        return layout

    def sequences_at(self, positions: Array) -> Ints:
        """The number of the sequence that each position lies in."""
        return self.starts.searchsorted(positions, "right") - 1

    def region_keys(self, positions: Array) -> Ints:
        """Positions as keys of the region index, with each sequence as a contig."""
        sequences = self.sequences_at(positions)
        return (sequences << POSITION_BITS) + positions - self.starts[sequences] + 1

    def _match(self, references: ReferenceSet) -> list[Contig | None]:
        """The FASTA sequence for each of ours: the first unused one with its length and, if we have names, its name."""
        has_names = any(self.names)
        waiting: dict[tuple[str, int], list[Contig]] = {}
        for sequence in reversed(references.sequences):
            name = sequence.name if has_names else ""
            waiting.setdefault((name, sequence.length), []).append(sequence)
        keys = zip(self.names, self.lengths.tolist(), strict=True)
        return [waiting[key].pop() if waiting.get(key) else None for key in keys]

    def reader(self, references: ReferenceSet) -> Callable[[Ints, Ints], Window]:
        """Reads stretches of the flat reference from FASTA files, matched by length and by name if it has names."""
        matched = self._match(references)
        if not any(matched):
            files = ", ".join(map(repr, self.files))
            raise ReferenceMismatchError(f"the reference has none of the sequences of {files}")
        geometry = references.geometry(matched)

        def read(keys: Ints, lengths: Ints) -> Window:
            whole = Window(keys, offsets_of(lengths), padded(0))
            # A stretch is cut wherever a sequence starts inside it.
            first = self.starts.searchsorted(keys, "right")
            last = self.starts.searchsorted(keys + lengths)
            crossings = np.maximum(last - first, 0)
            cuts = self.starts[ranges(first, crossings)] + np.repeat(whole.offsets[:-1] - keys, crossings)
            starts, offsets = cut_window(whole, cuts)
            bases = references.read(geometry, self.region_keys(starts), np.diff(offsets)).bases
            return whole._replace(bases=bases & 3)

        return read


@kernel
def _store(window: Window, packed: Bytes) -> None:
    """Pack the window's stretches into their places in the flat reference. Each must be whole bytes of it."""
    for k in range(len(window.keys)):
        size = window.offsets[k + 1] - window.offsets[k]
        require((window.keys[k] | size) & 3 == 0 and window.keys[k] + size <= 4 * (len(packed) - PAD))
        pack_bases(packed, window.keys[k] >> 2, window.bases, window.offsets[k], size)


@kernel
def _load(packed: Bytes, window: Window) -> None:
    """Fill the window's stretches from the flat reference."""
    for k in range(len(window.keys)):
        size = window.offsets[k + 1] - window.offsets[k]
        unpack_bases(window.bases, window.offsets[k], packed, window.keys[k] >> 2, size)


class FlatReference:
    def __init__(self, layout: Layout, group: str = GROUP) -> None:
        self._group = group
        self.layout = layout
        self.packed = np.zeros(layout.size // 4 + PAD, np.uint8)
        self._used = np.zeros(layout.size // GRAIN + 1, bool)
        self._written = np.zeros_like(self._used)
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
        packed_size = (size + 3) // 4
        flat.packed[:packed_size] = packed[:packed_size]
        return flat

    def mark_used(self, starts: Array, lengths: Array) -> None:
        """Have `write` store these stretches."""
        firsts = starts // GRAIN
        lasts = (starts + lengths - 1) // GRAIN
        self._used[ranges(firsts, lasts - firsts + 1)] = True

    def use(self, found: Array) -> None:
        """Mark what some pieces lie on."""
        is_placed = found["is_aligned"] > 0
        self.mark_used(found["position"][is_placed], found["length"][is_placed])

    def tally(self, found: Array) -> dict[str, int]:
        """How many bases of some pieces lie on each reference, at each level of halving."""
        layout = self.layout
        placed = found[found["is_aligned"] > 0]
        owners = layout.owners[layout.sequences_at(placed["position"])]
        totals = np.bincount(owners * LEVELS + placed["level"], placed["length"])
        tally = {f"{layout.files[k // LEVELS]}, {PIECE_NAMES[k % LEVELS]}": int(n) for k, n in enumerate(totals) if n}
        return tally | {"not placed": int(found["length"].sum() - placed["length"].sum())}

    def _used_windows(self) -> Iterator[Window]:
        unwritten = self._used > self._written
        self._written |= unwritten
        for first in range(0, len(self._used), STEP // 4):
            grains, counts = true_runs(unwritten[first : first + STEP // 4])
            offsets = offsets_of(counts * GRAIN)
            window = Window((first + grains) * GRAIN, offsets, padded(offsets[-1]))
            _load(self.packed, window)
            yield window

    def write(self, part: PartWriter, embed: bool) -> LayoutFacts:
        """Store what has been used since the last call. Returns what the part's manifest must say."""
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
            for first in range(0, len(page), PAGES_AT_ONCE):
                table = page.take(slice(first, first + PAGES_AT_ONCE))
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
