"""The conditions under which users' code runs, so that its numbers are the same in any process."""

from collections.abc import Iterator
from contextlib import contextmanager
from threading import RLock

# What is changed here is shared by a process's threads, so they take turns.
_TURN = RLock()
_held: list[bool] = []


@contextmanager
def fitting_conditions() -> Iterator[None]:
    """One thread for numerical libraries, and nested joblib calls made one after another."""
    from threadpoolctl import threadpool_limits

    with _TURN:
        if _held:  # looking for the libraries again would take longer than a small task
            yield
            return
        with threadpool_limits(1), _sequential_joblib():
            _held.append(True)
            try:
                yield
            finally:
                _held.clear()


@contextmanager
def _sequential_joblib() -> Iterator[None]:
    """In other processes or threads, `np.random` would not follow the fit's stream."""
    from joblib.parallel import BACKENDS, SequentialBackend, parallel_config

    class Sequential(SequentialBackend):
        supports_inner_max_num_threads = True
        supports_return_generator = True

    usual = dict(BACKENDS)
    # Code that asks for a backend by name is not bound by the default.
    BACKENDS.update(dict.fromkeys(["loky", "multiprocessing", "threading"], Sequential))
    try:
        with parallel_config(Sequential(nesting_level=0)):
            yield
    finally:
        BACKENDS.update(usual)
