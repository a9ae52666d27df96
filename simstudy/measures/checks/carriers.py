"""Which of a study's measures rest on a few extreme fits, found by leaving those out."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fits import Fits
from simstudy.core.sections import Failures
from simstudy.core.status import ERROR
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.check import Scope
from simstudy.measures.checks.sheet import Readings, Spot
from simstudy.measures.definition import Measure
from simstudy.measures.summary.entries import Summariser

_OF_PRECISION = ("interval_length", "lower_limit", "upper_limit", "model_se", "model_se_error")
# The built-in measures that an extreme value can carry, each with what to use in its place.
ROBUST = {
    **dict.fromkeys(("estimate", "odds_ratio", "mean"), "median"),
    **dict.fromkeys(("bias", "relative_bias", "standardised_bias"), "median_bias"),
    **dict.fromkeys(("variance", "empirical_se", "mse", "rmse", "mae"), "median_absolute_error"),
    **dict.fromkeys(("relative_efficiency", "relative_precision"), "log_loss_ratio"),
    **dict.fromkeys(_OF_PRECISION, "median_interval_length"),
}
_OF_ESTIMATES = ("estimate", "error")
_PLURALS = {"se": "standard errors", "length": "interval lengths"}
_TRIES = 3  # for each method and quantity


class Extremes(NamedTuple):
    """The far values of one quantity in one series.

    Attributes:
        positions: Their replications, the farthest first.
        weight: How far they are, on any scale that suits the check.
    """

    spot: Spot
    quantity: str
    estimand: str | None
    positions: np.ndarray
    farthest: float
    weight: float

    @classmethod
    def of(cls, readings: Readings, row: int, positions: np.ndarray, weight: float) -> "Extremes":
        spot, farthest = readings.spot(row), readings.values[row, positions[0]]
        return cls(spot, readings.name, readings.estimand(row), positions, farthest, weight)

    @property
    def what(self) -> str:
        if self.estimand is None:
            return f"values of {self.quantity}"
        return _PLURALS.get(self.quantity, f"{self.quantity}s")


class Change(NamedTuple):
    """A measure with the extreme fits and without."""

    measure: Measure
    whole: Row
    without: Row

    @property
    def inflation(self) -> float:
        """Of the Monte Carlo error."""
        error = self.whole["mcse"] if np.isfinite(self.whole["value"]) else np.inf
        return np.nan_to_num(np.divide(error, self.without["mcse"]))


def _without(cell: CellFits, estimator: str, positions: np.ndarray) -> CellFits:
    """The cell as if those fits had failed, under a rule that leaves the other methods alone."""

    def read(name: str) -> Fits:
        fits = cell.fits(name)
        status = np.where(cell.kept, fits.status, np.int8(ERROR))
        if name == estimator:
            status[positions] = ERROR
        return replace(fits, status=status)

    sources = {name: cell.source(name) for name in cell.estimators}
    single = dict.fromkeys(cell.estimators, ())
    return CellFits(cell.factors, cell.estimators, read, Failures(), sources, single)


def _averaged_by(measure: Measure) -> tuple[str, ...]:
    """The quantities whose extremes can carry a built-in measure."""
    if measure.built_in not in ROBUST:
        return ()
    if (of := measure.step.settings.get("of")) is not None:
        return (of,)
    return ("se", "length") if measure.built_in in _OF_PRECISION else _OF_ESTIMATES


def _changes(scope: Scope, extremes: Extremes) -> Iterator[Change]:
    cell, estimator = scope.cells[extremes.spot.cell], str(extremes.spot.estimator)
    for measure in scope.measures:
        if measure.built_in and extremes.quantity not in _averaged_by(measure):
            continue
        measure = replace(measure, reference=cell.method_called(measure.reference))
        summariser = Summariser(
            [measure], scope.coefficients if measure.pool else extremes.estimand
        )
        # The user's own measure may not cope with fewer fits.
        with suppress(StudyError):
            whole, without = (
                summariser.entries(own, estimator)
                for own in (cell, _without(cell, estimator, extremes.positions))
            )
            for one, other in zip(whole, without, strict=False):
                yield Change(measure, one.row, other.row)
    cell.forget()


def carried(
    scope: Scope, found: Iterable[Extremes], is_carried: Callable[[Change], bool]
) -> tuple[list[Extremes], list[Change]]:
    """Those of the extremes that matter to the table, and the measures that the first one carries.

    Measures are computed again only for the weightiest of each method and quantity, which then
    stands for the rest.
    """
    groups = defaultdict(list)
    for extremes in sorted(found, key=lambda extremes: -extremes.weight):
        groups[extremes.spot.estimator, extremes.quantity].append(extremes)
    mattering: list[Extremes] = []
    example: list[Change] = []
    # Estimates first, since wild standard errors are mostly their consequence.
    for group in sorted(groups.values(), key=lambda group: group[0].quantity not in _OF_ESTIMATES):
        for position, extremes in enumerate(group[:_TRIES]):
            if changes := list(filter(is_carried, _changes(scope, extremes))):
                mattering += group[position:]
                example = example or changes
                break
    return mattering, example
