"""Making `np.random.normal()`, `random.gauss()` and the like follow a call's own stream.

Code that ignores its `rng` is then as reproducible as code that uses it.
"""

import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import RLock
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np

from simstudy.core.steps import Step
from simstudy.engine.jit import borrowed_numba_generator, generator_state

T = TypeVar("T")
PointAt = Callable[[np.random.Generator], None]

_TURN = RLock()
_users_of_random: WeakSet[Step] = WeakSet()


def state_of_random() -> tuple[Any, Any]:
    """Of Python's `random`, and of its twin in compiled code."""
    return random.getstate(), generator_state("py")


@contextmanager
def borrowed_generators(with_random: bool = True) -> Iterator[PointAt]:
    """Yields a function that points the global generators at a stream. They are put back after."""
    legacy: Any = np.random.mtrand
    with (
        _TURN,
        borrowed_numba_generator() as seed_numba,
        borrowed_numba_generator("py") as seed_numbas_random,
    ):

        def point_at(rng: Any) -> None:
            legacy.set_bit_generator(rng.bit_generator)
            words = rng.bit_generator.seed_seq.words  # so that none of the stream is used up
            if seed_numba:
                seed_numba(words.item(0))
            if with_random:
                random.seed(words.item(1) << 64 | words.item(2))
                if seed_numbas_random:
                    seed_numbas_random(words.item(3))

        numpys, pythons = legacy.get_bit_generator(), with_random and random.getstate()
        try:
            yield point_at
        finally:
            legacy.set_bit_generator(numpys)
            if pythons:
                random.setstate(pythons)


def on_own_streams(step: Step, count: int, calls: Callable[[PointAt], T]) -> T:
    """Make `count` calls of a step, with a function to call before each.

    Seeding `random` takes longer than a small fit. So it is left alone until the step is seen to
    have drawn from it, and those calls are then made again.
    """
    if count > 1 and step not in _users_of_random:
        with borrowed_generators(with_random=False) as point_at:
            before, result = state_of_random(), calls(point_at)
            if state_of_random() == before:
                return result
            random.setstate(before[0])
        _users_of_random.add(step)
    with borrowed_generators() as point_at:
        return calls(point_at)
