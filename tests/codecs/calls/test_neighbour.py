import numpy as np
import pytest

import condensin
from codec_tools import coded, events_of, local_kernel, planes_of, reader_of, second_reader_of, through_streams
from condensin.codecs.calls import neighbour
from condensin.codecs.entropy.events import record
from condensin.codecs.entropy.stream_decoder import open_block
from spec.reader.codecs.calls import read_neighbour

NAMES = [f"GT {part}" for part in neighbour.PARTS]


@local_kernel
def _put(recorder, bounds, history, planes, distances):
    for row in range(len(planes)):
        neighbour.put_variant(recorder, 0, history, planes, row, row, distances[row])
    bounds[1] = recorder.count


@local_kernel
def _get(reader, history, variants):
    open_block(reader, 0)
    for age in range(variants):
        neighbour.get_variant(reader, 0, history, age)


@pytest.mark.parametrize("samples", [1, 13, 200])
def test_both_readers_get_the_states_back(samples):
    states = np.random.default_rng(0).choice(4, (5, samples), p=[0.6, 0.02, 0.3, 0.08])
    states[3] = states[1]
    planes = np.array([planes_of(row) for row in states])
    distances = np.array([0, 1, 0, 2, 4])
    blocks = coded(record(1, 100, _put, neighbour.new_history(samples), planes, distances), NAMES)

    reader = reader_of(blocks, NAMES)
    history = neighbour.new_history(samples)
    _get(reader.record, history, len(states))
    assert np.array_equal(history.states[: len(states), :samples], states)
    second = second_reader_of(blocks, NAMES)
    rows = states.tolist()
    assert [read_neighbour(second, samples, rows[:age]) for age in range(len(rows))] == rows


def test_a_neighbour_before_the_block_is_damage():
    reader = through_streams(events_of([(neighbour.DISTANCE, 0, 1)]), NAMES)
    with pytest.raises(condensin.DamagedArchiveError):
        _get(reader.record, neighbour.new_history(4), 1)
