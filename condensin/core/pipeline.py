"""Runs batches on threads, in order, with bounded memory."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import chain, islice
from typing import Generic, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """A pool that is joined at the end, except after a signal, which can leave one of its own locks held."""
    pool = ThreadPoolExecutor(threads, "condensin")
    may_join = True
    try:
        yield pool
    except (KeyboardInterrupt, SystemExit):
        may_join = False
        raise
    finally:
        pool.shutdown(may_join)


class _SparePools:
    """Keeps the pools of finished queries, since starting a thread takes a good part of a short one."""

    def __init__(self) -> None:
        self._idle: dict[int, ThreadPoolExecutor] = {}
        os.register_at_fork(before=self._end_all)

    def _end_all(self) -> None:
        with contextlib.suppress(KeyError):
            while True:
                self._idle.popitem()[1].shutdown()

    @contextlib.contextmanager
    def borrow(self, threads: int) -> Iterator[ThreadPoolExecutor]:
        """It is kept only if all went well, and so all of its work is done. Otherwise it ends as `thread_pool` does."""
        owner = os.getpid()
        pool = self._idle.pop(threads, None) or ThreadPoolExecutor(threads, "condensin")
        try:
            yield pool
        except BaseException as error:
            pool.shutdown(not isinstance(error, KeyboardInterrupt | SystemExit))
            raise
        if owner != os.getpid() or self._idle.setdefault(threads, pool) is not pool:
            pool.shutdown(wait=False)


_SPARE_POOLS = _SparePools()


class _Task(Generic[Item, Result]):
    """An item in a pool's queue. The item is let go as soon as work on it starts."""

    def __init__(self, pool: ThreadPoolExecutor, work: Callable[[Item], Result], item: Item) -> None:
        held = self._held = [item]
        self._run: Callable[[], Result] = lambda: work(held.pop())
        self.future = pool.submit(self._run)

    def take_over(self) -> bool:
        """Do the work on this thread, unless another has started it."""
        if not self.future.cancel():
            return False
        self.future = Future()
        self.future.set_running_or_notify_cancel()
        try:
            self.future.set_result(self._run())
        except Exception as error:
            self.future.set_exception(error)
        return True

    def drop(self, dropped: Callable[[Item], None]) -> None:
        if self.future.cancel() and self._held:
            dropped(self._held.pop())


def ordered_map(
    work: Callable[[Item], Result],
    items: Iterable[Item],
    threads: int,
    slack: int = 0,
    dropped: Callable[[Item], None] = lambda item: None,
    caller_works: bool = False,
) -> Generator[Result, None, None]:
    """`map` on threads. Few results wait at any time, and a lone item runs on the caller's thread.

    `slack` more results may wait behind an item that is slow. If the iteration ends early, `dropped` gets the items
    that won't be worked on. No idle thread outlives a `fork`, so a handle can be carried across one.

    `caller_works` makes the caller one of the threads, which suits items that cost it nothing to produce. Otherwise the
    thread that it starts last may find no idle core, and share one for as long as a short query takes.
    """
    remaining = iter(items)
    first = list(islice(remaining, 2)) if threads > 1 else []
    if len(first) < 2:
        yield from map(work, chain(first, remaining))
        return
    ahead = 2 * threads - 1 if caller_works else threads + 1
    waiting: deque[_Task[Item, Result]] = deque()

    def next_result() -> Result:
        while caller_works and not waiting[0].future.done() and any(task.take_over() for task in waiting):
            pass
        return waiting.popleft().future.result()

    with _SPARE_POOLS.borrow(threads - 1) if caller_works else thread_pool(threads) as pool:
        try:
            waiting.extend(_Task(pool, work, first.pop(0)) for _ in range(2))
            for item in remaining:
                waiting.append(_Task(pool, work, item))
                while len(waiting) > ahead:
                    unfinished = [task.future for task in waiting if not task.future.done()] if slack else ()
                    if waiting[0].future not in unfinished or len(waiting) > ahead + slack:
                        yield next_result()
                    elif len(unfinished) > ahead:
                        wait(unfinished, return_when=FIRST_COMPLETED)
                    else:
                        break
            while waiting:
                yield next_result()
        finally:
            for task in waiting:
                task.drop(dropped)


class Job:
    """One item's passage through `ordered_jobs`."""

    def __init__(self, number: int, unfinished: dict[int, "Job"], changed: threading.Condition, threads: int) -> None:
        self.number = number
        self._threads = threads
        self._unfinished = unfinished
        self._changed = changed
        self._passed: set[object] = set()
        with changed:
            unfinished[number] = self

    @contextlib.contextmanager
    def turn(self, step: object) -> Iterator[None]:
        """Run a step after every earlier job has run it or ended.

        State that is touched only in a turn evolves as it would on one thread, so the output never depends on how
        many there are.
        """
        with self._changed:
            self._changed.wait_for(
                lambda: all(step in job._passed for job in self._unfinished.values() if job.number < self.number)
            )
        yield
        with self._changed:
            self._passed.add(step)
            self._changed.notify_all()

    def aside(self, step: Callable[[], Result]) -> Callable[[], Result]:
        """A step whose result is needed later, and is then got by a call.

        The first job trains the models while all others wait, so it gives the step to a thread of its own.
        """
        if self.number or self._threads == 1:
            return step
        pool = ThreadPoolExecutor(1, "condensin")
        future = pool.submit(step)
        pool.shutdown(wait=False)
        return future.result

    def spread(self, step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`hurry` if this is the first job, and otherwise `map`."""
        return list(map(step, items)) if self.number else self.hurry(step, items)

    def hurry(self, step: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`map` on all threads, for rare work that other jobs wait for. The steps must not wait for each other."""
        return list(ordered_map(step, items, self._threads, slack=1 << 16))

    def end(self) -> None:
        with self._changed:
            del self._unfinished[self.number]
            self._changed.notify_all()


def lone_job() -> Job:
    """A job that waits for no other."""
    return Job(0, {}, threading.Condition(), 1)


def ordered_jobs(
    work: Callable[[Job, Item], Result], items: Iterable[Item], threads: int, slack: int = 0
) -> Generator[Result, None, None]:
    """`ordered_map` for work that has steps which must run in the items' order."""
    unfinished: dict[int, Job] = {}
    changed = threading.Condition()

    def run(task: tuple[Job, Item]) -> Result:
        try:
            return work(*task)
        finally:
            task[0].end()

    tasks = ((Job(number, unfinished, changed, threads), item) for number, item in enumerate(items))
    return ordered_map(run, tasks, threads, slack, lambda task: task[0].end())
