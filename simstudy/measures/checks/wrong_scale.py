"""Standard errors that are variances, or are off by the root of the sample size."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, figure
from simstudy.measures.checks.sheet import Sheet, Spot, quantile

# A method that is merely poor is seldom off by more than this, and a slip gives the very ratio.
_FAR, _NEAR = 2.5, 1.4
_ADVICE = {
    "variance": "look like variances: return their square root",
    "too large": "look like standard deviations of the data, not divided by the root of n",
    "too small": "look as if they were divided by the root of n once too often",
}


class _Case(NamedTuple):
    spot: Spot
    se: float
    spread: float
    slip: str  # a key of `_ADVICE`, or empty


def _slip(se: float, spread: float, n: object) -> str:
    def is_near(ratio: float) -> bool:
        return 1 / _NEAR < ratio < _NEAR

    if 1 / _FAR < (ratio := se / spread) < _FAR:
        return ""
    if isinstance(n, int | float) and n > 1:
        root = math.sqrt(n)
        if is_near(ratio / root) or (is_near(ratio * root) and not is_near(se**0.5 / spread)):
            return "too large" if ratio > 1 else "too small"
    if is_near(se**0.5 / spread):
        return "variance"
    return "too large" if 1.2 * _FAR < ratio < 100 else ""  # exact fits vary by rounding alone


class WrongScale(Check):
    """A slip is in the code, so it must show in all of a method's cells where it could."""

    name = "wrong_scale"
    explained_by = (
        "impossible_values",
        "repeated_samples",
        "dependent_replications",
        "swapped_estimands",
    )

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._cases: dict[str, list[_Case]] = defaultdict(list)

    def see(self, sheet: Sheet) -> None:
        if (se := sheet.field("se")) is None or (centres := sheet.centres) is None:
            return
        own = sheet.readings("se", se[:, : len(centres.errors.estimands)])
        usual = quantile(own.sketch, 0.5)[:, 0]
        # Outliers that shift the estimates swell their standard errors, and not their spread.
        usable = (usual > 0) & (centres.spread > 0) & ~(np.abs(centres.miss) > centres.spread)
        # Near 1, a variance passes for a standard error.
        usable &= np.abs(np.log([centres.spread, usual / centres.spread])).max(0) > math.log(_FAR)
        for row in np.flatnonzero(usable & (centres.counts >= sheet.count / 2)).tolist():
            spot, pair = own.spot(row), (usual.item(row), centres.spread.item(row))
            if spot.cell not in self.scope.contaminated:
                n = self.scope.cells[spot.cell].factors.get("n")
                self._cases[sheet.estimator].append(_Case(spot, *pair, _slip(*pair, n)))

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        for method, cases in self._cases.items():
            for slip, advice in _ADVICE.items():
                own = [case for case in cases if case.slip == slip and case.spot not in explained]
                if len(own) >= 0.8 * len(cases):
                    yield self.finding(
                        f"The standard errors of {method} {advice}. They are about "
                        f"{figure(own[0].se)} where the estimates vary by {figure(own[0].spread)}.",
                        [case.spot for case in own],
                    )
