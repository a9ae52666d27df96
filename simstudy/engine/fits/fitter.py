"""Applying one method to a batch. Whatever goes wrong in a fit is recorded for that fit alone."""

from dataclasses import replace

import numpy as np

from simstudy.core.errors import Bug, Misread, StudyError
from simstudy.core.fit import FIELDS
from simstudy.core.fits import Fits
from simstudy.core.labels import ByName
from simstudy.core.notes import add_notes
from simstudy.core.sample import Samples
from simstudy.core.status import ERROR, OK
from simstudy.core.steps import Step
from simstudy.core.user_code.tracebacks import is_bug, one_line, user_traceback
from simstudy.engine.fits.entry import Entries, add_warnings
from simstudy.engine.fits.values import per_sample
from simstudy.engine.fits.vectorised_call import (
    VectorisedCall,
    first_warnings,
    isolating,
    stacked_fit,
    who_warned,
)
from simstudy.engine.jit import stopwatch
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.blocks import LONGEST_BLOCK, longest_block
from simstudy.engine.samples.draw import blocks_of, draw, draw_block
from simstudy.engine.samples.generators import PointAt, borrowed_generators, on_own_streams
from simstudy.study.plan import Method, Source


def _rounding(samples: Samples) -> np.ndarray:
    """The least standard errors of a linear fit. An exact one is off by rounding, and no more."""
    with np.errstate(all="ignore"):
        sizes = np.fmax.reduce(np.abs(samples.y), 1)[:, None] / np.abs(samples.x).max(2)
    return np.nan_to_num(1e-10 * sizes, posinf=0)


def failed_fits(batch: Batch, status: int, message: str) -> Fits:
    estimate = np.full(batch.truth.shape, np.nan)
    messages = dict.fromkeys(range(len(batch)), message)
    statuses = np.full(len(batch), status, np.int8)
    return Fits(estimate, statuses, truth=batch.truth, messages=messages, names=batch.names)


def call_unguarded(method: Method, batch: Batch) -> None:
    """Call a user's estimator on a batch of one sample, and let its exception through."""
    if not method.estimator.built_in:
        rng = batch.streams.generators(method.stream)[0]
        with borrowed_generators() as point_at:
            point_at(rng)
            given = batch.arrays if method.estimator.vectorised else batch.singles[0]
            method.estimator(given.private_copy(rng))


class Fitter:
    """Fits batches with one method, and remembers the first traceback that it meets."""

    def __init__(self, method: Method, stops_at_bugs: bool = True) -> None:
        self.method, self._stops_at_bugs = method, stops_at_bugs
        self.traceback = ""
        self._block: tuple[Source, range, Fits] | None = None
        self._drawn: dict[Source, int] = {}

    def __call__(self, batch: Batch) -> Fits:
        if not self.method.in_blocks:
            return self.directly(batch)
        pieces = []
        for block, places in blocks_of(batch.source, batch.streams.replications):
            fits = self._fit_block(batch.source, block)
            if isinstance(places, range):
                pieces.append(fits.window(places.start, places.stop))
            else:
                pieces += [fits.window(place, place + 1) for place in places]
        return Fits.concatenate(pieces)

    def _fit_block(self, source: Source, block: range) -> Fits:
        if self._block is None or self._block[:2] != (source, block):
            self._block = source, block, self.directly(draw_block(source, block).final)
        return self._block[2]

    def directly(self, batch: Batch) -> Fits:
        """Fit just these samples, whichever blocks they belong to."""
        if self.method.estimator.vectorised:
            return self._with_losses(batch, self._fit_vectorised(batch))
        if not self.method.estimator.built_in:
            return self._with_losses(batch, self._fit_plain(batch))
        try:
            return self.strictly(batch)
        except Exception as error:
            if len(batch) == 1:
                return failed_fits(batch, ERROR, self._note(error, batch, 0))
            return Fits.concatenate(
                [self.directly(batch.one(index)) for index in range(len(batch))]
            )

    def strictly(self, batch: Batch) -> Fits:
        """A built-in estimator's fits, raising if the samples or its options do not suit it."""
        estimator, samples = self.method.estimator, batch.stacked
        estimator.function.check(samples)  # type: ignore[union-attr]
        if batch.truth.shape != samples.x.shape[:2]:
            raise StudyError("built-in estimators need one true value for each column of x")
        with np.errstate(all="ignore"):
            fits, seconds = samples.timed(estimator)
        fits = fits.without_failed_values()
        if fits.df is not None and fits.se is not None:
            fits.se = np.maximum(fits.se, samples.shared(_rounding))
        fits.seconds = np.full(len(batch), seconds / len(batch))
        return self._with_losses(batch, fits)

    def _note(self, error: BaseException, batch: Batch, row: int, loss: str = "") -> str:
        """The message of a fit that fails by this error."""
        if isinstance(error, Bug):
            raise error
        if self._stops_at_bugs and (isinstance(error, Misread) or is_bug(error)):
            culprit = f"the loss {loss}" if loss else self.method.estimator.name
            where = f"{culprit} in replication {batch.streams.replications[row]}"
            if isinstance(error, Misread):
                raise Bug(f"cannot read the result of {where}: {error}") from None
            raise Bug(
                f"there is a bug in {where}. For a fit that is meant to fail, return "
                f"Fit(status='error') or raise ValueError.\n{user_traceback(error)}"
            ) from error
        self.traceback = self.traceback or user_traceback(error)
        return one_line(error)

    def _fit_plain(self, batch: Batch) -> Fits:
        estimator = self.method.estimator

        def calls(point_at: PointAt) -> Entries:
            entries, generators = (
                Entries(len(batch), batch.names, batch.responses),
                batch.streams.generators(self.method.stream),
            )
            with first_warnings() as first_warning, stopwatch() as clock:
                for index, (sample, rng) in enumerate(zip(batch.singles, generators, strict=True)):
                    point_at(rng)
                    try:
                        own = sample.private_copy(rng)
                        began = clock()
                        result = estimator(own)
                        entries.seconds[index] = clock() - began
                        entries.enter(index, result)
                    except (Exception, SystemExit) as error:
                        entries.fail(index, self._note(error, batch, index))
                    if warning := first_warning():
                        entries.warn(index, warning)
            return entries

        return on_own_streams(estimator, len(batch), calls).finish()

    def _calls(self, count: int, longest: int = LONGEST_BLOCK) -> list[range]:
        """The rows of each call to a vectorised function: one at a time under a time limit."""
        length = longest if self.method.in_blocks else 1
        return [range(count)[start : start + length] for start in range(0, count, length)]

    def _longest_call(self, batch: Batch) -> int:
        """The most samples for one call, by how many random numbers replication 0 takes.

        A bootstrap holds all its draws in memory, so an estimator that draws many gets few samples.
        """
        if len(batch) == 1 or not self.method.in_blocks:
            return 1
        if batch.source not in self._drawn:
            self._drawn[batch.source] = 0
            traceback = self.traceback  # an error in this extra fit is not to be reported
            self._fit_vectorised(draw(batch.source, [0]))
            self.traceback = traceback
        return longest_block(self._drawn[batch.source])

    def _fit_vectorised(self, batch: Batch) -> Fits:
        entries = Entries(len(batch), batch.names, batch.responses)

        def call(rows: range) -> VectorisedCall:
            return VectorisedCall(self.method.estimator, batch.take(rows), self.method.stream)

        def fit(rows: range) -> None:
            made = call(rows)
            if len(batch) == 1 and batch.streams.replications[0] == 0:
                self._drawn[batch.source] = made.drawn
            entries.enter(rows, made.result)
            entries.seconds[rows.start : rows.stop] = made.seconds / len(rows)
            for row, warning in who_warned(call, rows, made.warning):
                entries.warn(row, warning)

        for rows in self._calls(len(batch), self._longest_call(batch)):
            for row, error in isolating(fit, rows):
                entries.fail(row, self._note(error, batch, row))
        return entries.finish()

    def _with_losses(self, batch: Batch, fits: Fits) -> Fits:
        if fits.parts:
            return Fits.of_parts({k: self._with_losses(batch, v) for k, v in fits.parts.items()})
        fits = replace(fits, truth=batch.truth, names=batch.names, extra=dict(fits.extra))
        add_notes(fits, batch.notes)
        if not self.method.losses:
            return fits
        fits.status, fits.messages = fits.status.copy(), dict(fits.messages)
        for name, loss in self.method.losses.items():
            if loss.built_in:
                with np.errstate(all="ignore"):
                    fits.extra[name] = loss(batch.stacked, fits)
            elif loss.vectorised:
                fits.extra[name] = self._vectorised_loss(name, loss, batch, fits)
            else:
                fits.extra[name] = self._plain_loss(name, loss, batch, fits)
        return fits.without_failed_values()

    def _vectorised_loss(self, name: str, loss: Step, batch: Batch, fits: Fits) -> np.ndarray:
        values, usable = np.full(len(batch), np.nan), np.flatnonzero(fits.status == OK).tolist()
        warned: dict[int, str] = {}

        def call(places: range) -> VectorisedCall:
            rows = usable[places.start : places.stop]
            given = batch if len(rows) == len(batch) else batch.take(rows)
            return VectorisedCall(loss, given, f"loss {name}", stacked_fit(fits, rows))

        def evaluate(places: range) -> None:
            made, rows = call(places), usable[places.start : places.stop]
            values[rows] = per_sample("its result", made.result, places, may_be_shared=False)
            for place, warning in who_warned(call, places, made.warning):
                warned[usable[place]] = f"loss {name}: {warning}"

        for places in self._calls(len(usable)):
            for place, error in isolating(evaluate, places):
                fits.status[usable[place]] = ERROR
                message = self._note(error, batch, usable[place], name)
                fits.messages[usable[place]] = f"loss {name}: {message}"
        add_warnings(fits, warned)
        return values

    def _plain_loss(self, name: str, loss: Step, batch: Batch, fits: Fits) -> np.ndarray:
        def calls(point_at: PointAt) -> tuple[np.ndarray, dict[int, str], dict[int, str]]:
            values, generators = (
                np.full(len(batch), np.nan),
                batch.streams.generators(f"loss {name}"),
            )
            failed, warned = {}, {}
            with first_warnings() as first_warning:
                for index in np.flatnonzero(fits.status == OK).tolist():
                    rng, fit = generators[index], fits[index]
                    point_at(rng)
                    for key, numbers in fits.arrays(FIELDS).items():
                        setattr(fit, key, ByName.of(numbers[index], batch.names))
                    try:
                        value = loss(batch.singles[index].private_copy(rng), fit)
                        values[index] = per_sample("its result", value, index)
                    except (Exception, SystemExit) as error:
                        failed[index] = f"loss {name}: {self._note(error, batch, index, name)}"
                    if warning := first_warning():
                        warned[index] = f"loss {name}: {warning}"
            return values, failed, warned

        values, failed, warned = on_own_streams(loss, len(batch), calls)
        fits.status[list(failed)] = ERROR
        fits.messages |= failed
        add_warnings(fits, warned)
        return values
