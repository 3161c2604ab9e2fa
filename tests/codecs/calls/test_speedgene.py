import math

import numpy as np
import pytest

import condensin
from codec_tools import local_kernel, planes_of
from condensin.codecs.calls import speedgene
from condensin.codecs.calls.calls import HOMOZYGOUS, REFERENCE
from condensin.codecs.entropy.integer_codes import BITS
from condensin.core.arrays import address, padded, padded_copy
from spec.reader.codecs.calls import read_speedgene
from spec.reader.codecs.integer_codes import Bits

FORMS = (speedgene.TWO_BITS, speedgene.LISTS, speedgene.BITMAP)


@local_kernel
def _choose_form(samples, counts):
    return speedgene.choose_form(samples, counts, False)


@local_kernel
def _write(bits, planes, counts, form, common, is_ordered):
    samples = counts[0] + counts[1] + counts[2] + counts[3]
    speedgene.write_variant(bits, planes, samples, counts, form, common, is_ordered)


@local_kernel
def _read_lists(bits, samples, listed):
    return speedgene.read_lists(bits, samples, speedgene.LISTS, REFERENCE, False, listed)


def bits_on(data, size):
    return np.array([(address(data), size, 0, 8 * size)], BITS)[0]


def paper_sizes(n, homozygous, heterozygous, missing):
    bits = math.ceil(math.log2(n))
    return 2 * n, bits * (homozygous + heterozygous + missing + 3), n + bits * (homozygous + missing + 2)


def test_it_takes_the_smallest_form_of_the_paper():
    random = np.random.default_rng(0)
    chosen = set()
    for n in (4, 64, 65, 1000, 1024, 32768):
        for p in (0, 0.001, 0.03, 0.1, 0.2, 0.5, 0.85, 0.99):
            counts = random.multinomial(n, [0.99 * (1 - p) ** 2, 0.01, 1.98 * p * (1 - p), 0.99 * p * p])
            rare = min(counts[0], counts[3]), counts[2], counts[1]
            sizes = paper_sizes(n, *rare)
            form, size = _choose_form(n, counts)
            assert speedgene.form_sizes(n, *rare, (n - 1).bit_length()) == sizes
            assert size == sizes[form] == min(sizes)
            chosen.add(form)
    assert chosen == set(FORMS)


@pytest.mark.parametrize("is_ordered", [False, True])
@pytest.mark.parametrize("common", [REFERENCE, HOMOZYGOUS])
@pytest.mark.parametrize("form", FORMS)
def test_the_second_reader_gets_the_states_back(form, common, is_ordered):
    states = np.random.default_rng(0).integers(0, 4, 131)
    data = padded_copy(bytes(1000))
    _write(bits_on(data, 1000), planes_of(states), np.bincount(states), form, common, is_ordered)
    assert read_speedgene(Bits(data.tobytes()), len(states), form, common, is_ordered) == states.tolist()


def test_a_sample_past_the_last_is_damage():
    data = padded_copy(bytes([0b001_111_00, 0]))  # one heterozygote, at index 7
    listed = padded(8, np.int32)
    assert _read_lists(bits_on(data, 2), 8, listed) == 1
    with pytest.raises(condensin.DamagedArchiveError):
        _read_lists(bits_on(data, 2), 7, listed)
