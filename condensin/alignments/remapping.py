"""Gives the mapper what an aligner left unexplained: unmapped reads, long clips, and reads that match badly.

The section `detached` marks the reads whose bases are coded as if they weren't aligned. `runs` marks each long loose
run that has pieces, and `pieces` places those, as it does for raw reads.
"""

import os
import threading
from typing import Any, NamedTuple

import numpy as np

from condensin.alignments.bases import loose_run
from condensin.codecs.bases.nucleotides import UNKNOWN
from condensin.codecs.entropy.events import Events, put, record
from condensin.codecs.entropy.stream_decoder import get, open_block
from condensin.codecs.placement.mismatches import Mismatches
from condensin.compiling.kernels import kernel
from condensin.core.arrays import PAD, Array, Bytes, Ints, Record, ranges, struct
from condensin.interchange.sam.records import PLACE, Records
from condensin.kind.options import PackOptions
from condensin.reference import pieces
from condensin.reference.fasta import ReferenceSet
from condensin.reference.flat import GRAIN, FlatReference
from condensin.reference.mapper import MISMATCH_BITS, Index, build_index, map_reads
from condensin.reference.placing import mapping_events

GROUP = "mapped"
STREAMS = ("pieces detached", "pieces run")
DETACHED, HAS_PIECES = range(len(STREAMS))
SHORTEST = 28
BAD_SHARE = 6
"""A read is worth trying elsewhere if more than one base in this many is a mismatch."""
LEAST_SHARE = 100
"""The index is built, and a batch's pieces are kept, only for one part in this many of its bases."""
PIECE_BITS = 3
"""What a placed piece takes besides its position."""
ALIGNED_MISMATCH_BITS = 6
"""What a mismatch takes in a read that has many."""
RUN = struct("base_at length row", np.int32)


@kernel
def _list_runs(places: Array, cigars: Array, runs: Array) -> int:
    """Fill `runs` with the loose runs of at least SHORTEST bases, and return their count."""
    count = 0
    for row in range(len(places)):
        place = places[row]
        at = places[row].base_at
        for k in range(place.cigar_count if place.is_aligned else 1):
            _, loose, taken = loose_run(place, cigars, k)
            if loose >= SHORTEST:
                runs[count].base_at = at
                runs[count].length = loose
                runs[count].row = row
                count += 1
            at += taken
    return count


def long_runs(places: Array, cigars: Array) -> Array:
    runs = np.empty(int(places["length"].sum()) // SHORTEST + 1, RUN)
    return runs[: _list_runs(places, cigars, runs)]


@kernel
def _put_marks(recorder: Record, ends: Ints, stream: int, bounds: Ints, marks: Array) -> None:
    """Record each block's marks, which are 0 or 1, each in the context of the one before."""
    for block in range(len(bounds) - 1):
        for k in range(bounds[block], bounds[block + 1]):
            put(recorder, stream, marks[k - 1] if k > bounds[block] else 0, marks[k])
        ends[block + 1] = recorder.count


@kernel
def _get_marks(reader: Record, stream: int, bounds: Ints, marks: Array) -> None:
    """Fill `marks` with what `_put_marks` recorded."""
    for block in range(len(bounds) - 1):
        open_block(reader, block)
        for k in range(bounds[block], bounds[block + 1]):
            marks[k] = get(reader, stream, marks[k - 1] if k > bounds[block] else 0) & 1


def get_marks(reader: Record, stream: int, bounds: Ints) -> Array:
    marks = np.empty(bounds[-1], np.uint8)
    _get_marks(reader, stream, bounds, marks)
    return marks.view(bool)


@kernel
def _give_bases(found: Array, codes: Bytes, given: Bytes) -> None:
    """Set `given` for the bases of the placed pieces."""
    for k in range(len(found)):
        piece = found[k]
        if piece.is_aligned:
            for at in range(piece.base_at, piece.base_at + piece.length):
                given[at] = 1 + 2 * codes[at]


def given_bases(found: Array, codes: Bytes, size: int) -> Bytes:
    """As `Loose.given` has them."""
    given = np.zeros(size + PAD, np.uint8)
    _give_bases(found, codes, given)
    return given


def _plain_runs(runs: Array, codes: Bytes) -> Array:
    """The runs that have only A, C, G and T, since pieces can hold nothing else."""
    edges = np.column_stack([runs["base_at"], runs["base_at"] + runs["length"]]).ravel()
    highest_codes = np.maximum.reduceat(codes, edges)[::2]
    return runs[highest_codes < UNKNOWN]


def _bits_saved(index: Index, found: Array, changes: Mismatches) -> Array:
    """For each piece, about how much less it takes than its bases would packed."""
    place_bits = index.size.bit_length() + PIECE_BITS
    saved = np.where(found["is_aligned"], 2 * found["length"] - place_bits, 0)
    return saved - MISMATCH_BITS * np.diff(changes.bounds)


def _bases_under(placed: Array) -> int:
    """About how many bases of the reference some pieces would add to the archive."""
    grains = ranges(placed["position"] // GRAIN, placed["length"] // GRAIN + 1)
    return len(np.unique(grains)) * GRAIN


class Remapped(NamedTuple):
    sections: dict[str, tuple[Any, Events]]
    """The streams and events of each."""
    given: Bytes
    tally: dict[str, int]
    pieces: Array


class Remapper:
    def __init__(self, references: ReferenceSet, options: PackOptions) -> None:
        self._references = references
        self._options = options
        self._lock = threading.Lock()
        self.reference: FlatReference | None = None
        self._index: Index | None = None

    def _mapper(self) -> tuple[FlatReference, Index]:
        """The flat reference and its index, which are built when a batch first needs them."""
        with self._lock:
            if self.reference is None or self._index is None:
                self.reference = FlatReference.from_fasta(self._references, os.path.basename, GROUP)
                self._index = build_index(
                    self.reference.packed, self.reference.layout.size, self._options.memory * 3 // 4
                )
            return self.reference, self._index

    def remap(self, records: Records, lists: Mismatches, bounds: Ints) -> Remapped | None:
        """If it pays, detach some reads by clearing their `is_aligned`, and place pieces."""
        places = records.places.view(np.uint8).copy().view(PLACE)  # far quicker than field by field
        mismatches = np.diff(lists.bounds)
        total = int(places["length"].sum())
        is_bad = BAD_SHARE * mismatches > places["length"]
        places["is_aligned"][is_bad] = 0
        runs = long_runs(places, records.cigars)
        if LEAST_SHARE * int(runs["length"].sum()) <= total:
            return None
        reference, index = self._mapper()
        runs = _plain_runs(runs, records.bases)
        found, changes = map_reads(index, records.bases, runs, 1)
        gains = np.bincount(found["read"], _bits_saved(index, found, changes), len(runs))
        # A read that is detached gives up what its own alignment saved.
        aligned_gains = 2 * runs["length"] - ALIGNED_MISMATCH_BITS * mismatches[runs["row"]]
        is_useful = gains > np.where(is_bad[runs["row"]], aligned_gains, 0).clip(0)
        used = found[(found["is_aligned"] > 0) & is_useful[found["read"]]]
        stored = _bases_under(used) if self._options.embed else 0
        if LEAST_SHARE * (gains[is_useful].sum() - 2 * stored) <= total // 2:
            return None

        runs = runs[is_useful]
        detached = np.zeros(len(places), np.uint8)
        detached[runs["row"]] = is_bad[runs["row"]]
        records.places["is_aligned"][detached > 0] = 0
        candidates = long_runs(records.places, records.cigars)
        found, changes = map_reads(index, records.bases, runs, 1)
        marks = np.isin(candidates["base_at"], runs["base_at"]).view(np.uint8)
        edges = candidates["row"].searchsorted(bounds)
        blocks = len(bounds) - 1
        run_bounds = runs["row"].searchsorted(bounds)
        placings = mapping_events(reference.layout, found, changes, run_bounds, mates=1, anchoring=0)
        sections = {
            "detached": (STREAMS, record(blocks, len(places), _put_marks, DETACHED, bounds, detached)),
            "runs": (STREAMS, record(blocks, len(marks), _put_marks, HAS_PIECES, edges, marks)),
            "pieces": (pieces.STREAMS, placings),
        }
        return Remapped(sections, given_bases(found, records.bases, total), reference.tally(found), found)
