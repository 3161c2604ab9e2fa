import numpy as np

from condensin.core.arrays import padded_copy
from condensin.core.interning import _number_all, new_words


def test_words_keep_their_numbers_as_their_space_grows():
    words, given = new_words(100), [b"A" * size for size in (1, 700, 1, 3, 5000, 700)]
    numbers = np.empty((len(given), 1), np.int64)
    for word, number in zip(given, numbers, strict=True):
        words = words.with_spare(len(word))
        _number_all(words, padded_copy(word), np.array([0]), np.array([len(word)]), number)
    assert numbers.ravel().tolist() == [0, 1, 0, 2, 3, 1]
    assert words.listed() == list(dict.fromkeys(given))
    assert len(words.text) < 3 * sum(map(len, given))
