"""Standard errors and tests that cannot be what their author meant."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, figure, methods, named, opening
from simstudy.measures.checks.sheet import Sheet, Spot, quantile
from simstudy.measures.hypothesis import Hypothesis

_ROUNDING = 1e-9
_FEWEST_DECISIONS = 10
# By field: its range, what is wrong, and what follows from that.
_RULES = {
    "p_value": (
        (-_ROUNDING, 1 + _ROUNDING),
        "P-values outside [0, 1]",
        "They are compared with the level as they are; see that no statistic is given in their "
        "place, and cap a doubled tail at 1.",
    ),
    "se": (
        (0, np.inf),
        "Negative standard errors",
        "They count as missing; return a failed fit where there is no standard error.",
    ),
    "df": (
        (_ROUNDING, np.inf),
        "Degrees of freedom of 0 or less",
        "Their intervals take the normal quantile; return a failed fit where none are left.",
    ),
}


class ImpossibleValues(Check):
    name = "impossible_values"

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        # By field and spot, the first: its estimand, replication and value.
        self._outside: dict[str, dict[Spot, tuple[str, int, float]]] = {key: {} for key in _RULES}
        self._binary: dict[str, list[Spot]] = {}  # by method, where its p-values are all 0 or 1
        self._ones: dict[str, int] = {}
        self._graded: set[str] = set()  # methods with any other p-value

    def see(self, sheet: Sheet) -> None:
        for name, ((lowest, highest), *_) in _RULES.items():
            if (values := sheet.field(name)) is None:
                continue
            if np.fmin.reduce(values, None) < lowest or np.fmax.reduce(values, None) > highest:
                outside = (values < lowest) | (values > highest)
                for row in np.flatnonzero(outside.any((1, 2))):
                    column, first = np.argwhere(outside[row])[0]
                    case = sheet.estimands[column], first, values[row, column, first]
                    self._outside[name][Spot(sheet.numbers[row], sheet.estimator)] = case
        if sheet.estimator not in self._graded and (values := sheet.field("p_value")) is not None:
            self._see_decisions(sheet, values)

    def _see_decisions(self, sheet: Sheet, p_values: np.ndarray) -> None:
        method, ones, known = sheet.estimator, p_values == 1, ~np.isnan(p_values)
        if (known & ~ones & (p_values != 0)).any():
            self._graded.add(method)
        elif known.sum() >= _FEWEST_DECISIONS:
            self._binary.setdefault(method, []).extend(Spot(n, method) for n in sheet.numbers)
            self._ones[method] = self._ones.get(method, 0) + int(ones.sum())

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        for name, (_, what, advice) in _RULES.items():
            if spots := list(self._outside[name]):
                estimand, first, value = self._outside[name][spots[0]]
                example = scope.example(spots[0], estimand, spots) + f"one is {figure(value)}"
                yield self.finding(
                    f"{what} come from {methods(spots)}{scope.where(spots)}. "
                    f"{opening(example)}; {scope.replay(spots[0], [first])}. {advice}",
                    spots,
                )
        # Zeros alone may be p-values too small for a float.
        deciding = [m for m in self._binary if m not in self._graded and self._ones[m]]
        if spots := [spot for method in deciding for spot in self._binary[method]]:
            yield self.finding(
                f"Every p-value of {methods(spots)} is exactly 0 or 1. If these are decisions, "
                "True has been read as p = 1, which reverses them: return Fit(reject=...).",
                spots,
            )


# A method that is merely poor is seldom off by more than this, and a slip gives the very ratio.
_FAR, _NEAR = 2.5, 1.4
_SLIPS = {
    "variance": "look like variances; if they are, return their square root",
    "too large": "look like standard deviations of the data, not divided by the root of n",
    "too small": "look as if they were divided by the root of n once too often",
}


class _Case(NamedTuple):
    spot: Spot
    se: float
    spread: float
    slip: str  # a key of `_SLIPS`, or empty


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
        usable &= centres.counts >= centres.errors.values.shape[1] / 2
        for row in np.flatnonzero(usable).tolist():
            spot, pair = own.spot(row), (usual.item(row), centres.spread.item(row))
            if spot.cell not in self.scope.contaminated:
                n = self.scope.cells[spot.cell].factors.get("n")
                self._cases[sheet.estimator].append(_Case(spot, *pair, _slip(*pair, n)))

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        for method, cases in self._cases.items():
            for slip, advice in _SLIPS.items():
                own = [case for case in cases if case.slip == slip and case.spot not in explained]
                if len(own) >= 0.8 * len(cases):
                    yield self.finding(
                        f"The standard errors of {method} {advice}. They are about "
                        f"{figure(own[0].se)} where the estimates vary by {figure(own[0].spread)}.",
                        [case.spot for case in own],
                    )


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
