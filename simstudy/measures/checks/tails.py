"""Measures that rest on a few extreme fits: wild ones, or those of heavy tails."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from simstudy.core.errors import StudyError
from simstudy.core.fit import ERROR
from simstudy.core.fits import CallFits
from simstudy.core.messages import series
from simstudy.core.notes import Note
from simstudy.core.sections import Failures
from simstudy.measures.cell_fits import CellFits, Row
from simstudy.measures.checks.check import Check, Evidence, Scope, figure, methods, named, opening
from simstudy.measures.checks.sheet import Sheet, Spot, Tails
from simstudy.measures.definition import Measure
from simstudy.measures.summary.entries import Summariser

_OF_ESTIMATES = ("estimate", "error")
_TRIES = 3  # for each method and quantity


class Extremes(NamedTuple):
    """The far values of one quantity in one series.

    Attributes:
        what: The quantity, as a sentence calls its values.
        positions: Their replications, the farthest first.
        farthest: The value of that one.
        weight: How many times the standard deviation is what the middle of the values implies.
    """

    spot: Spot
    quantity: str
    what: str
    estimand: str | None
    positions: np.ndarray
    farthest: float
    weight: float

    @classmethod
    def of(cls, tails: Tails, row: int, count: int) -> "Extremes":
        """The `count` farthest in a row of the tails."""
        readings, own = tails.readings, tails.rows[row]
        positions = np.argsort(-tails.distances[row], kind="stable")[:count]
        spot, farthest = readings.spot(own), readings.values[own, positions[0]]
        estimand, weight = readings.estimand(own), tails.inflation[row]
        return cls(spot, readings.name, readings.plural, estimand, positions, farthest, weight)


class Change(NamedTuple):
    """A measure with the extreme fits and without."""

    measure: Measure
    whole: Row
    without: Row

    @property
    def inflation(self) -> float:
        """Of the Monte Carlo error."""
        error = self.whole["mcse"] if np.isfinite(self.whole["value"]) else np.inf
        return np.nan_to_num(np.divide(error, self.without["mcse"]))


def _without(cell: CellFits, estimator: str, positions: np.ndarray) -> CellFits:
    """The cell as if those fits had failed, under a rule that leaves the other methods alone."""

    def read(name: str) -> CallFits:
        fits = cell.fits(name)
        status = np.where(cell.kept, fits.status, np.int8(ERROR))
        if name == estimator:
            status[positions] = ERROR
        return CallFits({None: replace(fits, status=status)})

    sources = {name: cell.source(name) for name in cell.methods}
    single = dict.fromkeys(cell.methods, ())
    return CellFits(cell.factors, cell.methods, read, Failures(), sources, single)


def _averaged_by(measure: Measure) -> tuple[str, ...]:
    """The quantities whose extremes can carry a built-in measure."""
    if not measure.traits.robust:
        return ()
    if (of := measure.of) is not None:
        return (of,)
    needs = measure.traits.needs
    return ("se", "length") if needs and "se" in needs.fields else _OF_ESTIMATES


def _changes(scope: Scope, extremes: Extremes) -> Iterator[Change]:
    cell, estimator = scope.cells[extremes.spot.cell], str(extremes.spot.estimator)
    for measure in scope.measures:
        if measure.built_in and extremes.quantity not in _averaged_by(measure):
            continue
        measure = replace(measure, reference=cell.method_called(measure.reference))
        summariser = Summariser(
            [measure], scope.coefficients if measure.pool else extremes.estimand
        )
        # The user's own measure may not cope with fewer fits.
        with suppress(StudyError):
            whole, without = (
                summariser.entries(own, estimator)
                for own in (cell, _without(cell, estimator, extremes.positions))
            )
            for one, other in zip(whole, without, strict=False):
                yield Change(measure, one.row, other.row)
    cell.forget()


class TailCheck(Check):
    """A check on the far values. Two such describe one cause, so only one speaks of a method."""

    explained_by = ("repeated_samples", "dependent_replications")
    level: ClassVar[float]

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self.evidence = Evidence[Extremes](self.level)

    def is_carried(self, change: Change) -> bool:
        raise NotImplementedError

    def _cases(self) -> list[Extremes]:
        """All the cases of the methods of which this check has most; its own come first."""
        rivals = [check for check in self.scope.checks if isinstance(check, TailCheck)]
        cases = {check: check.evidence.beyond_chance() for check in rivals}
        seen_by = {e.spot: check for check in reversed(rivals) for e in cases[check]}
        votes = Counter((spot.estimator, check) for spot, check in seen_by.items())
        return [
            extremes
            for check in sorted(rivals, key=lambda check: check is not self)
            for extremes in sorted(cases[check], key=lambda extremes: -extremes.weight)
            if max(rivals, key=lambda rival: votes[extremes.spot.estimator, rival]) is self
        ]

    def carried(self, explained: Collection[Spot]) -> tuple[list[Extremes], list[Change]]:
        """The cases that matter to the table, and the measures that the first one carries.

        Measures are computed again only for the weightiest of each method and quantity, which then
        stands for the rest.
        """
        groups = defaultdict(list)
        for extremes in self._cases():
            if extremes.spot not in explained:
                groups[extremes.spot.estimator, extremes.quantity].append(extremes)
        mattering: list[Extremes] = []
        example: list[Change] = []
        # Estimates first, since wild standard errors are mostly their consequence.
        for group in sorted(groups.values(), key=lambda own: own[0].quantity not in _OF_ESTIMATES):
            for position, extremes in enumerate(group[:_TRIES]):
                if changes := list(filter(self.is_carried, _changes(self.scope, extremes))):
                    mattering += group[position:]
                    example = example or changes
                    break
        return mattering, example


# What marks them is a gap in the sorted distances from the centre. Under a Pareto tail, the k-th
# gap in their logarithms, times k, is exponential (Rényi, 1953). The gaps that follow estimate its
# mean, so the heavier a tail is, the wider a gap it is allowed.

_FEW = 0.05  # as a share of the fits; or two of them
_MOST_SENTINELS = 0.4  # likewise, if they are all one value
_LIGHTEST = 0.2  # the mean gap of a normal tail, which tied values would understate


def _chance(distances: np.ndarray, count: int) -> float:
    """Of such a gap after the first `count` sorted distances, given those that follow."""
    ranks = count + np.arange(len(distances) - 1)
    gaps = -np.diff(np.log(distances)) * ranks
    usual, following = max(gaps[1:].mean(), _LIGHTEST), len(gaps) - 1
    # The factor shares the chance out among all the places where a gap could be.
    return count**2 * (1 + gaps[0] / (following * usual)) ** -following


class WildFits(TailCheck):
    name = "wild_fits"
    level = 0.002

    def see(self, sheet: Sheet) -> None:
        for tails in sheet.tails:
            self.evidence.tests += len(tails.rows)
            most = int(_MOST_SENTINELS * sheet.count)
            depth = min(max(sheet.count // 5, 8), 100)
            wild, tame = tails.ordered[:, :most], tails.ordered[:, 1 : most + 1]
            base = tails.ordered[:, depth + 1 : most + depth + 1]
            apart = (wild > 2 * tame) & (wild > 5 * base) & (base > 0)
            for row in np.flatnonzero(apart.any(1)).tolist():
                self._see_gaps(tails, row, np.flatnonzero(apart[row]) + 1, depth)

    def _see_gaps(self, tails: Tails, row: int, counts: np.ndarray, depth: int) -> None:
        ordered, chances = tails.ordered[row], {}
        for count in counts.tolist():
            wild, tame = ordered[count - 1], ordered[count : count + depth + 1]
            few = count <= max(_FEW * tails.counts[row], 2)
            sentinel = ordered[0] - wild < 0.1 * (wild - tame[0])
            # A discrete quantity has gaps of its own.
            discrete = 2 * np.count_nonzero(np.diff(tame)) < depth
            if (few or sentinel) and (wild > 10 * tame[0] or (few and not discrete)):
                chances[count] = _chance(ordered[count - 1 : count + depth + 1], count)
        if (chance := min(chances.values(), default=1)) < self.evidence.level:
            # Of several clear gaps, the last.
            count = max(count for count in chances if chances[count] <= max(chance, 1e-6))
            self.evidence.add(chance, Extremes.of(tails, row, count))

    def is_carried(self, change: Change) -> bool:
        """Moved beyond its error; and by a tenth of its value, unless that error is swamped."""
        value = change.without["value"]
        shift = abs(change.whole["value"] - value)
        least = 1.5 if shift > 0.1 * abs(value) else 10
        return shift > 2 * change.without["mcse"] and change.inflation > least

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found, changes = self.carried(explained)
        if not found:
            return
        spots, worst = [extremes.spot for extremes in found], found[0]
        values = series(
            f"{measure.name} is {figure(without['value'])} (not {figure(whole['value'])})"
            for measure, whole, without in changes[:2]
        )
        example = scope.example(worst.spot, worst.estimand, spots) + "without"
        count, far = len(worst.positions), figure(worst.farthest)
        those = f"{count:,} outlying {worst.what} (the farthest is {far})"
        if count == 1:
            those = f"the farthest of the {worst.what} ({far})"
        yield self.finding(
            f"Wild fits carry the results of {methods(spots)}{scope.where(spots)}. "
            f"{opening(example)} {those}, {values}; {scope.replay(worst.spot, worst.positions)}. "
            "If they are failures, return them as such; if not, report a median too.",
            spots,
        )


# The weight of a tail is Hill's (1975) estimate of 1 / its index: 1 for Cauchy's distribution, and
# 1/2 where the variance is just infinite. A skewed distribution can look as heavy in a finite run,
# so the standard deviation must also be many times what the middle of the values suggests.

_FEWEST = 50
_INFLATION = 4  # of the standard deviation, over that of normal values with the same middle
# The heaviest tail that is let pass. An extra is often a squared error, with twice the weight.
_BEARABLE, _BEARABLE_EXTRA = 0.45, 0.65


def _hill(ordered: np.ndarray, depth: int) -> float:
    return np.log(ordered[:depth] / ordered[depth]).mean()


class HeavyTails(TailCheck):
    name = "heavy_tails"
    level = 0.01

    def see(self, sheet: Sheet) -> None:
        for tails in sheet.tails:
            self.evidence.tests += len(tails.rows)
            bearable = _BEARABLE_EXTRA if tails.readings.estimand(0) is None else _BEARABLE
            suspect = (tails.inflation > _INFLATION) & (tails.counts >= _FEWEST)
            for row in np.flatnonzero(suspect & np.isfinite(tails.inflation)).tolist():
                count = tails.counts[row]
                # Measured from the median, a skewed tail would look heavier than it is.
                ordered = tails.ordered[row] + 2 * tails.ordered[row, count // 2]
                depth = int(min(count / 4, 4 * count**0.5))
                excess = _hill(ordered, depth) / bearable
                # A spike with a light tail beyond it is heavy only when seen from the spike.
                if excess > 1 and _hill(ordered, depth // 3) > 1.2 * bearable:
                    chance = np.exp(-depth * (excess - 1 - np.log(excess)))  # Chernoff's bound
                    self.evidence.add(chance, Extremes.of(tails, row, 1 + count // 100))

    def is_carried(self, change: Change) -> bool:
        return change.inflation > 1.5

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope = self.scope
        found, changes = self.carried(explained)
        if not found:
            return
        spots, worst = [extremes.spot for extremes in found], found[0]
        measures = [change.measure for change in changes]
        robust = named((m.traits.robust or "a median" for m in measures), "measures")
        example = scope.example(worst.spot, worst.estimand, spots) + "the standard deviation"
        yield self.finding(
            f"Heavy tails make {named((m.name for m in measures), 'measures')} unreliable for "
            f"{methods(spots)}{scope.where(spots)}, whatever the Monte Carlo error says. "
            f"{opening(example)} of the {worst.what} is {figure(worst.weight)} times what their "
            f"middle half implies; {scope.replay(worst.spot, worst.positions[:1])}. "
            f"For a robust measure, use {robust}.",
            spots,
        )
