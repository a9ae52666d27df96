"""Where tasks run: in this process, in a pool of local workers, or on a dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, TypeVar

from simstudy.engine.execution import Backend
from simstudy.engine.workers.conditions import fitting_conditions

T = TypeVar("T")


def _call(function: Callable[[Any], T], item: Any) -> T:
    with fitting_conditions():
        return function(item)


class Pool(ExitStack):
    """Maps a function over items and yields the results as they finish. Workers start on use.

    Attributes:
        chores: What this process may do while it waits for local workers. None need be done.
    """

    def __init__(self, jobs: int | None, backend: Backend) -> None:
        super().__init__()
        self.backend = backend
        self.chores: list[Callable[[], None]] = []
        self._cluster: Any = None
        if jobs is None or jobs < 0:
            from joblib import cpu_count

            jobs = cpu_count() + 1 + (jobs or -1)  # -1 is every core, and -2 all but one
        self._jobs = max(jobs, 1)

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

    def map(self, function: Callable[[Any], T], items: Sequence[Any], small: bool) -> Iterator[T]:
        """Raises `WorkerDied` if a worker does; the pool can then be used again."""
        if self.stays_here(small):
            with fitting_conditions():
                yield from map(function, items)
        elif self.backend.name == "dask":
            yield from self._connected().map(partial(_call, function), items)
        else:
            from simstudy.engine.workers.local import local_map

            yield from local_map(partial(_call, function), items, self._jobs, self.chores)
