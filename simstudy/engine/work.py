"""What the cells need and the store lacks."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from simstudy.core.factors import describe
from simstudy.core.fits import Fits
from simstudy.engine.execution import Execution
from simstudy.engine.quota import Quota
from simstudy.store.catalogue import NewFits
from simstudy.store.header import Origin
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

    def entry(self, start: int, fits: Fits, mishaps: Iterable[int]) -> NewFits:
        """For the store. `mishaps` are places among the fits."""
        return NewFits(
            self.series.recipe,
            self.origin,
            self.quota.cell.factors,
            start,
            fits,
            self.quota.plan.study.name,
            [start + index for index in mishaps],
            self.series.method.time_limit,
        )


@dataclass(frozen=True)
class Work:
    """Series of one source that all lack the same replications."""

    needs: list[Need]
    span: range

    @property
    def fits(self) -> int:
        return len(self.needs) * len(self.span)

    @property
    def kind(self) -> tuple[str, ...]:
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


def missing_work(
    needs: Sequence[Need], missing: Callable[[str, range], list[range]], execution: Execution
) -> list[Work]:
    shares: dict[int, range] = {}
    by_source = defaultdict(list)
    for need in needs:
        if (drawn := need.quota.drawn) not in shares:
            shares[drawn] = execution.share(drawn)
        for gap in missing(need.address, shares[drawn]):
            by_source[need.series.source.key].append((need, gap))
    return [item for lacking in by_source.values() for item in _together(lacking)]


def _together(lacking: list[tuple[Need, range]]) -> Iterable[Work]:
    """One source's gaps, cut wherever any begins or ends, so that no sample is drawn twice."""
    edges = sorted({edge for _, gap in lacking for edge in (gap.start, gap.stop)})
    place = {edge: index for index, edge in enumerate(edges)}
    work = [Work([], range(start, stop)) for start, stop in itertools.pairwise(edges)]
    for need, gap in lacking:
        for item in work[place[gap.start] : place[gap.stop]]:
            item.needs.append(need)
    return (item for item in work if item.needs)
