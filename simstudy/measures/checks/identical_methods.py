"""Two names for one method, as when an option is accepted and never used."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import combinations

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, named
from simstudy.measures.checks.sameness import ENOUGH_VARIETY, same_fits, variety
from simstudy.measures.checks.sheet import Spot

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
