import itertools
import time

import pytest

from condensin.core.pipeline import ordered_jobs, ordered_map


@pytest.mark.parametrize("threads", [1, 4])
def test_results_and_turns_come_in_order(threads):
    turns = []

    def work(job, item):
        time.sleep(0.001 * (-item % 4))
        if item % 5:
            with job.turn("step"):
                turns.append(item)
        return item

    assert list(ordered_jobs(work, range(30), threads)) == list(range(30))
    assert turns == [item for item in range(30) if item % 5]


def test_a_failure_reaches_the_caller_and_frees_those_who_wait():
    def work(job, item):
        share = 1 // (item - 3)
        with job.turn("step"):
            return share

    with pytest.raises(ZeroDivisionError):
        list(ordered_jobs(work, range(30), 4))


def test_only_a_few_items_are_taken_ahead():
    items = itertools.count()
    results = ordered_map(abs, items, 2)
    assert next(results) == 0
    results.close()
    assert next(items) < 10
