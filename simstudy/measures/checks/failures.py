"""Values that rest on a selection of the replications: an informative one, or a small one."""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Evidence, Scope, figure, methods, named, opening
from simstudy.measures.checks.sheet import Spot
from simstudy.measures.informative import FEWEST_REPLICATIONS, Contrast, strongest_contrast

_MOST_ESTIMANDS = 3


class InformativeFailures(Check):
    name = "informative_failures"
    explained_by = ("repeated_samples", "dependent_replications")

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._evidence = Evidence[tuple[Spot, Contrast]](level=0.01)

    def see_cell(self, number: int, cell: CellFits) -> None:
        for name in cell.estimators if len(cell.estimators) > 1 else ():
            fits = cell.fits(name)
            if len(fits.status) < FEWEST_REPLICATIONS:
                return
            # A NaN for one estimand, among the results of others, is a failure too.
            if not np.count_nonzero(fits.status) and len(fits.names) == 1:
                continue
            estimands = self.scope.shown(cell.coefficients(name))
            if not np.count_nonzero(fits.status):
                gaps = dict(zip(fits.names, np.isnan(fits.estimate).any(0), strict=True))
                estimands = [estimand for estimand in estimands if gaps[estimand]]
            self._evidence.tests += bool(estimands)
            if contrast := strongest_contrast(cell, name, estimands[:_MOST_ESTIMANDS]):
                self._evidence.add(contrast.chance, (Spot(number, name), contrast))

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found = [seen for seen in self._evidence.beyond_chance() if seen[0] not in explained]
        if not found:
            return
        spots = [spot for spot, _ in found]
        worst, (_, witness, estimand, quantity, failed, elsewhere, first) = found[0]
        effect = (
            "Compare the methods on the same samples, with failures.rule=drop, or set a fallback."
        )
        if scope.cells[worst.cell].failures.rule != "separate":
            effect = "Say that the results hold only for the samples that are kept."
        average = quantity if quantity == "rejection rate" else f"mean {quantity}"
        example = scope.example(worst, estimand, spots) + f"the {average} of {witness}"
        yield self.finding(
            f"The failures of {methods(spots)}{scope.where(spots)} are not at random. "
            f"{opening(example)} is {figure(failed)} on the samples where {worst.estimator} fails "
            f"and {figure(elsewhere)} on the rest; {scope.replay(worst, [first])}. {effect}",
            spots,
        )


class FewReplications(Check):
    name = "few_replications"
    explained_by = ("impossible_values", "informative_failures")

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._counts: list[int] = []  # by cell

    def see_cell(self, number: int, cell: CellFits) -> None:
        if cell.failures.rule == "redraw":
            self._counts.append(int(np.count_nonzero(cell.kept)))
        else:
            self._counts.append(len(cell.fits(cell.estimators[0])) if cell.estimators else 0)

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope, counts = self.scope, self._counts
        half = max(counts, default=0) / 2
        exempt = {one.name for one in scope.measures if one.traits.selects}
        found = [
            (spot, row)
            for spot, row in scope.located(lambda row: 0 < row["n_used"] < half)
            if row["n_used"] < counts[spot.cell] / 2
            and spot not in explained
            and row["measure"] not in exempt
        ]
        if not found:
            return
        spots = [spot for spot, _ in found]
        worst, row = min(found, key=lambda each: each[1]["n_used"] / counts[each[0].cell])
        used, count = row["n_used"], counts[worst.cell]
        cause = "The other fits lack what the measure needs, or it leaves them out"
        if row["n_failed"] >= (count - used) / 2:
            cause = "Most of the other fits failed"
        example = scope.example(worst, row["coefficient"], spots) + "only"
        yield self.finding(
            f"Fewer than half of the replications count towards "
            f"{named((row['measure'] for _, row in found), 'measures')} for {methods(spots)}"
            f"{scope.where(spots)}. {opening(example)} {used:,} of {count:,} do. {cause}; say so "
            "where the value is quoted.",
            spots,
        )
