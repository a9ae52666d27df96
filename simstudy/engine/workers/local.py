"""A pool of processes on this machine. It is kept between runs, since it is slow to start."""

import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from queue import Empty
from typing import Any, TypeVar

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from simstudy.core.errors import WorkerDied
from simstudy.engine.workers.processes import ONE_THREAD, Surroundings, follow_parent, surroundings

T = TypeVar("T")

_IDLE_SECONDS = 300
_idle: list[tuple[int, list[int], ProcessPoolExecutor]] = []


def _new_executor(jobs: int) -> ProcessPoolExecutor:
    start = partial(follow_parent, os.getpid())
    return ProcessPoolExecutor(jobs, timeout=_IDLE_SECONDS, initializer=start, env=ONE_THREAD)


def _executor(jobs: int, current: Surroundings) -> ProcessPoolExecutor:
    while _idle:
        size, installs, executor = _idle.pop()
        if (size, installs) == (jobs, current.last_installs):
            return executor
        executor.shutdown(kill_workers=True)
    return _new_executor(jobs)


def _abort(executor: ProcessPoolExecutor) -> None:
    # loky forgets the tasks that it has not handed out yet, and then fails to find them.
    with suppress(Empty, AttributeError):
        while True:
            executor._work_ids.get_nowait()  # noqa: SLF001
    executor.shutdown(kill_workers=True)


def _call_in(current: Surroundings, function: Callable[[Any], T], item: Any) -> T:
    current.adopt()
    return function(item)


def local_map(
    function: Callable[[Any], T], items: Sequence[Any], jobs: int, chores: list[Callable[[], None]]
) -> Iterator[T]:
    """`chores` are taken from their list and done here, once the workers have been set going."""
    # loky replaces a worker whose memory has grown, as it does on loading matplotlib.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs")
    current = surroundings()
    executor, waiting = _executor(jobs, current), iter(items)
    running: set[Future[T]] = set()
    try:
        while True:
            for item in islice(waiting, 3 * jobs - len(running)):
                running.add(executor.submit(_call_in, current, function, item))
            if not running:
                break
            while chores:
                chores.pop()()
            done, running = wait(running, return_when=FIRST_COMPLETED)
            for future in done:
                yield future.result()
    except BaseException as error:
        _abort(executor)
        if isinstance(error, BrokenProcessPool):
            raise WorkerDied from error
        raise
    _idle.append((jobs, current.last_installs, executor))


@contextmanager
def side_worker(function: Callable[[Any], T]) -> Iterator[Callable[[Any], Future[T]]]:
    """One process beside the pool, started on use. Yields what hands it an item for `function`.

    An item waits here until the process is free, so that until then it can be cancelled.
    """
    current, executor = surroundings(), _new_executor(1)

    def call(item: Any) -> T:
        return executor.submit(_call_in, current, function, item).result()

    line = ThreadPoolExecutor(1)
    try:
        yield lambda item: line.submit(call, item)
    finally:
        line.shutdown(wait=False, cancel_futures=True)
        _abort(executor)
