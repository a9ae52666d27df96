"""Things that should differ and do not: two methods, or the levels of a factor."""

import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations
from typing import Any

import numpy as np

from simstudy.core.factors import label
from simstudy.core.fit import FIELDS
from simstudy.core.fits import Fits, is_text
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, named
from simstudy.measures.checks.sheet import Sheet, Spot

# Different tests can decide alike. This many of the rarer decision, all shared, are too many.
ENOUGH_VARIETY = 100


def _columns(fits: Fits) -> dict[str, np.ndarray]:
    return fits.arrays(FIELDS) | {f"extra {name}": own for name, own in fits.extra.items()}


def same_fits(one: Fits, other: Fits) -> bool:
    """In every number and text that they hold."""
    if not np.array_equal(one.estimate[:1], other.estimate[:1], equal_nan=True):
        return False
    ours, theirs = _columns(one), _columns(other)
    return ours.keys() == theirs.keys() and all(
        np.array_equal(own, theirs[key], equal_nan=not (is_text(own) or is_text(theirs[key])))
        for key, own in ours.items()
    )


def variety(fits: Fits) -> int:
    """How much it says that others are the same: little for a few values, nothing for one."""
    most = 0
    for values in _columns(fits).values():
        if not is_text(values):
            for column in values.reshape(len(fits), -1).T[:10]:
                counts = np.unique(column[np.isfinite(column)], return_counts=True)[1]
                unusual = counts.sum() - counts.max(initial=0)
                most = max(most, unusual * (1 if len(counts) <= 2 else 12))
    return most


Pair = tuple[str, str]


class IdenticalMethods(Check):
    """Methods may rightly coincide in some cells, so only those that never differ are found."""

    name = "identical_methods"
    explained_by = ("repeated_samples",)

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._shared: dict[Pair, list[int]] = defaultdict(list)  # the cells
        self._variety: Counter[Pair] = Counter()
        self._differing: set[Pair] = set()
        self._settled: list[str] = []  # methods of which every two have differed

    def see_cell(self, number: int, cell: CellFits) -> None:
        if cell.estimators == self._settled:
            return
        pairs = [pair for pair in combinations(cell.estimators, 2) if pair not in self._differing]
        if not pairs:
            self._settled = cell.estimators
        borrowing = cell.failures.fallback.items()  # such methods are meant to share fits
        for pair in pairs:
            if pair in borrowing or pair[::-1] in borrowing:
                continue
            one, other = map(cell.fits, pair)
            if not same_fits(one, other):
                self._differing.add(pair)
                continue
            self._shared[pair].append(number)
            if self._variety[pair] < ENOUGH_VARIETY:
                self._variety[pair] += variety(one)

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        groups: dict[str, list[Spot]] = defaultdict(list)  # by the first method of each
        first_of: dict[str, str] = {}
        for pair, numbers in self._shared.items():
            if pair not in self._differing and self._variety[pair] >= ENOUGH_VARIETY:
                first = first_of.setdefault(pair[1], first_of.get(pair[0], pair[0]))
                every = (Spot(number, name) for number in numbers for name in pair)
                groups[first] += (spot for spot in every if spot not in explained)
        for spots in filter(None, groups.values()):
            yield self.finding(
                f"The fits of {named((spot.estimator for spot in spots), 'methods')} are identical"
                f"{self.scope.where(spots)}. If they are meant to differ, see "
                "that each uses its settings, and that no loop's variable is captured by a lambda.",
                spots,
            )


# Cells draw different random numbers, so a setting that the model ignores still gives different
# fits, just as one to which the methods are invariant does. Where the fits cannot be told apart,
# samples are therefore drawn again from the same random numbers, and compared.

_HEAD = 256  # replications, by which cells are first told apart
_FEWEST_TO_REDRAW = 30
_MOST_LEVELS = 6  # of which every two are compared; of more, each with the first
_MOST_PAIRS = 12  # of cells whose samples are drawn again
# A setting may matter in rare samples only, so many are compared if that is quick and they fit.
_MOST_SAMPLES, _MOST_SECONDS, _MOST_BYTES = 1000, 0.5, 2**24

CellPairs = list[tuple[int, int]]  # of cells, by number
Level = dict[tuple[str, ...], int]  # its cells, by the levels of the other factors


class IdleFactor(Check):
    name = "idle_factor"
    explained_by = ("repeated_samples",)

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        # By method and cell: the count, mean, mean deviation and variance of the first results.
        self._moments: dict[str, dict[int, np.ndarray]] = {}

    def see(self, sheet: Sheet) -> None:
        if self.scope.cells[0].factors and (lead := sheet.lead) is not None:
            values = lead.values[:: len(lead.estimands), :_HEAD]
            known = np.isfinite(values)
            count = known.sum(1)
            mean = np.where(known, values, 0).sum(1) / count
            deviations = np.where(known, np.abs(values - mean[:, None]), 0)
            variance = np.einsum("ij,ij->i", deviations, deviations) / count
            moments = np.column_stack([count, mean, deviations.sum(1) / count, variance])
            own = self._moments.setdefault(sheet.estimator, {})
            own.update(zip(sheet.numbers, moments, strict=True))

    def _distance(self, first: int, second: int) -> float:
        """How far apart two cells' results are, in standard errors."""
        if self.scope.cells[first].estimators != self.scope.cells[second].estimators:
            return np.inf
        largest = 0.0
        for own in self._moments.values():
            if first in own and second in own:
                one, other = own[first], own[second]
                gap = np.abs(one[1:3] - other[1:3]).max()
                if gap > 0:
                    largest = max(largest, gap / np.sqrt(one[3] / one[0] + other[3] / other[0]))
        return largest

    def _same_fits(self, pairs: CellPairs) -> bool:
        seen = 0
        for first, second in pairs:
            one, other = self.scope.cells[first], self.scope.cells[second]
            for name in one.estimators:
                if not same_fits(one.fits(name), other.fits(name)):
                    return False
                seen += variety(one.fits(name)) if seen < ENOUGH_VARIETY else 0
            one.forget()
            other.forget()
        return seen >= ENOUGH_VARIETY

    def _same_samples(self, pairs: CellPairs, most: int) -> bool | None:
        """Of about the `most` samples. None if they cannot be drawn again."""
        picks = np.unique(np.linspace(0, len(pairs) - 1, min(_MOST_PAIRS, most), dtype=int))
        spots = [Spot(number, None) for pick in picks for number in pairs[pick]]
        # One sample of one pair settles most cases.
        began, chosen, drawn = time.process_time(), spots[:2], range(1)
        while (samples := self.scope.redraw(chosen, drawn, common=True)) is not None:
            if samples[::2] != samples[1::2]:
                return False
            done = drawn.stop if chosen == spots else 0
            if done and (done * len(picks) >= most or time.process_time() - began > _MOST_SECONDS):
                return True
            room = _MOST_BYTES // (len(samples[0][0]) * len(picks))
            chosen, drawn = spots, range(done, done + max(min(3 * done, room), 1))
        return None

    def _unchanged(self, pairs: CellPairs, most: int) -> str:
        """What is the same in all these pairs of cells: "fits", "data", or nothing."""
        if not pairs or any(self._distance(*pair) > 5 for pair in pairs):
            return ""
        cells, first = self.scope.cells, pairs[0][0]
        count = max((own[first][0] for own in self._moments.values() if first in own), default=0)
        drawn_apart = any(
            cells[one].source(name) != cells[other].source(name)
            for one, other in pairs
            for name in cells[one].estimators
        )
        equal = all(self._distance(*pair) == 0 for pair in pairs)
        if drawn_apart and (count >= _FEWEST_TO_REDRAW or (equal and self._same_fits(pairs))):
            same = self._same_samples(pairs, most)
            if same is not None:
                return "data" if same else ""
        return "fits" if equal and self._same_fits(pairs) else ""

    def _idle_levels(self, levels: dict[str, Level]) -> Iterator[tuple[str, list[str]]]:
        """Each set of levels that are alike, after what is the same at them."""
        left = list(levels)
        while len(left) > 1:
            first, alike = left.pop(0), dict[str, str]()
            for other in left[::-1]:
                # Of many levels, only the two ends are compared in depth.
                most = 1 if alike and len(levels) > _MOST_LEVELS else _MOST_SAMPLES
                if what := self._unchanged(_pairs(levels[first], levels[other]), most):
                    alike[other] = what
                elif len(levels) > _MOST_LEVELS:
                    return
            if alike:
                yield max(alike.values()), [first, *list(alike)[::-1]]
            left = [level for level in left if level not in alike]

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        cells = self.scope.cells
        if explained or len(cells) < 2:
            return
        for factor, levels in _levels([cell.factors for cell in cells]):
            if any(factor in measure.factors for measure in self.scope.measures):
                continue
            for what, alike in self._idle_levels(levels):
                shown = named(alike, "levels")
                seen = f"the fits are identical at {factor} = {shown}"
                if what == "data":
                    seen = f"the same random numbers give the same data at {factor} = {shown}"
                opener, advice = f"The factor {factor} changes nothing", "uses it"
                if len(alike) < len(levels):
                    opener, advice = f"Some levels of {factor} are alike", "tells them apart"
                yield self.finding(
                    f"{opener}: {seen}. See that the function that is given {factor} {advice}.",
                    [Spot(number, None) for level in alike for number in levels[level].values()],
                )


def _levels(cells: list[dict[str, Any]]) -> Iterator[tuple[str, dict[str, Level]]]:
    """Each factor that varies, with its levels."""
    columns = {name: [label(cell[name]) for cell in cells] for name in cells[0]}
    for name in list(columns):
        others = zip(*(column for other, column in columns.items() if other != name), strict=True)
        # Text that is different in each cell, and not needed to tell them apart, names the rows.
        names_rows = isinstance(cells[0][name], str) and len(set(columns[name])) == len(cells)
        if names_rows and len(set(others)) == len(cells):
            del columns[name]
    for name, column in columns.items():
        rest = [own for other, own in columns.items() if other != name] or [[""] * len(cells)]
        levels: dict[str, Level] = defaultdict(dict)
        for number, (level, settings) in enumerate(
            zip(column, zip(*rest, strict=True), strict=True)
        ):
            levels[level][settings] = number
        yield name, levels


def _pairs(one: Level, other: Level) -> CellPairs:
    """The cells that differ in one factor alone; none, unless they are all that a level has."""
    pairs = [(number, other[settings]) for settings, number in one.items() if settings in other]
    return pairs if len(pairs) == min(len(one), len(other)) else []
