"""Neighbouring replications that are alike, as when a vectorised block shares one draw.

The test is an analysis of variance between windows of consecutive replications. Unlike a serial
correlation it sees a slight dependence that reaches far, which is what ruins a Monte Carlo error.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, figure, opening
from simstudy.measures.checks.evidence import Evidence
from simstudy.measures.checks.sheet import Readings, Sheet, Spot, quantile

_FEWEST = 24
_MOST = 16_384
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
    values = readings.values[:, :_MOST]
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
        if sheet.count < _FEWEST or (lead := sheet.lead) is None:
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
            claimed = sheet.readings("se", se[:, : len(lead.estimands), :_MOST])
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
