"""What the cells need and the store lacks."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from simstudy.core.factors import describe
from simstudy.core.fits import CallFits
from simstudy.core.privacy import scrubbed
from simstudy.engine.execution import Execution
from simstudy.engine.quota import Quota
from simstudy.store.catalogue import NewFits
from simstudy.store.header import Origin
from simstudy.study.inputs import Inputs
from simstudy.study.plan import Series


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
