"""Replications that are not independent: samples that come again, or that share a draw."""

import math
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Evidence, Scope, figure, opening
from simstudy.measures.checks.sheet import Readings, Sheet, Spot, quantile

# A discrete estimate repeats too. But its values are unequally frequent or evenly spaced, and a
# long run of them never recurs. Where the model is at hand, two samples are drawn again to settle
# it.

_FEWEST_FOR_REPEATS = 10
_FEWEST_EMPTY = 100  # replications, that a rare event should not miss altogether
_MOST_FOR_REPEATS = 20_000
# After this many series whose ties are innocent, only every so many cells are examined.
_PATIENCE, _THINNING = 20, 50
_MOST_IN_VAIN = 3  # times that samples are drawn again on a mere suspicion
# Samples that differ in this many numbers do not coincide by chance.
_RICH = 10


class _Repeat(NamedTuple):
    spot: Spot
    what: str  # the values that repeat
    distinct: int
    total: int
    pair: tuple[int, int]


def _is_round(value: float) -> bool:
    """Whether it is a simple fraction, as what is computed from counts tends to be."""
    if not math.isfinite(value) or abs(value) < 1e-12:
        return True
    nearest = Fraction(value).limit_denominator(10_000)
    return math.isclose(value, nearest, rel_tol=1e-13) or value == round(value, 6)


def _differences(one: bytes, other: bytes) -> int:
    """In words of eight bytes, as most numbers are."""
    return sum(
        one[start : start + 8] != other[start : start + 8] for start in range(0, len(one), 8)
    )


def _recurring_run(codes: np.ndarray, counts: np.ndarray) -> tuple[int, int] | None:
    """Two starts of one run of values, so long that it would not come twice by chance."""
    size = len(codes)
    length = math.ceil(math.log(1e8 * size**2) / -math.log(counts.max() / size))
    if len(counts) < 5 or 2 * length > size:
        return None
    runs = np.lib.stride_tricks.sliding_window_view(codes, length)
    starts = np.flatnonzero(runs[:, 0] != runs[:, -1])  # a constant run is a shared draw
    hashes = (runs @ np.random.default_rng(0).integers(2**62, size=length))[starts]
    order = np.argsort(hashes, kind="stable")
    again = np.flatnonzero(np.diff(hashes[order]) == 0)
    return (starts[order[again[0]]], starts[order[again[0] + 1]]) if len(again) else None


def _equally_frequent(counts: np.ndarray) -> bool:
    return bool(counts.var(ddof=1) < counts.mean() * (1 + 6 / len(counts) + 4 / len(counts) ** 0.5))


def _like_few_seeds(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Equally frequent, often enough to tell, and at no regular spacing."""
    often = counts.mean() >= max(3.5, 25 / len(counts) ** 0.5)
    if not (often and _equally_frequent(counts)):
        return False
    if len(distinct) < 8:
        return not any(map(_is_round, distinct))
    return bool(np.median(np.abs(np.diff(np.log(np.diff(distinct)), 2))) > 0.7)


class RepeatedSamples(Check):
    name = "repeated_samples"

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._repeats: dict[int, _Repeat] = {}  # by cell
        self._constant: dict[Spot, tuple[float, _Repeat]] = {}
        self._varies = False
        self._innocent = self._in_vain = 0

    def see(self, sheet: Sheet) -> None:
        if sheet.count < _FEWEST_FOR_REPEATS or (lead := sheet.lead) is None:
            self._varies = True
            return
        values = lead.values[:, :_MOST_FOR_REPEATS]
        tied = (lead.sketch[:, 1:] == lead.sketch[:, :-1]).any(1)
        tied |= (values[:, 1:] == values[:, :1]).any(1)
        constant = (values == values[:, :1]).all(1).reshape(len(sheet.numbers), -1).all(1)
        # A test may well reject every time, with the least p-value that it can give.
        self._varies |= lead.name == "reject" or not constant.all()
        for row in np.flatnonzero(tied).tolist():
            spot = lead.spot(row)
            if constant[row // len(lead.estimands)]:
                self._constant[spot] = (
                    values[row, 0],
                    _Repeat(spot, lead.plural, 1, sheet.count, (0, 1)),
                )
                self._varies |= lead.name == "p_value" and _is_round(values[row, 0])
            elif spot.cell not in self._repeats and self._is_due(spot):
                if repeat := self._repeat(spot, lead.plural, values[row]):
                    self._repeats[spot.cell] = repeat
                else:
                    self._innocent += 1

    def _is_due(self, spot: Spot) -> bool:
        return bool(self._repeats) or self._innocent < _PATIENCE or not spot.cell % _THINNING

    def _repeat(self, spot: Spot, what: str, values: np.ndarray) -> _Repeat | None:
        known = np.flatnonzero(np.isfinite(values))
        distinct, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
        if len(known) < _FEWEST_FOR_REPEATS or not 1 < len(distinct) < len(known) - 2:
            return None
        pair = _recurring_run(codes, counts)
        evident = pair is not None or _like_few_seeds(distinct, counts)
        even = len(counts) > 2 and (counts.min() > counts.mean() / 4 or _equally_frequent(counts))
        if not (evident or even or self._repeats):
            return None
        rarest = np.argmin(np.where(counts > 1, counts, len(known)))
        first, second = known[list(pair or np.flatnonzero(codes == rarest)[:2])].tolist()
        other = known[np.argmax(values[known] != values[first])]
        verdict = self._same_samples(spot, [first, second, int(other)], evident)
        found = evident if verdict is None else verdict
        return _Repeat(spot, what, len(distinct), len(known), (first, second)) if found else None

    def _same_samples(self, spot: Spot, replications: list[int], evident: bool) -> bool | None:
        """Whether the first two have one sample; None if that is unknown, or could be chance.

        Any third replication shows by how much samples differ.
        """
        if not evident and self._in_vain >= _MOST_IN_VAIN:
            return None
        if (samples := self.scope.redraw([spot], replications)) is None:
            return None
        first, second, *others = samples[0]
        rich = all(_differences(first, other) >= _RICH for other in others)
        self._in_vain += first != second or not rich
        return first == second and (rich or None)

    def _constant_cells(self) -> Iterator[tuple[int, _Repeat]]:
        """One method may rightly ignore its data, and a count may be 0 throughout a cell."""
        odd = {spot for spot, (value, _) in self._constant.items() if not _is_round(value)}
        empty = {spot.cell for spot, (value, _) in self._constant.items() if value in (0, 1)}
        all_alike = not self._varies and any(v not in (0, 1) for v, _ in self._constant.values())
        for spot, (_, repeat) in self._constant.items():
            if spot.cell in empty:
                found = all_alike and repeat.total >= _FEWEST_EMPTY
            elif all_alike or odd >= {
                Spot(spot.cell, e) for e in self.scope.cells[spot.cell].estimators
            }:
                found = True
            else:
                found = spot in odd and bool(self._same_samples(spot, [0, 1], evident=False))
            if found:
                yield spot.cell, repeat

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope, repeats = self.scope, self._repeats | dict(self._constant_cells())
        if not repeats:
            return
        spots = [Spot(n, method) for n in repeats for method in scope.cells[n].estimators]
        worst, what, distinct, count, pair = min(
            repeats.values(), key=lambda repeat: repeat.distinct / repeat.total
        )
        seen = f"all {count:,} {what} are the same"
        if distinct > 1:
            seen = f"the {count:,} {what} take only {distinct:,} values"
        yield self.finding(
            f"The samples seem to repeat{scope.where(spots)}, so the Monte Carlo errors are too "
            f"small. {opening(scope.example(worst, None, spots) + seen)}; "
            f"{scope.replay(worst, pair)}. See that the model draws from the rng that it is given, "
            "and sets no seed of its own.",
            spots,
        )


# The test is an analysis of variance between windows of consecutive replications. Unlike a serial
# correlation it sees a slight dependence that reaches far, which is what ruins a Monte Carlo error.

_FEWEST_FOR_WINDOWS = 24
_MOST_FOR_WINDOWS = 16_384
# Vectorised blocks start at multiples of a power of two, so most windows lie within one.
_WINDOWS = (4, 16, 64, 256)


class _Likeness(NamedTuple):
    spot: Spot
    window: int
    inflation: float  # of the variance of a window's mean
    estimand: str | None
    what: str  # the values that are alike
    end: int  # of the window that stands out most


def _scores(readings: Readings) -> np.ndarray:
    """Centred, with the tails pulled in. A fit that failed scores 0."""
    values = readings.values[:, :_MOST_FOR_WINDOWS]
    low, high = quantile(readings.sketch, 0.05), quantile(readings.sketch, 0.95)
    # In single precision, after the scale is taken out. Rounding errors are not examined.
    spread = np.where(high - low > 1e-9 * np.abs(high), high - low, np.inf)
    scores = ((values - readings.centre) / spread).astype(np.float32)
    np.clip(scores, -1, 1, out=scores)
    scores[np.isnan(scores)] = 0
    return scores


def _between_windows(scores: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """For each length of window: by row, a bound on the p-value, and the F ratio."""
    count = scores.shape[1]
    sums = scores - scores.mean(1, keepdims=True)
    squares = sums * sums
    total = squares.sum(1)
    kurtosis = count * np.einsum("ij,ij->i", squares, squares) / total**2 - 3
    sizes = np.ones((1, count), np.float32)
    for window in (window for window in _WINDOWS if window < count):
        sums, sizes = _in_fours(sums), _in_fours(sizes)
        share = np.minimum((sums * sums) @ (1 / sizes[0]) / total, 1 - 1e-6)
        usual = (sizes.size - 1) / (count - 1)
        # Chernoff's bound for the beta distribution that the share has if the sums are normal.
        distance = usual * np.log(usual / share) + (1 - usual) * np.log((1 - usual) / (1 - share))
        testable = (share > usual) & (kurtosis < window / 8)
        bound = np.exp(-distance.astype(float) * (count - 1) / 2)
        yield window, np.where(testable, bound, 1), share / usual


def _in_fours(values: np.ndarray) -> np.ndarray:
    if spare := -values.shape[1] % 4:
        values = np.concatenate([values, np.zeros((len(values), spare), np.float32)], 1)
    return (values.reshape(-1, 4) @ np.ones(4, np.float32)).reshape(len(values), -1)


class DependentReplications(Check):
    name = "dependent_replications"
    explained_by = ("repeated_samples",)

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._evidence = Evidence[_Likeness](level=0.01)

    def see(self, sheet: Sheet) -> None:
        if sheet.count < _FEWEST_FOR_WINDOWS or (lead := sheet.lead) is None:
            return
        if lead.name == "estimate":
            lead = sheet.errors(lead)
        scores = _scores(lead)
        self._test(lead, scores, lead.plural)
        # A shared scale or design shows only in the size of the errors, or in what is claimed.
        self._test(
            lead, np.minimum(np.abs(scores), 0.5), f"absolute deviations of the {lead.plural}"
        )
        if (se := sheet.field("se")) is not None:
            claimed = sheet.readings("se", se[:, : len(lead.estimands), :_MOST_FOR_WINDOWS])
            self._test(claimed, _scores(claimed), claimed.plural)

    def _test(self, readings: Readings, scores: np.ndarray, what: str) -> None:
        for window, p_value, ratio in _between_windows(scores):
            self._evidence.tests += len(scores)
            for row in np.flatnonzero(p_value < self._evidence.level).tolist():
                starts = np.arange(0, scores.shape[1] - 1, window)
                sums = np.add.reduceat(scores[row] - scores[row].mean(), starts)
                end = min(starts[np.abs(sums).argmax()] + window, scores.shape[1])
                spot = readings.spot(row)
                seen = _Likeness(spot, window, ratio[row], readings.estimand(row), what, end)
                self._evidence.add(p_value[row], seen)

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found = [seen for seen in self._evidence.beyond_chance() if seen.spot not in explained]
        if not found:
            return
        spots = [seen.spot for seen in found]
        worst, window, inflation, estimand, what, end = found[0]
        ratio = figure(float(f"{inflation:.2g}"))  # rough, as the tails were pulled in
        advice = "In a vectorised model, give every draw a first axis of length count; keep no "
        advice += "state between calls."
        if scope.cells[worst.cell].numbering is not None:
            advice = "See that by= names every factor, and that the rows were not sorted."
        yield self.finding(
            f"The replications are not independent{scope.where(spots)}, so the Monte Carlo errors "
            f"are too small. {opening(scope.example(worst, estimand, spots) + 'averages')} of "
            f"{window} consecutive {what} have about {ratio} times the variance that they "
            f"should; {scope.replay(worst, [end - 2, end - 1])}. {advice}",
            spots,
        )
