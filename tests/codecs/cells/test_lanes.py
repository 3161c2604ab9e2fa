"""Lanes under recipes of every sort, through the encoder, the decoder and the specification's reader."""

import numpy as np
import pytest

from codec_tools import bundle_of, spans_of
from condensin.codecs.bundle import Bundle
from condensin.codecs.cells import lane_decoder, lane_encoder
from condensin.codecs.cells.lane_model import (
    DENSITY,
    EXPECTED,
    LEVEL,
    MISS,
    MISSES,
    PREDICTED,
    PREVIOUS,
    SCALE,
    USUAL,
    Factor,
    LaneModel,
    Recipe,
    line_feature,
)
from condensin.codecs.cells.lane_sample import KeyLines
from condensin.codecs.cells.lane_training import Effort, choose_recipe, fit_of, samples_of, train
from condensin.codecs.cells.sheet import Key, SheetPlan, line_of
from condensin.core.errors import DamagedArchiveError
from spec.reader.codecs.bundle import read_bundle
from spec.reader.codecs.lanes import LaneBlock, Row, read_lane_model

ROWS = 24
TILE = 64
STRIPES = np.array([0, 15, ROWS])
HOLES = np.array([0, 3, 1, 2], np.int32)
EFFORT = Effort(trial_cells=1 << 12, table_cells=1 << 14, factors=3, tables=8)
FIRST = line_feature(0, 1)
RECIPES = [
    Recipe(),
    Recipe(DENSITY, plus=PREVIOUS, contexts=(Factor(LEVEL, 4, 9), Factor(MISSES, 0, 12))),
    Recipe(SCALE, 2, plus=EXPECTED, contexts=(Factor(PREDICTED, 2, 30), Factor(LEVEL, 0, 9), Factor(MISS, 1, 50))),
    Recipe(plus=FIRST, minus=USUAL, predictors=(Factor(USUAL, 2, 4), Factor(FIRST, 3, 200))),
    Recipe(predictors=(Factor(FIRST, 12, 5),), contexts=(Factor(PREVIOUS, 12, 300), Factor(FIRST, 0, 6))),
]


def numbers(samples, seed):
    """(rows, 3, samples): templates, and two lines of numbers. Every third row is mixed, and a few values are huge."""
    random = np.random.default_rng(seed)
    planes = random.poisson(random.gamma(3, 9, samples), (ROWS, 3, samples)) * random.integers(2, size=(ROWS, 1, 1))
    is_huge = random.random(planes.shape) < 0.02
    planes[is_huge] = random.integers(-(1 << 30), 1 << 30, is_huge.sum()) >> random.integers(30, size=is_huge.sum())
    planes[:, 0] = 1
    planes[::3, 0] = random.integers(len(HOLES), size=planes[::3, 0].shape)
    for place in range(2):
        planes[:, 1 + place] *= HOLES[planes[:, 0]] >> place & 1
    return planes.astype(np.int32)


def lines_of(planes):
    rows = np.stack([np.ones(ROWS), np.full(ROWS, 2), np.arange(ROWS) % 3 == 0]).astype(np.int32)
    features = np.array([line_feature(0, plane) for plane in range(3)])
    codes = np.arange(3 * ROWS).reshape(ROWS, 3).T.copy()
    return KeyLines(lane_encoder.Feed(planes.ravel(), planes.shape[2], features, codes, rows), HOLES, STRIPES, TILE)


def encoded(key, model):
    plan = SheetPlan([Key(model, 2, HOLES, ())], is_encoding=True)
    slots = np.array([plan.value_slot(0, plane) for plane in range(3)])
    return lane_encoder.encode(plan, key.feed._replace(slots=slots), STRIPES, TILE)


def decoded(key, model, data, sizes):
    samples = key.feed.samples
    plan = SheetPlan([Key(LaneModel.unpack(Bundle(model.packed)), 2, HOLES, ())], is_encoding=False)
    widths = [min(TILE, samples - first) for first in range(0, samples, TILE)]
    stripes = np.stack([STRIPES[:-1], STRIPES[1:]], axis=1)
    decoder = lane_decoder.new_decoder(
        plan,
        widths,
        np.pad(key.feed.rows, [(0, 1), (0, 0)])[None],
        stripes,
        spans_of(data, sizes),
        lane_decoder.NO_CALLS,
    )
    planes = []
    for row in range(ROWS):
        lane_decoder._decode_to(decoder, row)
        planes.append([line_of(decoder.sheet, plan.value_slot(0, plane))[:samples].copy() for plane in range(3)])
    return np.array(planes)


@pytest.mark.parametrize("samples", [1, 33, 150])
@pytest.mark.parametrize("recipe", RECIPES)
def test_values_come_back_even_under_a_model_of_others(recipe, samples):
    planes = numbers(samples, 0)
    key = lines_of(planes)
    model = train(lines_of(numbers(samples, 1)), [Recipe(), RECIPES[1], recipe], EFFORT)
    data, sizes = encoded(key, model)
    np.testing.assert_array_equal(decoded(key, model, data, sizes), planes)
    block = LaneBlock(data[: sizes[0]].tobytes(), read_lane_model(read_bundle(model.packed)), min(TILE, samples))
    second = [block.row(Row(*key.feed.rows[:, row].tolist()), HOLES.tolist(), None) for row in range(STRIPES[1])]
    assert second == planes[: STRIPES[1], :, :TILE].tolist()


def test_training_finds_that_one_number_follows_from_another():
    planes = numbers(150, 0)
    planes[:, 2] = (planes[:, 1] + 3) * (HOLES[planes[:, 0]] >> 1)
    key = lines_of(planes)
    plain = train(key, [Recipe()] * 3, EFFORT)
    chosen = train(key, [Recipe(), Recipe(), choose_recipe(key, 2, EFFORT, set())], EFFORT)
    assert len(encoded(key, chosen)[0]) < 0.7 * len(encoded(key, plain)[0])
    bits = fit_of(plain, samples_of(key, 3, 1 << 14)).bits
    assert bits / 8 == pytest.approx(len(encoded(key, plain)[0]), rel=0.25)


def test_a_block_that_ends_early_is_damage():
    key = lines_of(numbers(33, 0))
    model = train(key, [Recipe()] * 3, EFFORT)
    data, sizes = encoded(key, model)
    with pytest.raises(DamagedArchiveError):
        decoded(key, model, data, sizes - [0, 40])


@pytest.mark.parametrize(
    ("recipe", "arrays"),
    [
        (Recipe(plus=PREDICTED), {}),
        (Recipe(plus=line_feature(0, 0)), {}),
        (Recipe(contexts=(Factor(PREVIOUS, 0, 1 << 17), Factor(MISS, 0, 2))), {}),
        (Recipe(), {"0f": [1, 1022]}),
        (Recipe(), {"0s": [1, 0]}),
        (Recipe(), {"0c": [2]}),
        (Recipe(), {"0b": [0, 0]}),
    ],
)
def test_a_forged_model_is_damage(recipe, arrays):
    sound = {"0b": [0], "0c": [0], "0s": [0, 1], "0f": [1, 1023]}
    assert LaneModel.unpack(bundle_of([10, [Recipe()]], sound)).precision == 10
    with pytest.raises(DamagedArchiveError):
        LaneModel.unpack(bundle_of([10, [recipe]], sound | arrays))
