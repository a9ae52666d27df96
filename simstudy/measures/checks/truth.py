"""Estimates that are not where the truth is: in another order, or at another value."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from simstudy.core.factors import label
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
