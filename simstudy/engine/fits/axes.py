"""Catching a vectorised function that mixes its samples, as `y.mean()` without an axis does."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import FIELDS, OK
from simstudy.core.fits import CallFits, Fits, is_text
from simstudy.core.own_code import one_line
from simstudy.core.sample import leaves
from simstudy.core.steps import Step
from simstudy.engine.fits.calls import call_vectorised, stacked_fit
from simstudy.engine.fits.entry import Entries
from simstudy.engine.fits.fitter import Fitter
from simstudy.engine.fits.values import MissingAxis, per_sample
from simstudy.engine.samples.batch import Batch
from simstudy.engine.samples.draw import blocks_of, draw_block
from simstudy.engine.samples.returned import as_stack
from simstudy.study.plan import Series, Source

# How many samples are tried. Prime, so that a result along the wrong axis is unlikely to fit.
_FITTED, _CONTAMINATED = 13, 61
_SETTINGS_TRIED = 30
# The difference allowed, as a share of the spread between samples. It is not zero, as a loop that
# runs until all have converged gives a sample more iterations among others than alone.
_TOLERANCE = 0.003
_ADVICE = (
    "The first axis of every array is the replications, so each reduction needs an axis: write "
    "y.mean(axis=-1), not y.mean(). Likewise, rows of a sample are y[:, :k], not y[:k]"
)


class _Outcome(NamedTuple):
    """What a call returned, as named arrays with a row for each sample, and its `draws`."""

    values: dict[str, np.ndarray]
    draws: Any


@dataclass(frozen=True)
class _Trial:
    """One function and `count` samples. `call` applies it to those at the given places."""

    call: Callable[[Sequence[int]], _Outcome]
    count: int

    def fault(self) -> str | None:
        """Compare each sample's result alone with its result among the others.

        Returns:
            What is wrong, or "" if nothing is; or None if these samples cannot settle it.
        """
        alone = {}
        for place in range(self.count):
            with suppress(Exception, SystemExit):
                alone[place] = self.call([place])
        places = list(alone)
        if len(places) < 2:
            return None if places or self.count < 2 else self._fault_alone()
        try:
            together = self.call(places)
        except MemoryError:
            return None
        except Exception as error:
            if any(own.draws for own in alone.values()) and self._a_pair_works(places):
                return None  # it is random and works on two, so it may have failed by chance
            return f"works on one sample but not on {len(places)} ({one_line(error)})"
        if together.draws is None:
            name = _differing(together, [(own, 0) for own in alone.values()], range(len(places)))
        else:
            name = self._differing_among_others(together, places)
        again = self.call(places) if name else together
        if _differing(together, [(again, at) for at in range(len(places))], range(len(places))):
            return None  # it disagrees with itself, so a difference proves nothing
        return f"gives a sample another {name} when other samples are with it" if name else ""

    def _fault_alone(self) -> str | None:
        """The fault of a function that fails on each sample alone, if it works on them together."""
        try:
            self.call(range(self.count))
        except MissingAxis as error:
            return f"does not give one result for each sample ({error})"
        except (Exception, SystemExit):
            return None
        return f"works on {self.count} samples but not on one"

    def _a_pair_works(self, places: list[int]) -> bool:
        for pair in pairwise(places):
            with suppress(Exception):
                return bool(self.call(pair))
        return False

    def _differing_among_others(self, together: _Outcome, places: list[int]) -> str:
        """For a function that draws: keep every second sample, and replace those between.

        A sample tried alone would get other random numbers, but one that keeps its place does not.
        """
        kept = range(0, len(places), 2)
        with suppress(Exception):
            other = self.call(
                [places[at] if at in kept else places[0] for at in range(len(places))]
            )
            if other.draws == together.draws:
                return _differing(together, [(other, at) for at in kept], kept)
        return ""


def _differing(together: _Outcome, others: list[tuple[_Outcome, int]], rows: range) -> str:
    """The first name under which some rows differ from the rows of other outcomes."""
    for name, values in together.values.items():
        finite = np.where(np.isfinite(values), values, np.nan)
        spread = np.nan_to_num(np.fmax.reduce(finite) - np.fmin.reduce(finite)) / 3
        allowed = _TOLERANCE * spread + (1e-6 if name.startswith("extra") else 1e-12)
        for row, (outcome, at) in zip(rows, others, strict=True):
            other = outcome.values[name][at] if name in outcome.values else np.nan
            if np.shape(other) not in ((), values[row].shape):
                return name
            if not np.isclose(values[row], other, 1e-9, allowed, equal_nan=True).all():
                return name
    return ""


def _numbers(returned: CallFits) -> Iterator[tuple[str, np.ndarray]]:
    for key, fits in returned.methods.items():
        extras = {f"extra[{name!r}]": v for name, v in fits.extra.items() if not is_text(v)}
        for name, values in (fits.arrays(FIELDS) | extras).items():
            yield name if key is None else f"{name} of {key}", values


def _of_estimator(step: Step, batch: Batch) -> _Trial:
    def call(places: Sequence[int]) -> _Outcome:
        made = call_vectorised(step, batch.take(places), "trial")
        entries = Entries(len(places), batch.names)
        entries.enter(range(len(places)), made.result)
        return _Outcome(dict(_numbers(entries.finish())), made.draws)

    return _Trial(call, min(len(batch), _FITTED))


def _of_loss(step: Step, batch: Batch, fits: Fits) -> _Trial:
    usable = np.flatnonzero(fits.status == OK).tolist()

    def call(places: Sequence[int]) -> _Outcome:
        rows = [usable[place] for place in places]
        made = call_vectorised(step, batch.take(rows), "trial", stacked_fit(fits, rows))
        values = per_sample("its result", made.result, range(len(rows)), may_be_shared=False)
        return _Outcome({"value": values}, made.draws)

    return _Trial(call, min(len(usable), _FITTED))


def _of_contamination(step: Step, batch: Batch, first: Batch) -> _Trial:
    def call(places: Sequence[int]) -> _Outcome:
        made = call_vectorised(step, batch.take(places), "trial")
        sample = as_stack(made.result, len(places), first.arrays).sample
        arrays = {
            name: value.astype(float)
            for name, value in (*leaves(sample.y, "y"), *leaves(sample.x, "x"))
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
        }
        return _Outcome(arrays, made.draws)

    return _Trial(call, min(len(batch), _CONTAMINATED))


def _block_at(source: Source, replication: int) -> range:
    return next(blocks_of(source, [replication]))[0]


class AxisCheck:
    """Refuses a study whose vectorised function mixes samples. Each is tried until it passes."""

    def __init__(self) -> None:
        self._passed: set[Hashable] = set()
        self._tries: dict[str, int] = defaultdict(int)

    def check(self, name: str, series: Series) -> None:
        source, method = series.source, series.method
        if (step := source.contamination) and step.vectorised and self._due("contamination", step):
            first = draw_block(source, range(1)).final
            clean = draw_block(replace(source, contamination=None), _block_at(source, 16)).final
            if not clean.is_ragged:
                self._judge("contamination", step, _of_contamination(step, clean, first))
        where = f"estimators.{name}"
        if not method.in_blocks or not self._due(where, method.key):
            return
        batch = draw_block(source, _block_at(source, 8)).final
        if len(batch) == 1 or batch.is_ragged:
            self._tries[where] -= 1
            return
        if method.estimator.vectorised:
            self._judge(where, method.key, _of_estimator(method.estimator, batch))
        if losses := {key: loss for key, loss in method.losses.items() if loss.vectorised}:
            fits = Fitter(replace(method, losses={}))(batch)
            for key, loss in losses.items():
                self._judge(f"losses.{key}", method.key, _of_loss(loss, batch, fits.first))

    def _due(self, where: str, key: Hashable) -> bool:
        if (where, key) in self._passed or self._tries[where] >= _SETTINGS_TRIED:
            return False
        self._tries[where] += 1
        return True

    def _judge(self, where: str, key: Hashable, trial: _Trial) -> None:
        if fault := trial.fault():
            raise StudyError(f"{where} is marked as vectorised, but {fault}. {_ADVICE}")
        if fault is not None:
            self._passed.add((where, key))
