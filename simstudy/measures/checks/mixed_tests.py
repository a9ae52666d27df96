"""A power that comes from the Wald interval for some methods, and from p-values for others."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, methods, named
from simstudy.measures.checks.sheet import Sheet, Spot
from simstudy.measures.hypothesis import Hypothesis


class MixedTests(Check):
    name = "mixed_tests"

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        tests = [measure for measure in scope.measures if measure.traits.may_be_size]
        self._measures = {measure.name for measure in tests}
        self._hypotheses = {measure.hypothesis for measure in tests}
        # By method and estimand: whether the measures pass over its p-values, for the interval.
        self._set_aside: dict[tuple[str, str], bool] = {}
        # By estimand: how many fits of each spot are judged by their standard error, and the
        # methods that give a test of their own.
        self._wald: dict[str, dict[Spot, int]] = defaultdict(dict)
        self._testers: dict[str, dict[str, None]] = defaultdict(dict)

    def see_cell(self, number: int, cell: CellFits) -> None:
        if not self._measures or Hypothesis() in self._hypotheses:
            return
        for name in cell.estimators:
            for estimand in self.scope.shown(cell.coefficients(name)):
                if self._set_aside.get((name, estimand), True):
                    fits = cell.estimates(name, estimand)
                    aside = all(one.sets_aside_p_values(fits) for one in self._hypotheses)
                    self._set_aside[name, estimand] = aside and bool(np.isnan(fits.reject).all())

    def see(self, sheet: Sheet) -> None:
        if not self._measures:
            return
        tested, se = _given(sheet, "p_value", "reject"), sheet.field("se")
        if tested is not None:
            for column in np.flatnonzero(tested.any((0, 2))).tolist():
                if not self._set_aside.get((sheet.estimator, estimand := sheet.estimands[column])):
                    self._testers[estimand][sheet.estimator] = None
        if se is not None:
            own = _given(sheet, "p_value", "reject", "lower", "upper")
            wald = se >= 0 if own is None else (se >= 0) & ~own
            counts = wald.sum(2)
            for row, column in np.argwhere(counts).tolist():
                spot = Spot(sheet.numbers[row], sheet.estimator)
                self._wald[sheet.estimands[column]][spot] = int(counts[row, column])

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        if not (both := self._wald.keys() & self._testers.keys()):
            return
        rows = self.scope.located(
            lambda r: r["measure"] in self._measures and r["coefficient"] in both
        )
        found = [(spot, row) for spot, row in rows if spot in self._wald[row["coefficient"]]]
        if not (spots := [spot for spot, _ in found]):
            return
        used = {(spot, row["coefficient"]): row["n_used"] for spot, row in found}
        count = sum(self._wald[estimand][spot] for spot, estimand in used)
        which = f"{count:,} fit{'s' * (count != 1)} of " if count < sum(used.values()) else ""
        lacking = {spot.estimator for spot in spots}
        testers = [name for _, own in used for name in self._testers[own] if name not in lacking]
        others = named(testers, "methods") if testers else "the other fits"
        yield self.finding(
            f"For want of a p-value, the Wald interval decides "
            f"{named((row['measure'] for _, row in found), 'measures')} for {which}{methods(spots)}"
            f"{self.scope.where(spots)}, while a method's own test does for {others}. Return a "
            "p_value from every fit, unless the Wald test is the one meant.",
            spots,
        )


def _given(sheet: Sheet, *names: str) -> np.ndarray | None:
    """Which fits have any of these fields."""
    known = [~np.isnan(values) for name in names if (values := sheet.field(name)) is not None]
    return np.logical_or.reduce(known) if known else None
