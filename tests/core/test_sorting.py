import itertools

import numpy as np
import pytest

from condensin.core.arrays import offsets_of, padded_copy
from condensin.core.sorting import Sorter


@pytest.mark.parametrize("memory", [6000, 1 << 24], ids=["spilled", "in memory"])
def test_the_sort_is_stable(tmp_path, memory):
    keys, sorter = np.random.default_rng(0).integers(-9, 9, 600), Sorter(memory, str(tmp_path))
    for first in range(0, len(keys), 50):
        records = [b"%d" % row for row in range(first, first + 50)]
        sorter.add(keys[first : first + 50], padded_copy(b"".join(records)), offsets_of([len(r) for r in records]))
    rows = [int(batch.data[a:b].tobytes()) for batch in sorter.sorted(500) for a, b in itertools.pairwise(batch.bounds)]
    assert rows == np.argsort(keys, kind="stable").tolist()
