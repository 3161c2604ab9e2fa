import itertools
import threading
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


def test_with_slack_later_items_pass_a_slow_one():
    passed = threading.Event()

    def work(item):
        if item == 10:
            passed.set()
        return item if item else passed.wait(30)

    assert list(ordered_map(work, range(40), 2, slack=8)) == [True, *range(1, 40)]


@pytest.mark.parametrize("threads", [1, 3])
def test_steps_put_aside_keep_their_turns(threads):
    turns = []

    def work(job, item):
        def step():
            time.sleep(0.02 * (item == 0))
            with job.turn("step"):
                turns.append(item)
            return item

        return job.aside(step)()

    assert list(ordered_jobs(work, range(9), threads)) == turns == list(range(9))


def test_a_caller_that_works_is_one_of_the_threads():
    def work(item):
        time.sleep(0.002 * (item % 3))
        return item, threading.get_ident()

    items, workers = zip(*ordered_map(work, range(40), 3, caller_works=True), strict=True)
    assert list(items) == list(range(40))
    assert threading.get_ident() in workers and 2 <= len(set(workers)) <= 3


def test_a_failure_on_the_callers_thread_waits_for_earlier_results():
    failed = threading.Event()

    def work(item):
        if item == 1:
            failed.set()
            raise KeyError(item)
        return failed.wait(30)

    results = ordered_map(work, range(9), 2, caller_works=True)
    assert next(results) is True
    with pytest.raises(KeyError):
        next(results)


def test_every_item_that_was_taken_is_worked_on_or_dropped():
    taken, worked, dropped = [], [], []

    def work(item):
        time.sleep(0.2 * bool(item))
        worked.append(item)

    results = ordered_map(work, (taken.append(item) or item for item in range(99)), 2, dropped=dropped.append)
    next(results)
    results.close()
    assert dropped and sorted(worked + dropped) == taken


def test_an_interrupt_does_not_wait_for_a_thread_that_is_stuck():
    started, released, finished = threading.Event(), threading.Event(), []

    def work(item):
        started.set()
        finished.append(released.wait(30))

    def items():
        yield from range(2)
        started.wait(30)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        list(ordered_map(work, items(), 2))
    assert not finished
    released.set()
