import numpy as np
import pytest

import condensin
from codec_tools import local_kernel
from condensin.codecs.bases.matches import learn_base, new_matcher, prediction, reset_matcher
from spec.reader.codecs.matches import Matcher


@local_kernel
def _predict(matcher, bases, out):
    reset_matcher(matcher)
    for at in range(len(bases)):
        out[at] = prediction(matcher)
        learn_base(matcher, bases[at])


@pytest.mark.parametrize("is_on", [True, False])
def test_predictions_are_those_of_the_second_reader(is_on):
    rng = np.random.default_rng(0)
    bases = np.tile(rng.integers(0, 4, 200), 10)
    bases[rng.integers(0, len(bases), 80)] = 0
    found = np.empty_like(bases)
    _predict(new_matcher(len(bases), is_on), bases, found)
    second = Matcher(is_on)
    for base, predicted in zip(bases.tolist(), found.tolist(), strict=True):
        assert predicted == second.prediction()
        second.learn(base)
    assert found.any() == is_on


def test_an_absurd_size_is_damage():
    with pytest.raises(condensin.DamagedArchiveError):
        new_matcher(1 << 40, True)
