import numpy as np
import pytest

import condensin
from codec_tools import local_kernel, planes_of
from condensin.codecs.calls import pbwt
from condensin.codecs.calls.calls import HOMOZYGOUS, REFERENCE
from condensin.codecs.entropy.integer_codes import BITS
from condensin.core.arrays import address, padded, padded_copy
from spec.reader.codecs.calls import read_runs
from spec.reader.codecs.integer_codes import Bits

ROOM = 1000


@local_kernel
def _put(ordering, planes, common, tokens, bits, is_first):
    if is_first:
        pbwt.reset_order(ordering)
    count = pbwt.find_runs(ordering, planes, len(ordering.ranks) // 2, common)
    pbwt.put_runs(tokens, 0, bits, ordering.runs, count)
    pbwt.list_carriers(ordering, count)
    pbwt.move_carriers(ordering, count)
    pbwt.renumber(ordering)
    return count


@local_kernel
def _get(ordering, tokens, bits, count):
    pbwt.get_runs(tokens, 0, bits, ordering, count)


def bits_on(data):
    return np.array([(address(data), ROOM, 0, 8 * ROOM)], BITS)[0]


@pytest.mark.parametrize("samples", [1, 64, 150])
@pytest.mark.parametrize("common", [REFERENCE, HOMOZYGOUS])
def test_the_second_reader_keeps_the_same_order(samples, common):
    rng = np.random.default_rng(0)
    ordering = pbwt.new_ordering(samples)
    order = list(range(2 * samples))
    tokens = padded(ROOM)
    data = padded(ROOM)
    for row, share in enumerate([0.5, 0.01, 0, 0.2, 1, 0.97, 0.5]):
        states = (rng.random((samples, 2)) < share) @ [1, 2]
        count = _put(ordering, planes_of(states), common, tokens, bits_on(data), row == 0)
        skips = tokens[:count].tobytes()
        lengths = tokens[count : 2 * count].tobytes()
        assert read_runs(skips, lengths, Bits(data.tobytes()), common, order, True) == states.tolist()
        assert ordering.order[: 2 * samples].tolist() == order


def test_a_run_past_the_last_haplotype_is_damage():
    ordering = pbwt.new_ordering(4)
    data = padded_copy(bytes(ROOM))
    _get(ordering, padded_copy(bytes([5, 2])), bits_on(data), 1)
    assert ordering.runs[:2].tolist() == [5, 8]
    with pytest.raises(condensin.DamagedArchiveError):
        _get(ordering, padded_copy(bytes([5, 3])), bits_on(data), 1)
