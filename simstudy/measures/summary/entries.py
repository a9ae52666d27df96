"""One estimator's rows of the summary in one cell, before they are marked."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simstudy.core.errors import unknown
from simstudy.core.factors import listed
from simstudy.core.notes import Note
from simstudy.core.vectors import blocks_in
from simstudy.measures.cell_fits import CellFits, Row, applies
from simstudy.measures.definition import AT_MOST, Measure, part_column
from simstudy.measures.estimates import Estimates, OtherLevel, Use, complement
from simstudy.measures.evaluation import Bootstraps, evaluate, is_of_whole_fit, with_influence
from simstudy.measures.summary.eligibility import Eligibility
from simstudy.measures.summary.marks import Reason, Score, score
from simstudy.measures.summary.notes import Remarks
from simstudy.measures.summary.overview import Overview
from simstudy.measures.traits import Goal
from simstudy.measures.uncertainty import Measured, scale_of_share

Coefficients = str | list[str] | None


class Entry(NamedTuple):
    """A row of the summary, with what is needed to compare it with others.

    Attributes:
        subject: The same for the rows of a cell that differ only in their method.
        reference: Empty unless the measure is paired.
        flaw, flaw_of_reference: Why the method, or its reference, may not be marked.
    """

    row: Row
    measure: Measure
    subject: Hashable
    goal: Goal
    scale: float
    reference: str
    score: Score
    flaw: Reason
    flaw_of_reference: Reason
    alpha: float | None  # that of its tests or intervals


class _Request(NamedTuple):
    """A measure of one method: for one coefficient, for several pooled, or for the whole fit."""

    measure: Measure
    cell: CellFits
    estimator: str
    coefficient: str | None
    pooled: list[Estimates]


def _is_share(measured: Measured, scale: float) -> bool:
    return bool(scale) and scale_of_share(*measured.times(1 / scale)[:3]) == 1


class Summariser:
    """Without an `overview` of the study each cell stands alone, and so has no other null cell.

    Without `eligibility` no method has a flaw, which saves work where nothing is to be marked.
    """

    def __init__(
        self,
        measures: Sequence[Measure],
        coefficients: Coefficients,
        bootstraps: Bootstraps | None = None,
        overview: Overview | None = None,
        eligibility: Eligibility | None = None,
        paired: bool = False,
    ) -> None:
        """`paired` gives every value its influences, even where that takes a jackknife."""
        self._paired = paired
        self.measures = overview.expanded(measures) if overview else measures
        self.wanted = set(listed(coefficients)) if coefficients else None
        self.remarks = Remarks()
        self._bootstraps, self._overview, self._eligibility = bootstraps, overview, eligibility
        self._has_shares = not overview and any(m.traits.has_categories for m in measures)
        self._estimands: dict[str, None] = {}

    def entries(self, cell: CellFits, estimator: str) -> list[Entry]:
        self.remarks.saw_fits(cell, estimator)
        if self.wanted:
            self._estimands.update(dict.fromkeys(cell.fits(estimator).names))
        with np.errstate(all="ignore"):
            # A later measure of the same name takes the place of an earlier one.
            entries: dict[Hashable, Entry] = {}
            for request in self._requests(cell, estimator):
                try:
                    entries |= {entry.subject: entry for entry in self._entries(request)}
                except OtherLevel as error:
                    raise OtherLevel(
                        f"no {request.measure.name} for {estimator}: {error}"
                    ) from None
        return list(entries.values())

    def unknown_coefficients(self) -> Iterator[Note]:
        for name in sorted((self.wanted or set()) - self._estimands.keys()):
            problem = unknown("coefficient", name, self._estimands)
            yield Note("no_value", f"An entry of coefficients has no rows: {problem}")

    def _requests(self, cell: CellFits, estimator: str) -> Iterator[_Request]:
        if self.wanted and self.wanted.isdisjoint(cell.fits(estimator).names):
            return
        names = [n for n in cell.coefficients(estimator) if not self.wanted or n in self.wanted]
        made: dict[tuple[str | None, str | None], Estimates] = {}

        def estimates(measure: Measure, name: str | None) -> Estimates:
            if (key := (name, measure.reference)) not in made:
                made[key] = cell.estimates(estimator, *key)
            if measure.has_null_cell:
                return replace(made[key], null=self._null(measure, cell, estimator, str(name)))
            return made[key]

        measures = self.measures
        if self._has_shares:
            measures = Overview(measures, [cell]).expanded(measures)
        for measure in measures:
            if not applies(measure.where, cell, estimator):
                continue
            if is_of_whole_fit(measure, cell, estimator):
                vector = measure.of and blocks_in(tuple(cell.fits(estimator).extra)).get(measure.of)
                column = part_column(list(cell.factors))
                entries = [measure.for_entry(at, column) for at in vector.indices] if vector else []
                for own in entries or [measure]:
                    yield _Request(own, cell, estimator, None, [estimates(measure, None)])
            elif not measure.pool:
                for name in names:
                    yield _Request(measure, cell, estimator, name, [estimates(measure, name)])
            elif names:
                pooled = [estimates(measure, name) for name in names]
                yield _Request(measure, cell, estimator, None, pooled)

    def _null(
        self, measure: Measure, cell: CellFits, estimator: str, name: str
    ) -> Estimates | None:
        nulls = self._overview.null_cells(measure, cell, estimator, name) if self._overview else []
        if len(nulls) != 1:
            return None
        self.remarks.saw_null_cell(measure, cell, nulls[0])
        return nulls[0].estimates(estimator, name)

    def _entries(self, request: _Request) -> Iterator[Entry]:
        measure, cell, estimator, coefficient, pooled = request
        alpha = measure.alpha_for(pooled[0], cell.factors)
        shown = cell.factors.get("alpha"), cell.factors.get("level")
        if alpha is not None and alpha != shown[0] and complement(alpha) != shown[1]:
            self.remarks.saw_level(estimator, measure, alpha)
        cell.uses.clear()
        first, parts = pooled[0], evaluate(measure, cell.factors, pooled, self._bootstraps)
        self.remarks.saw_value(cell, estimator, measure, shown=bool(parts))
        if not parts:
            return
        reference = str(cell.method_called(measure.reference)) if Use.REFERENCE in cell.uses else ""
        is_paired = self._paired or measure.is_across
        if is_paired and len(pooled) == 1:
            parts = with_influence(measure, cell.factors, first, parts)
        scale, n_failed = measure.scale_at(cell.factors), first.n_failed
        if len(pooled) > 1:
            n_failed = int(np.any([estimates.failed for estimates in pooled], axis=0).sum())
        goal, flaw = self._goal_and_flaw(request, scale, alpha)
        other_flaw = self._flaw_of(reference, request) if reference and goal.better else ""
        for part, measured in parts.items():
            if not reference and len(pooled) == 1:
                self.remarks.saw_count(estimator, measure, measured.n_used, first)
            if scale != 1:
                measured = measured.times(scale)
            keys = measure.keys if part is None else measure.keys | {measure.column: part}
            row = {
                **cell.factors,
                **keys,
                "coefficient": coefficient,
                "estimator": estimator,
                "measure": measure.name,
                "value": float(measured.value),
                "mcse": float(measured.mcse),
                "n_used": int(measured.n_used),
                "n_failed": n_failed,
            }
            subject = measure.name, coefficient, str(keys)
            scored = score(measured, first, cell.ranks if is_paired else None)
            own = goal
            if (
                goal.better == "closer"
                and measure.goal == goal.target
                and 0 < (goal.target or 0) / (scale or 1) < 1
                and _is_share(measured, scale)
            ):
                own = goal._replace(nominal=(goal.target or 0) / scale)
            yield Entry(
                row, measure, subject, own, scale, reference, scored, flaw, other_flaw, alpha
            )

    def _goal_and_flaw(
        self, request: _Request, scale: float, alpha: float | None
    ) -> tuple[Goal, Reason]:
        measure, cell, _, coefficient, pooled = request
        standing, judge = None, self._eligibility
        if measure.traits.goal == "power":
            standing = measure.hypothesis.standing(pooled[0].truth)
            if (null := pooled[0].null) is not None and measure.null_cell:
                standing = "null" if null.uses is cell.uses else "alternative"
        is_guessed = standing and measure.traits.may_be_size and measure.goal in (None, *AT_MOST)
        if is_guessed and judge and judge.is_null_in_doubt(measure, cell, str(coefficient)):
            goal = measure.goal_at(scale, None, alpha)
            return goal, "" if goal.better else "null"
        goal = measure.goal_at(scale, standing, alpha)
        if judge and goal.better not in ("", "at_most") and len(cell.estimators) > 1:
            return goal, judge.flaw(*request)
        return goal, ""

    def _flaw_of(self, reference: str, request: _Request) -> Reason:
        measure, cell, _, coefficient, _ = request
        if not self._eligibility or reference not in cell.methods:
            return ""
        if coefficient is not None and coefficient not in cell.coefficients(reference):
            return ""
        fits = cell.estimates(reference, coefficient)
        return self._eligibility.flaw(measure, cell, reference, coefficient, [fits])
