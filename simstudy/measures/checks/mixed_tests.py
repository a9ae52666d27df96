"""A power that comes from the Wald interval for some methods, and from p-values for others."""

from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from simstudy.measures.checks.check import Check, Finding, Scope, methods, named
from simstudy.measures.checks.sheet import Sheet, Spot
from simstudy.measures.goals import TESTS


class MixedTests(Check):
    name = "mixed_tests"

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._measures = {measure.name for measure in scope.measures if measure.built_in in TESTS}
        # By estimand: the spots with a fit that is judged by its standard error, and the methods
        # that give a test of their own.
        self._wald: dict[str, set[Spot]] = defaultdict(set)
        self._testers: dict[str, dict[str, None]] = defaultdict(dict)

    def see(self, sheet: Sheet) -> None:
        if not self._measures:
            return
        tested, se = _given(sheet, "p_value", "reject"), sheet.field("se")
        if tested is not None:
            for column in np.flatnonzero(tested.any((0, 2))).tolist():
                self._testers[sheet.estimands[column]][sheet.estimator] = None
        if se is not None:
            own = _given(sheet, "p_value", "reject", "lower", "upper")
            wald = se >= 0 if own is None else (se >= 0) & ~own
            for row, column in np.argwhere(wald.any(2)).tolist():
                self._wald[sheet.estimands[column]].add(Spot(sheet.numbers[row], sheet.estimator))

    def findings(self, explained: Collection[Spot]) -> Iterator[Finding]:
        if not (both := self._wald.keys() & self._testers.keys()):
            return
        rows = self.scope.located(
            lambda r: r["measure"] in self._measures and r["coefficient"] in both
        )
        found = [(spot, row) for spot, row in rows if spot in self._wald[row["coefficient"]]]
        if spots := [spot for spot, _ in found]:
            testers = (name for _, row in found for name in self._testers[row["coefficient"]])
            yield Finding(
                f"For want of a p-value, {named((row['measure'] for _, row in found), 'measures')} "
                f"is that of the Wald interval for {methods(spots)}{self.scope.where(spots)}, but "
                f"that of their own test for {named(testers, 'methods')}. Return a p_value from "
                "every fit, unless the Wald test is the one meant.",
                spots,
            )


def _given(sheet: Sheet, *names: str) -> np.ndarray | None:
    """Which fits have any of these fields."""
    known = [~np.isnan(values) for name in names if (values := sheet.field(name)) is not None]
    return np.logical_or.reduce(known) if known else None
