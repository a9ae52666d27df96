"""Tails so heavy that there may be no variance, and so no Monte Carlo error that can be trusted.

The weight of a tail is Hill's (1975) estimate of 1 / its index: 1 for Cauchy's distribution, and
1/2 where the variance is just infinite. A skewed distribution can look as heavy in a finite run, so
the standard deviation must also be many times what the middle of the values suggests.
"""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.carriers import Change, Extremes, TailCheck
from simstudy.measures.checks.check import figure, methods, named, opening
from simstudy.measures.checks.sheet import Sheet, Spot

_FEWEST = 50
_INFLATION = 4  # of the standard deviation, over that of normal values with the same middle
# The heaviest tail that is let pass. An extra is often a squared error, with twice the weight.
_BEARABLE, _BEARABLE_EXTRA = 0.45, 0.65


def _hill(ordered: np.ndarray, depth: int) -> float:
    return np.log(ordered[:depth] / ordered[depth]).mean()


class HeavyTails(TailCheck):
    name = "heavy_tails"
    level = 0.01

    def see(self, sheet: Sheet) -> None:
        for tails in sheet.tails:
            self.evidence.tests += len(tails.rows)
            bearable = _BEARABLE_EXTRA if tails.readings.estimand(0) is None else _BEARABLE
            suspect = (tails.inflation > _INFLATION) & (tails.counts >= _FEWEST)
            for row in np.flatnonzero(suspect & np.isfinite(tails.inflation)).tolist():
                count = tails.counts[row]
                # Measured from the median, a skewed tail would look heavier than it is.
                ordered = tails.ordered[row] + 2 * tails.ordered[row, count // 2]
                depth = int(min(count / 4, 4 * count**0.5))
                excess = _hill(ordered, depth) / bearable
                # A spike with a light tail beyond it is heavy only when seen from the spike.
                if excess > 1 and _hill(ordered, depth // 3) > 1.2 * bearable:
                    chance = np.exp(-depth * (excess - 1 - np.log(excess)))  # Chernoff's bound
                    self.evidence.add(chance, Extremes.of(tails, row, 1 + count // 100))

    def is_carried(self, change: Change) -> bool:
        return change.inflation > 1.5

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found, changes = self.carried(explained)
        if not found:
            return
        spots, worst = [extremes.spot for extremes in found], found[0]
        measures = [change.measure for change in changes]
        robust = named((m.traits.robust or "a median" for m in measures), "measures")
        example = scope.example(worst.spot, worst.estimand, spots) + "the standard deviation"
        yield self.finding(
            f"Heavy tails make {named((m.name for m in measures), 'measures')} unreliable for "
            f"{methods(spots)}{scope.where(spots)}, whatever the Monte Carlo error says. "
            f"{opening(example)} of the {worst.what} is {figure(worst.weight)} times what their "
            f"middle half implies; {scope.replay(worst.spot, worst.positions[:1])}. "
            f"For a robust measure, use {robust}.",
            spots,
        )
