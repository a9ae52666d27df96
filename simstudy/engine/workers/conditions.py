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
    from joblib import parallel_config
    from threadpoolctl import threadpool_limits

    with _TURN:
        if _held:  # looking for the libraries again would take longer than a small task
            yield
            return
        # In other processes or threads, `np.random` would not follow the fit's stream.
        with threadpool_limits(1), parallel_config("sequential"):
            _held.append(True)
            try:
                yield
            finally:
                _held.clear()
