"""Some keys and their sources, in one batch or in several that code them alike, ready to be decoded together."""

from collections.abc import Hashable, Sequence

import numpy as np

from condensin.codecs.cells.lane_decoder import FIRST_TEMPLATE
from condensin.codecs.cells.lane_model import CALL
from condensin.codecs.cells.lanes import WIDTH
from condensin.codecs.cells.sheet import Key, SheetPlan
from condensin.core.arrays import Ints, joined, offsets_of
from condensin.genotypes.cells.batches import MODEL_WEIGHT, StoredBatch
from condensin.genotypes.cells.formats import CALLS, Name
from condensin.genotypes.cells.templates import Templates


def _keys(batch: StoredBatch, columns: list[int]) -> list[Hashable]:
    """All that must agree for batches to share a decoder."""
    keys: list[Hashable] = []
    for number in columns:
        column = batch.columns[number]
        sources = tuple(columns.index(source) if source >= 0 else -1 for source in column.sources)
        keys.append((column.name, column.spelling, sources, batch.model_number(number)))
    return keys


def coding_of(batch: StoredBatch, name: Name) -> Hashable:
    """Batches in which this is the same can be in one chain for the key. It is None if the batch lacks the key."""
    if name in batch.numbers and name not in batch.codings:
        batch.codings[name] = (batch.tile, *_keys(batch, batch.with_sources([name])))
    return batch.codings.get(name)


class Chain:
    """The batches must follow one another, and have the same `coding_of` each key. Rows are counted across them."""

    def __init__(self, batches: Sequence[StoredBatch], names: Sequence[Name]) -> None:
        first = batches[0]
        self.part = first.part
        self.first_row = first.rows.start
        self.tile = first.tile
        self.stripes = offsets_of(joined([np.diff(batch.stripes) for batch in batches]))
        numbers = [batch.with_sources(names) for batch in batches]
        self.columns = [first.columns[number] for number in numbers[0]]
        self.names = [column.name for column in self.columns]
        self.templates: list[Templates] = []
        """For each key, those of all the batches in turn."""
        self.rows = np.empty((len(self.columns), 4, self.stripes[-1]), np.int32)
        """What is known of each key in each row, as the decoder takes it."""
        self._first_blocks = []
        keys = []
        for key, column in enumerate(self.columns):
            own = [(batch, listed[key]) for batch, listed in zip(batches, numbers, strict=True)]
            templates, rows = zip(*(batch.directory(number) for batch, number in own), strict=True)
            stored = np.concatenate([each.stored for each in templates])
            self.templates.append(
                templates[0] if len(own) == 1 else Templates(stored, column.name == CALLS, column.spelling.is_pieced)
            )
            self.rows[key, :FIRST_TEMPLATE] = np.concatenate(rows, axis=1)
            firsts = offsets_of([len(each) for each in templates])[:-1]
            self.rows[key, FIRST_TEMPLATE] = np.repeat(firsts, [len(batch.rows) for batch in batches])
            if column.is_coded:
                self._first_blocks.append(joined([batch.first_blocks(number) for batch, number in own]))
            sources = [numbers[0].index(source) if source >= 0 else -1 for source in column.sources]
            places = int(self.rows[key, WIDTH].max())
            keys.append(Key(first.model(numbers[0][key]), places, self.templates[key].holes, sources))
        self.plan = SheetPlan(keys, is_encoding=False)
        self.needs_calls = any(key.model and CALL in key.model.features for key in keys)

    def blocks(self, stripes: Ints, tiles: Ints) -> Ints:
        """The numbers of some blocks in `fields`, key by key, stripe by stripe and tile by tile."""
        return joined([(firsts[stripes, None] + tiles).ravel() for firsts in self._first_blocks])


def chain_for(batches: Sequence[StoredBatch], name: Name) -> Chain:
    """The chain of one key, which is kept for later queries."""
    key = (Chain, batches[0].rows.start, len(batches), name)
    return batches[0].part.cached(key, lambda: Chain(batches, [name]), MODEL_WEIGHT)
