"""Which of a study's measures rest on a few extreme fits, found by leaving those out."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fits import CallFits
from simstudy.core.sections import Failures
from simstudy.core.status import ERROR
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.check import Check, Scope
from simstudy.measures.checks.evidence import Evidence
from simstudy.measures.checks.sheet import Spot, Tails
from simstudy.measures.definition import Measure
from simstudy.measures.summary.entries import Summariser

_OF_ESTIMATES = ("estimate", "error")
_TRIES = 3  # for each method and quantity


class Extremes(NamedTuple):
    """The far values of one quantity in one series.

    Attributes:
        what: The quantity, as a sentence calls its values.
        positions: Their replications, the farthest first.
        farthest: The value of that one.
        weight: How many times the standard deviation is what the middle of the values implies.
    """

    spot: Spot
    quantity: str
    what: str
    estimand: str | None
    positions: np.ndarray
    farthest: float
    weight: float

    @classmethod
    def of(cls, tails: Tails, row: int, count: int) -> "Extremes":
        """The `count` farthest in a row of the tails."""
        readings, own = tails.readings, tails.rows[row]
        positions = np.argsort(-tails.distances[row], kind="stable")[:count]
        spot, farthest = readings.spot(own), readings.values[own, positions[0]]
        estimand, weight = readings.estimand(own), tails.inflation[row]
        return cls(spot, readings.name, readings.plural, estimand, positions, farthest, weight)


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

    def read(name: str) -> CallFits:
        fits = cell.fits(name)
        status = np.where(cell.kept, fits.status, np.int8(ERROR))
        if name == estimator:
            status[positions] = ERROR
        return CallFits({None: replace(fits, status=status)})

    sources = {name: cell.source(name) for name in cell.estimators}
    single = dict.fromkeys(cell.estimators, ())
    return CellFits(cell.factors, cell.estimators, read, Failures(), sources, single)


def _averaged_by(measure: Measure) -> tuple[str, ...]:
    """The quantities whose extremes can carry a built-in measure."""
    if not measure.traits.robust:
        return ()
    if (of := measure.step.settings.get("of")) is not None:
        return (of,)
    needs = measure.traits.needs
    return ("se", "length") if needs and "se" in needs.fields else _OF_ESTIMATES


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


class TailCheck(Check):
    """A check on the far values. Two such describe one cause, so only one speaks of a method."""

    explained_by = ("repeated_samples", "dependent_replications")
    level: ClassVar[float]

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self.evidence = Evidence[Extremes](self.level)

    def is_carried(self, change: Change) -> bool:
        raise NotImplementedError

    def _cases(self) -> list[Extremes]:
        """All the cases of the methods of which this check has most; its own come first."""
        rivals = [check for check in self.scope.checks if isinstance(check, TailCheck)]
        cases = {check: check.evidence.beyond_chance() for check in rivals}
        seen_by = {e.spot: check for check in reversed(rivals) for e in cases[check]}
        votes = Counter((spot.estimator, check) for spot, check in seen_by.items())
        return [
            extremes
            for check in sorted(rivals, key=lambda check: check is not self)
            for extremes in sorted(cases[check], key=lambda extremes: -extremes.weight)
            if max(rivals, key=lambda rival: votes[extremes.spot.estimator, rival]) is self
        ]

    def carried(self, explained: Collection[Spot]) -> tuple[list[Extremes], list[Change]]:
        """The cases that matter to the table, and the measures that the first one carries.

        Measures are computed again only for the weightiest of each method and quantity, which then
        stands for the rest.
        """
        groups = defaultdict(list)
        for extremes in self._cases():
            if extremes.spot not in explained:
                groups[extremes.spot.estimator, extremes.quantity].append(extremes)
        mattering: list[Extremes] = []
        example: list[Change] = []
        # Estimates first, since wild standard errors are mostly their consequence.
        for group in sorted(groups.values(), key=lambda own: own[0].quantity not in _OF_ESTIMATES):
            for position, extremes in enumerate(group[:_TRIES]):
                if changes := list(filter(self.is_carried, _changes(self.scope, extremes))):
                    mattering += group[position:]
                    example = example or changes
                    break
        return mattering, example
