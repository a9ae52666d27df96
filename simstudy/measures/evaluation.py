"""Calling a measure, and giving whatever it returns a Monte Carlo error."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.factors import label
from simstudy.core.own_code import user_traceback
from simstudy.core.steps import Step
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import Estimates, Use
from simstudy.measures.uncertainty import UNDEFINED, Measured, mean_of, never_certain, share_of

_RESAMPLES = 200
_RESAMPLES_CHECKED = 2  # computed on every run, as part of the key under which errors are kept
_GROUPS = 50  # of replications, each left out in turn
_SHORT = 20  # so few numbers may match the number of replications by chance
_FORMS = "return one term for each replication, a number, (value, mcse), or a dict of these"

# The name of one of several results of a measure, or None for a measure's only result.
Part = str | None
Result = np.ndarray | float | Measured


class Bootstraps(Protocol):
    """Keeps the errors of users' measures from one run to the next."""

    def __call__(self, step: Step, seen: str, compute: Callable[[], list[float]]) -> list[float]:
        """What `compute` gives, which depends on the step and on what is summed up in `seen`."""


def _result(returned: Any, count: int) -> Result:
    if isinstance(returned, Measured):
        return returned
    if isinstance(returned, tuple):
        if len(returned) != 2 or float(returned[1]) < 0:
            raise ValueError(f"a tuple is read as (value, mcse), and this cannot be: {_FORMS}")
        return Measured(float(returned[0]), float(returned[1]), count)
    numbers = np.asarray(returned, float)
    if numbers.ndim > 1:
        raise ValueError(_FORMS)
    return numbers if numbers.ndim else float(numbers)


class _Call:
    """A measure, with the settings that it has in one cell."""

    def __init__(self, measure: Measure, factors: Mapping[str, Any]) -> None:
        self.measure, self.step = measure, measure.step_at(factors)
        self._lists: set[Part] = set()  # the parts that are several numbers, and not terms

    def __call__(self, fits: Estimates) -> dict[Part, Result]:
        try:
            returned = self.step(fits)
            named: dict[Part, Any] = {None: returned}
            if isinstance(returned, Mapping):
                named = {label(part): each for part, each in returned.items()}
            results: dict[Part, Result] = {}
            for part, each in named.items():
                if part in self._lists:
                    results |= _numbered(part, each)
                elif each is not None:
                    results[part] = _result(each, len(fits))
            return results
        except StudyError:
            raise
        except Exception as error:
            raise StudyError(
                f"measure '{self.measure.name}' failed; the fits are stored.\n"
                f"{user_traceback(error)}"
            ) from error

    def first(self, fits: Estimates) -> dict[Part, Result]:
        """The results, once arrays of terms have been told from lists of numbers such as deciles.

        Terms may be for only some replications, but there are more if each is given twice.
        """
        results = self(fits)
        if self.measure.built_in:
            return results
        expected = (len(fits), fits.n_drawn)
        may_coincide = len(fits) <= _SHORT and Use.COEFFICIENT in fits.uses
        doubtful = {
            part: len(each)
            for part, each in results.items()
            if isinstance(each, np.ndarray) and len(each)
            if may_coincide or len(each) not in expected
        }
        if doubtful:
            twice = self(replace(fits, replication=fits.replication.repeat(2)))
            self._lists = {
                part
                for part, count in doubtful.items()
                if isinstance(again := twice.get(part), np.ndarray) and len(again) == count
            }
        return self(fits) if self._lists else results


def _numbered(part: Part, numbers: Any) -> dict[Part, Result]:
    """Several numbers as parts, named by a Series' index or else counted from 1."""
    named = numbers.items() if hasattr(numbers, "items") else enumerate(numbers, 1)
    return {f"{part or ''} {label(name)}".strip(): float(value) for name, value in named}


def is_of_whole_fit(measure: Measure, cell: CellFits, estimator: str) -> bool:
    """Whether the value belongs to no coefficient. A user's measure shows it by what it reads."""
    if measure.built_in:
        is_of_outcome = measure.of is not None and not cell.is_of_estimand(measure.of)
        return measure.traits.of != "estimand" or is_of_outcome
    if len(cell.fits(estimator).names) == 1 and cell.coefficients(estimator):
        return False
    cell.uses.clear()
    with suppress(StudyError):  # it is raised again if it happens in earnest
        _Call(measure, cell.factors)(cell.estimates(estimator, None, measure.reference))
    return Use.WHOLE_FIT in cell.uses and Use.COEFFICIENT not in cell.uses


def _mean(measure: Measure, terms: np.ndarray) -> Measured:
    """What a user averages is a share if it is all 0 or all 1."""
    is_own = not measure.built_in or measure.traits.goal == "of its outcome"
    if measure.traits.unit == "share" and not measure.pool:
        return share_of(terms == 1, ~np.isnan(terms))
    return (
        never_certain(mean_of(terms))
        if is_own or measure.traits.unit == "share"
        else mean_of(terms)
    )


def _pooled(call: _Call, pooled: list[Estimates]) -> dict[Part, Measured]:
    """The mean over the replications that are usable for every coefficient."""
    counts = np.bincount(np.concatenate([estimates.replication for estimates in pooled]))
    common = np.flatnonzero(counts == len(pooled))
    results = [call.first(replace(estimates, replication=common)) for estimates in pooled]
    measured = {}
    for part in results[0]:
        each = [result[part] for result in results if part in result]
        arrays = [terms for terms in each if isinstance(terms, np.ndarray)]
        if len(arrays) < len(each):
            raise StudyError(
                f"measure '{call.measure.name}' is pooled, so must return one term for each "
                "replication"
            )
        if len(each) == len(pooled):
            terms = np.mean(arrays, axis=0)
            if len(terms) == len(common):
                terms = pooled[0].spread(terms, common)
            measured[part] = _mean(call.measure, terms)
    return measured


def _resampled(call: _Call, fits: Estimates, parts: list[Part]) -> Iterator[list[float]]:
    rng, usable = np.random.default_rng(0), fits.replication
    for _ in range(_RESAMPLES):
        results = call(replace(fits, replication=rng.choice(usable, len(usable))))
        yield [each if isinstance(each := results.get(part), float) else math.nan for part in parts]


def _bootstrap(
    call: _Call, fits: Estimates, numbers: dict[Part, float], kept: Bootstraps | None
) -> list[float]:
    if len(fits) < 2:
        return [math.nan] * len(numbers)
    resamples = _resampled(call, fits, list(numbers))
    checked = list(islice(resamples, _RESAMPLES_CHECKED))

    def compute() -> list[float]:
        return np.std([*checked, *resamples], axis=0, ddof=1).tolist()

    if kept is None:
        return compute()
    # Resamples that come out as before guard against whatever no hash of the code can see.
    taken = [call.step.settings[name] for name in call.measure.factors]
    seen = f"{fits.digest(set(fits.uses))} {taken} {numbers} {checked}"
    return kept(call.measure.step, seen, compute)


def with_influence(
    measure: Measure, factors: Mapping[str, Any], fits: Estimates, parts: dict[Part, Measured]
) -> dict[Part, Measured]:
    """Where a value has none, that of each group of replications by the jackknife.

    It only shows how the value moves with others, so it is scaled to the value's own error.
    """
    lacking = [part for part, own in parts.items() if own.influence is None and own.mcse > 0]
    if not lacking:
        return parts
    call, count = _Call(measure, factors), min(_GROUPS, fits.n_drawn)
    call.first(fits)
    left_out = [
        call(replace(fits, replication=fits.replication[fits.replication % count != group]))
        for group in range(count)
    ]
    found = {}
    for part in lacking:
        values = np.array([getattr(r := each.get(part, math.nan), "value", r) for each in left_out])
        shares = np.zeros(fits.n_drawn)
        shares[:count] = values.mean() - values
        if 0 < (size := np.linalg.norm(shares)) < math.inf:
            found[part] = parts[part]._replace(influence=shares * parts[part].mcse / size)
    return parts | found


def evaluate(
    measure: Measure,
    factors: Mapping[str, Any],
    pooled: list[Estimates],
    kept: Bootstraps | None = None,
) -> dict[Part, Measured]:
    """The measure of one coefficient's estimates, or of several pooled: a row for each part."""
    fits, call = pooled[0], _Call(measure, factors)
    if not measure.built_in and not len(fits):
        return {None: UNDEFINED}
    if len(pooled) > 1:
        return _pooled(call, pooled)
    results = call.first(fits)
    numbers = {part: each for part, each in results.items() if isinstance(each, float)}
    errors = iter(_bootstrap(call, fits, numbers, kept) if numbers else ())

    def measured(result: Result) -> Measured:
        if isinstance(result, float):
            return never_certain(Measured(result, next(errors), len(fits)))
        return _mean(measure, result) if isinstance(result, np.ndarray) else result

    return {part: measured(result) for part, result in results.items()}
