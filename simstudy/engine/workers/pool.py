"""Where tasks run: in this process, in a pool of local workers, or on a dask cluster."""

import os
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, TypeVar

from simstudy.core.errors import WorkerDied
from simstudy.engine.execution import Backend
from simstudy.engine.workers.processes import (
    Surroundings,
    fitting_conditions,
    follow_parent,
    surroundings,
)

T = TypeVar("T")


# What workers cost, with the time that they lose to sharing a machine's cores and memory.
_STARTING_SECONDS, _WAKING_SECONDS = 2.0, 0.2


class _Workers:
    """This process's, which outlast a run."""

    are_started = False
    foregone = 0.0  # the seconds that they would have saved so far


def _start(parent: int, last_installs: list[int]) -> None:
    """joblib compares the arguments, so workers are replaced after an installation."""
    follow_parent(parent)


def _call(function: Callable[[Any], T], item: Any, parents: Surroundings | None = None) -> T:
    if parents and parents.pid != os.getpid():
        parents.adopt()
    with fitting_conditions():
        return function(item)


class Pool(ExitStack):
    """Maps a function over items and yields the results as they finish. Workers start on use.

    Attributes:
        hesitates: Whether `jobs` was left open, and no work has yet been worth starting workers.
    """

    def __init__(self, jobs: int | None, backend: Backend) -> None:
        super().__init__()
        self.backend = backend
        self._cluster: Any = None
        is_open = jobs is None and backend.name != "dask"
        if jobs is None or jobs < 0:
            from joblib import cpu_count

            jobs = cpu_count() + 1 + (jobs or -1)  # -1 is every core, and -2 all but one
        self._jobs = max(jobs, 1)
        self.hesitates = is_open and self._jobs > 1

    def expect(self, seconds: float) -> None:
        """Stop hesitating if the workers would save more of so much work than they cost."""
        cost = _WAKING_SECONDS if _Workers.are_started else _STARTING_SECONDS - _Workers.foregone
        self.hesitates &= seconds * (1 - 1 / self._jobs) < max(cost, _WAKING_SECONDS)

    def did_without(self, seconds: float) -> None:
        """Many short jobs, as the rounds of a search are, repay the workers together."""
        _Workers.foregone += max(seconds * (1 - 1 / self._jobs) - _WAKING_SECONDS, 0)

    def stays_here(self, small: bool) -> bool:
        """Whether work runs in this process. `small` work would not repay starting workers."""
        return self.backend.name != "dask" and (small or self._jobs == 1)

    @property
    def workers(self) -> int:
        return self._connected().workers if self.backend.name == "dask" else self._jobs

    def _connected(self) -> Any:
        if self._cluster is None:
            from simstudy.engine.workers.cluster import connect

            self._cluster = self.enter_context(connect(self.backend.address, self._jobs))
        return self._cluster

    def map(
        self, function: Callable[[Any], T], items: Sequence[Any], small: bool
    ) -> Generator[T, None, None]:
        """Raises `WorkerDied` if a worker does; the pool can then be used again."""
        if self.stays_here(small):
            with fitting_conditions():
                yield from map(function, items)
        elif self.backend.name == "dask":
            yield from self._connected().map(partial(_call, function), items)
        else:
            yield from self._in_local_workers(function, items)

    def _in_local_workers(self, function: Callable[[Any], T], items: Sequence[Any]) -> Iterator[T]:
        """joblib keeps them between runs, for as long as they would be started in the same way."""
        from joblib import Parallel, delayed, parallel_config

        # loky replaces a worker whose memory has grown, as it does on loading matplotlib.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        warnings.filterwarnings("ignore", r"\d+ tasks (which|have been)", module="joblib")
        current, _Workers.are_started = surroundings(), True
        start = {"initializer": _start, "initargs": (os.getpid(), current.last_installs)}
        with parallel_config("loky", inner_max_num_threads=1, max_nbytes=None, **start):
            parallel = Parallel(
                self._jobs, return_as="generator_unordered", batch_size=1, pre_dispatch="3*n_jobs"
            )
        try:
            with closing(
                parallel(delayed(_call)(function, item, current) for item in items)
            ) as results:
                yield from results
        except BrokenExecutor as error:
            raise WorkerDied from error
