"""Samples that come again, as when a model makes a generator of its own from a seed.

A discrete estimate repeats too. But its values are unequally frequent or evenly spaced, and a long
run of them never recurs. Where the model is at hand, two samples are drawn again to settle it.
"""

import math
from collections.abc import Collection, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from simstudy.core.notes import Note
from simstudy.measures.checks.check import Check, Scope, opening
from simstudy.measures.checks.sheet import Sheet, Spot

_FEWEST = 10
_FEWEST_EMPTY = 100  # replications, that a rare event should not miss altogether
_MOST = 20_000
# After this many series whose ties are innocent, only every so many cells are examined.
_PATIENCE, _THINNING = 20, 50
_MOST_IN_VAIN = 3  # times that samples are drawn again on a mere suspicion
# Samples that differ in this many numbers do not coincide by chance.
_RICH = 10


class _Repeat(NamedTuple):
    spot: Spot
    what: str  # the values that repeat
    distinct: int
    total: int
    pair: tuple[int, int]


def _is_round(value: float) -> bool:
    """Whether it is a simple fraction, as what is computed from counts tends to be."""
    if not math.isfinite(value) or abs(value) < 1e-12:
        return True
    nearest = Fraction(value).limit_denominator(10_000)
    return math.isclose(value, nearest, rel_tol=1e-13) or value == round(value, 6)


def _differences(one: bytes, other: bytes) -> int:
    """In words of eight bytes, as most numbers are."""
    return sum(
        one[start : start + 8] != other[start : start + 8] for start in range(0, len(one), 8)
    )


def _recurring_run(codes: np.ndarray, counts: np.ndarray) -> tuple[int, int] | None:
    """Two starts of one run of values, so long that it would not come twice by chance."""
    size = len(codes)
    length = math.ceil(math.log(1e8 * size**2) / -math.log(counts.max() / size))
    if len(counts) < 5 or 2 * length > size:
        return None
    runs = np.lib.stride_tricks.sliding_window_view(codes, length)
    starts = np.flatnonzero(runs[:, 0] != runs[:, -1])  # a constant run is a shared draw
    hashes = (runs @ np.random.default_rng(0).integers(2**62, size=length))[starts]
    order = np.argsort(hashes, kind="stable")
    again = np.flatnonzero(np.diff(hashes[order]) == 0)
    return (starts[order[again[0]]], starts[order[again[0] + 1]]) if len(again) else None


def _equally_frequent(counts: np.ndarray) -> bool:
    return bool(counts.var(ddof=1) < counts.mean() * (1 + 6 / len(counts) + 4 / len(counts) ** 0.5))


def _like_few_seeds(distinct: np.ndarray, counts: np.ndarray) -> bool:
    """Equally frequent, often enough to tell, and at no regular spacing."""
    often = counts.mean() >= max(3.5, 25 / len(counts) ** 0.5)
    if not (often and _equally_frequent(counts)):
        return False
    if len(distinct) < 8:
        return not any(map(_is_round, distinct))
    return bool(np.median(np.abs(np.diff(np.log(np.diff(distinct)), 2))) > 0.7)


class RepeatedSamples(Check):
    name = "repeated_samples"

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._repeats: dict[int, _Repeat] = {}  # by cell
        self._constant: dict[Spot, tuple[float, _Repeat]] = {}
        self._varies = False
        self._innocent = self._in_vain = 0

    def see(self, sheet: Sheet) -> None:
        if sheet.count < _FEWEST or (lead := sheet.lead) is None:
            self._varies = True
            return
        values = lead.values[:, :_MOST]
        tied = (lead.sketch[:, 1:] == lead.sketch[:, :-1]).any(1)
        tied |= (values[:, 1:] == values[:, :1]).any(1)
        constant = (values == values[:, :1]).all(1).reshape(len(sheet.numbers), -1).all(1)
        # A test may well reject every time, with the least p-value that it can give.
        self._varies |= lead.name == "reject" or not constant.all()
        for row in np.flatnonzero(tied).tolist():
            spot = lead.spot(row)
            if constant[row // len(lead.estimands)]:
                self._constant[spot] = (
                    values[row, 0],
                    _Repeat(spot, lead.plural, 1, sheet.count, (0, 1)),
                )
                self._varies |= lead.name == "p_value" and _is_round(values[row, 0])
            elif spot.cell not in self._repeats and self._is_due(spot):
                if repeat := self._repeat(spot, lead.plural, values[row]):
                    self._repeats[spot.cell] = repeat
                else:
                    self._innocent += 1

    def _is_due(self, spot: Spot) -> bool:
        return bool(self._repeats) or self._innocent < _PATIENCE or not spot.cell % _THINNING

    def _repeat(self, spot: Spot, what: str, values: np.ndarray) -> _Repeat | None:
        known = np.flatnonzero(np.isfinite(values))
        distinct, codes, counts = np.unique(values[known], return_inverse=True, return_counts=True)
        if len(known) < _FEWEST or not 1 < len(distinct) < len(known) - 2:
            return None
        pair = _recurring_run(codes, counts)
        evident = pair is not None or _like_few_seeds(distinct, counts)
        even = len(counts) > 2 and (counts.min() > counts.mean() / 4 or _equally_frequent(counts))
        if not (evident or even or self._repeats):
            return None
        rarest = np.argmin(np.where(counts > 1, counts, len(known)))
        first, second = known[list(pair or np.flatnonzero(codes == rarest)[:2])].tolist()
        other = known[np.argmax(values[known] != values[first])]
        verdict = self._same_samples(spot, [first, second, int(other)], evident)
        found = evident if verdict is None else verdict
        return _Repeat(spot, what, len(distinct), len(known), (first, second)) if found else None

    def _same_samples(self, spot: Spot, replications: list[int], evident: bool) -> bool | None:
        """Whether the first two have one sample; None if that is unknown, or could be chance.

        Any third replication shows by how much samples differ.
        """
        if not evident and self._in_vain >= _MOST_IN_VAIN:
            return None
        if (samples := self.scope.redraw([spot], replications)) is None:
            return None
        first, second, *others = samples[0]
        rich = all(_differences(first, other) >= _RICH for other in others)
        self._in_vain += first != second or not rich
        return first == second and (rich or None)

    def _constant_cells(self) -> Iterator[tuple[int, _Repeat]]:
        """One method may rightly ignore its data, and a count may be 0 throughout a cell."""
        odd = {spot for spot, (value, _) in self._constant.items() if not _is_round(value)}
        empty = {spot.cell for spot, (value, _) in self._constant.items() if value in (0, 1)}
        all_alike = not self._varies and any(v not in (0, 1) for v, _ in self._constant.values())
        for spot, (_, repeat) in self._constant.items():
            if spot.cell in empty:
                found = all_alike and repeat.total >= _FEWEST_EMPTY
            elif all_alike or odd >= {
                Spot(spot.cell, e) for e in self.scope.cells[spot.cell].estimators
            }:
                found = True
            else:
                found = spot in odd and bool(self._same_samples(spot, [0, 1], evident=False))
            if found:
                yield spot.cell, repeat

    def findings(self, explained: Collection[Spot]) -> Iterator[Note]:
        scope, repeats = self.scope, self._repeats | dict(self._constant_cells())
        if not repeats:
            return
        spots = [Spot(n, method) for n in repeats for method in scope.cells[n].estimators]
        worst, what, distinct, count, pair = min(
            repeats.values(), key=lambda repeat: repeat.distinct / repeat.total
        )
        seen = f"all {count:,} {what} are the same"
        if distinct > 1:
            seen = f"the {count:,} {what} take only {distinct:,} values"
        yield self.finding(
            f"The samples seem to repeat{scope.where(spots)}, so the Monte Carlo errors are too "
            f"small. {opening(scope.example(worst, None, spots) + seen)}; "
            f"{scope.replay(worst, pair)}. See that the model draws from the rng that it is given, "
            "and sets no seed of its own.",
            spots,
        )
