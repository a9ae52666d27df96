"""P-values, standard errors and degrees of freedom that no method can have meant."""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, figure, methods, opening
from simstudy.measures.checks.sheet import Sheet, Spot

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
