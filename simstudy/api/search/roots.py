"""Finding where a noisy measure crosses its target, with replications spent near the crossing.

The search checks the ends of the range, bisects while few replications can tell the side, and then
works in rounds. A round puts most of its replications at the current estimate and a few at two
wings, fits a quadratic to the points between the wings, and takes its root. The wings close in as
precision grows, so the quadratic's bias stays small against the error. The interval is Fieller's.

A curve that levels off just short of the target can still give a tangent that reaches it. So the
interval has a limit on one side only if some value tried is clearly on that side of the target.
One that levels off just beyond it is flatter at the root than between the wings, so they close in
until the quadratic is nearly straight.

Every step depends only on the replications asked for, so a second search retraces the first.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from simstudy.measures.uncertainty import Measured

_NORMAL = NormalDist()
LEAST_REPS = 2000
_FIRST_REPS = 100
_SURE = 3.0  # errors from the target at which a value is clearly on one side
_FAIRLY_SURE = 2.0  # the same for bisection, whose mistakes the rounds repair
_FIRST_ROUND = 400
_LEAST_AT_WING = 200
_WING_SHARE = 1 / 20
# A wing is this many of its own errors from the target, which gives the slope to 5%,
_WING_ERRORS = 14.0
# but no further than this, in standard deviations of one replication.
_WING_REACH = 0.45
_PROBIT_REACH = 0.7  # further out, a share near 0 or 1 has too few events to be measured
# A search tends to stop when its error looks small. Without this, intervals are a little short.
_FOR_STOPPING = 1.025
# The quadratic's second term over its first. Where a curve levels off, this much makes the slope
# between the wings a tenth steeper than that at the root.
_MOST_BEND = 0.35
_MAX_ROUNDS = 40
_LARGEST_LOG = 700
_LEAST_BEYOND = math.log(2)


# A value has an influence only if all values of the factor are tried on the same samples.
Evaluate = Callable[[Mapping[float, int]], Mapping[float, Measured]]


@dataclass(frozen=True)
class Problem:
    """`tolerance` is the interval's half-width; a `share` is a proportion between 0 and 1."""

    target: float
    low: float
    high: float
    integer: bool
    share: bool
    tolerance: float | None
    level: float
    max_reps: int

    def tolerance_at(self, value: float) -> float:
        least = 0.0
        if self.integer:
            least = min(1, 0.05 * abs(value))
        if self.low <= 0 <= self.high:  # the root may be zero
            least = max(least, 0.005 * (self.high - self.low))
        return self.tolerance or max(0.015 * abs(value), least)


class Root(NamedTuple):
    value: float
    lower: float
    upper: float
    excess: float  # the interval's half-width over the tolerance


class OutOfRange(Exception):
    """The measure is on one side of the target at both ends."""


class _Round(NamedTuple):
    centre: float
    half: float  # the distance to a wing
    more: int  # replications to add at the centre
    at_wing: int


class _Local(NamedTuple):
    """The fitted curve's tangent at its root or, if it has none between the wings, at a wing."""

    at: float
    height: float
    slope: float
    covariance: np.ndarray  # of the height and the slope
    spread: float  # the standard deviation of one replication
    bent: bool  # whether the wings are too far apart for the slope to be trusted

    @property
    def root(self) -> float:
        return self.at - self.height / self.slope

    def interval(self, z: float) -> tuple[float, float]:
        """Where the tangent is within z errors of the target."""
        (v00, v01), (_, v11) = z * z * self.covariance
        a, b, c = self.slope**2 - v11, self.height * self.slope - v01, self.height**2 - v00
        if a <= 0:
            return -math.inf, math.inf
        half = math.sqrt(max(b * b - a * c, 0)) / a
        return self.at - b / a - half, self.at - b / a + half


class Search:
    """Takes the log of a positive factor and the probit of a share, to straighten the curve.

    Attributes:
        reps: The replications asked for so far, by value of the factor.
    """

    def __init__(self, problem: Problem, evaluate: Evaluate) -> None:
        self.problem, self._evaluate = problem, evaluate
        self.reps: dict[float, int] = {}
        self.points: dict[float, Measured] = {}
        self._logged = problem.low > 0
        self._low, self._high = self._place(problem.low), self._place(problem.high)
        self._widest = (self._high - self._low) / 2  # distance to a wing

    def _place(self, x: float) -> float:
        return math.log(x) if self._logged else x

    def _factor(self, place: float) -> float:
        if not self._logged:
            return place
        return math.exp(place) if place < _LARGEST_LOG else math.inf

    def _tidy(self, place: float, width: float) -> float:
        """A value near `place` with no more digits than a window of this width needs."""
        x = self._factor(place)
        if self.problem.integer:
            x = round(x)
        else:
            x = round(x, 1 - math.floor(math.log10(self._factor(place + width / 2) - x)))
        return min(max(x, self.problem.low), self.problem.high)

    @property
    def _left(self) -> int:
        return self.problem.max_reps - sum(self.reps.values())

    def _ask(self, reps: Mapping[float, int]) -> None:
        more = {x: count for x, count in reps.items() if count > self.reps.get(x, 0)}
        if more:
            self.reps |= more
            self.points |= self._evaluate(more)

    def _gap(self, x: float) -> tuple[float, float]:
        """The distance from the target, and its error."""
        value, mcse, count, _ = self.points[x]
        if not self.problem.share:
            return value - self.problem.target, mcse
        share = (value * count + 0.5) / (count + 1)
        probit = _NORMAL.inv_cdf(share)
        error = math.sqrt(share * (1 - share) / count) / _NORMAL.pdf(probit)
        return probit - _NORMAL.inv_cdf(self.problem.target), error

    def _side(self, x: float, errors: float) -> int:
        """-1 below the target, 1 above it, and 0 if that cannot be told."""
        value, mcse, count, _ = self.points[x]
        target = self.problem.target
        if self.problem.share:  # by the likelihood ratio, which also holds near 0 and 1
            both = (value, target), (1 - value, 1 - target)
            differs = 2 * count * sum(p * math.log(p / q) for p, q in both if p > 0) > errors**2
        else:
            differs = abs(value - target) > errors * mcse
        return int(np.sign(value - target)) if differs else 0

    @property
    def sides_unseen(self) -> set[int]:
        """Of -1 and 1, the sides of the target on which no value tried is clearly found.

        A measure with no error that varies and equals the target somewhere needs no other proof.
        """
        seen = {self._side(x, _SURE) for x in self.points}
        exact = not self.problem.share and all(point.mcse == 0 for point in self.points.values())
        return set() if exact and seen != {0} and 0 in seen else {-1, 1} - seen

    def _check_ends(self) -> bool:
        """Whether the measure rises."""
        ends = low, high = self.problem.low, self.problem.high
        count, undecided = _FIRST_REPS, list(ends)
        while True:
            self._ask(dict.fromkeys(undecided, count))
            sides = self._side(low, _SURE), self._side(high, _SURE)
            if sides[0] == sides[1] != 0:
                raise OutOfRange
            undecided = [x for x, side in zip(ends, sides, strict=True) if not side]
            count *= 4
            if not undecided or count * len(undecided) > self.problem.max_reps / 6:
                return self.points[high].value > self.points[low].value

    def _bisect(self, rises: bool) -> tuple[float, float]:
        """A first estimate, and the half-width of a window about it."""
        low, high = self.problem.low, self.problem.high
        while True:
            start, stop = self._place(low), self._place(high)
            middle = self._tidy((start + stop) / 2, stop - start)
            narrow = high - low < self.problem.tolerance_at(middle) / 10
            if not low < middle < high or narrow or self._left < 2 * _FIRST_ROUND:
                return (start + stop) / 2, (stop - start) / 2
            self._ask({middle: _FIRST_REPS})
            if not (side := self._side(middle, _FAIRLY_SURE)):
                slope = abs(self._gap(high)[0] - self._gap(low)[0]) / (stop - start)
                reach = self._reach(self._gap(middle)[1] * math.sqrt(_FIRST_REPS), _LEAST_AT_WING)
                return self._place(middle), min(reach / (slope or 1e-300), (stop - start) / 2)
            low, high = (low, middle) if (side > 0) == rises else (middle, high)

    def _reach(self, spread: float, at_wing: float) -> float:
        """How far from the target the measure should be at a wing."""
        reach = spread * min(_WING_REACH, _WING_ERRORS / math.sqrt(at_wing))
        return min(reach, _PROBIT_REACH) if self.problem.share else reach

    def _window(self, centre: float, half: float) -> list[float]:
        """The wings, and their midpoint. At an end of the range they move inwards."""
        start = max(self._low, min(centre - half, self._high - 2 * half))
        stop = min(self._high, start + 2 * half)
        left, middle, right = (self._tidy(at, half) for at in (start, (start + stop) / 2, stop))
        if self.problem.integer and right - left < 2:
            left = max(self.problem.low, min(middle - 1, self.problem.high - 2))
            middle, right = left + 1, min(left + 2, self.problem.high)
        return [left, middle, right]

    def _fit(self, left: float, right: float, rises: bool) -> _Local:
        xs = [x for x in self.points if left <= x <= right]
        start, stop = self._place(left), self._place(right)
        middle, half = (start + stop) / 2, (stop - start) / 2
        gaps, errors = np.array([self._gap(x) for x in xs]).T
        counts = np.array([self.points[x].n_used for x in xs])
        # Weighting by the estimated errors would favour the points that happen to be low.
        design = np.vander([(self._place(x) - middle) / half for x in xs], 3, increasing=True)
        design[:, len(xs) :] = 0
        to_curve = np.linalg.pinv(design * counts[:, None] ** 0.5) * counts**0.5
        curve: Any = np.polynomial.Polynomial(to_curve @ gaps)
        sign = 1 if rises else -1
        found = curve.trim(1e-9 * np.abs(curve.coef).max()).roots().tolist()
        roots = [r.real for r in found if not r.imag and abs(r) <= 1]
        roots = [r for r in roots if sign * curve.deriv()(r) > 0]
        at = roots[0] if roots else -sign * math.copysign(1, curve(0))
        # Beyond the wings the chord is a safer guide than the tangent.
        to_line = np.array([[1, at, at * at], [0, 1 / half, 2 * at / half if roots else 0]])
        weights = to_line @ to_curve * errors
        height, slope = to_line @ to_curve @ gaps
        covariance = weights @ self._correlations(xs) @ weights.T
        nearest = np.abs(design[:, 1] - at).argmin()
        spread = errors[nearest] * math.sqrt(counts[nearest])
        _, linear, square = np.abs(to_curve @ gaps)
        bent = square - _FAIRLY_SURE * np.linalg.norm(to_curve[2] * errors) > _MOST_BEND * linear
        return _Local(middle + at * half, height, slope or 1e-300, covariance, spread, bent)

    def _correlations(self, xs: list[float]) -> np.ndarray:
        influences = [self.points[x].influence for x in xs]
        length = max((len(own) for own in influences if own is not None), default=0)
        terms = np.zeros((len(xs), length))
        for row, x, own in zip(terms, xs, influences, strict=True):
            if own is not None and self.points[x].mcse > 0:
                row[: len(own)] = own / max(self.points[x].mcse, np.linalg.norm(own))
        correlations = terms @ terms.T
        np.fill_diagonal(correlations, 1)
        return correlations

    def _spend(self, plan: _Round) -> tuple[float, float]:
        """Run a round, and return its wings. Values tried before are used where they are near."""
        left, middle, right = (
            self._near(x, plan.half / 4) for x in self._window(plan.centre, plan.half)
        )
        centre = self._near(self._tidy(plan.centre, plan.half / 10), plan.half / 30)
        asked = dict.fromkeys((left, right), plan.at_wing)
        if min(centre - left, right - centre) < (right - left) / 5:
            asked = dict.fromkeys((left, middle, right), 2 * plan.at_wing)  # a slope from one side
        asked[centre] = max(asked.get(centre, 0), self.reps.get(centre, 0) + plan.more)
        self._ask(asked)
        return min(asked), max(asked)

    def _near(self, x: float, distance: float) -> float:
        near = [old for old in self.reps if abs(self._place(old) - self._place(x)) < distance]
        return max(near, key=self.reps.__getitem__, default=x)

    def _root(self, left: float, right: float, local: _Local, rises: bool) -> Root:
        problem, z = self.problem, _NORMAL.inv_cdf((1 + self.problem.level) / 2)
        value, lower, upper = map(self._factor, (local.root, *local.interval(_FOR_STOPPING * z)))
        past_an_end = value < left == problem.low or value > right == problem.high
        if (local.slope > 0) != rises or not (left <= value <= right or past_an_end):
            # The crossing is elsewhere, or the window is too narrow to show a slope.
            return Root(self._factor(local.at), -math.inf, math.inf, math.inf)
        if upper < problem.low or lower > problem.high:
            raise OutOfRange
        value = min(max(value, problem.low), problem.high)
        # Far past the range, the tangent says nothing of the curve.
        beyond = max(self._high - self._low, _LEAST_BEYOND if self._logged else 0)
        lower = lower if lower > self._factor(self._low - beyond) else -math.inf
        upper = upper if upper < self._factor(self._high + beyond) else math.inf
        return Root(value, lower, upper, (upper - lower) / 2 / problem.tolerance_at(value))

    def _bracketed(self, root: Root, rises: bool) -> Root:
        """Widened to the nearest values that are on their own side, whatever the curve's shape."""
        z, sign = _NORMAL.inv_cdf((1 + self.problem.level) / 2), 1 if rises else -1
        sides = {x: sign * self._side(x, z) for x in self.points}
        lower = max((x for x in sides if x <= root.lower and sides[x] < 0), default=-math.inf)
        upper = min((x for x in sides if x >= root.upper and sides[x] > 0), default=math.inf)
        excess = (upper - lower) / 2 / self.problem.tolerance_at(root.value)
        return Root(root.value, lower, upper, excess)

    def _next_round(self, last: _Round, local: _Local, root: Root) -> _Round:
        centre, widest = self._place(root.value), self._widest
        worth = local.spread**2 / (local.covariance[0, 0] or math.inf)  # replications at the root
        if math.isinf(root.excess):
            doubled = min(2 * last.at_wing, self._left // 8)
            return _Round(centre, min(1.5 * last.half, widest), _FIRST_ROUND, doubled)
        # The need is known only roughly until it is near, so a long step stops short of it.
        need = min(root.excess, 10) ** 2
        total = worth * (1.03 * need if need < 1.4 else min(0.7 * need, 4))
        at_wing = max(total * _WING_SHARE, _LEAST_AT_WING)
        reach = self._reach(local.spread, at_wing)
        half = min(max(reach / abs(local.slope), last.half / 4), 2 * last.half, widest)
        # Between two integers, the root depends on the wings as much as on the centre.
        offset = abs(centre - self._place(self._tidy(centre, half / 10)))
        at_wing = max(at_wing, total * min(offset / half, 0.5))
        more = max(total - worth, _FIRST_REPS)
        affordable = min(self._left / (more + 6 * at_wing), 1)
        return _Round(
            centre, half, int(more * affordable), max(int(at_wing * affordable), _FIRST_REPS)
        )

    def solve(self) -> Root:
        rises = self._check_ends()
        plan = _Round(*self._bisect(rises), _FIRST_ROUND, _LEAST_AT_WING)
        for _ in range(_MAX_ROUNDS):
            left, right = self._spend(plan)
            local = self._fit(left, right, rises)
            root = self._root(left, right, local, rises)
            closest = self.problem.integer and right - left <= 2
            if local.bent and math.isfinite(root.excess) and not closest:
                self._widest = plan.half / 2
                root = self._bracketed(root, rises)
            if root.excess <= 1 or self._left < _FIRST_ROUND + 3 * _LEAST_AT_WING:
                break
            plan = self._next_round(plan, local, root)
        for side in self.sides_unseen:
            limit = {"upper": math.inf} if (side > 0) == rises else {"lower": -math.inf}
            root = root._replace(**limit, excess=math.inf)
        return root
