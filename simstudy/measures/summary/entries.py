"""One estimator's rows of the summary in one cell, before they are marked."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from simstudy.core.errors import unknown
from simstudy.core.factors import listed, matches
from simstudy.measures import goals
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.definition import Measure
from simstudy.measures.estimates import Estimates, Use
from simstudy.measures.evaluation import evaluate, is_of_whole_fit
from simstudy.measures.goals import Goal
from simstudy.measures.summary.marks import Score, score
from simstudy.measures.summary.remarks import Remarks

Coefficients = str | list[str] | None


class Entry(NamedTuple):
    """A row of the summary, with what is needed to compare it with others."""

    row: Row
    measure: Measure
    goal: Goal
    scale: float
    reference: str  # empty unless the measure is paired
    score: Score


def _is_null(estimates: Estimates) -> bool | None:
    truth = estimates.truth
    if not len(truth) or np.isnan(truth).any():
        return None
    return not truth.any()


def applies(measure: Measure, cell: CellFits, estimator: str) -> bool:
    return not measure.where or any(
        matches(measure.where, cell.factors | {"estimator": alias})
        for alias in cell.aliases(estimator)
    )


class Summariser:
    def __init__(self, measures: Sequence[Measure], coefficients: Coefficients) -> None:
        self.measures = measures
        self.wanted = set(listed(coefficients)) if coefficients else None
        self.remarks = Remarks()
        self._estimands: dict[str, None] = {}
        self._goals: dict[tuple[int, float, bool | None], Goal] = {}

    def entries(self, cell: CellFits, estimator: str) -> list[Entry]:
        self.remarks.saw_fits(cell, estimator)
        if self.wanted:
            self._estimands.update(dict.fromkeys(cell.fits(estimator).names))
        entries = {}  # a later measure of the same name takes the place of an earlier one
        with np.errstate(all="ignore"):
            for measure, coefficient, pooled in self._arguments(cell, estimator):
                if entry := self._entry(cell, estimator, measure, coefficient, pooled):
                    entries[measure.name, coefficient, str(measure.keys)] = entry
        return list(entries.values())

    def unknown_coefficients(self) -> Iterator[str]:
        for name in sorted((self.wanted or set()) - self._estimands.keys()):
            problem = unknown("coefficient", name, self._estimands)
            yield f"An entry of coefficients has no rows: {problem}"

    def _arguments(
        self, cell: CellFits, estimator: str
    ) -> Iterator[tuple[Measure, str | None, list[Estimates]]]:
        """Each measure, with the coefficient and the estimates of each of its rows."""
        if self.wanted and self.wanted.isdisjoint(cell.fits(estimator).names):
            return
        names = [n for n in cell.coefficients(estimator) if not self.wanted or n in self.wanted]
        made: dict[tuple[str | None, str | None], Estimates] = {}

        def estimates(name: str | None, reference: str | None) -> Estimates:
            if (name, reference) not in made:
                made[name, reference] = cell.estimates(estimator, name, reference)
            return made[name, reference]

        for measure in self.measures:
            if not applies(measure, cell, estimator):
                continue
            if is_of_whole_fit(measure, cell, estimator):
                yield measure, None, [estimates(None, measure.reference)]
            elif not measure.pool:
                for name in names:
                    yield measure, name, [estimates(name, measure.reference)]
            elif names:
                yield measure, None, [estimates(name, measure.reference) for name in names]

    def _entry(
        self,
        cell: CellFits,
        estimator: str,
        measure: Measure,
        coefficient: str | None,
        pooled: list[Estimates],
    ) -> Entry | None:
        if measure.limits_taken:
            pooled = [estimates.with_limits_taken() for estimates in pooled]
        cell.uses.clear()
        first, measured = pooled[0], evaluate(measure, pooled)
        self.remarks.saw_value(cell, estimator, measure, shown=measured is not None)
        if measured is None:
            return None
        is_paired = Use.REFERENCE in cell.uses
        has_gaps = 0 < measured.n_used < len(first)
        if measure.built_in and not is_paired and len(pooled) == 1 and has_gaps:
            self.remarks.saw_gaps(estimator, measure, int(measured.n_used), len(first))
        scale = measure.scale_at(cell.factors)
        if scale != 1:
            measured = measured.times(scale)
        n_failed = first.n_failed
        if len(pooled) > 1:
            n_failed = int(np.any([estimates.failed for estimates in pooled], axis=0).sum())
        row = {
            **cell.factors,
            **measure.keys,
            "coefficient": coefficient,
            "estimator": estimator,
            "measure": measure.name,
            "value": float(measured.value),
            "mcse": float(measured.mcse),
            "n_used": int(measured.n_used),
            "n_failed": n_failed,
        }
        null = _is_null(first) if measure.built_in in goals.TESTS else None
        if (key := (id(measure), scale, null)) not in self._goals:
            self._goals[key] = measure.goal_at(scale, null)
        reference = str(cell.method_called(measure.reference)) if is_paired else ""
        return Entry(row, measure, self._goals[key], scale, reference, score(measured, first))
