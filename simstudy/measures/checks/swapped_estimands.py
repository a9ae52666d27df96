"""Estimates that fit each other's truths, as when `np.polyfit` gives the slope first."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, figure, methods, named, opening
from simstudy.measures.checks.sheet import Sheet, Spot, quantile

_FEWEST = 10
_MOST = 1000
_MOST_PAIRED = 30  # estimands, among which every pair is tried
# An order is a property of the code, so a method is let be after this many more cells against.
_PATIENCE = 3


class _Swap(NamedTuple):
    estimands: list[str]
    partner: str  # whose truth the first one's estimates fit
    typical: float
    truth: float


def _against_fixed(estimates: np.ndarray, truth: np.ndarray) -> dict[int, int] | None:
    """Whose truth each misplaced estimand fits. None if the cell could not show a swap."""
    ordered = np.sort(estimates)
    centre = quantile(ordered, 0.5)[:, 0]
    spread = (quantile(ordered, 0.75) - quantile(ordered, 0.25))[:, 0]
    noise = spread / np.sqrt(np.isfinite(estimates).sum(1))  # about that of a median
    if not np.ptp(truth) > 6 * np.median(noise):
        return None
    miss = np.abs(centre - truth)
    off = np.flatnonzero(miss > 5 * noise + 1e-9 * np.abs(truth))
    orders = [(off[np.argsort(centre[off])], off[np.argsort(truth[off])])]
    if len(off) <= _MOST_PAIRED:
        orders += [(np.array(pair), np.array(pair[::-1])) for pair in combinations(off, 2)]
    for own, other in orders:
        leeway = np.minimum(0.1 * miss[own] + 4 * noise[own], 0.5 * miss[own])
        if len(own) and (np.abs(centre[own] - truth[other]) < leeway).all():
            return dict(sorted(zip(own.tolist(), other.tolist(), strict=True)))
    return {}


def _against_fresh(estimates: np.ndarray, truth: np.ndarray) -> dict[int, int] | None:
    """Likewise where each replication has a truth of its own."""
    known = np.isfinite(estimates + truth).all(0)
    if known.sum() < 3 * _FEWEST or len(truth) > _MOST_PAIRED:
        return None
    squares = (estimates[:, None, known] - truth[None, :, known]) ** 2
    own = np.arange(len(truth))
    # In how many more replications an estimate is nearer another's truth than its own.
    lead = np.sign(squares[own, own][:, None] - squares).sum(2)
    moved = {
        j: int(lead[j].argmax()) for j in own.tolist() if lead[j].max() > 5 * known.sum() ** 0.5
    }
    return moved if sorted(moved.values()) == list(moved) else {}


class SwappedEstimands(Check):
    name = "swapped_estimands"
    explained_by = ("repeated_samples",)

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._swaps: dict[str, dict[Spot, _Swap]] = defaultdict(dict)
        self._against: Counter[str] = Counter()  # by method, the cells that show no swap

    def see(self, sheet: Sheet) -> None:
        method, names = sheet.estimator, sheet.fits[0].names
        if len(names) < 2 or sheet.count < _FEWEST:
            return
        for number, fits in zip(sheet.numbers, sheet.fits, strict=True):
            if self._against[method] >= len(self._swaps[method]) + _PATIENCE or fits.truth is None:
                return
            estimates, truth = fits.estimate[:_MOST].T, fits.truth[:_MOST].T
            known = np.flatnonzero(np.isfinite(estimates + truth).sum(1) >= _FEWEST)
            if len(known) < 2:
                continue
            estimates, truth = estimates[known], truth[known]
            lowest = np.fmin.reduce(truth, 1)
            if (lowest == np.fmax.reduce(truth, 1)).all():
                moved = _against_fixed(estimates, lowest)
            else:
                moved = _against_fresh(estimates, truth)
            if moved:
                first, partner = next(iter(moved.items()))
                self._swaps[method][Spot(number, method)] = _Swap(
                    [names[known[j]] for j in moved],
                    names[known[partner]],
                    np.nanmedian(estimates[first]),
                    np.nanmedian(truth[first]),
                )
            elif moved is not None:
                self._against[method] += 1

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        swaps = {
            spot: swap
            for method, own in self._swaps.items()
            for spot, swap in own.items()
            if len(own) >= self._against[method] and spot not in explained
        }
        if spots := list(swaps):
            estimands, partner, typical, truth = swaps[spots[0]]
            example = scope.example(spots[0], None, spots) + "the estimates"
            yield self.finding(
                f"The order of {named(estimands, 'estimands')} looks wrong for {methods(spots)}"
                f"{scope.where(spots)}. {opening(example)} of {estimands[0]} (median "
                f"{figure(typical)}, truth {figure(truth)}) fit the truth of {partner}. Return "
                "them in the order of the truth, or by name in a dict.",
                spots,
            )
