"""Finding the highest point of a noisy curve or surface, on common random numbers.

A grid with few replications shows the peaks. Each of the highest is then climbed, with steps that
halve. Last, the points that could still be the highest race each other on more replications. Which
those are is read from the errors of their differences, so near twins do not both run.

Every step depends only on the replications asked for, so a second search retraces the first.
"""

import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from simstudy.measures.summary.marks import Score, loadings

Point = tuple[float, ...]
# A search yields the replications that it wants at some points, and is sent their scores.
Steps = Generator[dict[Point, int], Mapping[Point, Score], None]


class Budget(NamedTuple):
    """For a number of settings. Amounts of fits are multiples of the study's `reps`.

    Attributes:
        even, finer: The grid's points along a range: evenly spread, and closing in on 0.
        peaks: How many are climbed in each round.
        rivals: How many points run in each race.
    """

    total: int
    first: float
    even: int
    finer: int
    climbing: float  # the share of what the grid leaves
    peaks: tuple[int, ...]
    rivals: tuple[int, ...]


BUDGETS = {
    1: Budget(10, 0.09, 25, 5, 0.35, (4, 3, 2, 2, 1), (8, 4, 2)),
    2: Budget(30, 0.06, 11, 2, 0.55, (5, 4, 3, 2, 2, 1, 1), (12, 5, 2)),
    3: Budget(80, 0.05, 7, 1, 0.65, (5, 4, 3, 2, 2, 1, 1), (16, 6, 2)),
}
_DECADES = 50  # a positive range with ends this many times apart is searched on a log scale
_FINEST = 1 / 4096  # of a range
_HOPE = 2.0  # errors by which a point may be better than it looks
_NEGLIGIBLE = 0.004  # of the value, for a gain


@dataclass(frozen=True)
class Range:
    """Places in it run from 0 to 1."""

    low: float
    high: float
    whole: bool

    @property
    def _is_logged(self) -> bool:
        return self.high >= _DECADES * self.low > 0

    def place(self, value: float) -> float:
        if self._is_logged:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)

    def value(self, place: float, step: float) -> float:
        """With no more digits than a step of this size needs."""
        if not 0 < place < 1:
            return self.low if place <= 0 else self.high
        exact, beyond = (
            self.low * (self.high / self.low) ** at
            if self._is_logged
            else self.low + at * (self.high - self.low)
            for at in (place, place + step)
        )
        tidy = (
            round(exact)
            if self.whole
            else round(exact, -math.floor(math.log10((beyond - exact) / 4))) + 0.0
        )
        return min(max(tidy, self.low), self.high)

    def grid(self, budget: Budget) -> list[float]:
        """Outliers do most harm near the data, which a wide range would step over."""
        step = 1 / (budget.even - 1)
        values = {self.value(index * step, step) for index in range(budget.even)}
        if self.low <= 0 <= self.high:
            levels = budget.finer - (self.low < 0 < self.high and budget.finer > 2)
            for fine, side in product(step / 2.0 ** np.arange(1, levels + 1), (-1, 1)):
                values.add(self.value(float(self.place(0) + side * fine), float(fine)))
        return sorted(values)


class Peak:
    """The search for one method in one cell.

    Attributes:
        first: The scores on the first replications. A point without a value has none.
        best: The highest point so far.
    """

    def __init__(
        self, ranges: Sequence[Range], first: Mapping[Point, Score], reps: int, fits: float
    ) -> None:
        """`first` is of the whole grid, on `reps` replications. `fits` more may be spent."""
        self.ranges, self._budget, self._reps, self._left = ranges, BUDGETS[len(ranges)], reps, fits
        self.grids = [each.grid(self._budget) for each in ranges]
        self.first: dict[Point, Score] = {}
        self._tried: set[Point] = set(product(*self.grids))
        gaps = [
            dict(zip(grid, np.gradient([*map(each.place, grid)]), strict=True))
            for each, grid in zip(ranges, self.grids, strict=True)
        ]
        # For each point, how far its peak is taken to reach, and its next step.
        self._reach = {
            p: np.array([g[v] for g, v in zip(gaps, p, strict=True)]) for p in self._tried
        }
        self._step = {point: reach / 2 for point, reach in self._reach.items()}
        self.best = min(self._tried)
        self._take(first)

    def _take(self, scores: Mapping[Point, Score]) -> None:
        self.first |= {p: score for p, score in scores.items() if not math.isnan(score.value)}
        self.best = max(self.first, key=lambda point: self.first[point].value, default=self.best)

    def _places(self, points: Sequence[Point]) -> np.ndarray:
        return np.array([[r.place(v) for r, v in zip(self.ranges, p, strict=True)] for p in points])

    def _summits(self) -> list[Point]:
        """The points with none higher within their reach, from the highest down."""
        points = sorted(self.first, key=lambda point: -self.first[point].value)
        places = self._places(points)
        return [
            point
            for rank, point in enumerate(points)
            if not (np.abs(places[:rank] - places[rank]) <= 1.2 * self._reach[point])
            .all(axis=1)
            .any()
        ]

    def _around(self, point: Point) -> list[Point]:
        """Its neighbours at the longest step that leads to any that are new."""
        (place,) = self._places([point])
        while (step := self._step[point]).max() >= _FINEST:
            self._step[point] = step / 2
            along = [
                dict.fromkeys([r.value(float(at - own), own), value, r.value(float(at + own), own)])
                for r, value, at, own in zip(self.ranges, point, place, step.tolist(), strict=True)
            ]
            tried = self._places(list(self._tried))
            new = [
                each
                for each in product(*along)
                if not (np.abs(tried - self._places([each])) < 0.4 * step).all(axis=1).any()
            ]
            for each in new:
                self._tried.add(each)
                self._reach[each], self._step[each] = self._reach[point], step
            if new:
                return new
        return []

    def _rivals(self, scores: Mapping[Point, Score], most: int) -> list[Point]:
        """The best, and then in turn the point that could gain most on those already chosen."""
        points = [point for point, score in scores.items() if not math.isnan(score.value)]
        values, own = np.array([(scores[p].value, scores[p].own) for p in points]).T
        shared, chosen = loadings([scores[point] for point in points]), [int(np.argmax(values))]
        doubt = np.full(len(points), np.inf)
        while len(chosen) < most:
            last = chosen[-1]
            variances = ((shared - shared[last]) ** 2).sum(axis=1) + own + own[last]
            doubt = np.fmin(doubt, np.sqrt(variances))
            gains = np.nan_to_num(values - values.max() + _HOPE * doubt, nan=-np.inf)
            gains[chosen] = -np.inf
            if not gains.max() > _NEGLIGIBLE * np.ptp(values):
                break
            chosen.append(int(np.argmax(gains)))
        return [points[position] for position in chosen]

    def steps(self) -> Steps:
        for_races = self._left * (1 - self._budget.climbing)
        for count in self._budget.peaks:
            wanted: list[Point] = []
            for summit in self._summits()[:count] if self.first else ():
                if (len(wanted) + 3 ** len(self.ranges) - 1) * self._reps <= self._left - for_races:
                    wanted += self._around(summit)
            self._left -= len(wanted) * self._reps
            self._take((yield dict.fromkeys(wanted, self._reps)))
        scores: Mapping[Point, Score] = self.first
        reps, races = self._reps, self._budget.rivals
        for number, most in enumerate(races):
            if not scores or not math.isfinite(scores[self.best].mcse):
                return
            if len(rivals := self._rivals(scores, most)) < 2:
                return
            more = int(self._left / (len(races) - number) / max(len(rivals), most / 2))
            reps, self._left = reps + more, self._left - more * len(rivals)
            raced = yield dict.fromkeys(rivals, reps)
            scores = {p: score for p, score in raced.items() if not math.isnan(score.value)}
            self.best = max(scores, key=lambda point: scores[point].value, default=self.best)

    def inwards(self) -> dict[int, Point]:
        """For each setting in which the best point is at an end, the point one grid step inside."""
        return {
            axis: (*self.best[:axis], grid[1 if value == grid[0] else -2], *self.best[axis + 1 :])
            for axis, (value, grid) in enumerate(zip(self.best, self.grids, strict=True))
            if value in (grid[0], grid[-1])
        }
