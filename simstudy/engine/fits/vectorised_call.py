"""Calling a vectorised function, and finding the samples behind its exception or its warning."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from simstudy.core.fit import FIELDS, Fit
from simstudy.core.fits import Fits
from simstudy.core.labels import ByName
from simstudy.core.steps import Step
from simstudy.core.streams import draws_between
from simstudy.core.user_code.tracebacks import one_line
from simstudy.engine.jit import generator_state, stopwatch
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.generators import borrowed_generators, state_of_random

_PIECES = 6  # a call that raised or warned is cut into this many, to find the samples at fault


@contextmanager
def first_warnings() -> Iterator[Callable[[], str]]:
    """Catches warnings. Yields a function for the first one since it was last called, or ""."""

    def first() -> str:
        if not caught:
            return ""
        text = one_line(caught[0].message)  # type: ignore[arg-type]
        caught.clear()
        return text

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield first


class VectorisedCall:
    """One call, on the stream of the batch's first replication.

    Attributes:
        warning: The first warning that it issued, or "".
        draws: The state of its generators afterwards, or None if it drew nothing.
        drawn: How many random numbers it took.
    """

    def __init__(self, step: Step, batch: Batch, purpose: str, *arguments: Any) -> None:
        rng = batch.streams.take([0]).generators(purpose)[0]
        sample = batch.arrays.private_copy(rng)
        with (
            borrowed_generators() as point_at,
            first_warnings() as first_warning,
            stopwatch() as clock,
        ):
            point_at(rng)
            untouched, began = _state(rng), clock()
            self.result = step(sample, *arguments)
            self.seconds, state = clock() - began, _state(rng)
        self.warning = first_warning()
        self.draws = None if state == untouched else state
        self.drawn = draws_between(untouched[0], state[0])


def _state(rng: np.random.Generator) -> tuple[Any, ...]:
    has_spawned = getattr(rng.bit_generator.seed_seq, "parent", None) is not None
    return rng.bit_generator.state, has_spawned, generator_state(), state_of_random()


def _pieces(rows: range) -> Iterator[range]:
    length = math.ceil(len(rows) / _PIECES)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def isolating(work: Callable[[range], None], rows: range) -> Iterator[tuple[int, BaseException]]:
    """Do the work on as many rows at once as allows it, and yield those that raise alone."""
    try:
        work(rows)
        return
    except (Exception, SystemExit) as error:
        if len(rows) == 1:
            yield rows.start, error
            return
    for piece in _pieces(rows):
        yield from isolating(work, piece)


def who_warned(
    call: Callable[[range], VectorisedCall], rows: range, warning: str
) -> Iterator[tuple[int, str]]:
    """If a call warned, those of its rows that also warn alone."""
    if not warning:
        return
    if len(rows) == 1:
        yield rows.start, warning
        return
    for piece in _pieces(rows):
        with suppress(Exception):  # only a warning matters here: the whole call's results stand
            yield from who_warned(call, piece, call(piece).warning)


def stacked_fit(fits: Fits, rows: Sequence[int]) -> Fit:
    """Some fits, as a vectorised loss sees them."""
    chosen = np.asarray(rows)
    fit = Fit(names=fits.names, extra={name: values[chosen] for name, values in fits.extra.items()})
    for key, values in fits.arrays(FIELDS).items():
        setattr(fit, key, ByName.of(values[chosen], fits.names))
    for key, values in fits.arrays(("weights", "influence")).items():
        setattr(fit, key, values[chosen])
    return fit
