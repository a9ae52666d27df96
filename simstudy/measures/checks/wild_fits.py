"""A few fits, far beyond all the others, that carry a measure.

What marks them is a gap in the sorted distances from the centre. Under a Pareto tail, the k-th gap
in their logarithms, times k, is exponential (Rényi, 1953). The gaps that follow estimate its mean,
so the heavier a tail is, the wider a gap it is allowed.
"""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.measures.checks.carriers import Change, Extremes, TailCheck
from simstudy.measures.checks.check import figure, methods, opening
from simstudy.measures.checks.sheet import Sheet, Spot, Tails

_FEW = 0.05  # as a share of the fits; or two of them
_MOST_SENTINELS = 0.4  # likewise, if they are all one value
_LIGHTEST = 0.2  # the mean gap of a normal tail, which tied values would understate


def _chance(distances: np.ndarray, count: int) -> float:
    """Of such a gap after the first `count` sorted distances, given those that follow."""
    ranks = count + np.arange(len(distances) - 1)
    gaps = -np.diff(np.log(distances)) * ranks
    usual, following = max(gaps[1:].mean(), _LIGHTEST), len(gaps) - 1
    # The factor shares the chance out among all the places where a gap could be.
    return count**2 * (1 + gaps[0] / (following * usual)) ** -following


class WildFits(TailCheck):
    name = "wild_fits"
    level = 0.002

    def see(self, sheet: Sheet) -> None:
        for tails in sheet.tails:
            self.evidence.tests += len(tails.rows)
            most = int(_MOST_SENTINELS * sheet.count)
            depth = min(max(sheet.count // 5, 8), 100)
            wild, tame = tails.ordered[:, :most], tails.ordered[:, 1 : most + 1]
            base = tails.ordered[:, depth + 1 : most + depth + 1]
            apart = (wild > 2 * tame) & (wild > 5 * base) & (base > 0)
            for row in np.flatnonzero(apart.any(1)).tolist():
                self._see_gaps(tails, row, np.flatnonzero(apart[row]) + 1, depth)

    def _see_gaps(self, tails: Tails, row: int, counts: np.ndarray, depth: int) -> None:
        ordered, chances = tails.ordered[row], {}
        for count in counts.tolist():
            wild, tame = ordered[count - 1], ordered[count : count + depth + 1]
            few = count <= max(_FEW * tails.counts[row], 2)
            sentinel = ordered[0] - wild < 0.1 * (wild - tame[0])
            # A discrete quantity has gaps of its own.
            discrete = 2 * np.count_nonzero(np.diff(tame)) < depth
            if (few or sentinel) and (wild > 10 * tame[0] or (few and not discrete)):
                chances[count] = _chance(ordered[count - 1 : count + depth + 1], count)
        if (chance := min(chances.values(), default=1)) < self.evidence.level:
            # Of several clear gaps, the last.
            count = max(count for count in chances if chances[count] <= max(chance, 1e-6))
            self.evidence.add(chance, Extremes.of(tails, row, count))

    def is_carried(self, change: Change) -> bool:
        """Moved beyond its error; and by a tenth of its value, unless that error is swamped."""
        value = change.without["value"]
        shift = abs(change.whole["value"] - value)
        least = 1.5 if shift > 0.1 * abs(value) else 10
        return shift > 2 * change.without["mcse"] and change.inflation > least

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found, changes = self.carried(explained)
        if not found:
            return
        spots, worst = [extremes.spot for extremes in found], found[0]
        values = series(
            f"{measure.name} is {figure(without['value'])} (not {figure(whole['value'])})"
            for measure, whole, without in changes[:2]
        )
        example = scope.example(worst.spot, worst.estimand, spots) + "without"
        count, far = len(worst.positions), figure(worst.farthest)
        those = f"{count:,} outlying {worst.what} (the farthest is {far})"
        if count == 1:
            those = f"the farthest of the {worst.what} ({far})"
        yield self.finding(
            f"Wild fits carry the results of {methods(spots)}{scope.where(spots)}. "
            f"{opening(example)} {those}, {values}; {scope.replay(worst.spot, worst.positions)}. "
            "If they are failures, return them as such; if not, report a median too.",
            spots,
        )
