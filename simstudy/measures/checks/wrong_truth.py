"""A truth that the methods agree is somewhere else, however large the sample."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.factors import label
from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, figure, methods
from simstudy.measures.checks.sheet import Sheet, Spot

_MEDIANS_ERROR = 1.25  # over that of a mean
_SHRINKS = 0.8  # what a larger sample must at least do to the spread


class _Aim(NamedTuple):
    """Where one method's estimates of one estimand lie in one cell."""

    spot: Spot
    truth: float
    miss: float
    spread: float
    error: float  # of the miss


class WrongTruth(Check):
    """A study may be about biased methods, so one method or one setting on target clears it."""

    name = "wrong_truth"
    explained_by = ("swapped_estimands", "repeated_samples", "identical_methods")

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._aims: dict[str, dict[int, list[_Aim]]] = defaultdict(lambda: defaultdict(list))

    def see(self, sheet: Sheet) -> None:
        if len(self.scope.cells[sheet.numbers[0]].estimators) < 2 or not (centres := sheet.centres):
            return
        errors = _MEDIANS_ERROR * centres.spread / np.sqrt(centres.counts)
        rows = np.column_stack([centres.truth, centres.miss, centres.spread, errors])
        for row, numbers in enumerate(rows.tolist()):
            spot = centres.errors.spot(row)
            if (
                spot.cell not in self.scope.contaminated
                and errors[row] > 0
                and np.isfinite(centres.miss[row])
            ):
                self._aims[str(centres.errors.estimand(row))][spot.cell].append(
                    _Aim(spot, *numbers)
                )

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        for estimand, by_cell in self._aims.items():
            # Most slips in a truth leave a truth of zero as it is.
            cells = [number for number, aims in by_cell.items() if aims[0].truth] or list(by_cell)
            for ends in self._growing(cells):
                pairs = [(by_cell[small], by_cell[large]) for small, large in ends]
                spots = [aim.spot for _, large in pairs for aim in large]
                if all(_stays_off(*pair) for pair in pairs) and not set(spots) & set(explained):
                    aims = pairs[0][1]
                    found = aims[0].truth + np.mean([aim.miss for aim in aims])
                    yield self.finding(
                        f"The truth of {estimand} may be wrong: it is {figure(aims[0].truth)}"
                        f"{self.scope.where([aims[0].spot])}, but {methods(spots)} agree on about "
                        f"{figure(float(found))}, and come no nearer as the sample grows.",
                        spots,
                    )
                    break

    def _growing(self, cells: list[int]) -> Iterator[list[tuple[int, int]]]:
        """For each factor that could be the sample size, the cells at its two ends."""
        factors = {number: self.scope.cells[number].factors for number in cells}
        for name in factors[cells[0]]:
            if all(isinstance(own[name], int | float) for own in factors.values()):
                alike = defaultdict(list)
                for number in sorted(cells, key=lambda number: factors[number][name]):
                    others = (label(value) for key, value in factors[number].items() if key != name)
                    alike[tuple(others)].append(number)
                yield [(own[0], own[-1]) for own in alike.values()]


def _stays_off(small: list[_Aim], large: list[_Aim]) -> bool:
    """Whether unlike methods agree on another value, while their spread shrinks and it does not."""
    earlier = {aim.spot.estimator: aim for aim in small}
    misses = [aim.miss for aim in large]
    if len({aim.miss for aim in large}) < 2 or np.ptp(misses) > 0.25 * np.abs(misses).min():
        return False
    for aim in large:
        before = earlier.get(aim.spot.estimator)
        if before is None or aim.spread > _SHRINKS * before.spread:
            return False
        # A bias that vanishes does so about as fast as the spread, or faster.
        least = (aim.spread / before.spread) ** 0.4 * (abs(before.miss) + before.error)
        if abs(aim.miss) < max(6 * aim.error, 0.5 * aim.spread, least + aim.error):
            return False
    return True
