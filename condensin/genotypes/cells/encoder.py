"""Codes the columns of each batch into the groups `batches` and `fields`."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from condensin.codecs.blocks import Blocks, Usage
from condensin.codecs.bundle import pack_bundle
from condensin.codecs.cells import lane_encoder
from condensin.codecs.cells.lane_encoder import Feed
from condensin.codecs.cells.lane_model import CALL, MODELS, LaneModel, Recipe, line_feature
from condensin.codecs.cells.lane_sample import KeyLines
from condensin.codecs.cells.lane_training import Effort, choose_recipe, fit_of, samples_of, train
from condensin.codecs.cells.lanes import IS_MIXED, USUAL_TEMPLATE, WIDTH
from condensin.codecs.cells.sheet import Key, SheetPlan
from condensin.codecs.ids import Codec
from condensin.core.arrays import Ints, padded_copy
from condensin.core.pipeline import Job
from condensin.genotypes.cells.columns import Batch, Column
from condensin.genotypes.cells.formats import CALLS, Name
from condensin.genotypes.cells.templates import Spelling
from condensin.genotypes.facts import BATCHES, FIELD_TILE, FIELDS
from condensin.kind.options import PackOptions
from condensin.kind.packing import GroupBlocks

STRIPE_ROWS = {"fast": 256, "default": 256, "max": 2048}
"""The rows in a block. One variant costs half of these."""
WIDE = 256
"""A cohort with fewer samples than this gets as many more rows."""
SPARSE_FACTOR = 2
SPARSE_SHARE = 0.85
"""Blocks in which this share of the values repeat their neighbours are small, so they get more rows."""
EFFORTS = {
    "fast": Effort(trial_cells=1 << 13, table_cells=1 << 18, factors=1, tables=16),
    "default": Effort(trial_cells=1 << 16, table_cells=3 << 19, factors=3, tables=64),
    "max": Effort(trial_cells=1 << 18, table_cells=1 << 23, factors=3, tables=255),
}
TEMPLATE_LEVELS = {"fast": 3, "default": 15, "max": 19}
REPLAN_EVERY = 32
CHECKED_CELLS = 1 << 17
KEPT_LOSS = 1.02
KEPT_GROWTH = 1.3
"""A model stays in use while it takes no more than these times what its tables could, and what it took for a cell."""
SOURCE_PLANES = 4
"""Only so many planes of another key are tried."""


@dataclass
class _Plan:
    """What is known from earlier batches of how to code a key, when it is spelt so and has these sources."""

    recipes: dict[int, Recipe] = field(default_factory=dict)
    model: LaneModel | None = None
    batches: int = 0
    cell_bits: float = 0
    """What a cell took in the batch that the model was last compared with a new one on."""


def _blocks(pieces: list[bytes], usage: Usage) -> Blocks:
    return Blocks(padded_copy(b"".join(pieces)), np.array([len(piece) for piece in pieces]), usage)


class CellEncoder:
    def __init__(self, options: PackOptions) -> None:
        self._profile = options.profile
        self._effort = EFFORTS[options.profile]
        self._plans: dict[tuple[Name, Spelling, tuple[Name, ...]], _Plan] = {}
        self._field_blocks = 0

    def stripe_rows(self, batch: Batch) -> int:
        rows = STRIPE_ROWS[self._profile] * WIDE // min(batch.samples, WIDE)
        values = batch.lines[: batch.calls_line * batch.samples]
        step = len(values) // (1 << 16) + 1
        is_sparse = len(values) < 2 or np.mean(values[1::step] == values[:-1:step]) > SPARSE_SHARE
        return rows * SPARSE_FACTOR if is_sparse else rows

    def _key_lines(self, batch: Batch, column: Column, stripes: Ints) -> KeyLines:
        features = {line_feature(0, plane): codes for plane, codes in enumerate(column.codes)}
        for number, source in enumerate(column.sources, 1):
            planes = MODELS if source.spelling.is_pieced else SOURCE_PLANES
            features |= {line_feature(number, plane): codes for plane, codes in enumerate(source.codes[:planes])}
        if column.may_use_calls:
            features[CALL] = batch.calls_line + np.arange(stripes[-1])
        feed = Feed(
            batch.lines, batch.samples, np.array(list(features)), np.stack(list(features.values())), column.rows
        )
        return KeyLines(feed, column.templates.holes, stripes, FIELD_TILE)

    def _train(self, plan: _Plan, key: KeyLines, planes: int) -> LaneModel:
        for plane in range(planes):
            if plane not in plan.recipes and len(key.rows_with(plane)):
                used = {feature for recipe in plan.recipes.values() for feature in recipe.features()}
                plan.recipes[plane] = choose_recipe(key, plane, self._effort, used)
        return train(key, [plan.recipes.get(plane, Recipe()) for plane in range(planes)], self._effort)

    def _model(self, job: Job, column: Column, key: KeyLines) -> LaneModel:
        """The model of the batch before, unless a new one would pay."""
        planes = min(len(column.codes), MODELS)
        samples = samples_of(key, planes, CHECKED_CELLS)
        cells = key.feed.samples * np.count_nonzero(column.rows.any(axis=0))
        with job.turn((self, column.name)):
            signature = (column.name, column.spelling, tuple(source.name for source in column.sources))
            plan = self._plans.setdefault(signature, _Plan())
            if plan.batches % REPLAN_EVERY == 0:
                plan.recipes = {}
            plan.batches += 1
            bits, least_bits = fit_of(plan.model, samples) if plan.model else (math.inf, 0)
            is_stale = bits > min(KEPT_LOSS * least_bits, KEPT_GROWTH * plan.cell_bits * cells)
            if is_stale or not plan.recipes or self._profile == "max":
                model = self._train(plan, key, planes)
                new_bits = fit_of(model, samples).bits
                if new_bits + 8 * len(model.packed) < bits:
                    plan.model = model
                plan.cell_bits = min(bits, new_bits) / cells
            assert plan.model
            return plan.model

    def _code(self, job: Job, batch: Batch, column: Column, stripes: Ints) -> tuple[Blocks, LaneModel]:
        key = self._key_lines(batch, column, stripes)
        model = self._model(job, column, key)
        keys = [Key(None, len(source.codes) - 1, source.templates.holes, ()) for source in column.sources]
        keys.append(Key(model, len(column.codes) - 1, column.templates.holes, range(len(column.sources))))
        plan = SheetPlan(keys, is_encoding=True)
        slots = []
        needed = []
        for row, feature in enumerate(key.feed.slots.tolist()):
            source, plane = divmod(feature - line_feature(0, 0), line_feature(0, 0))
            if feature in model.features or source == 0:
                slots.append(CALL if feature == CALL else plan.value_slot((source - 1) % len(keys), plane))
                needed.append(row)
        feed = key.feed._replace(slots=np.array(slots), codes=key.feed.codes[needed])
        data, sizes = lane_encoder.encode(plan, feed, stripes, FIELD_TILE)
        usage = Usage().add(f"FORMAT/{column.name.key}", int(sizes.sum()), [Codec.LANES])
        index = {"codec": np.full(len(sizes), int(Codec.LANES))}
        return Blocks(data, sizes, usage, {"model": model.packed}, index), model

    def _directory(self, column: Column) -> Blocks:
        rows = column.rows
        arrays = {
            "templates": column.templates.stored,
            "usual": rows[USUAL_TEMPLATE],
            "shapes": 2 * rows[WIDTH] + rows[IS_MIXED],
        }
        packed = pack_bundle(None, arrays, TEMPLATE_LEVELS[self._profile])
        blocks = _blocks([packed], Usage().add(f"FORMAT/{column.name.key}", len(packed), [Codec.ZSTD]))
        blocks.index = {"codec": np.array([int(Codec.ZSTD)]), "model": np.array([-1])}
        return blocks

    def encode(self, job: Job, batch: Batch, stripes: Ints) -> Iterator[GroupBlocks]:
        columns = [column for column in batch.columns if column.name != CALLS or not column.is_plain]
        listed = []
        count = 0
        coded = iter(job.spread(lambda own: self._code(job, batch, own, stripes), [c for c in columns if c.is_coded]))
        for column in columns:
            written = [self._directory(column)]
            sources = []
            if column.is_coded:
                blocks, model = next(coded)
                written.append(blocks)
                used = range(1, max(model.sources, default=0) + 1)
                sources = [columns.index(column.sources[k - 1]) if k in model.sources else -1 for k in used]
            listed.append(
                [*column.name, column.spelling.decimals, column.spelling.flags, int(column.is_coded), sources]
            )
            for blocks in written:
                count += len(blocks.sizes)
                yield GroupBlocks(FIELDS, np.ones(len(blocks.sizes), np.int64), blocks)
        head = {"formats": batch.formats, "columns": listed, "tile": FIELD_TILE}
        packed = pack_bundle(
            head, {"formats": batch.format_numbers, "stripes": np.diff(stripes) if columns else stripes[-1:]}
        )
        schema = _blocks([packed], Usage().add("FORMAT", len(packed), [Codec.ZSTD]))
        with job.turn(self):
            schema.index["first"] = np.array([self._field_blocks])
            self._field_blocks += count
        yield GroupBlocks(BATCHES, stripes[-1:], schema)
