"""Noticing that built-in estimators need compiling, and sharing that work among the workers."""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from threading import Event

from simstudy.core.errors import WorkerDied
from simstudy.core.messages import say
from simstudy.engine.jit import on_compiling
from simstudy.engine.shipment import Functions
from simstudy.engine.task import Task, TaskPart, run_task
from simstudy.engine.workers.backends import Pool
from simstudy.study.plan import Series

# With fewer, starting the workers takes about as long as they save.
_LEAST_MODULES = 4


@contextmanager
def announcing_compilation() -> Iterator[Event]:
    """Yields a flag that is set once anything has been compiled."""
    compiled = Event()

    def announce() -> None:
        if not compiled.is_set():
            say("Compiling the estimators that this study uses. Later runs skip this.")
        compiled.set()

    with on_compiling(announce, lambda: None, or_loading=False):
        yield compiled


def compile_in_workers(series: list[Series], pool: Pool) -> None:
    """Fill the cache of compiled code by fitting one sample of each series, a module a task.

    Whatever goes wrong here will do so again where it can be reported.
    """
    modules = defaultdict(list)
    for each in series:
        if not each.has_own_code:
            modules[each.method.estimator.function.__module__].append(each)
    # A cluster's workers may keep their cache on another disk.
    if len(modules) < _LEAST_MODULES or pool.backend.name == "dask" or pool.stays_here(False):
        return
    parts = [
        [TaskPart(Functions(None, s.source, [s.method]), [0]) for s in g] for g in modules.values()
    ]
    tasks = [Task(number, own, time.time(), math.inf) for number, own in enumerate(parts)]
    with suppress(WorkerDied):
        list(pool.map(run_task, tasks, small=False))
