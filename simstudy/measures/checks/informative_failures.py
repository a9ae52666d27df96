"""A method that fails on the hard samples, or on the easy ones, and is judged on the rest."""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, figure, methods, opening
from simstudy.measures.checks.evidence import Evidence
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
