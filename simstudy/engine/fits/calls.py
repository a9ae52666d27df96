"""The three kinds of step, each wrapped to take a batch: built-in, plain and vectorised."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import ERROR, FIELDS, OK, Fit
from simstudy.core.fits import CallFits, Fits
from simstudy.core.labels import ByName
from simstudy.core.own_code import one_line
from simstudy.core.sample import Samples
from simstudy.core.steps import Step
from simstudy.core.streams import draws_between
from simstudy.core.vectors import gathered
from simstudy.engine.fits.entry import Entries
from simstudy.engine.fits.faults import Faults, failed_fits
from simstudy.engine.fits.values import per_sample
from simstudy.engine.jit import generator_state, stopwatch
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.blocks import LONGEST_BLOCK, longest_block
from simstudy.engine.samples.draw import draw
from simstudy.engine.samples.generators import (
    PointAt,
    borrowed_generators,
    on_own_streams,
    state_of_random,
)
from simstudy.study.plan import Method, Source

_PIECES = 6  # a call that raised or warned is cut into this many, to find the samples at fault


@contextmanager
def _first_warnings() -> Iterator[Callable[[], str]]:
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


class VectorisedCall(NamedTuple):
    """What came of one call.

    Attributes:
        warning: The first warning that it issued, or "".
        draws: The state of its generators afterwards, or None if it drew nothing.
        drawn: How many random numbers it took.
    """

    result: Any
    seconds: float
    warning: str
    draws: Any
    drawn: int


def call_vectorised(step: Step, batch: Batch, purpose: str, *arguments: Any) -> VectorisedCall:
    """On the stream of the batch's first replication."""
    rng = batch.streams.take([0]).generators(purpose)[0]
    sample = batch.arrays.private_copy(rng)
    with (
        borrowed_generators() as point_at,
        _first_warnings() as first_warning,
        stopwatch() as clock,
    ):
        point_at(rng)
        untouched, began = _state(rng), clock()
        result = step(sample, *arguments)
        seconds, state = clock() - began, _state(rng)
    draws, drawn = None if state == untouched else state, draws_between(untouched[0], state[0])
    return VectorisedCall(result, seconds, first_warning(), draws, drawn)


def _state(rng: np.random.Generator) -> tuple[Any, ...]:
    has_spawned = getattr(rng.bit_generator.seed_seq, "parent", None) is not None
    return rng.bit_generator.state, has_spawned, generator_state(), state_of_random()


def _pieces(rows: range) -> Iterator[range]:
    length = math.ceil(len(rows) / _PIECES)
    return (rows[start : start + length] for start in range(0, len(rows), length))


def _isolating(work: Callable[[range], None], rows: range) -> Iterator[tuple[int, BaseException]]:
    """Do the work on as many rows at once as allows it, and yield those that raise alone."""
    try:
        work(rows)
        return
    except (Exception, SystemExit) as error:
        if len(rows) == 1:
            yield rows.start, error
            return
    for piece in _pieces(rows):
        yield from _isolating(work, piece)


def _who_warned(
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
            yield from _who_warned(call, piece, call(piece).warning)


def stacked_fit(fits: Fits, rows: Sequence[int]) -> Fit:
    """Some fits, as a vectorised loss sees them."""
    chosen = np.asarray(rows)
    extra = {name: values[chosen] for name, values in fits.extra.items()}
    fit = Fit(names=fits.names, extra=extra | gathered(extra))
    for key, values in fits.arrays(FIELDS).items():
        setattr(fit, key, ByName.of(values[chosen], fits.names))
    for key, values in fits.arrays(("weights", "influence")).items():
        setattr(fit, key, values[chosen])
    return fit


def _rounding(samples: Samples) -> np.ndarray:
    """The least standard errors of a linear fit. An exact one is off by rounding, and no more."""
    with np.errstate(all="ignore"):
        sizes = np.fmax.reduce(np.abs(samples.y), 1)[:, None] / np.abs(samples.x).max(2)
    return np.nan_to_num(1e-10 * sizes, posinf=0)


class Losses(NamedTuple):
    """A loss of each fit. Where it `failed` or `warned`, there is a message by the fit's place."""

    values: np.ndarray
    failed: dict[int, str]
    warned: dict[int, str]


@dataclass
class Call(ABC):
    """An estimator or a loss of a `method`.

    Attributes:
        name: What an error calls it.
        stream: The purpose of its random numbers.
    """

    step: Step
    name: str
    stream: str
    method: Method
    faults: Faults

    @abstractmethod
    def fit(self, batch: Batch) -> CallFits: ...

    @abstractmethod
    def losses(self, batch: Batch, fits: Fits) -> Losses: ...

    def _message(self, error: BaseException, batch: Batch, row: int) -> str:
        return self.faults.message(error, self.name, batch, row)


class _BuiltIn(Call):
    def fit(self, batch: Batch) -> CallFits:
        try:
            return CallFits({None: self._fit_all(batch)})
        except Exception as error:
            if len(batch) == 1:
                return failed_fits(batch, ERROR, self._message(error, batch, 0))
            return CallFits.concatenate([self.fit(batch.one(at)) for at in range(len(batch))])

    def _fit_all(self, batch: Batch) -> Fits:
        samples = batch.stacked
        self.step.function.check(samples)  # type: ignore[union-attr]
        if batch.truth.shape != samples.x.shape[:2]:
            raise StudyError("built-in estimators need one true value for each column of x")
        with np.errstate(all="ignore"):
            fits, seconds = samples.timed(self.step)
        fits = fits.without_failed_values()
        if fits.df is not None and fits.se is not None:
            fits.se = np.maximum(fits.se, samples.shared(_rounding))
        fits.seconds = np.full(len(batch), seconds / len(batch))
        return fits

    def losses(self, batch: Batch, fits: Fits) -> Losses:
        with np.errstate(all="ignore"):
            return Losses(self.step(batch.stacked, fits), {}, {})


class _Plain(Call):
    def fit(self, batch: Batch) -> CallFits:
        def calls(point_at: PointAt) -> Entries:
            entries = Entries(len(batch), batch.names, batch.responses)
            generators, step = batch.streams.generators(self.stream), self.step
            with _first_warnings() as first_warning, stopwatch() as clock:
                for index, (sample, rng) in enumerate(zip(batch.singles, generators, strict=True)):
                    point_at(rng)
                    try:
                        own = sample.private_copy(rng)
                        began = clock()
                        result = step(own)
                        entries.seconds[index] = clock() - began
                        entries.enter(index, result)
                    except (Exception, SystemExit) as error:
                        entries.fail(index, self._message(error, batch, index))
                    if warning := first_warning():
                        entries.warn(index, warning)
            return entries

        return on_own_streams(self.step, len(batch), calls).finish()

    def losses(self, batch: Batch, fits: Fits) -> Losses:
        def calls(point_at: PointAt) -> Losses:
            found = Losses(np.full(len(batch), np.nan), {}, {})
            generators = batch.streams.generators(self.stream)
            with _first_warnings() as first_warning:
                for index in np.flatnonzero(fits.status == OK).tolist():
                    rng, fit = generators[index], fits[index]
                    point_at(rng)
                    for key, numbers in fits.arrays(FIELDS).items():
                        setattr(fit, key, ByName.of(numbers[index], batch.names))
                    try:
                        value = self.step(batch.singles[index].private_copy(rng), fit)
                        found.values[index] = per_sample("its result", value, index)
                    except (Exception, SystemExit) as error:
                        found.failed[index] = self._message(error, batch, index)
                    if warning := first_warning():
                        found.warned[index] = warning
            return found

        return on_own_streams(self.step, len(batch), calls)


class _Vectorised(Call):
    def _rows(self, count: int, longest: int = LONGEST_BLOCK) -> list[range]:
        """Those of each call: one at a time under a time limit."""
        length = longest if self.method.in_blocks else 1
        return [range(count)[start : start + length] for start in range(0, count, length)]

    @cached_property
    def _drawn(self) -> dict[Source, int]:
        """How many random numbers replication 0 takes."""
        return {}

    def _longest_call(self, batch: Batch) -> int:
        """A bootstrap holds all its draws in memory, so one that draws many gets few samples."""
        if len(batch) == 1 or not self.method.in_blocks:
            return 1
        if batch.source not in self._drawn:
            self._drawn[batch.source] = 0
            with suppress(Exception, SystemExit):  # it is reported where that fit is wanted
                first = call_vectorised(self.step, draw(batch.source, [0]), self.stream)
                self._drawn[batch.source] = first.drawn
        return longest_block(self._drawn[batch.source])

    def fit(self, batch: Batch) -> CallFits:
        entries = Entries(len(batch), batch.names, batch.responses)

        def call(rows: range) -> VectorisedCall:
            return call_vectorised(self.step, batch.take(rows), self.stream)

        def fit(rows: range) -> None:
            made = call(rows)
            if len(batch) == 1 and batch.streams.replications[0] == 0:
                self._drawn[batch.source] = made.drawn
            entries.enter(rows, made.result)
            entries.seconds[rows.start : rows.stop] = made.seconds / len(rows)
            for row, warning in _who_warned(call, rows, made.warning):
                entries.warn(row, warning)

        for rows in self._rows(len(batch), self._longest_call(batch)):
            for row, error in _isolating(fit, rows):
                entries.fail(row, self._message(error, batch, row))
        return entries.finish()

    def losses(self, batch: Batch, fits: Fits) -> Losses:
        found = Losses(np.full(len(batch), np.nan), {}, {})
        usable = np.flatnonzero(fits.status == OK).tolist()

        def call(places: range) -> VectorisedCall:
            rows = usable[places.start : places.stop]
            given = batch if len(rows) == len(batch) else batch.take(rows)
            return call_vectorised(self.step, given, self.stream, stacked_fit(fits, rows))

        def evaluate(places: range) -> None:
            made, rows = call(places), usable[places.start : places.stop]
            found.values[rows] = per_sample("its result", made.result, places, may_be_shared=False)
            for place, warning in _who_warned(call, places, made.warning):
                found.warned[usable[place]] = warning

        for places in self._rows(len(usable)):
            for place, error in _isolating(evaluate, places):
                found.failed[usable[place]] = self._message(error, batch, usable[place])
        return found


def wrapped(step: Step, name: str, stream: str, method: Method, faults: Faults) -> Call:
    kind = _BuiltIn if step.built_in else _Vectorised if step.vectorised else _Plain
    return kind(step, name, stream, method, faults)
