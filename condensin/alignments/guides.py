"""Series, which have a value for each base of a read, and their *guides*: what the decoder knows of each base.

The quality coder takes a guide as one more context. So it serves second quality strings, kinetics, dwell times and
methylation calls, and the qualities of long reads, which depend much on the bases around them.
"""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from condensin.codecs import zstd
from condensin.codecs.blocks import Blocks, Spans
from condensin.codecs.bundle import Bundle, pack_bundle
from condensin.codecs.fields.field_planning import REPLAN_EVERY
from condensin.codecs.ids import Codec
from condensin.codecs.placement.mismatches import Mismatches
from condensin.codecs.qualities.quality_model import REVERSED, SECOND_MATE, Reads
from condensin.codecs.qualities.quality_training import Sample, rough_bits
from condensin.compiling.kernels import inline, kernel
from condensin.compiling.machine import copy
from condensin.core.arrays import PAD, Array, Bytes, Ints, padded, ranges
from condensin.core.pipeline import Job
from condensin.core.shapes import sound
from condensin.format.reader import BlockTable
from condensin.interchange.sam.records import REVERSE
from condensin.kind.options import PackOptions
from condensin.kind.qualities import QualityEncoder, decode_qualities
from condensin.kind.sections import load_shared

UNGUIDED, QUALITIES, WORDS, CONVERSIONS = range(4)
"""A guide is: nothing; the base's quality; a level for the bases around it; or what bisulfite has done to it."""
WORD_SIZES = (3, 4, 5, 6, 7)
MOST_AHEAD = 4
LEVEL_BITS = 5
LEVEL_COST = 4.5
"""The bits that a word's level takes to store."""
PRIOR_WEIGHT = 4
TRIAL_VALUES = 150_000
TAUGHT_VALUES = 3_000_000
A, C, G, T = range(4)


class Sources(NamedTuple):
    """What guides are made from."""

    places: Array
    bases: Bytes
    qualities: Bytes
    lists: Mismatches


class Series(NamedTuple):
    values: Bytes
    reads: Reads


class Guide(NamedTuple):
    source: int = UNGUIDED
    ahead: int = 0
    """How many bases of a word follow the one that it guides."""
    is_opposite: bool = False
    """Whether the series runs along the other strand than was sequenced."""
    levels: Bytes = np.zeros(0, np.uint8)
    """For each word."""

    @property
    def packed(self) -> bytes:
        return pack_bundle([self.source, self.ahead, self.is_opposite], {"levels": self.levels})

    @classmethod
    def unpack(cls, bundle: Bundle) -> "Guide":
        source, ahead, is_opposite = bundle.checked_head((range(QUALITIES, CONVERSIONS + 1), range(8), bool))
        levels = bundle.bytes("levels")
        is_sound = source != WORDS or (
            len(levels) in [4**size for size in WORD_SIZES] and levels.max() < 1 << LEVEL_BITS
        )
        sound(is_sound, "a guide's levels make no sense")
        return cls(source, ahead, is_opposite, levels)


@kernel
def _words(sources: Sources, reads: Reads, ahead: int, is_opposite: bool, levels: Array, mate: int, out: Array) -> None:
    """Leave in `out` the level of the word at each value, plus `mate` in a second mate. Past a read's ends is A."""
    bases = sources.bases
    mask = len(levels) - 1
    for row in range(len(reads.starts)):
        place = sources.places[row]
        count = reads.lengths[row]
        is_backward = (place.flag & REVERSE != 0) != is_opposite
        base, base_step = (place.base_at + place.length - 1, -1) if is_backward else (place.base_at, 1)
        at, step = (reads.starts[row] + count - 1, -1) if reads.flags[row] & REVERSED else (reads.starts[row], 1)
        complement = 3 if is_backward else 0
        added = mate if reads.flags[row] & SECOND_MATE else 0
        word = 0
        for k in range(count + ahead if count else 0):
            word = (word << 2 | ((bases[base + base_step * k] ^ complement) & 3 if k < place.length else A)) & mask
            if k >= ahead:
                out[at + step * (k - ahead)] = levels[word] + added


@kernel
def _qualities(sources: Sources, reads: Reads, out: Bytes) -> None:
    """Copy the qualities of each read that has as many as values."""
    for row in range(len(reads.starts)):
        place = sources.places[row]
        if place.has_qualities and place.length == reads.lengths[row]:
            copy(out, reads.starts[row], sources.qualities, place.base_at, place.length)


@inline
def _cytosine_context(reference: Bytes, length: int, at: int, step: int, guanine: int) -> int:
    """0 for CG, 1 for CHG and 2 for CHH; or 3 and 4 if the read ends before the first or second base after it."""
    for distance in (1, 2):
        if not 0 <= at + step * distance < length:
            return 2 + distance
        if reference[at + step * distance] == guanine:
            return distance - 1
    return 2


@kernel
def _conversions(sources: Sources, reads: Reads, reference: Bytes, out: Bytes) -> None:
    """Mark each cytosine of the strand that has more conversions, by its context and whether it is converted."""
    places, bases, _, lists = sources
    for row in range(len(reads.starts)):
        place = places[row]
        if place.length != reads.lengths[row]:
            continue
        copy(reference, 0, bases, place.base_at, place.length)
        lead = 0
        for k in range(lists.bounds[row], lists.bounds[row + 1]):
            read = reference[lists.offsets[k]]
            reference[lists.offsets[k]] = expected = (read ^ lists.changes[k]) & 15
            lead += (expected == C and read == T) - (expected == G and read == A)
        cytosine, guanine, converted, step = (C, G, T, 1) if lead >= 0 else (G, C, A, -1)
        for at in range(place.length):
            read = bases[place.base_at + at]
            if reference[at] == cytosine and read in (cytosine, converted):
                context = _cytosine_context(reference, place.length, at, step, guanine)
                out[reads.starts[row] + at] = 1 + 2 * context + (read == converted)


def guided(guide: Guide, sources: Sources, reads: Reads, size: int) -> Reads:
    """The reads with their guides. `size` is that of the buffer that their values lie in."""
    if guide.source == UNGUIDED:
        return reads
    out = np.zeros(size, np.uint8)
    if guide.source == WORDS:
        _words(sources, reads, guide.ahead, guide.is_opposite, guide.levels, 1 << LEVEL_BITS, out)
    elif guide.source == QUALITIES:
        _qualities(sources, reads, out)
    else:
        _conversions(sources, reads, padded(reads.lengths.max()), out)
    return reads._replace(guides=out)


def _thinned(reads: Reads, most: int) -> Reads:
    """The same reads, of which only some keep their values: about `most` in all."""
    rows = np.flatnonzero(reads.lengths)
    rows = rows[:: int(reads.lengths.sum()) // most + 1 | 1]  # odd, so that both mates are seen
    lengths = np.zeros_like(reads.lengths)
    lengths[rows] = reads.lengths[rows]
    return reads._replace(lengths=lengths)


class _WordTrials:
    """Finds the words whose means explain most of the ranks of some values."""

    def __init__(self, series: Series, sources: Sources, most: int) -> None:
        self._sources = sources
        self._reads = _thinned(series.reads, most)
        self._places = ranges(self._reads.starts, self._reads.lengths)
        self._words = np.empty(len(series.values), np.uint16)
        values = series.values[self._places]
        counts = np.bincount(values)
        self._ranks = ((np.cumsum(counts) - counts / 2) / len(values) - 0.5)[values]

    def tally(self, ahead: int, is_opposite: bool) -> tuple[Array, Array]:
        """For each of the longest words, how often it occurs and the sum of its ranks."""
        longest = np.arange(4 ** WORD_SIZES[-1], dtype=np.uint16)
        _words(self._sources, self._reads, ahead, is_opposite, longest, 0, self._words)
        words = self._words[self._places]
        return np.bincount(words, minlength=len(longest)), np.bincount(words, self._ranks, len(longest))

    def best(self, total: int, directions: Collection[bool]) -> tuple[int, bool, int]:
        """The bases ahead, the direction and the size that save most on `total` values."""
        squares = float(self._ranks @ self._ranks) + 1e-9
        count = len(self._ranks)
        savings = {}
        for is_opposite in directions:
            for ahead in range(MOST_AHEAD + 1):
                tally = self.tally(ahead, is_opposite)
                for size in WORD_SIZES:
                    counts, sums = (column.reshape(-1, 4**size).sum(axis=0) for column in tally)
                    left = max(squares - float((sums**2 / np.maximum(counts, 1)).sum()), squares / 1000)
                    ratio = squares / count / (left / max(1, count - int(np.count_nonzero(counts))))
                    savings[ahead, is_opposite, size] = total / 2 * math.log2(ratio) - LEVEL_COST * 4**size
        return max(savings, key=savings.__getitem__)


def _word_guide(series: Series, sources: Sources, directions: Collection[bool]) -> Guide:
    total = int(series.reads.lengths.sum())
    ahead, is_opposite, size = _WordTrials(series, sources, TRIAL_VALUES).best(total, directions)
    tally = _WordTrials(series, sources, TAUGHT_VALUES).tally(ahead, is_opposite)
    counts, sums = (column.reshape(-1, 4**size).sum(axis=0) for column in tally)
    means = sums / (counts + PRIOR_WEIGHT)
    levels = np.rint((means - means.min()) / (np.ptp(means) + 1e-9) * ((1 << LEVEL_BITS) - 1))
    return Guide(WORDS, ahead, is_opposite, levels.astype(np.uint8))


class Choosing(NamedTuple):
    sources: Collection[int]
    directions: Collection[bool] = (False,)
    margin: float = 1.01
    """What a guide must save, since it takes time."""


def choose_guide(series: Series, sources: Sources, choosing: Choosing) -> tuple[Guide, float]:
    """The best guide, and about the bits that a value then takes."""
    reads = _thinned(series.reads, TRIAL_VALUES)
    total = int(series.reads.lengths.sum())

    def bits(guide: Guide) -> float:
        sample = Sample(series.values, guided(guide, sources, reads, len(series.values)), 4 * TRIAL_VALUES)
        own = rough_bits(sample) + LEVEL_COST * len(guide.levels) / total
        return own if guide.source == UNGUIDED else own * choosing.margin

    guides = [
        _word_guide(series, sources, choosing.directions) if own == WORDS else Guide(own) for own in choosing.sources
    ]
    return min(((guide, bits(guide)) for guide in [Guide(), *guides]), key=lambda trial: trial[1])


def plain_bits(series: Series) -> float:
    """About the bits that zstd takes for a value, going by some from the middle."""
    middle = (len(series.values) - PAD) // 2
    sample = series.values[
        max(0, middle - TRIAL_VALUES // 2) : min(middle + TRIAL_VALUES // 2, len(series.values) - PAD)
    ]
    return 8 * len(zstd.compress(sample, 3)) / len(sample)


class SeriesEncoder:
    """Codes one series of each batch, under the guide that it is given or finds."""

    def __init__(self, options: PackOptions, column: str, choosing: Choosing, guide: Guide | None = None) -> None:
        self._options = options
        self._column = column
        self._choosing = choosing
        self._coder = None if guide is None else self._coder_for(guide)

    def _coder_for(self, guide: Guide) -> tuple[Guide, QualityEncoder]:
        codec = Codec.QUALITY_RANS if guide.source == UNGUIDED else Codec.QUALITY_GUIDED
        return guide, QualityEncoder(self._options, self._column, codec)

    def encode(self, job: Job, series: Series, sources: Sources, bounds: Ints) -> Blocks:
        has_values = series.reads.lengths.any()
        with job.turn(self):
            if has_values and (self._coder is None or (job.number + 1) % REPLAN_EVERY == 0):
                self._coder = self._coder_for(choose_guide(series, sources, self._choosing)[0])
            guide, encoder = self._coder or self._coder_for(Guide())
        reads = guided(guide, sources, series.reads, len(series.values))
        blocks = encoder.encode(job, series.values, reads, bounds, sources.bases)
        if guide.source != UNGUIDED:
            blocks.shared["guide"] = guide.packed
        return blocks


def guide_of(table: BlockTable, prefix: str = "") -> Guide:
    is_guided = table.first(f"{prefix}codec") == Codec.QUALITY_GUIDED
    return load_shared(table, f"{prefix}guide", Guide.unpack) if is_guided else Guide()


def decode_series(
    table: BlockTable, spans: Spans, series: Series, sources: Sources, bounds: Ints, prefix: str = ""
) -> None:
    """Fill in the series' values."""
    reads = guided(guide_of(table, prefix), sources, series.reads, len(series.values))
    decode_qualities(table, spans, reads, bounds, sources.bases, series.values, prefix)
