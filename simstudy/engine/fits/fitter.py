"""Applying one method to a batch. Whatever goes wrong in a fit is recorded for that fit alone."""

from dataclasses import replace

from simstudy.core.fit import ERROR
from simstudy.core.fits import CallFits, Fits
from simstudy.core.notes import add_notes
from simstudy.engine.fits.calls import wrapped
from simstudy.engine.fits.entry import add_warnings
from simstudy.engine.fits.faults import Faults, StopsAt
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import blocks_of, draw_block
from simstudy.engine.samples.generators import borrowed_generators
from simstudy.study.plan import Method, Source


class Fitter:
    """Takes a batch, and gives the method's fits with their losses."""

    def __init__(self, method: Method, stops_at: StopsAt = "bugs") -> None:
        self.method, self.faults = method, Faults(stops_at)
        step = method.estimator
        self._estimator = wrapped(step, step.name, method.stream, method, self.faults)
        self._losses = {
            name: wrapped(loss, f"the loss {name}", f"loss {name}", method, self.faults)
            for name, loss in method.losses.items()
        }
        self._block: tuple[Source, range, CallFits] | None = None

    def __call__(self, batch: Batch) -> CallFits:
        if not self.method.in_blocks:
            return self.directly(batch)
        pieces = []
        for block, places in blocks_of(batch.source, batch.streams.replications):
            fits = self._fit_block(batch.source, block)
            if isinstance(places, range):
                pieces.append(fits.window(places.start, places.stop))
            else:
                pieces += [fits.window(place, place + 1) for place in places]
        return CallFits.concatenate(pieces)

    def _fit_block(self, source: Source, block: range) -> CallFits:
        if self._block is None or self._block[:2] != (source, block):
            self._block = source, block, self.directly(draw_block(source, block).final)
        return self._block[2]

    def directly(self, batch: Batch) -> CallFits:
        """Fit just these samples, whichever blocks they belong to."""
        methods = self._estimator.fit(batch).methods
        return CallFits({key: self._completed(batch, fits) for key, fits in methods.items()})

    def _completed(self, batch: Batch, fits: Fits) -> Fits:
        fits = replace(fits, truth=batch.truth, names=batch.names, extra=dict(fits.extra))
        add_notes(fits, batch.notes)
        if not self._losses:
            return fits
        fits.status, fits.messages = fits.status.copy(), dict(fits.messages)
        for name, loss in self._losses.items():
            fits.extra[name], failed, warned = loss.losses(batch, fits)
            fits.status[list(failed)] = ERROR
            fits.messages |= {row: f"loss {name}: {text}" for row, text in failed.items()}
            if warned:
                add_warnings(fits, {row: f"loss {name}: {text}" for row, text in warned.items()})
        return fits.without_failed_values()


def call_unguarded(method: Method, batch: Batch) -> None:
    """Call a user's estimator on a batch of one sample, and let its exception through."""
    if not method.estimator.built_in:
        rng = batch.streams.generators(method.stream)[0]
        with borrowed_generators() as point_at:
            point_at(rng)
            given = batch.arrays if method.estimator.vectorised else batch.singles[0]
            method.estimator(given.private_copy(rng))
