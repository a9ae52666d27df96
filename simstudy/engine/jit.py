"""Users' numba code, which has its own generator and registries, and compiles on first use.

Nothing here loads numba: code that uses it has done so already.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from time import perf_counter
from typing import Any


def _helpers() -> Any:
    """Outside compiled code, numba's generator can be reached only through this module."""
    return sys.modules.get("numba._helperlib")


def generator_state(kind: str = "np") -> Any:
    """Of `np.random`, or for "py" of `random`, in compiled code. None without numba."""
    helpers = _helpers()
    return helpers and helpers.rnd_get_state(getattr(helpers, f"rnd_get_{kind}_state_ptr")())


@contextmanager
def borrowed_numba_generator(kind: str = "np") -> Iterator[Callable[[int], None] | None]:
    """Yields a function that seeds it, or None without numba."""
    if (original := generator_state(kind)) is None:
        yield None
        return
    helpers = _helpers()
    pointer = getattr(helpers, f"rnd_get_{kind}_state_ptr")()
    try:
        yield lambda seed: helpers.rnd_seed(pointer, seed % 2**32)
    finally:
        helpers.rnd_set_state(pointer, original)


@contextmanager
def on_compiling(
    begin: Callable[[], None], end: Callable[[], None], or_loading: bool = True
) -> Iterator[None]:
    """Call these around each compilation, and by default each loading of one from the cache."""
    if "numba" not in sys.modules:
        yield
        return
    from numba.core.event import install_listener

    event = "numba:compiler_lock" if or_loading else "numba:compile"
    with install_listener(event, _listener_class()(begin, end)):
        yield


@cache
def _listener_class() -> Any:
    from numba.core.event import Listener

    class Outermost(Listener):
        def __init__(self, begin: Callable[[], None], end: Callable[[], None]) -> None:
            self.begin, self.end, self.depth = begin, end, 0

        def on_start(self, event: Any) -> None:
            self.depth += 1
            if self.depth == 1:
                self.begin()

        def on_end(self, event: Any) -> None:
            self.depth -= 1
            if self.depth == 0:
                self.end()

    return Outermost


class Stopwatch:
    """A clock that stands still while numba compiles, which is no part of a fit's time."""

    def __init__(self) -> None:
        self._paused = 0.0

    def __call__(self) -> float:
        return perf_counter() - self._paused

    def pause(self) -> None:
        self._paused -= perf_counter()

    def resume(self) -> None:
        self._paused += perf_counter()


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    clock = Stopwatch()
    with on_compiling(clock.pause, clock.resume):
        yield clock
