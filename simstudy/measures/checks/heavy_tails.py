"""Tails so heavy that there may be no variance, and so no Monte Carlo error that can be trusted.

The weight of a tail is Hill's (1975) estimate of 1 / its index: 1 for Cauchy's distribution, and
1/2 where the variance is just infinite. A skewed distribution can look as heavy in a finite run, so
the standard deviation must also be many times what the middle of the values suggests.
"""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.measures.checks.carriers import ROBUST, Extremes, carried
from simstudy.measures.checks.check import Check, Finding, Scope, figure, methods, named, opening
from simstudy.measures.checks.evidence import Evidence
from simstudy.measures.checks.sheet import Sheet, Spot

_FEWEST = 50
_INFLATION = 4  # of the standard deviation, over that of normal values with the same middle
_NORMAL_SD_PER_MAD = 1.4826
# The heaviest tail that is let pass. An extra is often a squared error, with twice the weight.
_BEARABLE, _BEARABLE_EXTRA = 0.5, 0.7


def _hill(ordered: np.ndarray, depth: int) -> float:
    return np.log(ordered[:depth] / ordered[depth]).mean()


class HeavyTails(Check):
    name = "heavy_tails"
    explained_by = ("repeated_samples", "dependent_replications", "wild_fits")

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._evidence = Evidence[Extremes](level=0.01)

    def see(self, sheet: Sheet) -> None:
        for readings, rows, distances, ordered, counts in sheet.tails:
            self._evidence.tests += len(rows)
            middle = ordered[np.arange(len(rows)), counts // 2]
            squares = np.einsum("ij,ij->i", ordered, ordered)
            inflation = np.sqrt(squares / counts) / (_NORMAL_SD_PER_MAD * middle)
            bearable = _BEARABLE_EXTRA if readings.estimand(0) is None else _BEARABLE
            suspect = (inflation > _INFLATION) & (middle > 0) & (counts >= _FEWEST)
            for row in np.flatnonzero(suspect).tolist():
                depth = int(min(counts[row] / 4, 4 * counts[row] ** 0.5))
                excess = _hill(ordered[row], depth) / bearable
                # A spike with a light tail beyond it is heavy only when seen from the spike.
                if excess > 1 and _hill(ordered[row], depth // 3) > bearable:
                    chance = np.exp(-depth * (excess - 1 - np.log(excess)))  # Chernoff's bound
                    farthest = np.argsort(-distances[row], kind="stable")[: -(-counts[row] // 100)]
                    extremes = Extremes.of(readings, rows[row], farthest, inflation[row])
                    self._evidence.add(chance, extremes)

    def findings(self, explained: Collection[Spot]) -> Iterator[Finding]:
        scope = self.scope
        clear = (seen for seen in self._evidence.beyond_chance() if seen.spot not in explained)
        found, changes = carried(scope, clear, lambda change: change.inflation > 1.5)
        if not found:
            return
        spots, worst = [extremes.spot for extremes in found], found[0]
        measures = [change.measure for change in changes]
        robust = named((ROBUST.get(m.built_in, "a median") for m in measures), "measures")
        example = scope.example(worst.spot, worst.estimand, spots) + "the standard deviation"
        yield Finding(
            f"Heavy tails make {named((m.name for m in measures), 'measures')} unreliable for "
            f"{methods(spots)}{scope.where(spots)}, whatever the Monte Carlo error says. "
            f"{opening(example)} of the {worst.what} is {figure(worst.weight)} times what their "
            f"middle half implies; {scope.replay(worst.spot, worst.positions[:1])}. Use {robust}.",
            spots,
        )
