import numpy as np
import pytest

import condensin
from codec_tools import coded, events_of, local_kernel, planes_of, reader_of, second_reader_of, through_streams
from condensin.codecs.calls import neighbour, neighbour_1_0
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from condensin.core.arrays import PAD, padded, padded_copy
from spec.reader.codecs.calls import CallLanes, read_on_lanes

NAMES = [f"GT {part}" for part in neighbour.PARTS]


@local_kernel
def _put(recorder, bounds, history, planned, planes, counts, logs, out, size):
    for row in range(len(planes)):
        neighbour.propose(history, planned, row, row, counts[row])
        neighbour.best_neighbour(history, planned, planes, row, logs)
        neighbour.put_classes(recorder, 0, history, planned, planes, row)
    size[0] = neighbour.put_states(history, planned, planes, len(planes), out, 0)
    bounds[1] = recorder.count


@local_kernel
def _get(reader, history, words, variants):
    open_block(reader, 0)
    at = neighbour.start_lanes(history, words, 0, len(words) - PAD)
    for age in range(variants):
        at = neighbour.get_variant(reader, 0, history, age, words, at)


@local_kernel
def _get_old(reader, history, sets):
    open_block(reader, 0)
    neighbour_1_0.get_variant(reader, 0, history, 0, sets)


def encoded(states):
    rows, samples = states.shape
    planes = np.array([planes_of(row) for row in states])
    counts = np.array([np.bincount(row, minlength=4) for row in states])
    logs = np.arange(samples + 1) * np.log2(np.maximum(np.arange(samples + 1), 1))
    planned, out, size = neighbour.new_planned(rows), padded(4 * states.size + 1000), np.zeros(1, np.int64)
    events = record(1, 100, _put, neighbour.new_history(samples), planned, planes, counts, logs, out, size)
    return coded(events, NAMES), out[: size[0]].tobytes(), planned.distances


@pytest.mark.parametrize("samples", [1, 13, 32, 200, 32768])
def test_both_readers_get_the_states_back(samples):
    states = np.random.default_rng(0).choice(4, (6, samples), p=[0.6, 0.02, 0.3, 0.08])
    states[3] = states[1]
    states[4] = 3
    states[4, 0] = 1
    blocks, words, distances = encoded(states)
    assert samples < 32 or distances[3] == 2

    reader, history = reader_of(blocks, NAMES), neighbour.new_history(samples)
    _get(reader.record, history, padded_copy(words), len(states))
    assert np.array_equal(history.states[: len(states), :samples], states)
    second, lanes, rows = second_reader_of(blocks, NAMES), CallLanes(words, samples), states.tolist()
    assert [read_on_lanes(second, samples, rows[:age], lanes) for age in range(len(rows))] == rows


def test_missing_words_are_damage():
    blocks, words, _ = encoded(np.random.default_rng(0).integers(4, size=(3, 500)))
    reader = reader_of(blocks, NAMES)
    with pytest.raises(condensin.DamagedArchiveError):
        _get(reader.record, neighbour.new_history(500), padded_copy(words[:-2]), 3)


def test_a_neighbour_before_the_block_is_damage():
    reader = through_streams(events_of([(neighbour.DISTANCE, 0, 1)]), NAMES)
    with pytest.raises(condensin.DamagedArchiveError):
        _get(reader.record, neighbour.new_history(4), padded(0), 1)
    with pytest.raises(condensin.DamagedArchiveError):
        _get_old(reader.record, neighbour.new_history(4), padded(4 * (4 + PAD)))
