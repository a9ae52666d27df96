"""How many replications each cell needs, and which of them the store lacks."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.factors import describe, listed
from simstudy.core.fits import CallFits
from simstudy.core.notes import Note
from simstudy.core.privacy import scrubbed
from simstudy.engine.execution import Execution
from simstudy.measures.cell_fits import CellFits, Parts
from simstudy.measures.evaluation import Bootstraps
from simstudy.measures.summary.entries import Summariser
from simstudy.measures.summary.marks import Score
from simstudy.measures.summary.precision import growth, is_wild
from simstudy.store.catalogue import NewFits
from simstudy.store.header import Origin
from simstudy.store.readers import Reader, by_name
from simstudy.store.selection import Pins
from simstudy.study.inputs import Inputs
from simstudy.study.plan import Cell, Plan, Series

# The answer is reached in steps that depend only on the fits of the steps before, never on what
# else the store holds, so it is the same for any history, worker count and interruption.


class Quota:
    """One cell's count of replications, which grows as stored fits are reviewed.

    Attributes:
        wanted: How many the summary should rest on.
        drawn: How many must be stored for that: more, where failed samples are redrawn.
        expected: How many its precision will take, by the fits reviewed so far; or 0.
        settled: Whether `wanted` and `drawn` are final.
        shortfall: A note, if a cap was reached first.
    """

    def __init__(self, plan: Plan, cell: Cell) -> None:
        self.plan, self.cell = plan, cell
        self.wanted = self.drawn = plan.reps if plan.study.exact else cell.reps or plan.reps
        self.settled = plan.study.exact or (plan.failures.rule != "redraw" and not plan.precision)
        self.shortfall: Note | None = None
        self.has_wild_fits, self.expected = False, 0
        self.pins: Pins = {}  # where they are, once all are stored

    def fits(self, read: Reader, parts: Parts | None = None) -> CellFits:
        own = by_name(read, self.cell.addresses, self.drawn)
        sources = {name: series.source.key for name, series in self.cell.series.items()}
        cell, failures = self.cell, self.plan.failures
        fits = CellFits(cell.factors, list(sources), own, failures, sources, parts, cell.excluded)
        fits.worst_for = cell.worst_for
        return fits

    def review(self, read: Reader, bootstraps: Bootstraps | None = None) -> None:
        """With the first `drawn` replications stored, either settle or raise `drawn`."""
        if self.plan.failures.rule == "redraw" and not self._enough_pass(read):
            return
        if self.plan.precision and not self.shortfall:
            aims = [
                (self._scores(read, name, bootstraps), target.allowed)
                for target in self.plan.precision
                for name in listed(target.measure)
            ]
            factors, most = [growth(*aim) for aim in aims], self.plan.max_reps
            for (scores, _), own in zip(aims, factors, strict=True):
                self.has_wild_fits |= own > 1 and any(map(is_wild, scores))
            if (factor := max(factors)) > 1 and self.wanted < most:
                whole_way = max(growth(*aim, most=math.inf) for aim in aims)
                self.expected = min(math.ceil(self.wanted * whole_way), most)
                self.wanted = min(math.ceil(self.wanted * factor), most)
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


@dataclass(frozen=True, eq=False)
class Need:
    """A series that some cell wants, under the name that the cell gives it."""

    quota: Quota
    name: str
    series: Series
    address: str

    @property
    def origin(self) -> Origin:
        cell, series = describe(self.quota.cell.factors), self.series
        return Origin(self.address, self.name, cell, series.samples, series.settings)

    @property
    def inputs(self) -> Inputs:
        return self.quota.plan.inputs

    def entry(self, start: int, fits: CallFits, mishaps: Iterable[int]) -> NewFits:
        """Fits from replication `start` on, ready to store. `mishaps` are places among them."""
        series = self.series
        for own in fits:
            own.messages = {index: scrubbed(text) for index, text in own.messages.items()}
        return NewFits(
            series.recipe,
            self.origin,
            self.quota.cell.factors,
            start,
            fits,
            self.quota.plan.study.name,
            [start + index for index in mishaps],
            series.method.time_limit,
            self.inputs.of(series.recipe) if series.has_own_code else {},
        )


@dataclass(frozen=True)
class Gap:
    """Replications that some series of one source all lack, and that are drawn once for them."""

    needs: list[Need]
    span: range

    @property
    def fits(self) -> int:
        return len(self.needs) * len(self.span)

    @property
    def kind(self) -> tuple[str, ...]:
        """Gaps of one kind take about the same time for each replication."""
        return tuple(need.address for need in self.needs)

    @property
    def series(self) -> list[Series]:
        return [need.series for need in self.needs]


def needs_of(quotas: Iterable[Quota]) -> list[Need]:
    """Each series once, for the cell that wants the most of it."""
    needs: dict[str, Need] = {}
    for quota in quotas:
        for name, series in quota.cell.series.items():
            address = series.address
            if address not in needs or needs[address].quota.drawn < quota.drawn:
                needs[address] = Need(quota, name, series, address)
    return list(needs.values())


def gaps_in(
    needs: Sequence[Need], missing: Callable[[str, range], list[range]], execution: Execution
) -> list[Gap]:
    """`missing` says which of some replications an address lacks."""
    shares: dict[int, range] = {}
    by_source = defaultdict(list)
    for need in needs:
        if (drawn := need.quota.drawn) not in shares:
            shares[drawn] = execution.share(drawn)
        for span in missing(need.address, shares[drawn]):
            plan = need.quota.plan  # each with code of its own runs from its own copy
            by_source[need.series.source.key, plan.has_own_code and plan].append((need, span))
    return [gap for lacking in by_source.values() for gap in _together(lacking)]


def _together(lacking: list[tuple[Need, range]]) -> Iterable[Gap]:
    """One source's spans, cut wherever any begins or ends, so that no sample is drawn twice."""
    edges = sorted({edge for _, span in lacking for edge in (span.start, span.stop)})
    place = {edge: index for index, edge in enumerate(edges)}
    gaps = [Gap([], range(start, stop)) for start, stop in itertools.pairwise(edges)]
    for need, span in lacking:
        for gap in gaps[place[span.start] : place[span.stop]]:
            gap.needs.append(need)
    return (gap for gap in gaps if gap.needs)
