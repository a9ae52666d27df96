"""A value in the table that rests on fewer than half of the replications."""

from collections.abc import Collection, Iterator

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.checks.check import Check, Scope, methods, named, opening
from simstudy.measures.checks.sheet import Spot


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
