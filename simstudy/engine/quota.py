"""How many replications a cell needs.

The answer is reached in steps that depend only on the fits of the steps before, never on what
else the store holds, so it is the same for any history, worker count and interruption.
"""

import math

import numpy as np

from simstudy.core.factors import describe
from simstudy.core.notes import Note
from simstudy.measures.cell_fits import CellFits
from simstudy.measures.evaluation import Bootstraps
from simstudy.measures.roster import Parts
from simstudy.measures.summary.entries import Summariser
from simstudy.measures.summary.marks import Score
from simstudy.measures.summary.precision import growth, is_wild
from simstudy.store.readers import Reader, by_name
from simstudy.store.selection import Pins
from simstudy.study.plan import Cell, Plan


class Quota:
    """One cell's count of replications, which grows as stored fits are reviewed.

    Attributes:
        wanted: How many the summary should rest on.
        drawn: How many must be stored for that: more, where failed samples are redrawn.
        settled: Whether these two are final.
        shortfall: A note, if a cap was reached first.
    """

    def __init__(self, plan: Plan, cell: Cell) -> None:
        self.plan, self.cell = plan, cell
        self.wanted = self.drawn = plan.reps if plan.study.exact else cell.reps or plan.reps
        self.settled = plan.study.exact or (plan.failures.rule != "redraw" and not plan.precision)
        self.shortfall: Note | None = None
        self.has_wild_fits = False
        self.pins: Pins = {}  # where they are, once all are stored

    def fits(self, read: Reader, parts: Parts | None = None) -> CellFits:
        own = by_name(read, self.cell.addresses, self.drawn)
        sources = {name: series.source.key for name, series in self.cell.series.items()}
        cell, failures = self.cell, self.plan.failures
        return CellFits(cell.factors, list(sources), own, failures, sources, parts, cell.excluded)

    def review(self, read: Reader, bootstraps: Bootstraps | None = None) -> None:
        """With the first `drawn` replications stored, either settle or raise `drawn`."""
        if self.plan.failures.rule == "redraw" and not self._enough_pass(read):
            return
        precision = self.plan.precision
        if precision and not self.shortfall:
            scores = self._scores(read, precision.measure, bootstraps)
            factor = growth(scores, precision.mcse)
            self.has_wild_fits |= factor > 1 and any(map(is_wild, scores))
            if factor > 1 and self.wanted < precision.max_reps:
                self.wanted = min(math.ceil(self.wanted * factor), precision.max_reps)
                self.drawn = max(self.drawn, self.wanted)
                return
            if factor > 1:
                self._fall_short(
                    f"{self.wanted:,} replications did not reach the precision, or too few of them "
                    "carry the Monte Carlo error to tell"
                )
        self.settled = True

    def _scores(self, read: Reader, name: str, bootstraps: Bootstraps | None) -> list[Score]:
        cell, measures = self.fits(read), [m for m in self.plan.measures if m.name == name]
        summariser = Summariser(measures, self.plan.study.coefficients, bootstraps)
        return [e.score for method in cell.estimators for e in summariser.entries(cell, method)]

    def _enough_pass(self, read: Reader) -> bool:
        passed = np.flatnonzero(self.fits(read).kept)
        cap = math.ceil(self.plan.failures.cap * self.wanted)
        if len(passed) >= self.wanted:
            self.drawn = int(passed[self.wanted - 1]) + 1
        elif self.drawn >= cap:
            self._fall_short(f"only {len(passed):,} samples passed in {cap:,} draws (failures.cap)")
        else:
            # Three standard deviations more than expected, so that one more round usually does.
            lacking, rate = self.wanted - len(passed), max(len(passed), 1) / self.drawn
            self.drawn = min(self.drawn + math.ceil((lacking + 3 * lacking**0.5) / rate), cap)
            return False
        return True

    def _fall_short(self, what: str) -> None:
        self.shortfall = Note("shortfall", f"{describe(self.cell.factors) or 'The study'}: {what}.")


def catch_up(quotas: list[Quota]) -> list[Quota]:
    """Once a cell has shown wild fits, the others may only not have met one yet.

    So each gets as many replications as that cell took. Returns those that thereby need more.
    """
    most: dict[Plan, int] = {}
    for quota in quotas:
        if quota.has_wild_fits:
            most[quota.plan] = max(most.get(quota.plan, 0), quota.wanted)
    behind = [
        quota for quota in quotas if quota.wanted < most.get(quota.plan, 0) and not quota.shortfall
    ]
    for quota in behind:
        quota.wanted, quota.settled = most[quota.plan], False
        quota.drawn = max(quota.drawn, quota.wanted)
    return behind
